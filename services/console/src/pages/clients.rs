//! The operator's clients.

use axum::extract::Path;
use hookline_api::{ApiError, to_json};
use hookline_proto::v1;
use prost_types::FieldMask;
use serde_json::{Value, json};

use super::webhooks;
use crate::fields::Fields;
use crate::forms::client as form;
use crate::templates::{escape_segment, merge};
use crate::visit::{Page, Visit, Visiting};

pub async fn list(visit: Visiting) -> Page {
    if visit.query.has("id") {
        return visit.go(&path_of(visit.query.get("id")));
    }
    visit.show(
        "clients.html",
        visit
            .fetch(v1::ListClientsRequest {
                pagination: visit.pagination(),
            })
            .await?,
    )
}

pub async fn show(visit: Visiting, Path(id): Path<String>) -> Page {
    page(&visit, id, Value::Null).await
}

pub async fn link(visit: Visiting, Path(id): Path<String>) -> Page {
    page(
        &visit,
        id.clone(),
        visit.fetch(v1::CreateConsoleLinkRequest { id }).await?,
    )
    .await
}

async fn page(visit: &Visit, id: String, link: Value) -> Page {
    let client = visit.fetch(v1::GetClientRequest { id: id.clone() }).await?;
    let keys = visit
        .fetch(v1::ListKeysRequest {
            client_id: id.clone(),
            pagination: None,
        })
        .await?;
    let context = json!({ "client": client, "keys": keys["keys"], "link": link });
    visit.show(
        "client.html",
        merge(webhooks::listed(visit, &id).await?, context),
    )
}

pub async fn new(visit: Visiting) -> Page {
    // The form names the operator's plans, so it is for those who may list clients.
    visit.call(v1::ListClientsRequest::default()).await?;
    editor(&visit, Value::Null, &visit.form, None)
}

pub async fn create(visit: Visiting) -> Page {
    visit.call(v1::ListClientsRequest::default()).await?;
    match async {
        visit
            .call(v1::CreateClientRequest {
                client: Some(form::read(&visit.form)?),
            })
            .await
    }
    .await
    {
        Ok(client) => visit.go(&format!("{}?done=saved", path_of(&client.id))),
        Err(error) => editor(&visit, Value::Null, &visit.form, Some(error)),
    }
}

pub async fn edit(visit: Visiting, Path(id): Path<String>) -> Page {
    let client = visit.call(v1::GetClientRequest { id }).await?;
    editor(&visit, to_json(&client)?, &form::write(&client), None)
}

pub async fn update(visit: Visiting, Path(id): Path<String>) -> Page {
    let current = visit.fetch(v1::GetClientRequest { id: id.clone() }).await?;
    let updated = async {
        let update_mask = Some(FieldMask {
            paths: form::FIELDS.map(String::from).into(),
        });
        visit
            .call(v1::UpdateClientRequest {
                id,
                client: Some(form::read(&visit.form)?),
                update_mask,
            })
            .await
    };
    match updated.await {
        Ok(client) => visit.go(&format!("{}?done=saved", path_of(&client.id))),
        Err(error) => editor(&visit, current, &visit.form, Some(error)),
    }
}

pub async fn delete(visit: Visiting, Path(id): Path<String>) -> Page {
    visit.call(v1::DeleteClientRequest { id }).await?;
    visit.go("/clients?done=client-deleted")
}

fn editor(visit: &Visit, client: Value, fields: &Fields, error: Option<ApiError>) -> Page {
    let policy = &visit.console.api.policy;
    let (plans, dialects): (Vec<_>, Vec<_>) = (
        policy.plans.named.keys().collect(),
        policy.dialects.names().collect(),
    );
    visit.show_form(
        "client_form.html",
        json!({ "client": client, "plans": plans, "dialects": dialects }),
        fields,
        error,
    )
}

fn path_of(id: &str) -> String {
    format!("/clients/{}", escape_segment(id))
}
