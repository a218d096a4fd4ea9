//! Hookline's own events, which tell a client that one of its webhooks is in trouble.

use hookline_model::event::{self, Event};
use hookline_model::{DeliveryId, Timestamp, derived_uuid};
use hookline_proto::log::Envelope;
use hookline_stream::{Outgoing, Topic};
use serde_json::json;

use super::Step;
use super::queue::Queue;
use super::quota::Exhausted;

pub enum Notice<'a> {
    Undeliverable {
        delivery: DeliveryId,
        attempts: u32,
        error: &'a str,
    },
    Disabled {
        reason: &'a str,
    },
    QuotaExhausted(Exhausted),
}

impl Queue {
    /// `cause` is the event that met the trouble. One of Hookline's own never causes another.
    ///
    /// The id depends on the occasion alone, so that telling of it again after a crash is a duplicate.
    pub(super) fn announce(&self, notice: Notice<'_>, cause: &Event, step: &mut Step<'_>) {
        if event::is_own(&cause.r#type) {
            return;
        }
        let webhook = self.webhook.to_string();
        let (kind, occasion, data) = match notice {
            Notice::Undeliverable {
                delivery,
                attempts,
                error,
            } => (
                event::DELIVERY_UNDELIVERABLE,
                format!("{delivery} {attempts}"),
                json!({ "webhookId": webhook, "deliveryId": delivery.to_string(), "eventId": cause.id,
                        "eventType": cause.r#type, "attempts": attempts, "error": error }),
            ),
            Notice::Disabled { reason } => (
                event::WEBHOOK_DISABLED,
                Timestamp::from_micros(self.standing.webhook_updated_at).to_string(),
                json!({ "webhookId": webhook, "reason": reason }),
            ),
            Notice::QuotaExhausted(quota) => (
                event::QUOTA_EXHAUSTED,
                format!("{} {}", quota.period(), quota.resets_at),
                json!({ "webhookId": webhook, "period": quota.period(), "limit": quota.limit, "resetTime": quota.resets_at.to_string() }),
            ),
        };
        let event = Event {
            id: derived_uuid(&[
                kind.as_bytes(),
                self.webhook.as_bytes(),
                occasion.as_bytes(),
            ])
            .to_string(),
            r#type: kind.into(),
            account_id: self.client.to_string(),
            subject: webhook,
            time: Some(step.now.into()),
            data: data.to_string().into(),
            ..Event::default()
        };
        let envelope = Envelope {
            event: Some(event),
            published_at: step.now.micros(),
            ..Envelope::default()
        };
        step.outputs.push(Outgoing::new(
            Topic::Settled,
            self.webhook.to_bytes(),
            &envelope,
        ));
    }
}
