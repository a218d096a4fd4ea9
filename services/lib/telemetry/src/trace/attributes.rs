//! What is said of a span while it runs and when it ends.

use hookline_model::event::Event;
use opentelemetry::Value;
use opentelemetry::trace::{Status, TraceContextExt};
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// Adds attributes, in the same words for both kinds of span.
pub trait Describe: Sized {
    fn with(self, key: &'static str, value: impl Into<Value>) -> Self;

    fn with_some(self, key: &'static str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self,
        }
    }

    /// Says which event it is about. The subject is left out, since it can be a part of the payload.
    fn about(self, event: &Event) -> Self {
        self.with("hookline.event.id", event.id.clone())
            .with("hookline.event.type", event.r#type.clone())
            .with("hookline.account.id", event.account_id.clone())
    }
}

impl Describe for Span {
    fn with(self, key: &'static str, value: impl Into<Value>) -> Self {
        self.set_attribute(key, value);
        self
    }
}

/// `kind` is one of a few fixed words, or an HTTP status. It is never an error's text, which could
/// quote a URL or a payload.
pub fn mark_failed(span: &Span, kind: impl Into<Value>) {
    span.set_status(Status::error(""));
    span.set_attribute("error.type", kind);
    // Not every trace store can search by status: Jaeger's in-memory one finds nothing for `error=true`.
    span.set_attribute("hookline.failed", true);
}

/// Ends a span now. Dropping it is not enough once it has been entered: it would be dated to when it
/// was last left, and a task that a library has spawned inside it, such as a pooled connection's,
/// could keep it from being exported.
pub fn end(span: Span) {
    if !span.is_none() {
        span.context().span().end();
    }
}

/// Ends the spans of records that were written to the log together.
pub fn end_after_write<T, E>(spans: Vec<Span>, written: &Result<T, E>) {
    for span in spans {
        if written.is_err() {
            mark_failed(&span, "write");
        }
        end(span);
    }
}
