//! Spans that are made afterwards, since what they show may have begun in another process.

use std::time::SystemTime;

use hookline_model::Timestamp;
use opentelemetry::trace::{Link, Span, SpanBuilder, Tracer};
use opentelemetry::{Context, KeyValue, Value};

use super::attributes::Describe;
use super::provider::installed;
use super::w3c;

#[must_use = "it is exported only by `record`"]
pub struct PastSpan {
    parent: Context,
    name: &'static str,
    start: Timestamp,
    end: Timestamp,
    attributes: Vec<KeyValue>,
    links: Vec<Link>,
}

impl PastSpan {
    pub(super) fn new(
        parent: Context,
        name: &'static str,
        start: Timestamp,
        end: Timestamp,
    ) -> Self {
        Self {
            parent,
            name,
            start,
            // Two processes' clocks may disagree.
            end: end.max(start),
            attributes: Vec::new(),
            links: Vec::new(),
        }
    }

    pub fn linked_to<'a>(mut self, traceparents: impl IntoIterator<Item = &'a String>) -> Self {
        for traceparent in traceparents {
            if let Some(context) = w3c::parse(traceparent, "") {
                self.links.push(Link::with_context(context));
            }
        }
        self
    }

    pub fn record(self) {
        let Some(installed) = installed() else {
            return;
        };
        let builder = SpanBuilder::from_name(self.name)
            .with_start_time(system_time(self.start))
            .with_attributes(self.attributes)
            .with_links(self.links);
        let mut span = installed.tracer.build_with_context(builder, &self.parent);
        span.end_with_timestamp(system_time(self.end));
    }
}

impl Describe for PastSpan {
    fn with(mut self, key: &'static str, value: impl Into<Value>) -> Self {
        self.attributes.push(KeyValue::new(key, value));
        self
    }
}

fn system_time(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + time.since(Timestamp::EPOCH)
}
