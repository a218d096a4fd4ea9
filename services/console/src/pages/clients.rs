//! The operator's clients.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::{Value, json};

use super::webhooks;
use crate::form_fields::FormFields;
use crate::forms::client as form;
use crate::templates::{escape_segment, merge};
use crate::visit::{CurrentVisit, PageResult, Visit};

pub async fn list(visit: CurrentVisit) -> PageResult {
    if visit.query.has("id") {
        return visit.redirect(&path_of(visit.query.get("id")));
    }
    let request = v1::ListClientsRequest {
        pagination: visit.pagination(),
    };
    visit.show("clients.html", visit.call_for_json(request).await?)
}

pub async fn show(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    page(&visit, id, Value::Null).await
}

pub async fn link(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let request = v1::CreateConsoleLinkRequest { id: id.clone() };
    let link = visit.call_for_json(request).await?;
    page(&visit, id, link).await
}

/// `link` is a console link that has just been made, or null.
async fn page(visit: &Visit, id: String, link: Value) -> PageResult {
    let client = visit
        .call_for_json(v1::GetClientRequest { id: id.clone() })
        .await?;
    let request = v1::ListKeysRequest {
        client_id: id.clone(),
        pagination: None,
    };
    let keys = visit.call_for_json(request).await?;
    let webhooks = webhooks::listed(visit, &id).await?;
    let context = json!({ "client": client, "keys": keys["keys"], "link": link });
    visit.show("client.html", merge(webhooks, context))
}

pub async fn new(visit: CurrentVisit) -> PageResult {
    check_may_see_form(&visit).await?;
    editor(&visit, Value::Null, &visit.form, None)
}

pub async fn create(visit: CurrentVisit) -> PageResult {
    check_may_see_form(&visit).await?;
    match create_from_form(&visit).await {
        Ok(client) => visit.redirect(&format!("{}?done=saved", path_of(&client.id))),
        Err(error) => editor(&visit, Value::Null, &visit.form, Some(error)),
    }
}

/// The form names the operator's plans, so it is only for those who may list clients.
async fn check_may_see_form(visit: &Visit) -> Result<(), ApiError> {
    visit.call(v1::ListClientsRequest::default()).await?;
    Ok(())
}

async fn create_from_form(visit: &Visit) -> Result<v1::Client, ApiError> {
    let client = Some(form::read(&visit.form)?);
    visit.call(v1::CreateClientRequest { client }).await
}

pub async fn edit(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let client = visit.call(v1::GetClientRequest { id }).await?;
    editor(&visit, to_json(&client)?, &form::write(&client), None)
}

pub async fn update(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    let current = visit
        .call_for_json(v1::GetClientRequest { id: id.clone() })
        .await?;
    match update_from_form(&visit, id).await {
        Ok(client) => visit.redirect(&format!("{}?done=saved", path_of(&client.id))),
        Err(error) => editor(&visit, current, &visit.form, Some(error)),
    }
}

async fn update_from_form(visit: &Visit, id: String) -> Result<v1::Client, ApiError> {
    let paths = form::FIELDS.map(String::from).into();
    let request = v1::UpdateClientRequest {
        id,
        client: Some(form::read(&visit.form)?),
        update_mask: Some(FieldMask { paths }),
    };
    visit.call(request).await
}

pub async fn delete(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    visit.call(v1::DeleteClientRequest { id }).await?;
    visit.redirect("/clients?done=client-deleted")
}

fn editor(
    visit: &Visit,
    client: Value,
    fields: &FormFields,
    error: Option<ApiError>,
) -> PageResult {
    let policy = &visit.console.api.policy;
    let plans: Vec<_> = policy.plans.named.keys().collect();
    let dialects: Vec<_> = policy.dialects.names().collect();
    let context = json!({ "client": client, "plans": plans, "dialects": dialects });
    visit.show_form("client_form.html", context, fields, error)
}

fn path_of(id: &str) -> String {
    format!("/clients/{}", escape_segment(id))
}
