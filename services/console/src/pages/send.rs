//! Sends a test, and replays a range.

use axum::extract::Path;
use base64::prelude::{BASE64_STANDARD, Engine};
use hookline_api::{ApiError, Code};
use hookline_proto::v1;
use serde_json::json;

use crate::forms::delivery_filter;
use crate::templates::merge;
use crate::visit::{Page, Visit, Visiting};

pub async fn test_form(visit: Visiting, Path(id): Path<String>) -> Page {
    form(&visit, "test.html", id, None).await
}

pub async fn test(visit: Visiting, Path(id): Path<String>) -> Page {
    match send_test(&visit, &id).await {
        Ok(delivery) => visit.go(&format!("/deliveries/{}", delivery.id)),
        Err(error) => form(&visit, "test.html", id, Some(error)).await,
    }
}

async fn send_test(visit: &Visit, id: &str) -> Result<v1::WebhookDelivery, ApiError> {
    let (event_type, typed) = (visit.form.get("eventType"), visit.form.get("payload"));
    // The API would send a mistyped object as text, which is never what was meant.
    if let Some(error) = serde_json::from_str::<serde::de::IgnoredAny>(typed)
        .err()
        .filter(|_| typed.starts_with('{'))
    {
        return Err(Code::InvalidArgument.about("payload", format!("is not JSON: {error}")));
    }
    let catalogue = visit.call(v1::ListEventTypesRequest {}).await?.event_types;
    let example = catalogue
        .iter()
        .find(|kind| typed.is_empty() && kind.name == event_type);
    let payload = BASE64_STANDARD.encode(example.map_or(typed, |kind| &kind.example));
    visit
        .call(v1::TriggerTestWebhookDeliveryRequest {
            id: id.into(),
            event_type: event_type.into(),
            payload,
        })
        .await
}

pub async fn replay_form(visit: Visiting, Path(id): Path<String>) -> Page {
    form(&visit, "replay.html", id, None).await
}

pub async fn replay(visit: Visiting, Path(id): Path<String>) -> Page {
    let replayed = async {
        let filter = Some(delivery_filter(&visit.form)?);
        visit
            .call(v1::ReplayWebhookDeliveriesRequest {
                id: id.clone(),
                filter,
            })
            .await
    };
    match replayed.await {
        Ok(replayed) => visit.go(&format!(
            "/webhooks/{id}/deliveries?done=replayed&count={}",
            replayed.count
        )),
        Err(error) => form(&visit, "replay.html", id, Some(error)).await,
    }
}

async fn form(visit: &Visit, template: &str, id: String, error: Option<ApiError>) -> Page {
    let webhook = visit.fetch(v1::GetWebhookRequest { id }).await?;
    let catalogue = visit.fetch(v1::ListEventTypesRequest {}).await?;
    visit.show_form(
        template,
        merge(catalogue, json!({ "webhook": webhook })),
        &visit.form,
        error,
    )
}
