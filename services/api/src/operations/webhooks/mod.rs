//! Webhooks and their secrets. Each change is decided against the registry as it stands, and decided
//! again if another replica came first.

mod draft;
mod headers;
mod validate;

use std::sync::Arc;
use std::time::Duration;

use hookline_model::{Client, Timestamp, TypePattern, Webhook, WebhookId};
use hookline_proto::log::WebhookDeleted;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1;
use hookline_registry::{Proposal, Registry, Tenant, Terms};

use self::draft::{Draft, Secret};
use super::clients::tenant;
use super::mask::Update;
use super::{checks, paging};
use crate::error::{internal, invalid, not_found};
use crate::{Api, ApiError, Caller, Code};

const LONGEST_OVERLAP: Duration = Duration::from_secs(30 * 86_400);

/// The webhook with this id, if it is the caller's to see.
pub(super) fn owned(
    registry: &Registry,
    caller: &Caller,
    id: &str,
) -> Result<(Arc<Webhook>, Arc<Client>), ApiError> {
    let found = WebhookId::parse(id)
        .and_then(|id| registry.webhook(id))
        .filter(|(_, client)| caller.owns(client.id.as_str()));
    found
        .map(|(webhook, client)| (webhook.clone(), client.clone()))
        .ok_or_else(|| not_found("webhook"))
}

pub(super) fn terms(api: &Api, caller: &Caller, id: &str) -> Result<Terms, ApiError> {
    let (webhook, client) = owned(&api.registry.read(), caller, id)?;
    api.policy
        .terms(&webhook, &client)
        .ok_or_else(|| internal(format_args!("the dialect of {id} is not in dialects_dir")))
}

/// Whether a webhook could still be signed for if its client became `client`.
pub(super) fn check_under_client(
    api: &Api,
    webhook: &Webhook,
    client: &Client,
) -> Result<(), ApiError> {
    let fits = validate::against_dialect(&Draft::open(api, webhook)?, client, &api.policy);
    fits.map_err(|error| {
        invalid(
            "dialect",
            format!(
                "the webhook {} does not fit it ({error}): change that first",
                webhook.id
            ),
        )
    })
}

pub async fn create(
    api: &Api,
    caller: &Caller,
    request: v1::CreateWebhookRequest,
) -> Result<v1::Webhook, ApiError> {
    let given = request.webhook.unwrap_or_default();
    let client = caller.one_client(&given.client_id)?;
    let lacks_types = given.event_types.is_empty() && !request.allow_no_event_types;
    for (field, is_missing) in [
        ("endpointUrl", given.endpoint_url.is_empty()),
        ("eventTypes", lacks_types),
    ] {
        if is_missing {
            return Err(invalid(field, "is required"));
        }
    }
    let (id, update) = (WebhookId::random(), Update::new(&given, None)?);
    let decide = |registry: &Registry, now| {
        let tenant = tenant(registry, client.as_str())?;
        let most = tenant.client.limits(&api.policy.plans).max_webhooks as usize;
        if most == 0 {
            return Err(Code::PermissionDenied.because("the client's plan has no webhooks"));
        }
        let mut draft = Draft::new(id, &client, now);
        draft.update(&update, api, caller, tenant)?;
        if tenant.webhooks.len() >= most {
            return Err(Code::ResourceExhausted.because(format!(
                "the client has reached its limit of {most} webhooks: delete one first"
            )));
        }
        draft.save(api, &tenant.client, String::new(), Secret::Shown, now)
    };
    api.registry.write(&client, &caller.actor, decide).await
}

pub async fn get(
    api: &Api,
    caller: &Caller,
    request: v1::GetWebhookRequest,
) -> Result<v1::Webhook, ApiError> {
    let (webhook, client) = owned(&api.registry.read(), caller, &request.id)?;
    Draft::open(api, &webhook)?.view(api, &client, Secret::AsTheDialectSays, Timestamp::now())
}

/// Decides a change to a webhook that exists. `edit` returns the line for the audit trail.
async fn change(
    api: &Api,
    caller: &Caller,
    id: &str,
    secret: Secret,
    edit: impl Fn(&mut Draft, &Tenant, Timestamp) -> Result<String, ApiError>,
) -> Result<v1::Webhook, ApiError> {
    let (_, client) = owned(&api.registry.read(), caller, id)?;
    let decide = |registry: &Registry, now: Timestamp| {
        let (mut draft, tenant) = (
            Draft::open(api, &owned(registry, caller, id)?.0)?,
            tenant(registry, client.id.as_str())?,
        );
        let summary = edit(&mut draft, tenant, now)?;
        draft.settings.updated_time = Some(now.into());
        draft.save(api, &tenant.client, summary, secret, now)
    };
    api.registry.write(&client.id, &caller.actor, decide).await
}

pub async fn update(
    api: &Api,
    caller: &Caller,
    request: v1::UpdateWebhookRequest,
) -> Result<v1::Webhook, ApiError> {
    let given = request.webhook.unwrap_or_default();
    let id = if request.id.is_empty() {
        &given.id
    } else {
        &request.id
    };
    let update = Update::new(&given, request.update_mask)?;
    change(
        api,
        caller,
        id,
        Secret::AsTheDialectSays,
        |draft, tenant, _| {
            if !given.client_id.is_empty() && given.client_id != draft.settings.client_id {
                return Err(invalid("clientId", "cannot be changed"));
            }
            draft.update(&update, api, caller, tenant)
        },
    )
    .await
}

