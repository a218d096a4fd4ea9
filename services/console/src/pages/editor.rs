//! Creates and edits a webhook.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_model::event::OWN_TYPES;
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::json;

use super::secret;
use crate::fields::Fields;
use crate::forms::webhook as form;
use crate::visit::{Page, Visit, Visiting};

/// What the form offers for one webhook, which has no id while it is new.
struct Editor<'a> {
    visit: &'a Visit,
    current: v1::Webhook,
    client: v1::Client,
    catalogue: Vec<v1::EventType>,
    organizations: Vec<v1::Organization>,
}

impl<'a> Editor<'a> {
    async fn of_new(visit: &'a Visit) -> Result<Self, ApiError> {
        Self::of(
            visit,
            v1::Webhook {
                client_id: visit.query.get("client").into(),
                ..Default::default()
            },
        )
        .await
    }

    async fn of(visit: &'a Visit, current: v1::Webhook) -> Result<Self, ApiError> {
        let client = visit
            .console
            .api
            .profile(&visit.caller, &current.client_id)
            .await?;
        let catalogue = visit.call(v1::ListEventTypesRequest {}).await?.event_types;
        // What it has stays on offer after a grant is withdrawn, or a save would widen it unasked.
        let mut organizations = current.organizations.clone();
        let is_new =
            |grant: &&v1::Organization| current.organizations.iter().all(|own| own.id != grant.id);
        organizations.extend(client.organizations.iter().filter(is_new).cloned());
        Ok(Self {
            visit,
            current,
            client,
            catalogue,
            organizations,
        })
    }

    fn show_current(&self) -> Page {
        let has_checkbox = |name: &str| {
            OWN_TYPES.contains(&name) || self.catalogue.iter().any(|kind| kind.name == name)
        };
        self.show(&form::write(&self.current, has_checkbox)?, None)
    }

    fn show(&self, fields: &Fields, error: Option<ApiError>) -> Page {
        let context = json!({
            "webhook": to_json(&self.current)?,
            "client": to_json(&self.client)?,
            "catalogue": self.catalogue.iter().map(to_json).collect::<Result<Vec<_>, _>>()?,
            "own_types": OWN_TYPES,
            "organizations": self.organizations.iter().map(to_json).collect::<Result<Vec<_>, _>>()?,
            "dialects": self.visit.console.api.policy.dialects.names().collect::<Vec<_>>(),
        });
        self.visit
            .show_form("webhook_form.html", context, fields, error)
    }

    async fn create(&self) -> Result<v1::Webhook, ApiError> {
        let given = form::read(&self.visit.form, &self.organizations)?;
        let webhook = Some(v1::Webhook {
            client_id: self.client.id.clone(),
            ..given
        });
        self.visit
            .call(v1::CreateWebhookRequest {
                webhook,
                ..Default::default()
            })
            .await
    }

    async fn update(&self) -> Result<v1::Webhook, ApiError> {
        let given = form::read(&self.visit.form, &self.organizations)?;
        // The API shows the dialect in force. Sent back, an inherited one would be pinned.
        let dialect = (given.dialect != self.current.dialect).then_some("dialect");
        let update_mask = Some(FieldMask {
            paths: form::FIELDS
                .into_iter()
                .chain(dialect)
                .map(String::from)
                .collect(),
        });
        self.visit
            .call(v1::UpdateWebhookRequest {
                id: self.current.id.clone(),
                webhook: Some(given),
                update_mask,
            })
            .await
    }
}

pub async fn new(visit: Visiting) -> Page {
    Editor::of_new(&visit).await?.show_current()
}

pub async fn create(visit: Visiting) -> Page {
    let editor = Editor::of_new(&visit).await?;
    match editor.create().await {
        Ok(webhook) => secret::page(&visit, &webhook, Some("created"), None),
        Err(error) => editor.show(&visit.form, Some(error)),
    }
}

pub async fn edit(visit: Visiting, Path(id): Path<String>) -> Page {
    Editor::of(&visit, visit.call(v1::GetWebhookRequest { id }).await?)
        .await?
        .show_current()
}

pub async fn update(visit: Visiting, Path(id): Path<String>) -> Page {
    let editor = Editor::of(&visit, visit.call(v1::GetWebhookRequest { id }).await?).await?;
    match editor.update().await {
        Ok(webhook) => visit.go(&format!("/webhooks/{}?done=saved", webhook.id)),
        Err(error) => editor.show(&visit.form, Some(error)),
    }
}
