//! All that a request is rendered from, and the value that it gives each variable.

use hookline_model::event::Event;
use hookline_model::{DeliveryId, Timestamp, WebhookId};

use crate::catalogue::Catalogue;
use crate::event_variables::of_event;
use crate::thin;
use crate::variable::{Variable, VariableValue};

/// One attempt at one delivery.
#[derive(Clone, Copy)]
pub struct RenderInput<'a> {
    /// An event that has been checked, so that its `data` is JSON.
    pub event: &'a Event,
    pub catalogue: &'a Catalogue,
    pub delivery: DeliveryId,
    pub webhook: WebhookId,
    pub client: &'a str,
    /// Counted from 1.
    pub number: u32,
    pub time: Timestamp,
    /// Random, and new for each attempt.
    pub nonce: u64,
    /// The current secret and, during an overlap, the previous one.
    pub secrets: &'a [&'a str],
}

impl<'a> RenderInput<'a> {
    pub(crate) fn get(&self, variable: Variable) -> VariableValue<'a> {
        match variable {
            Variable::EventThin => VariableValue::json(thin::form(self.event, self.catalogue)),
            Variable::DeliveryId => VariableValue::text(self.delivery.to_string()),
            Variable::WebhookId => VariableValue::text(self.webhook.to_string()),
            Variable::ClientId => VariableValue::text(self.client),
            Variable::AttemptNumber => VariableValue::json(self.number.to_string()),
            Variable::AttemptSeconds => VariableValue::json(self.time.seconds().to_string()),
            Variable::AttemptMillis => VariableValue::json(self.time.millis().to_string()),
            // Some receivers read it into a signed 64-bit integer.
            Variable::AttemptNonce => {
                VariableValue::text((self.nonce & (u64::MAX >> 1)).to_string())
            }
            _ => of_event(self.event, variable),
        }
    }
}