pub async fn rotate_secret(
    api: &Api,
    caller: &Caller,
    request: v1::RotateWebhookSecretRequest,
) -> Result<v1::Webhook, ApiError> {
    let overlap = request
        .overlap
        .map(|overlap| checks::duration("overlap", overlap, LONGEST_OVERLAP))
        .transpose()?;
    change(
        api,
        caller,
        &request.id,
        Secret::Shown,
        |draft, tenant, now| {
            let overlap = overlap.unwrap_or(draft.dialect(&tenant.client, &api.policy)?.overlap);
            draft.rotate(&request.secret_token, overlap, now);
            validate::against_dialect(draft, &tenant.client, &api.policy)?;
            Ok(format!(
                "rotated the secret, with an overlap of {} s",
                overlap.as_secs()
            ))
        },
    )
    .await
}

pub async fn delete(
    api: &Api,
    caller: &Caller,
    request: v1::DeleteWebhookRequest,
) -> Result<v1::DeleteWebhookResponse, ApiError> {
    let (webhook, _) = owned(&api.registry.read(), caller, &request.id)?;
    let deleted = || Proposal {
        kind: Kind::WebhookDeleted(WebhookDeleted {
            id: webhook.id.to_string(),
        }),
        summary: String::new(),
    };
    let decide = |registry: &Registry, _| {
        owned(registry, caller, &request.id)
            .map(|_| (Some(deleted()), v1::DeleteWebhookResponse {}))
    };
    api.registry
        .write(&webhook.client, &caller.actor, decide)
        .await
}

pub async fn list(
    api: &Api,
    caller: &Caller,
    request: v1::ListWebhooksRequest,
) -> Result<v1::ListWebhooksResponse, ApiError> {
    let filter = request.filter.unwrap_or_default();
    checks::at_most(
        "filter.eventTypes",
        &filter.event_types,
        validate::MAX_EVENT_TYPES,
    )?;
    let (created, updated) = (
        paging::bounds("filter.createdTime", filter.created_time)?,
        paging::bounds("filter.updatedTime", filter.updated_time)?,
    );
    let within = |time, (start, end): (Option<Timestamp>, Option<Timestamp>)| {
        start <= Some(time) && end.is_none_or(|end| time < end)
    };
    let asked: Vec<_> = filter
        .event_types
        .iter()
        .map(|kind| TypePattern::from(kind.as_str()))
        .collect();
    let overlaps = |own: &TypePattern| {
        asked
            .iter()
            .any(|asked| own.matches(asked.as_str()) || asked.matches(own.as_str()))
    };
    let passes = |webhook: &Webhook| {
        filter
            .is_active
            .is_none_or(|active| active == webhook.is_active())
            && (asked.is_empty() || webhook.patterns().iter().any(overlaps))
            && within(webhook.created_at(), created)
            && within(webhook.updated_at(), updated)
    };

    let (registry, now) = (api.registry.read(), Timestamp::now());
    let tenants: Vec<_> = match caller.scope(&request.client_id)? {
        Some(client) => vec![tenant(&registry, client.as_str())?],
        None => registry.tenants().collect(),
    };
    let all = tenants.into_iter().flat_map(|tenant| {
        tenant
            .webhooks
            .iter()
            .map(move |webhook| (webhook, &tenant.client))
    });
    let passing = all.filter(|(webhook, _)| passes(webhook));
    let (page, next_page_token) =
        paging::newest_first(passing, request.pagination, |(webhook, _)| {
            (webhook.settings.created_time, &webhook.settings.id)
        })?;
    let views = page.into_iter().map(|(webhook, client)| {
        Draft::open(api, webhook)?.view(api, client, Secret::AsTheDialectSays, now)
    });
    Ok(v1::ListWebhooksResponse {
        webhooks: views.collect::<Result<_, _>>()?,
        next_page_token,
    })
}

pub async fn reseal(
    api: &Api,
    caller: &Caller,
    _: v1::ResealSecretsRequest,
) -> Result<v1::ResealSecretsResponse, ApiError> {
    let is_stale = |webhook: &&Arc<Webhook>| !api.keyring.is_sealed_with_first_key(webhook);
    let stale: Vec<_> = api
        .registry
        .read()
        .tenants()
        .flat_map(|tenant| &tenant.webhooks)
        .filter(is_stale)
        .cloned()
        .collect();
    for webhook in &stale {
        let decide = |registry: &Registry, now| {
            let Some((current, client)) = registry.webhook(webhook.id) else {
                return Ok::<_, ApiError>((None, ()));
            };
            let summary = "sealed its secrets with the current encryption key".into();
            Ok((
                Draft::open(api, current)?
                    .save(api, client, summary, Secret::AsTheDialectSays, now)?
                    .0,
                (),
            ))
        };
        api.registry
            .write(&webhook.client, &caller.actor, decide)
            .await?;
    }
    Ok(v1::ResealSecretsResponse {
        count: stale.len() as u32,
    })
}
