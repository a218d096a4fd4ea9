//! A row as the API shows it. Nothing here does I/O.

use std::collections::BTreeMap;

use hookline_model::Timestamp;
use hookline_model::event::TraceContext;
use hookline_proto::log::{self, Envelope, Outcome, Standing};
use hookline_proto::v1::webhook::ContentType;
use hookline_proto::v1::{Attempt, HeaderValues, Wait, WebhookDelivery};
use hookline_proto::{Stored, StoredError, header_lines};

use super::webhooks::Standings;
use crate::entry::{DeliveryEntry, is_waiting};
use crate::row::DeliveryRow;

pub fn delivery(
    row: DeliveryRow,
    standings: &Standings,
    now: Timestamp,
) -> Result<WebhookDelivery, StoredError> {
    let webhook = row.webhook()?;
    let DeliveryRow {
        id,
        place,
        entry,
        envelope,
    } = row;
    let Envelope {
        event,
        published_at,
        traceparent,
        collapsed_count,
        ..
    } = Envelope::from_stored(envelope)?;
    let event = event.unwrap_or_default();
    let waiting_for = waiting_for(&entry, standings.get(&webhook), now);
    let success = entry.success() == Some(true);
    let retry_count = saturated(entry.attempt_count().saturating_sub(1));
    let numbers = u64::from(entry.forgotten_attempts) + 1..;
    let attempts: Vec<_> = numbers
        .zip(entry.attempts)
        .map(|(number, kept)| attempt(number, kept, &event.data))
        .collect();
    let latest = attempts.last().cloned().unwrap_or_default();
    Ok(WebhookDelivery {
        id: id.to_string(),
        webhook_id: webhook.to_string(),
        client_id: entry.client,
        event_type: event.r#type,
        event_id: event.id,
        status: entry.status,
        success,
        error: entry.error,
        retry_count,
        next_attempt_time: time(entry.next_attempt_at).map(Into::into),
        waiting_for: waiting_for.into(),
        trace_id: TraceContext::trace_id(&traceparent)
            .unwrap_or_default()
            .into(),
        collapsed_count: saturated(collapsed_count),
        publish_time: time(published_at).map(Into::into),
        created_time: Some(place.time.into()),
        request_url: latest.request_url,
        delivered_to: latest.delivered_to,
        request_headers: latest.request_headers,
        request_body: latest.request_body,
        response_status: latest.response_status,
        response_headers: latest.response_headers,
        response_body: latest.response_body,
        response_truncated: latest.response_truncated,
        delivered_at: latest.delivered_at,
        duration_ms: latest.duration_ms,
        request_format: latest.request_format,
        response_format: latest.response_format,
        attempts,
    })
}

fn waiting_for(entry: &DeliveryEntry, standing: Option<&Standing>, now: Timestamp) -> Wait {
    if !is_waiting(entry.status()) {
        return Wait::Unspecified;
    }
    if entry.next_attempt_at > now.micros() {
        return Wait::Retry;
    }
    match standing.map_or(Wait::Unspecified, Standing::waiting_for) {
        Wait::Unspecified => Wait::Dispatcher,
        wait => wait,
    }
}

fn attempt(number: u64, kept: log::Attempt, data: &[u8]) -> Attempt {
    Attempt {
        number: saturated(number),
        trigger: kept.trigger,
        success: kept.outcome() == Outcome::Success,
        waited_for: kept.waited_for,
        request_headers: headers(&kept.request_headers),
        request_format: content_type(&kept.request_headers),
        request_body: kept.exact_request_body(data).into(),
        response_status: saturated(kept.response_status),
        response_headers: headers(&kept.response_headers),
        response_format: content_type(&kept.response_headers),
        response_body: kept.response_body,
        response_truncated: kept.response_truncated,
        delivered_at: time(kept.started_at).map(Into::into),
        duration_ms: saturated(kept.duration_micros / 1000),
        request_url: kept.url,
        delivered_to: kept.address,
        error: kept.error,
    }
}

fn headers(block: &str) -> BTreeMap<String, HeaderValues> {
    let mut headers = BTreeMap::<String, HeaderValues>::new();
    for (name, value) in header_lines(block) {
        let of_name = headers.entry(name.into()).or_default();
        of_name.values.push(value.into());
    }
    headers
}

/// By its name in `Webhook.ContentType`, which is what programs written for MoeGo read it as.
fn content_type(block: &str) -> String {
    let found = header_lines(block).find(|(name, _)| name.eq_ignore_ascii_case("content-type"));
    let is_json = found.is_some_and(|(_, value)| value.to_ascii_lowercase().contains("json"));
    let content_type = if is_json {
        ContentType::Json
    } else {
        ContentType::Unspecified
    };
    content_type.as_str_name().into()
}

/// In the log, 0 stands for no time.
fn time(micros: i64) -> Option<Timestamp> {
    (micros != 0).then_some(Timestamp::from_micros(micros))
}

fn saturated(number: impl TryInto<i32>) -> i32 {
    number.try_into().unwrap_or(i32::MAX)
}
