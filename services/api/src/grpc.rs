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

use crate::definition::{ApiDefinition, ApiMethod, definition};
use crate::error::internal;
use crate::rest::body_limit;
use crate::{Api, ApiError};

/// Room for a message's framing and attributes, beyond the limit on the same call's REST body.
const OVERHEAD_BYTES: usize = 64 << 10;
/// How often health is looked at. It is quicker while not serving, so that readiness shows at once.
const HEALTH_POLL_WHILE_SERVING: Duration = Duration::from_secs(1);
const HEALTH_POLL_WHILE_NOT_SERVING: Duration = Duration::from_millis(50);

pub fn routes(api: &Arc<Api>, health: Health) -> Result<Router, ApiError> {
    let definition = definition()?;
    let mut router = Router::new();
    for method in &definition.methods {
        let api = api.clone();
        let descriptor = &method.descriptor;
        let path = format!(
            "/{}/{}",
            descriptor.parent_service().full_name(),
            descriptor.name()
        );
        router = router.route(&path, post(move |request| serve(api, method, request)));
    }
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(hookline_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (reporter, health_service) = tonic_health::server::health_reporter();
    tokio::spawn(report_health(reporter, health, definition));
    router = mount(router, reflection().build_v1().map_err(internal)?);
    router = mount(router, reflection().build_v1alpha().map_err(internal)?);
    Ok(mount(router, health_service))
}

/// Serves one of tonic's own services beside the API's methods.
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

async fn report_health(reporter: HealthReporter, health: Health, definition: &ApiDefinition) {
    let mut reported = None;
    loop {
        let status = if health.problems().is_empty() {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        };
        if reported != Some(status) {
            reported = Some(status);
            for service in definition.pool.services() {
                reporter
                    .set_service_status(service.full_name(), status)
                    .await;
            }
            // The empty name stands for the server as a whole.
            reporter.set_service_status("", status).await;
        }
        let pause = if status == ServingStatus::Serving {
            HEALTH_POLL_WHILE_SERVING
        } else {
            HEALTH_POLL_WHILE_NOT_SERVING
        };
        tokio::time::sleep(pause).await;
    }
}

/// The caller is admitted before its message is read.
async fn serve(
    api: Arc<Api>,
    method: &'static ApiMethod,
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
    let response = Grpc::new(BytesCodec)
        .max_decoding_message_size(limit + OVERHEAD_BYTES)
        .unary(call, request)
        .await;
    // tonic answers `OutOfRange` to a message that is too large, and no operation uses that code.
    // The answer is changed to the one that REST gives.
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
struct BytesCodec;

impl Codec for BytesCodec {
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

impl Encoder for BytesCodec {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for BytesCodec {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}
