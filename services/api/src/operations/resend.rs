//! Tests, redeliveries and replays. The API sends nothing itself: it asks the webhook's dispatcher
//! through the log, so that these requests too are limited, signed and recorded in the one way.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hookline_ledger::{DeliveryFilter, Page, StoredDelivery};
use hookline_model::event::{self, Event, TraceContext};
use hookline_model::json::Raw;
use hookline_model::{DeliveryId, Refusal, Timestamp};
use hookline_proto::Stored;
use hookline_proto::log::dispatch::Kind;
use hookline_proto::log::{Delivery, Dispatch, Envelope};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{self, Trigger};
use hookline_registry::Terms;
use hookline_stream::{Outgoing, Topic};
use hookline_telemetry::trace::{self, Describe, Parent};
use tokio::time::{Instant, sleep};

use super::{deliveries, webhooks};
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller, Code};

/// Beyond the request's own timeout: the dispatcher's 10 s wait for its limits, and time for the log.
const PATIENCE: Duration = Duration::from_secs(20);
/// A receiver can ask for a delivery sooner than the log shows it.
const LOG_LAG: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(25);
const REPLAY_PAGE: usize = 500;
const ENDED_UNSENT: [Status; 4] = [
    Status::Undeliverable,
    Status::Skipped,
    Status::Rejected,
    Status::Expired,
];

pub async fn test(
    api: &Api,
    caller: &Caller,
    request: v1::TriggerTestWebhookDeliveryRequest,
) -> Result<v1::WebhookDelivery, ApiError> {
    let terms = webhooks::terms(api, caller, &request.id)?;
    let now = Timestamp::now();
    // A client that was generated from an enum of types sends its zero value for none.
    let is_unset = matches!(request.event_type.as_str(), "" | "TYPE_UNSPECIFIED");
    let event = event::check(Event {
        id: uuid::Uuid::new_v4().to_string(),
        r#type: if is_unset {
            terms.dialect.test_type.clone()
        } else {
            request.event_type
        },
        account_id: terms.client.id.to_string(),
        time: Some(now.into()),
        data: test_data(&request.payload),
        ..Event::default()
    });
    let event = event.map_err(|error| match error {
        event::EventError::Field { problem, .. } => invalid("eventType", problem),
        other => invalid("payload", other),
    })?;
    let id = DeliveryId::of(&event, terms.webhook.id);
    let TraceContext {
        mut traceparent,
        tracestate,
    } = caller.trace.clone();
    if let Some(parent) = Parent::of_or_new(&traceparent, &tracestate) {
        let span = parent.start_sending(&trace::own_topic(Topic::Deliveries.name()));
        traceparent = span.traceparent();
        span.about(&event).end();
    }
    let envelope = Envelope {
        event: Some(event),
        published_at: now.micros(),
        traceparent,
        tracestate,
        ..Envelope::default()
    }
    .to_stored();
    let delivery = StoredDelivery {
        id,
        webhook: terms.webhook.id,
        client: terms.client.id.clone(),
        envelope,
        attempts: 0,
        status: Status::Pending,
    };
    send_once(api, caller, &terms, delivery, Trigger::Test).await
}

