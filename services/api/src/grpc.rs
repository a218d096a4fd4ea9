//! Serves every method as gRPC, with reflection and health.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::routing::post;
use bytes::{Buf, BufMut, Bytes};
use hookline_telemetry::Health;
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::{Grpc, NamedService};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::definition::{Definition, Method, definition};
use crate::error::internal;
use crate::rest::body_limit;
use crate::{Api, ApiError};

/// Room for a message's framing and attributes, beyond the limit on the same call's REST body.
const OVERHEAD_BYTES: usize = 64 << 10;

pub fn routes(api: &Arc<Api>, health: Health) -> Result<Router, ApiError> {
    let definition = definition()?;
    let mut router = Router::new();
    for method in &definition.methods {
        let (api, descriptor) = (api.clone(), &method.descriptor);
        let path = format!(
            "/{}/{}",
            descriptor.parent_service().full_name(),
            descriptor.name()
        );
        router = router.route(&path, post(move |request| serve(api, method, request)));
    }
    let reflection = || {
        let ours = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(hookline_proto::DESCRIPTORS);
        ours.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (reporter, health_service) = tonic_health::server::health_reporter();
    tokio::spawn(report_health(reporter, health, definition));
    router = mount(router, reflection().build_v1().map_err(internal)?);
    router = mount(router, reflection().build_v1alpha().map_err(internal)?);
    Ok(mount(router, health_service))
}

fn mount<S>(router: Router, service: S) -> Router
where
    S: NamedService + Clone + Send + Sync + 'static,
    S: tower::Service<
            Request,
            Error = std::convert::Infallible,
            Response: axum::response::IntoResponse,
            Future: Send,
        >,
{
    router.route_service(&format!("/{}/{{method}}", S::NAME), service)
}

async fn report_health(reporter: HealthReporter, health: Health, definition: &Definition) {
    let mut reported = None;
    loop {
        let status = if health.problems().is_empty() {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        };
        if reported.replace(status) != Some(status) {
            for service in definition
                .pool
                .services()
                .map(|service| service.full_name().to_owned())
                .chain([String::new()])
            {
                reporter.set_service_status(service, status).await;
            }
        }
        tokio::time::sleep(Duration::from_millis(if status == ServingStatus::Serving {
            1000
        } else {
            50
        }))
        .await;
    }
}

/// The caller is admitted before its message is read.
async fn serve(
    api: Arc<Api>,
    method: &'static Method,
    request: Request,
) -> http::Response<tonic::body::Body> {
    let caller = match api.admit(request.headers(), method.route.access()).await {
        Ok(caller) => caller,
        Err(error) => return Status::from(error).into_http(),
    };
    let call = tower::service_fn(|request: tonic::Request<Bytes>| async {
        api.call_encoded(method, &caller, request.into_inner())
            .await
            .map(tonic::Response::new)
            .map_err(Status::from)
    });
    let limit = body_limit(method);
    let response = Grpc::new(Encoded)
        .max_decoding_message_size(limit + OVERHEAD_BYTES)
        .unary(call, request)
        .await;
    // That is how tonic refuses a message for its size, and no operation answers so.
    match Status::from_header_map(response.headers()).map(|status| status.code()) {
        Some(tonic::Code::OutOfRange) => Status::invalid_argument(format!(
            "the message is larger than the limit of {} MiB",
            limit >> 20
        ))
        .into_http(),
        _ => response,
    }
}

impl From<ApiError> for Status {
    fn from(error: ApiError) -> Self {
        Self::new(tonic::Code::from_i32(error.code as i32), error.message)
    }
}

/// Leaves messages encoded, for the table of calls to decode.
struct Encoded;

impl Codec for Encoded {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}
