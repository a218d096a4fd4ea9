//! What the operator watches: webhooks in trouble, dead letters and the audit trail.

use hookline_api::ApiError;
use hookline_model::WebhookId;
use hookline_proto::v1;
use serde_json::{Value, json};

use crate::chart::{AttemptTotals, ChartPeriod};
use crate::visit::{CurrentVisit, PageResult, Visit, from_ledger};

/// How many webhooks each list of the overview shows.
const RANKED: usize = 10;

pub async fn overview(visit: CurrentVisit) -> PageResult {
    let rankings = from_ledger(rankings(&visit)).await?;
    visit.show(
        "overview.html",
        rankings.unwrap_or_else(|| json!({ "ledger_down": true })),
    )
}

async fn rankings(visit: &Visit) -> Result<Value, ApiError> {
    let api = &visit.console.api;
    let since = ChartPeriod::DAY.start(visit.now);
    // Twice as many are asked for as are shown, since some may have been deleted.
    let mut failing = Vec::new();
    for activity in api.most_failing(&visit.caller, since, 2 * RANKED).await? {
        let totals = AttemptTotals::of(since, [&activity]);
        if let Some(row) = row(visit, activity.webhook, Some(totals)).await {
            failing.push(row);
        }
    }
    let mut backlogged = Vec::new();
    for webhook in api.most_backlogged(&visit.caller, 2 * RANKED).await? {
        if let Some(row) = row(visit, webhook, None).await {
            backlogged.push(row);
        }
    }
    failing.truncate(RANKED);
    backlogged.truncate(RANKED);
    Ok(json!({ "failing": failing, "backlogged": backlogged }))
}

/// `None` if the webhook has been deleted.
async fn row(visit: &Visit, id: WebhookId, totals: Option<AttemptTotals>) -> Option<Value> {
    let webhook = visit
        .call_for_json(v1::GetWebhookRequest { id: id.to_string() })
        .await
        .ok()?;
    let usage = visit
        .call_for_json(v1::GetWebhookUsageRequest { id: id.to_string() })
        .await
        .ok();
    Some(json!({ "webhook": webhook, "usage": usage, "totals": totals }))
}

pub async fn dead_letters(visit: CurrentVisit) -> PageResult {
    dead_letters_page(&visit, None).await
}

pub async fn republish(visit: CurrentVisit) -> PageResult {
    let request = v1::RepublishDeadLetterRequest {
        id: visit.form.get("id").into(),
        value: visit.form.get("value").to_owned().into(),
        ..Default::default()
    };
    match visit.call(request).await {
        Ok(_) => visit.redirect("/dead-letters?done=republished"),
        Err(error) => dead_letters_page(&visit, Some(error)).await,
    }
}

async fn dead_letters_page(visit: &Visit, error: Option<ApiError>) -> PageResult {
    let request = v1::ListDeadLettersRequest {
        pagination: visit.pagination(),
    };
    let letters = from_ledger(visit.call_for_json(request)).await?;
    let context = letters.unwrap_or_else(|| json!({ "ledger_down": true }));
    visit.show_form("dead_letters.html", context, &visit.form, error)
}

pub async fn audit(visit: CurrentVisit) -> PageResult {
    let request = v1::ListAuditEntriesRequest {
        client_id: visit.query.get("client").into(),
        pagination: visit.pagination(),
    };
    visit.show("audit.html", visit.call_for_json(request).await?)
}
