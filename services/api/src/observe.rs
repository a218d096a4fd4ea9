//! The span of one call, over REST, gRPC or the console.

use hookline_telemetry::trace::{self, Describe, Parent, Span, SpanKind};
use tracing::Instrument;

use crate::definition::ApiMethod;
use crate::{ApiError, Caller, CallerRole, Code};

/// Runs a call inside its span, so that what it logs names the trace.
pub async fn traced<T>(
    method: &ApiMethod,
    caller: &Caller,
    call: impl Future<Output = Result<T, ApiError>>,
) -> Result<T, ApiError> {
    let span = start_span(method, caller).unwrap_or_else(Span::none);
    let answer = call.instrument(span.clone()).await;
    if span.is_none() {
        return answer;
    }
    let code = answer.as_ref().err().map(|error| error.code);
    // A caller's mistake is no failure of Hookline's.
    if let Some(fault @ (Code::Internal | Code::Unavailable)) = code {
        trace::mark_failed(&span, fault.name());
    }
    trace::end(span.with("hookline.api.status", code.map_or("OK", Code::name)));
    answer
}

fn start_span(method: &ApiMethod, caller: &Caller) -> Option<Span> {
    // A customer's trace lives in the customer's store. Following it would leave spans here with no
    // parent, and would let a client's key choose how many are recorded.
    let is_customer = matches!(caller.role, CallerRole::Client(_));
    let parent = if is_customer || caller.trace.traceparent.is_empty() {
        Parent::for_internal_work()?
    } else {
        Parent::of(&caller.trace.traceparent, &caller.trace.tracestate)?
    };
    let service = method.descriptor.parent_service().full_name();
    let name = format!("{service}/{}", method.descriptor.name());
    Some(
        parent
            .start(&name, SpanKind::Server)?
            .with("rpc.method", name),
    )
}
