//! API keys. A new one is shown in the answer to its form, and never again.

use axum::extract::Path;
use hookline_api::ApiError;
use hookline_proto::v1;
use hookline_proto::v1::key::Role;
use serde_json::{Value, json};

use crate::templates::merge;
use crate::visit::{Page, Visit, Visiting};

pub async fn list(visit: Visiting) -> Page {
    page(&visit, Ok(Value::Null)).await
}

pub async fn create(visit: Visiting) -> Page {
    let key = v1::Key {
        role: Role::from_str_name(visit.form.get("role"))
            .unwrap_or_default()
            .into(),
        client_id: visit.form.get("clientId").into(),
        name: visit.form.get("name").into(),
        ..Default::default()
    };
    page(
        &visit,
        visit.fetch(v1::CreateKeyRequest { key: Some(key) }).await,
    )
    .await
}

pub async fn revoke(visit: Visiting, Path(id): Path<String>) -> Page {
    visit.call(v1::DeleteKeyRequest { id }).await?;
    visit.go("/keys?done=revoked")
}

async fn page(visit: &Visit, created: Result<Value, ApiError>) -> Page {
    let request = v1::ListKeysRequest {
        client_id: visit.query.get("clientId").into(),
        pagination: visit.pagination(),
    };
    let context = merge(
        visit.fetch(request).await?,
        json!({ "created": created.as_ref().ok() }),
    );
    let fields = if created.is_ok() {
        &visit.query
    } else {
        &visit.form
    };
    visit.show_form("keys.html", context, fields, created.err())
}
