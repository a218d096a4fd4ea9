//! The span of work that begins and ends in this process.

use std::mem;

use opentelemetry::Value;
use opentelemetry::trace::{Status, TraceContextExt};
use tracing::instrument::Instrumented;
use tracing::{Instrument, Span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::attributes::Describe;
use super::w3c;

/// A [`tracing::Span`] that is exported, or none: then each method only runs what it is given.
///
/// One that is dropped without [`WorkSpan::end`], as when a caller hangs up or an error unwinds, is
/// exported as `cancelled`. So work whose result nobody saw never looks like a success.
#[must_use]
pub struct WorkSpan(pub(super) Span);

impl WorkSpan {
    pub const fn none() -> Self {
        Self(Span::none())
    }

    pub fn is_none(&self) -> bool {
        self.0.is_none()
    }

    /// What `work` logs names this span and its trace.
    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.in_scope(work)
    }

    /// As [`WorkSpan::in_scope`], for work that is awaited.
    pub fn around<F: Future>(&self, work: F) -> Instrumented<F> {
        work.instrument(self.0.clone())
    }

    /// What makes the next span, or a receiver's, a child of this one.
    pub fn traceparent(&self) -> String {
        w3c::traceparent(self.0.context().span().span_context())
    }

    /// `kind` is one of a few fixed words, or an HTTP status. It is never an error's text, which
    /// could quote a URL or a payload.
    pub fn mark_failed(&self, kind: impl Into<Value>) {
        self.0.set_status(Status::error(""));
        self.0.set_attribute("error.type", kind);
        // Not every trace store can search by status: Jaeger's in-memory one finds nothing for `error=true`.
        self.0.set_attribute("hookline.failed", true);
    }

    pub fn end(mut self) {
        self.end_now();
    }

    /// Left to itself, `tracing`'s span would be dated to when it was last left, and would be
    /// exported only once every clone of it had been dropped.
    fn end_now(&mut self) {
        let span = mem::replace(&mut self.0, Span::none());
        if !span.is_none() {
            span.context().span().end();
        }
    }
}

impl Drop for WorkSpan {
    fn drop(&mut self) {
        if !self.is_none() {
            self.mark_failed("cancelled");
            self.end_now();
        }
    }
}

impl Describe for WorkSpan {
    fn with(self, key: &'static str, value: impl Into<Value>) -> Self {
        self.0.set_attribute(key, value);
        self
    }
}

/// Ends the spans of records that were written to the log together.
pub fn end_after_write<T, E>(spans: Vec<WorkSpan>, written: &Result<T, E>) {
    for span in spans {
        if written.is_err() {
            span.mark_failed("write");
        }
        span.end();
    }
}
