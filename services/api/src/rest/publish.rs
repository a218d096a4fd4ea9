//! The publish routes. They read events as a topic holds them and not in the proto3 mapping, so
//! that `data` keeps its bytes.

use axum::Json;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hookline_model::event::{self, Event, EventError, Headers, TraceContext};
use hookline_model::json::{Members, Raw};
use hookline_model::text;
use http::{HeaderMap, StatusCode};
use serde_json::json;

use crate::definition::ApiMethod;
use crate::error::invalid;
use crate::operations::events::{append, check_each};
use crate::{Api, ApiError, Caller, Code};

pub async fn serve(
    api: &Api,
    method: &ApiMethod,
    caller: &Caller,
    headers: &HeaderMap,
    body: Bytes,
) -> Result<Response, ApiError> {
    // The single route's body is the request's `event`, and the batch route's is the whole request.
    let answer = if method.body_field().is_some() {
        let event = read_event(headers, &body)?;
        let mut ids = append(api, caller, vec![event]).await?;
        json!({ "id": ids.pop() })
    } else {
        let ids = append(api, caller, read_batch(&body)?).await?;
        json!({ "ids": ids })
    };
    Ok((StatusCode::ACCEPTED, Json(answer)).into_response())
}

fn read_event(headers: &HeaderMap, body: &Bytes) -> Result<(Event, TraceContext), ApiError> {
    if !headers.contains_key("ce-specversion") {
        return Ok(event::from_json(&decode(body)?)?);
    }
    // This is a CloudEvent in binary mode. It has the same attributes in HTTP headers as in record
    // headers, but they are percent-encoded and start with `ce-` in place of `ce_`.
    let mut attributes = Vec::new();
    for (name, value) in headers {
        if let Some(attribute) = name.as_str().strip_prefix("ce-") {
            let decoded: Vec<u8> = percent_encoding::percent_decode(value.as_bytes()).collect();
            attributes.push((format!("ce_{attribute}"), decoded.into()));
        }
    }
    let read = event::from_record(Some(body), Headers(&attributes))?;
    read.ok_or_else(|| invalid("data", "is required"))
}

fn read_batch(body: &[u8]) -> Result<Vec<(Event, TraceContext)>, ApiError> {
    let text = decode(body)?;
    let members = Members::parse(&text).map_err(|error| {
        if error.is_data() {
            Code::InvalidArgument.because(r#"the body must be an object: {"events": […]}"#)
        } else {
            Code::InvalidArgument.because(format!("the body is not JSON: {error}"))
        }
    })?;
    for (name, _) in &members.0 {
        if name.as_str().is_none_or(|name| name != "events") {
            let field = format!("{:.100}", name.text().trim_matches('"'));
            return Err(invalid(&field, "unknown field; a batch has only `events`"));
        }
    }
    let events = members
        .get("events")
        .and_then(Raw::as_array)
        .ok_or_else(|| invalid("events", "must be a list of events"))?;
    check_each(events, |event| event::from_json(event.text()))
}

fn decode(body: &[u8]) -> Result<std::borrow::Cow<'_, str>, EventError> {
    text::decode(body).map_err(|error| EventError::Malformed {
        form: "JSON",
        cause: error.to_string(),
    })
}
