//! A webhook's signing secret: shown when the API shows it, rotated, and explained.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_proto::v1;
use serde_json::json;

use crate::fields::Fields;
use crate::forms::optional_duration;
use crate::visit::{Page, Visit, Visiting};

pub async fn show(visit: Visiting, Path(id): Path<String>) -> Page {
    page(
        &visit,
        &visit.call(v1::GetWebhookRequest { id }).await?,
        None,
        None,
    )
}

pub async fn rotate(visit: Visiting, Path(id): Path<String>) -> Page {
    let rotated = async {
        let (overlap, secret_token) = (
            optional_duration(&visit.form, "overlap")?,
            visit.form.get("secretToken").into(),
        );
        visit
            .call(v1::RotateWebhookSecretRequest {
                id: id.clone(),
                overlap,
                secret_token,
            })
            .await
    };
    match rotated.await {
        Ok(webhook) => page(&visit, &webhook, Some("rotated"), None),
        Err(error) => page(
            &visit,
            &visit.call(v1::GetWebhookRequest { id }).await?,
            None,
            Some(error),
        ),
    }
}

/// `fresh` says why the webhook has a new secret, if it has.
pub fn page(
    visit: &Visit,
    webhook: &v1::Webhook,
    fresh: Option<&str>,
    error: Option<ApiError>,
) -> Page {
    let dialect = visit.console.api.policy.dialects.get(&webhook.dialect).map(|dialect| {
        let overlap = humantime::format_duration(dialect.overlap).to_string();
        json!({ "recipe": dialect.recipe(), "reveals": dialect.reveal_secret, "overlap": overlap })
    });
    let context = json!({ "webhook": to_json(webhook)?, "fresh": fresh, "dialect": dialect });
    let blank = Fields::default();
    visit.show_form(
        "secret.html",
        context,
        if error.is_some() { &visit.form } else { &blank },
        error,
    )
}
