//! Hookline's own events, which tell a client that one of its webhooks is in trouble.

use hookline_model::event::{self, Event};
use hookline_model::{DeliveryId, Timestamp, UsedUpQuota, WebhookId, derived_uuid};
use hookline_proto::log::{Delivery, Envelope};
use hookline_stream::{Outgoing, StreamError, Topic};
use serde_json::{Value, json};

use super::queue::QueueWebhook;
use super::request::unpack;
use super::step::QueueStep;

pub enum OwnEvent<'a> {
    DeliveryUndeliverable {
        delivery: DeliveryId,
        attempts: u32,
        error: &'a str,
    },
    WebhookDisabled {
        reason: &'a str,
        webhook_updated_at: Timestamp,
    },
    QuotaExhausted(UsedUpQuota),
}

impl OwnEvent<'_> {
    fn event_type(&self) -> &'static str {
        match self {
            Self::DeliveryUndeliverable { .. } => event::DELIVERY_UNDELIVERABLE,
            Self::WebhookDisabled { .. } => event::WEBHOOK_DISABLED,
            Self::QuotaExhausted(_) => event::QUOTA_EXHAUSTED,
        }
    }

    /// What tells this event from the webhook's others of its type. The event's id is made of it,
    /// so the same event published again after a crash is a duplicate.
    fn occasion(&self) -> String {
        match self {
            Self::DeliveryUndeliverable {
                delivery, attempts, ..
            } => format!("{delivery} {attempts}"),
            Self::WebhookDisabled {
                webhook_updated_at, ..
            } => webhook_updated_at.to_string(),
            Self::QuotaExhausted(quota) => format!("{} {}", quota.period, quota.resets_at),
        }
    }

    fn data(&self, webhook: WebhookId, cause: &Event) -> Value {
        match self {
            Self::DeliveryUndeliverable {
                delivery,
                attempts,
                error,
            } => json!({
                "webhookId": webhook.to_string(),
                "deliveryId": delivery.to_string(),
                "eventId": cause.id,
                "eventType": cause.r#type,
                "attempts": attempts,
                "error": error,
            }),
            Self::WebhookDisabled { reason, .. } => json!({
                "webhookId": webhook.to_string(),
                "reason": reason,
            }),
            Self::QuotaExhausted(quota) => json!({
                "webhookId": webhook.to_string(),
                "period": quota.period.to_string(),
                "limit": quota.limit,
                "resetTime": quota.resets_at.to_string(),
            }),
        }
    }
}

/// `cause` is the delivery that met the trouble. If that carries one of Hookline's own events,
/// nothing is published: a dead endpoint would otherwise be told of its own failures for ever.
pub fn publish(
    own: OwnEvent<'_>,
    webhook: &QueueWebhook,
    cause: &Delivery,
    step: &mut QueueStep<'_>,
) -> Result<(), StreamError> {
    let (cause, _) = unpack(cause)?;
    if event::is_own(&cause.r#type) {
        return Ok(());
    }
    let id = derived_uuid(&[
        own.event_type().as_bytes(),
        webhook.id().as_bytes(),
        own.occasion().as_bytes(),
    ]);
    let event = Event {
        id: id.to_string(),
        r#type: own.event_type().into(),
        account_id: webhook.client().to_string(),
        subject: webhook.id().to_string(),
        time: Some(step.now.into()),
        data: own.data(webhook.id(), &cause).to_string().into(),
        ..Event::default()
    };
    let envelope = Envelope {
        event: Some(event),
        published_at: step.now.micros(),
        ..Envelope::default()
    };
    let record = Outgoing::new(Topic::Settled, webhook.id().to_bytes(), &envelope);
    step.outputs.push(record);
    Ok(())
}
