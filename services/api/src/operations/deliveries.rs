//! Reads the delivery log.

use hookline_ledger::DeliveryFilter;
use hookline_model::{Day, DeliveryId, Month, Timestamp, WebhookId};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_proto::v1::{self, Health};

use super::{checks, paging, webhooks};
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller};

const MAX_FILTER_TYPES: usize = 100;

pub async fn get(
    api: &Api,
    caller: &Caller,
    request: v1::GetWebhookDeliveryRequest,
) -> Result<v1::WebhookDelivery, ApiError> {
    find(
        api,
        caller,
        DeliveryId::parse(&request.id).ok_or_else(|| not_found("delivery"))?,
    )
    .await
}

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

/// A deleted webhook's deliveries stay in the log, so its id is unknown only if the log has none either.
pub async fn list(
    api: &Api,
    caller: &Caller,
    request: v1::ListWebhookDeliveriesRequest,
) -> Result<v1::ListWebhookDeliveriesResponse, ApiError> {
    checks::label("clientId", &request.client_id)?;
    let webhook = Some(&request.webhook_id)
        .filter(|id| !id.is_empty())
        .map(|id| WebhookId::parse(id).ok_or_else(|| not_found("webhook")))
        .transpose()?;
    let scope = DeliveryFilter {
        client: caller.scope(&request.client_id)?,
        webhook,
        ..DeliveryFilter::default()
    };
    let (filter, page) = (
        filter_within(scope.clone(), request.filter)?,
        paging::ledger_page(request.pagination)?,
    );
    let is_unknown = webhook.is_some()
        && webhooks::owned(&api.registry.read(), caller, &request.webhook_id).is_err();
    if is_unknown
        && api
            .ledger
            .stored_oldest_first(
                &scope,
                hookline_ledger::Page {
                    size: 1,
                    after: None,
                },
            )
            .await?
            .items
            .is_empty()
    {
        return Err(not_found("webhook"));
    }
    let page = api
        .ledger
        .deliveries(&filter, page, Timestamp::now())
        .await?;
    Ok(v1::ListWebhookDeliveriesResponse {
        deliveries: page.items,
        next_page_token: paging::token(page.next),
    })
}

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
    event_types
        .iter()
        .try_for_each(|kind| checks::label("filter.eventTypes", kind))?;
    checks::label("filter.eventId", &event_id)?;
    let statuses = status
        .into_iter()
        .map(Status::try_from)
        .collect::<Result<Vec<_>, _>>();
    let mut statuses = statuses.map_err(|_| invalid("filter.status", "is not a status"))?;
    statuses.retain(|status| *status != Status::Unspecified);
    statuses.sort_unstable();
    statuses.dedup();
    let (from, until) = paging::bounds("filter.deliveryTime", delivery_time)?;
    Ok(DeliveryFilter {
        event_types,
        success,
        statuses,
        from,
        until,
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
    let standing = api
        .ledger
        .standings(&[webhook.id])
        .await?
        .remove(&webhook.id)
        .unwrap_or_default();
    let (now, limits) = (
        Timestamp::now(),
        webhook.limits(client.limits(&api.policy.plans)),
    );
    let quota = |is_current: bool, used, limit, reset: Timestamp| {
        Some(v1::Quota {
            used: if is_current { used } else { 0 },
            limit,
            reset_time: Some(reset.into()),
        })
    };
    let health = match standing.health() {
        _ if !webhook.is_active() => Health::Inactive,
        Health::Unspecified => Health::Healthy,
        health => health,
    };
    Ok(v1::WebhookUsage {
        day: quota(
            Day(standing.day) >= now.day(),
            standing.used_in_day,
            limits.per_day,
            now.day().end(),
        ),
        month: quota(
            Month(standing.month) >= now.month(),
            standing.used_in_month,
            limits.per_month,
            now.month().end(),
        ),
        waiting: standing.waiting,
        health: health.into(),
        waiting_for: standing.waiting_for,
    })
}
