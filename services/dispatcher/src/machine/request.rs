//! What the machine asks of the world, and what it hears back.

use std::sync::Arc;

use hookline_model::event::Event;
use hookline_model::{ClientId, DeliveryId, Timestamp, Webhook, WebhookId};
use hookline_proto::log::{Attempt, Envelope, LateOutcome};
use hookline_proto::v1::{Trigger, Wait};
use hookline_proto::{Stored, StoredError, log};
use hookline_registry::Terms;
use hookline_stream::Offset;

use super::slots::Slot;

pub enum Action {
    Send(Box<Request>),
    /// Make the webhook inactive, unless it has been changed since it was like this.
    Disable {
        webhook: Arc<Webhook>,
        reason: String,
    },
}

/// One attempt to be made, within the timeout of its terms.
pub struct Request {
    pub delivery: DeliveryId,
    pub terms: Terms,
    pub event: Event,
    /// The rest of the event's envelope.
    pub envelope: Envelope,
    /// Counted from 1.
    pub number: u32,
    pub trigger: Trigger,
    /// When the attempt before this one ended.
    pub failed_at: Option<Timestamp>,
    /// When the delivery was queued, or came due again.
    pub due_since: Timestamp,
    pub waited_for: Wait,
    /// The last attempt met a stale connection or token, so this one must use new ones.
    pub is_resend: bool,
    pub(super) sequence: Offset,
    pub(super) held_until: Timestamp,
    pub(super) _slot: Slot,
}

/// The end of a request.
pub struct EndedRequest {
    pub(super) webhook: WebhookId,
    pub(super) sequence: Offset,
    /// `None` if it was never started, through no fault of the endpoint.
    pub(super) attempt: Option<Attempt>,
    delivery: DeliveryId,
    client: ClientId,
    held_until: Timestamp,
}

impl Request {
    /// Frees the request's slot, so that the machine finds it free when it gets the result.
    pub fn end(self, attempt: Option<Attempt>) -> EndedRequest {
        let attempt = attempt.map(|attempt| Attempt {
            trigger: self.trigger.into(),
            waited_for: self.waited_for.into(),
            ..attempt
        });
        EndedRequest {
            webhook: self.terms.webhook.id,
            client: self.terms.client.id.clone(),
            sequence: self.sequence,
            attempt,
            delivery: self.delivery,
            held_until: self.held_until,
        }
    }
}

impl EndedRequest {
    pub(super) fn into_late_outcome(self) -> LateOutcome {
        LateOutcome {
            held_until: self.held_until.micros(),
            sequence: self.sequence,
            attempt: self.attempt,
            delivery_id: self.delivery.to_bytes(),
            client_id: self.client.to_string(),
        }
    }
}

/// A delivery's event, and the rest of its envelope.
pub(super) fn unpack(delivery: &log::Delivery) -> Result<(Event, Envelope), StoredError> {
    let mut envelope = Envelope::from_stored(delivery.envelope.clone())?;
    let event = envelope.event.take();
    let event = event.ok_or_else(|| StoredError::field("event"))?;
    Ok((event, envelope))
}
