//! Adds attributes, in the same words for both kinds of span.

use hookline_model::event::Event;
use opentelemetry::Value;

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
