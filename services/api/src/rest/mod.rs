//! Serves every method as REST, in the proto3 JSON mapping, at the routes that `proto/` gives it.

mod body;
mod publish;
mod request;

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Request};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, get, on};
use axum::{Json, Router};
use hookline_proto::v1::route::Access;
use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use prost::Message;
use prost_reflect::DynamicMessage;
use serde_json::json;

pub use self::body::body_limit;
use crate::definition::{ApiMethod, definition};
use crate::error::{internal, invalid};
use crate::json::{parse_body, write_json};
use crate::observe::traced;
use crate::{Api, ApiError, Code, openapi};

pub fn routes(api: &Arc<Api>) -> Result<Router, ApiError> {
    let mut router = Router::new().route("/openapi.json", get(async || openapi().map(Json)));
    for method in &definition()?.methods {
        for (verb, path) in method.paths() {
            let verb: http::Method = verb.parse().map_err(internal)?;
            let verb = MethodFilter::try_from(verb).map_err(internal)?;
            let api = api.clone();
            let handler = async move |request| serve(&api, method, request).await;
            router = router.route(path, on(verb, handler));
        }
    }
    let wrong_method = async || {
        Code::Unimplemented.because("the route has another HTTP method: /openapi.json lists them")
    };
    Ok(router
        .fallback(async || no_such_route())
        .method_not_allowed_fallback(wrong_method))
}

/// The answer to a request for a path that the API does not have.
pub fn no_such_route() -> ApiError {
    Code::NotFound.because("there is no such route: /openapi.json lists them")
}

/// The caller is admitted before its body is read, so that a stranger cannot make Hookline hold
/// one.
async fn serve(api: &Api, method: &ApiMethod, request: Request) -> Result<Response, ApiError> {
    let (mut head, body) = request.into_parts();
    let mut body = body::UnreadBody::new(body);
    let caller = api.admit(&head.headers, method.route.access()).await?;
    let body = body.read(body_limit(method)).await?;
    if method.route.access() == Access::Publisher {
        let publish = publish::serve(api, method, &caller, &head.headers, body);
        return traced(method, &caller, publish).await;
    }
    let mut id = None;
    if method.paths().any(|(_, path)| path.contains("{id}")) {
        let Path(in_path) = Path::<String>::from_request_parts(&mut head, &())
            .await
            .map_err(|_| invalid("id", "is not UTF-8"))?;
        id = Some(in_path);
    }
    let json = match head.method {
        http::Method::POST | http::Method::PUT => parse_body(&body)?,
        _ => json!({}),
    };
    let request = request::build(method, id, json)?;
    let response = api
        .call_encoded(method, &caller, request.encode_to_vec().into())
        .await?;
    let response =
        DynamicMessage::decode(method.descriptor.output(), response).map_err(internal)?;
    let mut json = Vec::new();
    write_json(&response, &mut serde_json::Serializer::new(&mut json))?;
    Ok(([(CONTENT_TYPE, "application/json")], json).into_response())
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let status = self.code.http_status();
        let body = json!({
            "code": self.code as i32,
            "status": self.code.name(),
            "message": self.message,
        });
        let mut response = (status, Json(body)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
