//! How webhooks stand: the list, and one webhook's overview. Both work without the delivery log.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_model::WebhookId;
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::{Value, json};

use crate::chart::{Chart, Span};
use crate::templates::merge;
use crate::visit::{Page, Visit, Visiting, from_ledger};

const RECENT_DELIVERIES: i32 = 8;

pub async fn list(visit: Visiting) -> Page {
    visit.show(
        "webhooks.html",
        listed(&visit, visit.query.get("client")).await?,
    )
}

/// A page of webhooks, with a standing for each.
pub async fn listed(visit: &Visit, client: &str) -> Result<Value, ApiError> {
    let request = v1::ListWebhooksRequest {
        pagination: visit.pagination(),
        client_id: client.into(),
        filter: None,
    };
    let list = visit.call(request).await?;
    let standings = from_ledger(standings(visit, &list.webhooks, Span::DAY)).await?;
    Ok(merge(
        to_json(&list)?,
        json!({ "ledger_down": standings.is_none(), "standings": standings }),
    ))
}

async fn standings(
    visit: &Visit,
    webhooks: &[v1::Webhook],
    span: Span,
) -> Result<Vec<Value>, ApiError> {
    let ids: Vec<_> = webhooks
        .iter()
        .filter_map(|webhook| WebhookId::parse(&webhook.id))
        .collect();
    let activity = visit
        .console
        .api
        .activity(&visit.caller, &ids, span.start(visit.now))
        .await?;
    let mut standings = Vec::new();
    for id in ids {
        let hours: Vec<_> = activity.iter().filter(|hour| hour.webhook == id).collect();
        let usage = visit
            .fetch(v1::GetWebhookUsageRequest { id: id.to_string() })
            .await?;
        standings.push(merge(
            usage,
            json!({ "chart": Chart::new(span, visit.now, &hours) }),
        ));
    }
    Ok(standings)
}

pub async fn show(visit: Visiting, Path(id): Path<String>) -> Page {
    let webhook = visit.call(v1::GetWebhookRequest { id: id.clone() }).await?;
    let span = if visit.query.get("span") == "week" {
        Span::WEEK
    } else {
        Span::DAY
    };
    let history = from_ledger(async {
        let standing = standings(&visit, std::slice::from_ref(&webhook), span)
            .await?
            .pop();
        let pagination = Some(v1::Pagination {
            page_size: RECENT_DELIVERIES,
            ..Default::default()
        });
        let recent = visit.fetch(v1::ListWebhookDeliveriesRequest {
            webhook_id: id,
            pagination,
            ..Default::default()
        });
        Ok(merge(recent.await?, json!({ "standing": standing })))
    });
    let history = history
        .await?
        .unwrap_or_else(|| json!({ "ledger_down": true }));
    visit.show(
        "webhook.html",
        merge(history, json!({ "webhook": to_json(&webhook)? })),
    )
}

pub async fn set_active(visit: Visiting, Path(id): Path<String>) -> Page {
    let is_active = visit.form.has("active");
    let webhook = Some(v1::Webhook {
        is_active: Some(is_active),
        ..Default::default()
    });
    let update_mask = Some(FieldMask {
        paths: vec!["is_active".into()],
    });
    let webhook = visit
        .call(v1::UpdateWebhookRequest {
            id,
            webhook,
            update_mask,
        })
        .await?;
    visit.go(&format!(
        "/webhooks/{}{}",
        webhook.id,
        if is_active { "?done=resumed" } else { "" }
    ))
}

pub async fn delete(visit: Visiting, Path(id): Path<String>) -> Page {
    visit.call(v1::DeleteWebhookRequest { id }).await?;
    visit.go("/webhooks?done=webhook-deleted")
}
