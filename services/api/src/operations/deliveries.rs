//! Reads the delivery log.

use hookline_ledger::{DeliveryFilter, Page};
use hookline_model::{Day, DeliveryId, Month, Timestamp, WebhookId};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{self, Health};

use super::time_range::TimeRange;
use super::{checks, paging, webhooks};
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller};

const MAX_FILTER_TYPES: usize = 100;

pub async fn get(
    api: &Api,
    caller: &Caller,
    request: v1::GetWebhookDeliveryRequest,
) -> Result<v1::WebhookDelivery, ApiError> {
    let id = DeliveryId::parse(&request.id).ok_or_else(|| not_found("delivery"))?;
    find(api, caller, id).await
}

/// The delivery with this id, if it is the caller's to see.
pub(super) async fn find(
    api: &Api,
    caller: &Caller,
    id: DeliveryId,
) -> Result<v1::WebhookDelivery, ApiError> {
    let delivery = api.ledger.delivery(id, Timestamp::now()).await?;
    delivery
        .filter(|delivery| caller.owns(&delivery.client_id))
        .ok_or_else(|| not_found("delivery"))
}

pub async fn list(
    api: &Api,
    caller: &Caller,
    request: v1::ListWebhookDeliveriesRequest,
) -> Result<v1::ListWebhookDeliveriesResponse, ApiError> {
    checks::label("clientId", &request.client_id)?;
    let webhook = match request.webhook_id.as_str() {
        "" => None,
        id => Some(WebhookId::parse(id).ok_or_else(|| not_found("webhook"))?),
    };
    let scope = DeliveryFilter {
        client: caller.confined_to(&request.client_id)?,
        webhook,
        ..DeliveryFilter::default()
    };
    let filter = filter_within(scope.clone(), request.filter)?;
    let page = paging::ledger_page(request.pagination)?;
    // A deleted webhook's deliveries stay in the ledger. So a webhook that the registry lacks is
    // unknown only if the ledger has nothing of it either.
    let is_unregistered = webhook.is_some()
        && webhooks::owned(&api.registry.read(), caller, &request.webhook_id).is_err();
    if is_unregistered && !has_deliveries(api, &scope).await? {
        return Err(not_found("webhook"));
    }
    let page = api
        .ledger
        .deliveries(&filter, page, Timestamp::now())
        .await?;
    Ok(v1::ListWebhookDeliveriesResponse {
        deliveries: page.items,
        next_page_token: paging::ledger_token(page.next),
    })
}

async fn has_deliveries(api: &Api, scope: &DeliveryFilter) -> Result<bool, ApiError> {
    let first = Page {
        size: 1,
        after: None,
    };
    let page = api.ledger.stored_oldest_first(scope, first).await?;
    Ok(!page.items.is_empty())
}

/// Checks a caller's filter and adds it to `scope`, which says whose deliveries may be read.
pub(super) fn filter_within(
    scope: DeliveryFilter,
    filter: Option<v1::DeliveryFilter>,
) -> Result<DeliveryFilter, ApiError> {
    let v1::DeliveryFilter {
        event_types,
        success,
        delivery_time,
        status,
        event_id,
    } = filter.unwrap_or_default();
    checks::at_most("filter.eventTypes", &event_types, MAX_FILTER_TYPES)?;
    for event_type in &event_types {
        checks::label("filter.eventTypes", event_type)?;
    }
    checks::label("filter.eventId", &event_id)?;
    let mut statuses = Vec::new();
    for number in status {
        match Status::try_from(number) {
            Ok(Status::Unspecified) => {}
            Ok(status) => statuses.push(status),
            Err(_) => return Err(invalid("filter.status", "is not a status")),
        }
    }
    statuses.sort_unstable();
    statuses.dedup();
    let times = TimeRange::read("filter.deliveryTime", delivery_time)?;
    Ok(DeliveryFilter {
        event_types,
        success,
        statuses,
        from: times.start,
        until: times.end,
        event_id: Some(event_id).filter(|id| !id.is_empty()),
        ..scope
    })
}

pub async fn usage(
    api: &Api,
    caller: &Caller,
    request: v1::GetWebhookUsageRequest,
) -> Result<v1::WebhookUsage, ApiError> {
    let (webhook, client) = webhooks::owned(&api.registry.read(), caller, &request.id)?;
    let mut standings = api.ledger.standings(&[webhook.id]).await?;
    let standing = standings.remove(&webhook.id).unwrap_or_default();
    let now = Timestamp::now();
    let limits = webhook.limits(client.limits(&api.policy.plans));
    // The ledger has the counts of the day and the month in which the dispatcher last reported.
    // If that day or month is over, nothing has been used of the present one.
    let is_today = Day(standing.day) >= now.day();
    let is_this_month = Month(standing.month) >= now.month();
    let day = v1::Quota {
        used: if is_today { standing.used_in_day } else { 0 },
        limit: limits.per_day,
        reset_time: Some(now.day().end().into()),
    };
    let month = v1::Quota {
        used: if is_this_month {
            standing.used_in_month
        } else {
            0
        },
        limit: limits.per_month,
        reset_time: Some(now.month().end().into()),
    };
    let health = match standing.health() {
        _ if !webhook.is_active() => Health::Inactive,
        Health::Unspecified => Health::Healthy,
        health => health,
    };
    Ok(v1::WebhookUsage {
        day: Some(day),
        month: Some(month),
        waiting: standing.waiting,
        health: health.into(),
        waiting_for: standing.waiting_for,
    })
}
