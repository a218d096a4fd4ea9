//! The delivery log: its lists, and one delivery.

use axum::extract::Path;
use hookline_api::{ApiError, Code, to_json};
use hookline_proto::v1;
use serde_json::{Map, Value, json};

use crate::console::TRACE_ID;
use crate::forms::delivery_filter;
use crate::templates::{escape_segment, merge};
use crate::visit::{CurrentVisit, PageResult, Visit, from_ledger};

pub async fn list(visit: CurrentVisit) -> PageResult {
    filtered(&visit, String::new(), json!({})).await
}

pub async fn of_webhook(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let webhook = visit
        .call_for_json(v1::GetWebhookRequest { id: id.clone() })
        .await?;
    filtered(&visit, id, json!({ "webhook": webhook })).await
}

async fn filtered(visit: &Visit, webhook_id: String, context: Value) -> PageResult {
    let (found, error) = match from_ledger(search(visit, webhook_id)).await {
        Ok(Some(found)) => (found, None),
        Ok(None) => (json!({ "ledger_down": true }), None),
        Err(error) => (json!({}), Some(error)),
    };
    visit.show_form(
        "deliveries.html",
        merge(context, found),
        &visit.query,
        error,
    )
}

/// The page of deliveries that the query asks for, and the webhooks that they are for, by id.
async fn search(visit: &Visit, webhook_id: String) -> Result<Value, ApiError> {
    let request = v1::ListWebhookDeliveriesRequest {
        webhook_id,
        client_id: visit.query.get("client").into(),
        filter: Some(delivery_filter::read(&visit.query)?),
        pagination: visit.pagination(),
    };
    let list = visit.call(request).await?;
    let mut webhooks = Map::new();
    for delivery in &list.deliveries {
        let id = &delivery.webhook_id;
        if !webhooks.contains_key(id) {
            webhooks.insert(id.clone(), webhook_or_null(visit, id).await);
        }
    }
    Ok(merge(to_json(&list)?, json!({ "webhooks": webhooks })))
}

/// A delivery stays in the log after its webhook has been deleted.
async fn webhook_or_null(visit: &Visit, id: &str) -> Value {
    let request = v1::GetWebhookRequest { id: id.into() };
    visit.call_for_json(request).await.unwrap_or(Value::Null)
}

pub async fn show(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    page(&visit, id, None).await
}

pub async fn redeliver(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let request = v1::RedeliverWebhookDeliveryRequest {
        id: id.clone(),
        ..Default::default()
    };
    match visit.call(request).await {
        Ok(delivery) => visit.redirect(&format!("/deliveries/{}?done=redelivered", delivery.id)),
        Err(error) => page(&visit, id, Some(error)).await,
    }
}

async fn page(visit: &Visit, id: String, error: Option<ApiError>) -> PageResult {
    let delivery = from_ledger(visit.call(v1::GetWebhookDeliveryRequest { id })).await?;
    let delivery = delivery.ok_or_else(|| {
        Code::Unavailable.because("the delivery log is unavailable: try again shortly")
    })?;
    let asked = delivery
        .attempts
        .iter()
        .find(|attempt| visit.query.get("attempt").parse() == Ok(attempt.number));
    let shown_attempt = asked.or(delivery.attempts.last());
    let context = json!({
        "delivery": to_json(&delivery)?,
        "attempt": shown_attempt.map(to_json).transpose()?,
        "webhook": webhook_or_null(visit, &delivery.webhook_id).await,
        "trace_url": trace_url(visit, &delivery.trace_id),
    });
    visit.show_form("delivery.html", context, &visit.form, error)
}

/// Only the operator gets a link to a trace, since it leads into the operator's own tools.
fn trace_url(visit: &Visit, trace_id: &str) -> Option<String> {
    if !visit.caller.is_operator() || trace_id.is_empty() {
        return None;
    }
    let url = visit.console.trace_url.as_ref()?;
    Some(url.replace(TRACE_ID, &escape_segment(trace_id)))
}
