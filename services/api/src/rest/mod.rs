//! Serves every method as REST, in the proto3 JSON mapping, at the routes that `proto/` gives it.

mod body;
mod publish;

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Request};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, get, on};
use axum::{Json, Router};
use hookline_proto::v1::route::Access;
use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use prost::Message;
use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, Value as Field};
use serde_json::{Value, json};

pub use self::body::body_limit;
use crate::definition::{Method, definition, field_named, parse_body, read_json, write_json};
use crate::error::{internal, invalid};
use crate::{Api, ApiError, Code, openapi};

pub fn routes(api: &Arc<Api>) -> Result<Router, ApiError> {
    let mut router = Router::new().route("/openapi.json", get(async || openapi().map(Json)));
    for method in &definition()?.methods {
        for (verb, path) in method.paths() {
            let verb = MethodFilter::try_from(verb.parse::<http::Method>().map_err(internal)?)
                .map_err(internal)?;
            let api = api.clone();
            router = router.route(
                path,
                on(verb, async move |request| {
                    serve(&api, method, request).await
                }),
            );
        }
    }
    let no_such_route =
        async || Code::NotFound.because("there is no such route: /openapi.json lists them");
    let wrong_method = async || {
        Code::Unimplemented.because("the route has another HTTP method: /openapi.json lists them")
    };
    Ok(router
        .fallback(no_such_route)
        .method_not_allowed_fallback(wrong_method))
}

async fn serve(api: &Api, method: &Method, request: Request) -> Result<Response, ApiError> {
    let (mut head, body) = request.into_parts();
    let mut body = body::Unread::new(body);
    let caller = api.admit(&head.headers, method.route.access()).await?;
    let body = body.read(body_limit(method)).await?;
    if method.route.access() == Access::Publisher {
        return publish::serve(api, method, &caller, &head.headers, body).await;
    }
    let id = match method.paths().any(|(_, path)| path.contains("{id}")) {
        true => Some(
            Path::<String>::from_request_parts(&mut head, &())
                .await
                .map_err(|_| invalid("id", "is not UTF-8"))?
                .0,
        ),
        false => None,
    };
    let takes_body = matches!(head.method, http::Method::POST | http::Method::PUT);
    let request = request_of(
        method,
        id,
        if takes_body {
            parse_body(&body)?
        } else {
            json!({})
        },
    )?;
    let response = api
        .call_encoded(method, &caller, request.encode_to_vec().into())
        .await?;
    let response =
        DynamicMessage::decode(method.descriptor.output(), response).map_err(internal)?;
    let mut json = Vec::new();
    write_json(&response, &mut serde_json::Serializer::new(&mut json))?;
    Ok(([(CONTENT_TYPE, "application/json")], json).into_response())
}

fn request_of(
    method: &Method,
    id: Option<String>,
    json: Value,
) -> Result<DynamicMessage, ApiError> {
    let sent = sent_paths(&method.body_type(), &json);
    let body = read_json(method.body_type(), json)?;
    let repeated_id = body
        .get_field_by_name("id")
        .and_then(|id| id.as_str().map(String::from))
        .filter(|id| !id.is_empty());
    if id.is_some() && repeated_id.is_some() && id != repeated_id {
        return Err(invalid("id", "differs from the id in the path"));
    }
    let mut request = DynamicMessage::new(method.descriptor.input());
    match method.body_field() {
        Some(field) => request.set_field(&field, Field::Message(body)),
        None => request = body,
    }
    if let Some(id) = id {
        request
            .try_set_field_by_name("id", Field::String(id))
            .map_err(internal)?;
    }
    if let Some(allowed) = request.get_field_by_name_mut("allow_no_event_types") {
        *allowed = Field::Bool(sent.iter().any(|path| path == "event_types"));
    }
    if let Some(mask) = request
        .get_field_by_name_mut("update_mask")
        .and_then(Field::as_message_mut)
    {
        mask.transcode_from(&prost_types::FieldMask { paths: sent })
            .map_err(internal)?;
    }
    Ok(request)
}

/// An update's field mask: the keys that were sent. Each limit counts as a key of its own, so that
/// setting one keeps the others. Generated clients write a switch that was not set as `null`, which
/// must not resume a paused webhook.
fn sent_paths(descriptor: &MessageDescriptor, json: &Value) -> Vec<String> {
    let sent = json
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(key, value)| Some((field_named(descriptor, key)?, value)));
    let sent = sent.filter(|(field, value)| !(value.is_null() && field.kind() == Kind::Bool));
    let paths = sent.flat_map(|(field, value)| {
        let inner = field
            .kind()
            .as_message()
            .filter(|_| field.name() == "limits")
            .map(|limits| sent_paths(limits, value));
        match inner.filter(|inner| !inner.is_empty()) {
            Some(inner) => inner.iter().map(|name| format!("limits.{name}")).collect(),
            None => vec![field.name().to_owned()],
        }
    });
    paths.collect()
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let (name, status) = self.code.rest();
        let mut response = (
            status,
            Json(json!({ "code": self.code as i32, "status": name, "message": self.message })),
        )
            .into_response();
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
