//! Lets a new trace's id be drawn before its first span is made.
//!
//! The sampler judges a new trace by its id, and the SDK draws that only while it builds the span.
//! With the id drawn first, the many events that are not sampled are spared the building.

use std::cell::Cell;

use opentelemetry::{SpanId, TraceId};
use opentelemetry_sdk::trace::{IdGenerator, RandomIdGenerator};

thread_local! {
    static DRAWN: Cell<Option<TraceId>> = const { Cell::new(None) };
}

pub fn draw_trace_id() -> TraceId {
    RandomIdGenerator::default().new_trace_id()
}

/// If `build` has the SDK begin a trace on this thread, that trace gets this id.
pub fn with_trace_id<T>(id: Option<TraceId>, build: impl FnOnce() -> T) -> T {
    DRAWN.set(id);
    let built = build();
    DRAWN.set(None);
    built
}

/// The SDK's source of ids.
#[derive(Debug)]
pub struct DrawnIds;

impl IdGenerator for DrawnIds {
    fn new_trace_id(&self) -> TraceId {
        DRAWN.take().unwrap_or_else(draw_trace_id)
    }

    fn new_span_id(&self) -> SpanId {
        RandomIdGenerator::default().new_span_id()
    }
}
