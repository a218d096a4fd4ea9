//! The management and publishing API. It is defined once in `proto/`, implemented once in
//! `operations`, and served as REST and as gRPC. It keeps no state of its own, so any replica can
//! answer any call.
//!
//! A new call takes three things: a method with a `route` option in `proto/`, a function in
//! `operations`, and a line in the table in `calls.rs` that joins the two. Its REST route, its gRPC
//! method and its OpenAPI entry all follow from the definition.

mod api;
mod auth;
mod caller;
mod calls;
mod definition;
mod error;
#[cfg(test)]
mod fixtures;
mod grpc;
mod insight;
mod json;
mod observe;
mod openapi;
mod operations;
mod pass;
mod rest;

use std::sync::Arc;

pub use api::Api;
pub use caller::{Caller, CallerRole};
pub use calls::Call;
pub use error::{ApiError, Code};
use hookline_telemetry::Health;
pub use json::{from_json, to_json};
pub use openapi::openapi;
pub use pass::PassPurpose;
pub use rest::no_such_route;

impl Api {
    /// REST and gRPC, for one listener. gRPC's health service follows `health`.
    pub fn routes(self: &Arc<Self>, health: Health) -> Result<axum::Router, ApiError> {
        Ok(rest::routes(self)?.merge(grpc::routes(self, health)?))
    }
}
