//! The publish routes. They read events as a topic holds them and not in the proto3 mapping, so that
//! `data` keeps its bytes.

use axum::Json;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hookline_model::event::{self, Event, EventError, Headers, TraceContext};
use hookline_model::json::{Members, Raw};
use hookline_model::text;
use http::{HeaderMap, StatusCode};
use serde_json::json;

use crate::definition::Method;
use crate::error::invalid;
use crate::operations::events::{append, check_each};
use crate::{Api, ApiError, Caller, Code};

pub async fn serve(
    api: &Api,
    method: &Method,
    caller: &Caller,
    headers: &HeaderMap,
    body: Bytes,
) -> Result<Response, ApiError> {
    let answer = match method.body_field() {
        Some(_) => json!({ "id": append(api, caller, vec![one(headers, &body)?]).await?.pop() }),
        None => json!({ "ids": append(api, caller, batch(&body)?).await? }),
    };
    Ok((StatusCode::ACCEPTED, Json(answer)).into_response())
}

/// A CloudEvent in binary mode has the same attributes in HTTP headers as in record headers.
fn one(headers: &HeaderMap, body: &Bytes) -> Result<(Event, TraceContext), ApiError> {
    let attributes = headers.iter().filter_map(|(name, value)| {
        let decoded: Vec<u8> = percent_encoding::percent_decode(value.as_bytes()).collect();
        Some((
            format!("ce_{}", name.as_str().strip_prefix("ce-")?),
            decoded.into(),
        ))
    });
    if !headers.contains_key("ce-specversion") {
        return Ok(event::from_json(&decode(body)?)?);
    }
    let read = event::from_record(Some(body), Headers(&attributes.collect::<Vec<_>>()))?;
    read.ok_or_else(|| invalid("data", "is required"))
}

fn batch(body: &[u8]) -> Result<Vec<(Event, TraceContext)>, ApiError> {
    let text = decode(body)?;
    let members = Members::parse(&text).map_err(|error| match error.is_data() {
        true => Code::InvalidArgument.because(r#"the body must be an object: {"events": […]}"#),
        false => Code::InvalidArgument.because(format!("the body is not JSON: {error}")),
    })?;
    if let Some((unknown, _)) = members
        .0
        .iter()
        .find(|(name, _)| name.as_str().is_none_or(|name| name != "events"))
    {
        return Err(invalid(
            &format!("{:.100}", unknown.text().trim_matches('"')),
            "unknown field; a batch has only `events`",
        ));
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
