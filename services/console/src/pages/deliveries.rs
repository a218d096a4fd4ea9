//! The delivery log: its lists, and one delivery.

use axum::extract::Path;
use hookline_api::{ApiError, Code, Role, to_json};
use hookline_proto::v1;
use serde_json::{Map, Value, json};

use crate::TRACE_ID;
use crate::forms::delivery_filter;
use crate::templates::{escape_segment, merge};
use crate::visit::{Page, Visit, Visiting, from_ledger};

pub async fn list(visit: Visiting) -> Page {
    filtered(&visit, String::new(), json!({})).await
}

pub async fn of_webhook(visit: Visiting, Path(id): Path<String>) -> Page {
    let webhook = visit
        .fetch(v1::GetWebhookRequest { id: id.clone() })
        .await?;
    filtered(&visit, id, json!({ "webhook": webhook })).await
}

async fn filtered(visit: &Visit, webhook_id: String, context: Value) -> Page {
    let found = from_ledger(async {
        let (filter, client_id) = (
            Some(delivery_filter(&visit.query)?),
            visit.query.get("client").into(),
        );
        let request = v1::ListWebhookDeliveriesRequest {
            webhook_id,
            client_id,
            filter,
            pagination: visit.pagination(),
        };
        let list = visit.call(request).await?;
        // A webhook that is missing here has been deleted.
        let mut webhooks = Map::new();
        for id in list.deliveries.iter().map(|delivery| &delivery.webhook_id) {
            if !webhooks.contains_key(id) {
                webhooks.insert(
                    id.clone(),
                    json!(
                        visit
                            .fetch(v1::GetWebhookRequest { id: id.clone() })
                            .await
                            .ok()
                    ),
                );
            }
        }
        Ok(merge(to_json(&list)?, json!({ "webhooks": webhooks })))
    });
    let (found, error) = match found.await {
        Ok(found) => (
            found.unwrap_or_else(|| json!({ "ledger_down": true })),
            None,
        ),
        Err(error) => (json!({}), Some(error)),
    };
    visit.show_form(
        "deliveries.html",
        merge(context, found),
        &visit.query,
        error,
    )
}

pub async fn show(visit: Visiting, Path(id): Path<String>) -> Page {
    page(&visit, id, None).await
}

pub async fn redeliver(visit: Visiting, Path(id): Path<String>) -> Page {
    match visit
        .call(v1::RedeliverWebhookDeliveryRequest {
            id: id.clone(),
            ..Default::default()
        })
        .await
    {
        Ok(delivery) => visit.go(&format!("/deliveries/{}?done=redelivered", delivery.id)),
        Err(error) => page(&visit, id, Some(error)).await,
    }
}

async fn page(visit: &Visit, id: String, error: Option<ApiError>) -> Page {
    let delivery = from_ledger(visit.call(v1::GetWebhookDeliveryRequest { id })).await?;
    let delivery = delivery.ok_or_else(|| {
        Code::Unavailable.because("the delivery log is unavailable: try again shortly")
    })?;
    let asked = delivery
        .attempts
        .iter()
        .find(|attempt| visit.query.get("attempt").parse() == Ok(attempt.number));
    let is_traced = visit.caller.role == Role::Operator && !delivery.trace_id.is_empty();
    let trace_url = visit.console.trace_url.as_ref().filter(|_| is_traced);
    let context = json!({
        "delivery": to_json(&delivery)?,
        "attempt": asked.or(delivery.attempts.last()).map(to_json).transpose()?,
        "webhook": visit.fetch(v1::GetWebhookRequest { id: delivery.webhook_id.clone() }).await.ok(),
        "trace_url": trace_url.map(|url| url.replace(TRACE_ID, &escape_segment(&delivery.trace_id))),
    });
    visit.show_form("delivery.html", context, &visit.form, error)
}
