//! A webhook's signing secret: shown when the API shows it, rotated, and explained.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_proto::v1;
use serde_json::json;

use crate::form_fields::FormFields;
use crate::forms::values::optional_duration;
use crate::visit::{CurrentVisit, PageResult, Visit};

/// Why the page is being shown.
pub enum SecretOccasion {
    Visited,
    /// The webhook is new, and so is its secret.
    Created,
    Rotated,
    RotationFailed(ApiError),
}

pub async fn show(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let webhook = visit.call(v1::GetWebhookRequest { id }).await?;
    page(&visit, &webhook, SecretOccasion::Visited)
}

pub async fn rotate(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    match rotate_from_form(&visit, &id).await {
        Ok(webhook) => page(&visit, &webhook, SecretOccasion::Rotated),
        Err(error) => {
            let webhook = visit.call(v1::GetWebhookRequest { id }).await?;
            page(&visit, &webhook, SecretOccasion::RotationFailed(error))
        }
    }
}

async fn rotate_from_form(visit: &Visit, id: &str) -> Result<v1::Webhook, ApiError> {
    let request = v1::RotateWebhookSecretRequest {
        id: id.into(),
        overlap: optional_duration(&visit.form, "overlap")?,
        secret_token: visit.form.get("secretToken").into(),
    };
    visit.call(request).await
}

pub fn page(visit: &Visit, webhook: &v1::Webhook, occasion: SecretOccasion) -> PageResult {
    let dialects = &visit.console.api.policy.dialects;
    let dialect = dialects.get(&webhook.dialect).map(|dialect| {
        json!({
            "recipe": dialect.recipe(),
            "reveals": dialect.reveal_secret,
            "overlap": humantime::format_duration(dialect.overlap).to_string(),
        })
    });
    let fresh = match occasion {
        SecretOccasion::Created => Some("created"),
        SecretOccasion::Rotated => Some("rotated"),
        SecretOccasion::Visited | SecretOccasion::RotationFailed(_) => None,
    };
    let context = json!({ "webhook": to_json(webhook)?, "fresh": fresh, "dialect": dialect });
    match occasion {
        SecretOccasion::RotationFailed(error) => {
            visit.show_form("secret.html", context, &visit.form, Some(error))
        }
        _ => visit.show_form("secret.html", context, &FormFields::default(), None),
    }
}
