//! Sends a test, and replays a range of deliveries.

use axum::extract::Path;
use base64::prelude::{BASE64_STANDARD, Engine};
use hookline_api::{ApiError, Code};
use hookline_proto::v1;
use serde_json::json;

use crate::forms::delivery_filter;
use crate::templates::merge;
use crate::visit::{CurrentVisit, PageResult, Visit};

pub async fn test_form(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    form(&visit, "test.html", id, None).await
}

pub async fn test(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    match send_test(&visit, &id).await {
        Ok(delivery) => visit.redirect(&format!("/deliveries/{}", delivery.id)),
        Err(error) => form(&visit, "test.html", id, Some(error)).await,
    }
}

async fn send_test(visit: &Visit, id: &str) -> Result<v1::WebhookDelivery, ApiError> {
    let event_type = visit.form.get("eventType");
    let typed = visit.form.get("payload");
    // The API would send a mistyped object as text, which is never what was meant.
    if typed.starts_with('{')
        && let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(typed)
    {
        return Err(Code::InvalidArgument.about("payload", format!("is not JSON: {error}")));
    }
    let catalogue = visit.call(v1::ListEventTypesRequest {}).await?.event_types;
    let payload = match catalogue.iter().find(|known| known.name == event_type) {
        Some(known) if typed.is_empty() => &known.example,
        _ => typed,
    };
    let request = v1::TriggerTestWebhookDeliveryRequest {
        id: id.into(),
        event_type: event_type.into(),
        payload: BASE64_STANDARD.encode(payload),
    };
    visit.call(request).await
}

pub async fn replay_form(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    form(&visit, "replay.html", id, None).await
}

pub async fn replay(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    match replay_from_form(&visit, &id).await {
        Ok(count) => visit.redirect(&format!(
            "/webhooks/{id}/deliveries?done=replayed&count={count}"
        )),
        Err(error) => form(&visit, "replay.html", id, Some(error)).await,
    }
}

/// Returns how many deliveries were queued again.
async fn replay_from_form(visit: &Visit, id: &str) -> Result<u32, ApiError> {
    let request = v1::ReplayWebhookDeliveriesRequest {
        id: id.into(),
        filter: Some(delivery_filter::read(&visit.form)?),
    };
    Ok(visit.call(request).await?.count)
}

async fn form(visit: &Visit, template: &str, id: String, error: Option<ApiError>) -> PageResult {
    let webhook = visit.call_for_json(v1::GetWebhookRequest { id }).await?;
    let catalogue = visit.call_for_json(v1::ListEventTypesRequest {}).await?;
    let context = merge(catalogue, json!({ "webhook": webhook }));
    visit.show_form(template, context, &visit.form, error)
}
