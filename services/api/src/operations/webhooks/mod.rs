//! Webhooks and their secrets. Each change is decided against the registry as it stands, and
//! decided again if another replica came first.

mod draft;
#[cfg(test)]
mod fixtures;
mod headers;
mod list_filter;
mod validate;

use std::sync::Arc;
use std::time::Duration;

use hookline_model::{Client, Timestamp, Webhook, WebhookId};
use hookline_proto::log::WebhookDeleted;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1;
use hookline_registry::{Proposal, Registry, Tenant, Terms};

use self::draft::{Draft, SecretVisibility};
use self::list_filter::WebhookListFilter;
use super::mask::MaskedUpdate;
use super::tenants::tenant;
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
    match WebhookId::parse(id).and_then(|id| registry.webhook(id)) {
        Some((webhook, client)) if caller.owns(client.id.as_str()) => {
            Ok((webhook.clone(), client.clone()))
        }
        _ => Err(not_found("webhook")),
    }
}

/// The clients whose webhooks a list may show, given the `clientId` that it names.
fn visible_tenants<'a>(
    registry: &'a Registry,
    caller: &Caller,
    named: &str,
) -> Result<Vec<&'a Tenant>, ApiError> {
    match caller.confined_to(named)? {
        Some(client) => Ok(vec![tenant(registry, client.as_str())?]),
        None => Ok(registry.tenants().collect()),
    }
}

/// The dialect and the limits with which the caller's webhook is served.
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
    let draft = Draft::open(webhook, &api.keyring)?;
    validate::against_dialect(&draft, client, &api.policy).map_err(|error| {
        let id = webhook.id;
        let problem = format!("the webhook {id} does not fit it ({error}): change that first");
        invalid("dialect", problem)
    })
}

/// Applies and checks what a call sets. Returns the line for the audit trail.
fn apply_update(
    api: &Api,
    caller: &Caller,
    tenant: &Tenant,
    draft: &mut Draft,
    update: &MaskedUpdate,
) -> Result<String, ApiError> {
    let before = draft.clone();
    draft.apply(update, caller)?;
    validate::changes(draft, &before, tenant, &api.policy, api.check_certificate)?;
    draft.changes_since(&before)
}

/// A stored webhook, as a call that only reads it shows it.
fn view(
    api: &Api,
    webhook: &Webhook,
    client: &Client,
    now: Timestamp,
) -> Result<v1::Webhook, ApiError> {
    let draft = Draft::open(webhook, &api.keyring)?;
    draft.view(client, &api.policy, SecretVisibility::AsTheDialectSays, now)
}

pub async fn create(
    api: &Api,
    caller: &Caller,
    request: v1::CreateWebhookRequest,
) -> Result<v1::Webhook, ApiError> {
    let given = request.webhook.unwrap_or_default();
    let client = caller.one_client(&given.client_id)?;
    if given.endpoint_url.is_empty() {
        return Err(invalid("endpointUrl", "is required"));
    }
    if given.event_types.is_empty() && !request.allow_no_event_types {
        return Err(invalid("eventTypes", "is required"));
    }
    let id = WebhookId::random();
    let update = MaskedUpdate::new(&given, None)?;
    let decide = |registry: &Registry, now| {
        let tenant = tenant(registry, client.as_str())?;
        let max_webhooks = tenant.client.limits(&api.policy.plans).max_webhooks as usize;
        if max_webhooks == 0 {
            return Err(Code::PermissionDenied.because("the client's plan has no webhooks"));
        }
        let mut draft = Draft::new(id, &client, now);
        apply_update(api, caller, tenant, &mut draft, &update)?;
        if tenant.webhooks.len() >= max_webhooks {
            return Err(Code::ResourceExhausted.because(format!(
                "the client has reached its limit of {max_webhooks} webhooks: delete one first"
            )));
        }
        let proposal = draft.propose(String::new(), &api.keyring)?;
        let created = draft.view(&tenant.client, &api.policy, SecretVisibility::Shown, now)?;
        Ok((Some(proposal), created))
    };
    api.registry.write(&client, &caller.actor, decide).await
}

pub async fn get(
    api: &Api,
    caller: &Caller,
    request: v1::GetWebhookRequest,
) -> Result<v1::Webhook, ApiError> {
    let (webhook, client) = owned(&api.registry.read(), caller, &request.id)?;
    view(api, &webhook, &client, Timestamp::now())
}

