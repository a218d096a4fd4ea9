//! How webhooks stand: the list, and one webhook's overview. Both work without the delivery log.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_model::WebhookId;
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::{Value, json};

use crate::chart::{Chart, ChartPeriod};
use crate::templates::merge;
use crate::visit::{CurrentVisit, PageResult, Visit, from_ledger};

const RECENT_DELIVERIES: i32 = 8;

pub async fn list(visit: CurrentVisit) -> PageResult {
    let context = listed(&visit, visit.query.get("client")).await?;
    visit.show("webhooks.html", context)
}

/// A page of webhooks, with a standing for each.
pub async fn listed(visit: &Visit, client: &str) -> Result<Value, ApiError> {
    let request = v1::ListWebhooksRequest {
        pagination: visit.pagination(),
        client_id: client.into(),
        filter: None,
    };
    let list = visit.call(request).await?;
    let standings = from_ledger(standings(visit, &list.webhooks, ChartPeriod::DAY)).await?;
    Ok(merge(
        to_json(&list)?,
        json!({ "ledger_down": standings.is_none(), "standings": standings }),
    ))
}

/// Each webhook's standing: its usage of its quotas, its health, and a chart of its attempts.
async fn standings(
    visit: &Visit,
    webhooks: &[v1::Webhook],
    period: ChartPeriod,
) -> Result<Vec<Value>, ApiError> {
    let ids: Vec<_> = webhooks
        .iter()
        .filter_map(|webhook| WebhookId::parse(&webhook.id))
        .collect();
    let api = &visit.console.api;
    let since = period.start(visit.now);
    let activity = api.activity(&visit.caller, &ids, since).await?;
    let mut standings = Vec::new();
    for id in ids {
        let hours: Vec<_> = activity.iter().filter(|hour| hour.webhook == id).collect();
        let usage = visit
            .call_for_json(v1::GetWebhookUsageRequest { id: id.to_string() })
            .await?;
        let chart = Chart::new(period, visit.now, &hours);
        standings.push(merge(usage, json!({ "chart": chart })));
    }
    Ok(standings)
}

pub async fn show(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let webhook = visit.call(v1::GetWebhookRequest { id }).await?;
    let period = if visit.query.get("span") == "week" {
        ChartPeriod::WEEK
    } else {
        ChartPeriod::DAY
    };
    let history = from_ledger(history(&visit, &webhook, period)).await?;
    let history = history.unwrap_or_else(|| json!({ "ledger_down": true }));
    let context = merge(history, json!({ "webhook": to_json(&webhook)? }));
    visit.show("webhook.html", context)
}

/// What the ledger knows of one webhook: its standing, and its latest deliveries.
async fn history(
    visit: &Visit,
    webhook: &v1::Webhook,
    period: ChartPeriod,
) -> Result<Value, ApiError> {
    let mut standings = standings(visit, std::slice::from_ref(webhook), period).await?;
    let request = v1::ListWebhookDeliveriesRequest {
        webhook_id: webhook.id.clone(),
        pagination: Some(v1::Pagination {
            page_size: RECENT_DELIVERIES,
            ..Default::default()
        }),
        ..Default::default()
    };
    let recent = visit.call_for_json(request).await?;
    Ok(merge(recent, json!({ "standing": standings.pop() })))
}

pub async fn set_active(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let is_active = visit.form.has("active");
    let webhook = Some(v1::Webhook {
        is_active: Some(is_active),
        ..Default::default()
    });
    let update_mask = Some(FieldMask {
        paths: vec!["is_active".into()],
    });
    let request = v1::UpdateWebhookRequest {
        id,
        webhook,
        update_mask,
    };
    let webhook = visit.call(request).await?;
    let notice = if is_active { "?done=resumed" } else { "" };
    visit.redirect(&format!("/webhooks/{}{notice}", webhook.id))
}

pub async fn delete(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    visit.call(v1::DeleteWebhookRequest { id }).await?;
    visit.redirect("/webhooks?done=webhook-deleted")
}
