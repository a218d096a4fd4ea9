//! Creates and edits a webhook.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_model::event::OWN_TYPES;
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::json;

use super::secret::{self, SecretOccasion};
use crate::form_fields::FormFields;
use crate::forms::webhook as form;
use crate::visit::{CurrentVisit, PageResult, Visit};

/// What the form offers for one webhook, which has no id while it is new.
struct WebhookEditor<'a> {
    visit: &'a Visit,
    current: v1::Webhook,
    client: v1::Client,
    catalogue: Vec<v1::EventType>,
    organizations: Vec<v1::Organization>,
}

impl<'a> WebhookEditor<'a> {
    async fn of_new(visit: &'a Visit) -> Result<Self, ApiError> {
        let blank = v1::Webhook {
            client_id: visit.query.get("client").into(),
            ..Default::default()
        };
        Self::of(visit, blank).await
    }

    async fn of_existing(visit: &'a Visit, id: String) -> Result<Self, ApiError> {
        let current = visit.call(v1::GetWebhookRequest { id }).await?;
        Self::of(visit, current).await
    }

    async fn of(visit: &'a Visit, current: v1::Webhook) -> Result<Self, ApiError> {
        let api = &visit.console.api;
        let client = api.profile(&visit.caller, &current.client_id).await?;
        let catalogue = visit.call(v1::ListEventTypesRequest {}).await?.event_types;
        // An organization that the webhook has keeps its checkbox after its grant is withdrawn.
        // Otherwise saving would drop it, and a webhook with none gets the events of all.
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

    fn show_current(&self) -> PageResult {
        let has_checkbox = |name: &str| {
            OWN_TYPES.contains(&name) || self.catalogue.iter().any(|kind| kind.name == name)
        };
        self.show(&form::write(&self.current, has_checkbox)?, None)
    }

    fn show(&self, fields: &FormFields, error: Option<ApiError>) -> PageResult {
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
        let request = v1::CreateWebhookRequest {
            webhook,
            ..Default::default()
        };
        self.visit.call(request).await
    }

    async fn update(&self) -> Result<v1::Webhook, ApiError> {
        let given = form::read(&self.visit.form, &self.organizations)?;
        let mut paths: Vec<_> = form::FIELDS.map(String::from).into();
        // The API shows the dialect that is in force, which may be inherited. Setting it on every
        // save would make it the webhook's own, so it is set only if another one was chosen.
        if given.dialect != self.current.dialect {
            paths.push("dialect".into());
        }
        let request = v1::UpdateWebhookRequest {
            id: self.current.id.clone(),
            webhook: Some(given),
            update_mask: Some(FieldMask { paths }),
        };
        self.visit.call(request).await
    }
}

pub async fn new(visit: CurrentVisit) -> PageResult {
    WebhookEditor::of_new(&visit).await?.show_current()
}

pub async fn create(visit: CurrentVisit) -> PageResult {
    let editor = WebhookEditor::of_new(&visit).await?;
    match editor.create().await {
        Ok(webhook) => secret::page(&visit, &webhook, SecretOccasion::Created),
        Err(error) => editor.show(&visit.form, Some(error)),
    }
}

pub async fn edit(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    WebhookEditor::of_existing(&visit, id).await?.show_current()
}

pub async fn update(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let editor = WebhookEditor::of_existing(&visit, id).await?;
    match editor.update().await {
        Ok(webhook) => visit.redirect(&format!("/webhooks/{}?done=saved", webhook.id)),
        Err(error) => editor.show(&visit.form, Some(error)),
    }
}