/// Decides a change to a webhook that exists. `edit` returns the line for the audit trail.
async fn change(
    api: &Api,
    caller: &Caller,
    id: &str,
    visibility: SecretVisibility,
    edit: impl Fn(&mut Draft, &Tenant, Timestamp) -> Result<String, ApiError>,
) -> Result<v1::Webhook, ApiError> {
    let (_, client) = owned(&api.registry.read(), caller, id)?;
    let decide = |registry: &Registry, now: Timestamp| {
        let (webhook, _) = owned(registry, caller, id)?;
        let mut draft = Draft::open(&webhook, &api.keyring)?;
        let tenant = tenant(registry, client.id.as_str())?;
        let summary = edit(&mut draft, tenant, now)?;
        draft.settings.updated_time = Some(now.into());
        let proposal = draft.propose(summary, &api.keyring)?;
        let changed = draft.view(&tenant.client, &api.policy, visibility, now)?;
        Ok((Some(proposal), changed))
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
    let update = MaskedUpdate::new(&given, request.update_mask)?;
    let edit = |draft: &mut Draft, tenant: &Tenant, _| {
        if !given.client_id.is_empty() && given.client_id != draft.settings.client_id {
            return Err(invalid("clientId", "cannot be changed"));
        }
        apply_update(api, caller, tenant, draft, &update)
    };
    change(api, caller, id, SecretVisibility::AsTheDialectSays, edit).await
}

pub async fn rotate_secret(
    api: &Api,
    caller: &Caller,
    request: v1::RotateWebhookSecretRequest,
) -> Result<v1::Webhook, ApiError> {
    let asked_overlap = match request.overlap {
        Some(overlap) => Some(checks::duration("overlap", overlap, LONGEST_OVERLAP)?),
        None => None,
    };
    let edit = |draft: &mut Draft, tenant: &Tenant, now| {
        let dialect = draft.dialect(&tenant.client, &api.policy)?;
        let overlap = asked_overlap.unwrap_or(dialect.overlap);
        draft.rotate(&request.secret_token, overlap, now);
        validate::against_dialect(draft, &tenant.client, &api.policy)?;
        let seconds = overlap.as_secs();
        Ok(format!(
            "rotated the secret, with an overlap of {seconds} s"
        ))
    };
    change(api, caller, &request.id, SecretVisibility::Shown, edit).await
}

pub async fn delete(
    api: &Api,
    caller: &Caller,
    request: v1::DeleteWebhookRequest,
) -> Result<v1::DeleteWebhookResponse, ApiError> {
    let (webhook, _) = owned(&api.registry.read(), caller, &request.id)?;
    let decide = |registry: &Registry, _| {
        // Another call may have deleted it meanwhile.
        owned(registry, caller, &request.id)?;
        let id = webhook.id.to_string();
        let proposal = Proposal {
            kind: Kind::WebhookDeleted(WebhookDeleted { id }),
            summary: String::new(),
        };
        Ok((Some(proposal), v1::DeleteWebhookResponse {}))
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
    let filter = WebhookListFilter::of(&request)?;
    let registry = api.registry.read();
    let now = Timestamp::now();
    let mut passing = Vec::new();
    for tenant in visible_tenants(&registry, caller, &request.client_id)? {
        for webhook in &tenant.webhooks {
            if filter.passes(webhook) {
                passing.push((webhook, &tenant.client));
            }
        }
    }
    let (page, next_page_token) =
        paging::newest_first(passing.into_iter(), request.pagination, |(webhook, _)| {
            (webhook.settings.created_time, &webhook.settings.id)
        })?;
    let views = page
        .into_iter()
        .map(|(webhook, client)| view(api, webhook, client, now));
    Ok(v1::ListWebhooksResponse {
        webhooks: views.collect::<Result<_, _>>()?,
        next_page_token,
    })
}

/// Seals with the first encryption key every webhook that was sealed with another, so that the
/// operator can then remove the others.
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
        let decide = |registry: &Registry, _| -> Result<_, ApiError> {
            let Some((current, _)) = registry.webhook(webhook.id) else {
                return Ok((None, ()));
            };
            let summary = "sealed its secrets with the current encryption key".into();
            let proposal = Draft::open(current, &api.keyring)?.propose(summary, &api.keyring)?;
            Ok((Some(proposal), ()))
        };
        api.registry
            .write(&webhook.client, &caller.actor, decide)
            .await?;
    }
    Ok(v1::ResealSecretsResponse {
        count: stale.len() as u32,
    })
}

#[cfg(test)]
mod tests {
    use super::fixtures::{WEBHOOK_ID, keyring};
    use super::*;
    use crate::fixtures::{NOON, assert_refused, client, publisher, record, registry_with};

    /// `acme` has one webhook, and `globex` has none.
    fn registry() -> Registry {
        let mut registry = registry_with(&["acme", "globex"]);
        let draft = Draft::new(WEBHOOK_ID, &"acme".into(), NOON);
        let proposal = draft.propose(String::new(), &keyring()).unwrap();
        record(&mut registry, "acme", proposal.kind);
        registry
    }

    fn clients_listed(caller: &Caller, named: &str) -> Result<Vec<String>, ApiError> {
        let registry = registry();
        let tenants = visible_tenants(&registry, caller, named)?;
        Ok(tenants
            .iter()
            .map(|tenant| tenant.client.id.to_string())
            .collect())
    }

    #[test]
    fn a_webhook_is_found_by_its_client_and_by_the_operator() {
        for caller in [client("acme"), Caller::operator()] {
            let (webhook, owner) = owned(&registry(), &caller, &WEBHOOK_ID.to_string()).unwrap();
            assert_eq!((webhook.id, owner.id.as_str()), (WEBHOOK_ID, "acme"));
        }
    }

    #[test]
    fn anothers_webhook_gets_the_same_answer_as_one_that_does_not_exist() {
        for (caller, id) in [
            (client("globex"), WEBHOOK_ID.to_string()),
            (publisher(Some("acme")), WEBHOOK_ID.to_string()),
            (client("acme"), WebhookId::from_u128(2).to_string()),
            (client("acme"), "not an id".into()),
        ] {
            assert_refused(
                owned(&registry(), &caller, &id),
                Code::NotFound,
                "there is no webhook with this id",
            );
        }
    }

    #[test]
    fn a_client_lists_only_its_own_webhooks_and_the_operator_lists_anyones() {
        let operator = Caller::operator();
        assert_eq!(clients_listed(&client("globex"), "").unwrap(), ["globex"]);
        assert_eq!(clients_listed(&operator, "").unwrap(), ["acme", "globex"]);
        assert_eq!(clients_listed(&operator, "acme").unwrap(), ["acme"]);
        for (caller, named) in [(client("globex"), "acme"), (operator, "initech")] {
            assert_refused(
                clients_listed(&caller, named),
                Code::NotFound,
                "there is no client with this id",
            );
        }
    }
}