fn test_data(payload: &str) -> Bytes {
    if payload.is_empty() {
        return Bytes::from_static(br#"{"test":{}}"#);
    }
    let decoded = BASE64_STANDARD
        .decode(payload)
        .ok()
        .and_then(|bytes| String::from_utf8(bytes).ok());
    let text = decoded.as_deref().unwrap_or(payload);
    match Raw::parse(text)
        .ok()
        .filter(|json| json.text().starts_with('{'))
    {
        Some(object) => object.text().to_owned().into(),
        None => serde_json::json!({ "validation": text }).to_string().into(),
    }
}

pub async fn redeliver(
    api: &Api,
    caller: &Caller,
    request: v1::RedeliverWebhookDeliveryRequest,
) -> Result<v1::WebhookDelivery, ApiError> {
    let id = DeliveryId::parse(&request.id).ok_or_else(|| not_found("delivery"))?;
    let is_asked_for = |stored: &StoredDelivery| {
        caller.owns(stored.client.as_str())
            && (request.webhook_id.is_empty() || request.webhook_id == stored.webhook.to_string())
    };
    let stored = within(LOG_LAG, || async {
        Ok(api.ledger.stored(id).await?.filter(is_asked_for))
    })
    .await?;
    let stored = stored.ok_or_else(|| not_found("delivery"))?;
    let terms = webhooks::terms(api, caller, &stored.webhook.to_string())?;
    send_once(api, caller, &terms, stored, Trigger::Redelivery).await
}

async fn send_once(
    api: &Api,
    caller: &Caller,
    terms: &Terms,
    delivery: StoredDelivery,
    trigger: Trigger,
) -> Result<v1::WebhookDelivery, ApiError> {
    let id = delivery.id;
    // Never 0, which in a record means that nobody is waiting.
    let receipt_number = rand::random_range(1..=u64::MAX);
    let record = dispatch(api, delivery, trigger, receipt_number);
    api.log.append(vec![record]).await?;

    let look_for_receipt = || async { Ok(api.ledger.receipt(receipt_number).await?) };
    let Some(receipt) = within(terms.timeout() + PATIENCE, look_for_receipt).await? else {
        return Err(Code::Unavailable.because(format!(
            "the delivery {id} was queued, but the log does not show its result yet"
        )));
    };
    match receipt.refusal {
        None => deliveries::find(api, caller, id).await,
        Some(Refusal::OverLimit(limit)) => Err(Code::ResourceExhausted.because(limit.to_string())),
        Some(refusal) => Err(Code::NotFound.because(format!("it was not sent: {refusal}"))),
    }
}

pub async fn replay(
    api: &Api,
    caller: &Caller,
    request: v1::ReplayWebhookDeliveriesRequest,
) -> Result<v1::ReplayWebhookDeliveriesResponse, ApiError> {
    let (webhook, _) = webhooks::owned(&api.registry.read(), caller, &request.id)?;
    let scope = DeliveryFilter {
        webhook: Some(webhook.id),
        tests: Some(false),
        ..DeliveryFilter::default()
    };
    let mut filter = deliveries::filter_within(scope, request.filter)?;
    if filter.statuses.is_empty() && filter.success.is_none() {
        filter.statuses = ENDED_UNSENT.into();
    }
    // So that a busy webhook's new deliveries cannot keep the replay going.
    let now = Timestamp::now();
    filter.until = Some(filter.until.map_or(now, |until| until.min(now)));
    let mut count = 0;
    let mut after = None;
    loop {
        let page = api
            .ledger
            .stored_oldest_first(
                &filter,
                Page {
                    size: REPLAY_PAGE,
                    after,
                },
            )
            .await?;
        let finished = page
            .items
            .into_iter()
            .filter(|stored| !matches!(stored.status, Status::Pending | Status::Retrying));
        let records: Vec<_> = finished
            .map(|stored| dispatch(api, stored, Trigger::Replay, 0))
            .collect();
        count += records.len() as u32;
        api.log.append(records).await?;
        match page.next {
            Some(next) => after = Some(next),
            None => return Ok(v1::ReplayWebhookDeliveriesResponse { count }),
        }
    }
}

fn dispatch(api: &Api, stored: StoredDelivery, trigger: Trigger, receipt: u64) -> Outgoing {
    let delivery = Delivery {
        id: stored.id.to_bytes(),
        client_id: stored.client.to_string(),
        envelope: stored.envelope,
        registry_offset: api.registry.read().next_offset(),
        trigger: trigger.into(),
        earlier_attempts: stored.attempts,
        receipt,
    };
    let dispatch = Dispatch {
        webhook_id: stored.webhook.to_bytes(),
        kind: Some(Kind::Delivery(delivery)),
    };
    Outgoing::new(Topic::Deliveries, stored.webhook.to_bytes(), &dispatch)
}

/// Looks until something is found or the time is up.
async fn within<T, F: Future<Output = Result<Option<T>, ApiError>>>(
    time: Duration,
    look: impl Fn() -> F,
) -> Result<Option<T>, ApiError> {
    let deadline = Instant::now() + time;
    loop {
        let found = look().await?;
        if found.is_some() || Instant::now() >= deadline {
            return Ok(found);
        }
        sleep(LOOK_EVERY).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tests_payload_is_base64_or_else_text_and_an_object_or_else_a_validation() {
        for (payload, data) in [
            ("", r#"{"test":{}}"#),
            ("eyJhIjogMS4xMH0=", r#"{"a": 1.10}"#),
            (r#"{"a": 1.10}"#, r#"{"a": 1.10}"#),
            ("aGVsbG8=", r#"{"validation":"hello"}"#),
            ("test", r#"{"validation":"test"}"#),
            (r#"["a"]"#, r#"{"validation":"[\"a\"]"}"#),
        ] {
            assert_eq!(test_data(payload), data);
        }
    }
}
