//! The span of one call, over REST, gRPC or the console.

use hookline_telemetry::trace::{Describe, Parent, SpanKind, WorkSpan};

use crate::definition::ApiMethod;
use crate::{ApiError, Caller, CallerRole, Code};

/// Runs a call inside its span, so that what it logs names the trace.
pub async fn traced<T>(
    method: &ApiMethod,
    caller: &Caller,
    call: impl Future<Output = Result<T, ApiError>>,
) -> Result<T, ApiError> {
    let span = start_span(method, caller).unwrap_or_else(WorkSpan::none);
    let answer = span.around(call).await;
    if span.is_none() {
        return answer;
    }
    let code = answer.as_ref().err().map(|error| error.code);
    // A caller's mistake is no failure of Hookline's.
    if let Some(fault @ (Code::Internal | Code::Unavailable)) = code {
        span.mark_failed(fault.name());
    }
    span.with("hookline.api.status", code.map_or("OK", Code::name))
        .end();
    answer
}

fn start_span(method: &ApiMethod, caller: &Caller) -> Option<WorkSpan> {
    // A customer's trace lives in the customer's store. Following it would only leave spans here
    // whose parents are missing.
    let is_customer = matches!(
        caller.role,
        CallerRole::Client(_) | CallerRole::Publisher(Some(_))
    );
    let parent = if is_customer || caller.trace.traceparent.is_empty() {
        Parent::for_internal_work()?
    } else {
        Parent::of(&caller.trace.traceparent, &caller.trace.tracestate)?
    };
    let service = method.descriptor.parent_service().full_name();
    let name = format!("{service}/{}", method.descriptor.name());
    Some(
        parent
            .start(&name, SpanKind::Server)
            .with("rpc.method", name),
    )
}
