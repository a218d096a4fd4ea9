//! The management and publishing API. It is defined once in `proto/`, implemented once in
//! `operations`, and served as REST and as gRPC. It keeps no state of its own, so any replica can
//! answer any call.

mod auth;
mod calls;
mod definition;
mod error;
mod grpc;
mod insight;
mod openapi;
mod operations;
mod pass;
mod rest;

use std::sync::Arc;

pub use auth::{Caller, Role};
pub use calls::Call;
pub use definition::{from_json, to_json};
pub use error::{ApiError, Code};
use hookline_ledger::Ledger;
use hookline_proto::v1::ClientCertificate;
use hookline_registry::{Follower, Keyring, Policy};
use hookline_stream::Log;
use hookline_telemetry::Health;
pub use openapi::openapi;
pub use pass::Purpose;

/// Everything that the operations need. Make calls with [`Api::call`].
pub struct Api {
    pub log: Arc<dyn Log>,
    pub registry: Arc<Follower>,
    pub ledger: Ledger,
    pub policy: Arc<Policy>,
    pub keyring: Arc<Keyring>,
    pub operator_key: String,
    /// Where people reach this API, without a slash at the end.
    pub public_url: String,
    /// Only the dispatcher knows what its TLS library accepts.
    pub check_certificate: fn(&ClientCertificate) -> Result<(), String>,
}

impl Api {
    /// REST and gRPC, for one listener. gRPC's health service follows `health`.
    pub fn routes(self: &Arc<Self>, health: Health) -> Result<axum::Router, ApiError> {
        Ok(rest::routes(self)?.merge(grpc::routes(self, health)?))
    }
}
