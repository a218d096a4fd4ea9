//! API keys. A new one is shown in the answer to its form, and never again.

use axum::extract::Path;
use hookline_api::ApiError;
use hookline_proto::v1;
use hookline_proto::v1::key;
use serde_json::{Value, json};

use crate::templates::merge;
use crate::visit::{CurrentVisit, PageResult, Visit};

pub async fn list(visit: CurrentVisit) -> PageResult {
    page(&visit, Ok(Value::Null)).await
}

pub async fn create(visit: CurrentVisit) -> PageResult {
    let role = key::Role::from_str_name(visit.form.get("role")).unwrap_or_default();
    let key = v1::Key {
        role: role.into(),
        client_id: visit.form.get("clientId").into(),
        name: visit.form.get("name").into(),
        ..Default::default()
    };
    let request = v1::CreateKeyRequest { key: Some(key) };
    let created = visit.call_for_json(request).await;
    page(&visit, created).await
}

pub async fn revoke(visit: CurrentVisit, Path(id): Path<String>) -> PageResult {
    visit.call(v1::DeleteKeyRequest { id }).await?;
    visit.redirect("/keys?done=revoked")
}

/// `created` is what came of making a key, or null if the form was not sent.
async fn page(visit: &Visit, created: Result<Value, ApiError>) -> PageResult {
    let request = v1::ListKeysRequest {
        client_id: visit.query.get("clientId").into(),
        pagination: visit.pagination(),
    };
    let keys = visit.call_for_json(request).await?;
    match created {
        Ok(key) => {
            let context = merge(keys, json!({ "created": key }));
            visit.show_form("keys.html", context, &visit.query, None)
        }
        Err(error) => visit.show_form("keys.html", keys, &visit.form, Some(error)),
    }
}
