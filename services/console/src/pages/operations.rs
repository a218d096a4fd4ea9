//! What the operator watches: webhooks in trouble, dead letters and the audit trail.

use hookline_api::ApiError;
use hookline_model::WebhookId;
use hookline_proto::v1;
use serde_json::{Value, json};

use crate::chart::{Span, Tally};
use crate::visit::{Page, Visit, Visiting, from_ledger};

const RANKED: usize = 10;

pub async fn overview(visit: Visiting) -> Page {
    let rankings = from_ledger(rankings(&visit)).await?;
    visit.show(
        "overview.html",
        rankings.unwrap_or_else(|| json!({ "ledger_down": true })),
    )
}

async fn rankings(visit: &Visit) -> Result<Value, ApiError> {
    let (api, since) = (&visit.console.api, Span::DAY.start(visit.now));
    let (mut failing, mut backlogged) = (Vec::new(), Vec::new());
    // Twice as many as are shown, since some may have been deleted.
    for activity in api.most_failing(&visit.caller, since, 2 * RANKED).await? {
        failing.extend(row(visit, activity.webhook, Some(Tally::of(since, [&activity]))).await);
    }
    for webhook in api.most_backlogged(&visit.caller, 2 * RANKED).await? {
        backlogged.extend(row(visit, webhook, None).await);
    }
    failing.truncate(RANKED);
    backlogged.truncate(RANKED);
    Ok(json!({ "failing": failing, "backlogged": backlogged }))
}

async fn row(visit: &Visit, id: WebhookId, tally: Option<Tally>) -> Option<Value> {
    let webhook = visit
        .fetch(v1::GetWebhookRequest { id: id.to_string() })
        .await
        .ok()?;
    let usage = visit
        .fetch(v1::GetWebhookUsageRequest { id: id.to_string() })
        .await
        .ok();
    Some(json!({ "webhook": webhook, "usage": usage, "tally": tally }))
}

pub async fn dead_letters(visit: Visiting) -> Page {
    letters(&visit, None).await
}

pub async fn republish(visit: Visiting) -> Page {
    let (id, value) = (
        visit.form.get("id").into(),
        visit.form.get("value").to_owned().into(),
    );
    match visit
        .call(v1::RepublishDeadLetterRequest {
            id,
            value,
            ..Default::default()
        })
        .await
    {
        Ok(_) => visit.go("/dead-letters?done=republished"),
        Err(error) => letters(&visit, Some(error)).await,
    }
}

async fn letters(visit: &Visit, error: Option<ApiError>) -> Page {
    let letters = from_ledger(visit.fetch(v1::ListDeadLettersRequest {
        pagination: visit.pagination(),
    }))
    .await?;
    visit.show_form(
        "dead_letters.html",
        letters.unwrap_or_else(|| json!({ "ledger_down": true })),
        &visit.form,
        error,
    )
}

pub async fn audit(visit: Visiting) -> Page {
    let request = v1::ListAuditEntriesRequest {
        client_id: visit.query.get("client").into(),
        pagination: visit.pagination(),
    };
    visit.show("audit.html", visit.fetch(request).await?)
}
