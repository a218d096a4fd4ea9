//! Reads and writes the `traceparent` that travels in records and requests.

use hookline_model::event::TraceContext;
use opentelemetry::trace::SpanContext;
use opentelemetry::{SpanId, TraceFlags, TraceId};

/// A `tracestate` that cannot be read is left out.
pub fn parse(traceparent: &str, tracestate: &str) -> Option<SpanContext> {
    let trace = TraceId::from_hex(TraceContext::trace_id(traceparent)?).ok()?;
    let mut from_the_end = traceparent.rsplit('-');
    let flags = u8::from_str_radix(from_the_end.next()?, 16).ok()?;
    let span = SpanId::from_hex(from_the_end.next()?).ok()?;
    let state = tracestate.parse().unwrap_or_default();
    let is_remote = true;
    Some(SpanContext::new(
        trace,
        span,
        TraceFlags::new(flags),
        is_remote,
        state,
    ))
}

pub fn traceparent(context: &SpanContext) -> String {
    format!(
        "00-{}-{}-{:02x}",
        context.trace_id(),
        context.span_id(),
        context.trace_flags()
    )
}
