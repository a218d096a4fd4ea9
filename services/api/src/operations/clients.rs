//! Clients, and the links that let them into the console.

use hookline_model::{Client, ClientId, LimitOverrides, Timestamp};
use hookline_proto::log::ClientDeleted;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1;
use hookline_registry::{Proposal, Registry};

use super::mask::{MaskedUpdate, audit_summary};
use super::tenants::tenant;
use super::{checks, paging, webhooks};
use crate::error::invalid;
use crate::pass::LINK_ACTOR;
use crate::{Api, ApiError, Caller, CallerRole, Code, PassPurpose};

/// The client as the API shows it, with the limits that are in force.
fn view(api: &Api, client: &Client) -> v1::Client {
    let effective_limits = Some(LimitOverrides::from(client.limits(&api.policy.plans)).into());
    v1::Client {
        effective_limits,
        ..client.settings.clone()
    }
}

/// The client as it would be after the update. Its plan and its dialect are checked only if the
/// call sets them, so that one which has left the operator's settings blocks no other change.
fn apply_update(
    api: &Api,
    current: &v1::Client,
    update: &MaskedUpdate,
    now: Timestamp,
) -> Result<Client, ApiError> {
    let mut new = v1::Client {
        id: current.id.clone(),
        created_time: current.created_time,
        updated_time: Some(now.into()),
        effective_limits: None,
        ..update.apply(current)?
    };
    checks::label("name", &new.name)?;
    checks::limits(new.limits)?;
    checks::organizations(&mut new.organizations)?;
    if update.sets("plan") {
        checks::one_of(
            "plan",
            &new.plan,
            api.policy.plans.named.keys().map(String::as_str),
        )?;
    }
    if update.sets("dialect") {
        checks::one_of("dialect", &new.dialect, api.policy.dialects.names())?;
    }
    Ok(Client::new(new))
}

fn propose_put(client: &Client, summary: String) -> Proposal {
    Proposal {
        kind: Kind::ClientPut(client.settings.clone()),
        summary,
    }
}

pub async fn create(
    api: &Api,
    caller: &Caller,
    request: v1::CreateClientRequest,
) -> Result<v1::Client, ApiError> {
    let given = request.client.unwrap_or_default();
    let id = if given.id.is_empty() {
        format!("cli_{}", uuid::Uuid::new_v4().simple())
    } else {
        given.id.clone()
    };
    checks::label("id", &id)?;
    if matches!(id.as_str(), "." | "..") {
        return Err(invalid("id", "cannot stand in a URL's path"));
    }
    let update = MaskedUpdate::new(&given, None)?;
    let decide = |registry: &Registry, now: Timestamp| {
        let blank = v1::Client {
            id: id.clone(),
            created_time: Some(now.into()),
            ..v1::Client::default()
        };
        let client = apply_update(api, &blank, &update, now)?;
        if registry.tenant(&id).is_some() {
            return Err(Code::AlreadyExists.about("id", "a client with this id exists"));
        }
        Ok((
            Some(propose_put(&client, String::new())),
            view(api, &client),
        ))
    };
    api.registry
        .write(&id.as_str().into(), &caller.actor, decide)
        .await
}

pub async fn get(
    api: &Api,
    _: &Caller,
    request: v1::GetClientRequest,
) -> Result<v1::Client, ApiError> {
    let registry = api.registry.read();
    Ok(view(api, &tenant(&registry, &request.id)?.client))
}

pub async fn update(
    api: &Api,
    caller: &Caller,
    request: v1::UpdateClientRequest,
) -> Result<v1::Client, ApiError> {
    let given = request.client.unwrap_or_default();
    let id = if request.id.is_empty() {
        &given.id
    } else {
        &request.id
    };
    let update = MaskedUpdate::new(&given, request.update_mask)?;
    let decide = |registry: &Registry, now| {
        let current = tenant(registry, id)?;
        let before = &current.client.settings;
        let client = apply_update(api, before, &update, now)?;
        if client.settings.dialect != before.dialect {
            for webhook in &current.webhooks {
                webhooks::check_under_client(api, webhook, &client)?;
            }
        }
        let summary = audit_summary(before, &client.settings)?;
        Ok((Some(propose_put(&client, summary)), view(api, &client)))
    };
    api.registry
        .write(&id.as_str().into(), &caller.actor, decide)
        .await
}

pub async fn delete(
    api: &Api,
    caller: &Caller,
    request: v1::DeleteClientRequest,
) -> Result<v1::DeleteClientResponse, ApiError> {
    let decide = |registry: &Registry, _| {
        let webhook_count = tenant(registry, &request.id)?.webhooks.len();
        let proposal = Proposal {
            kind: Kind::ClientDeleted(ClientDeleted {}),
            summary: format!("with {webhook_count} webhooks"),
        };
        Ok((Some(proposal), v1::DeleteClientResponse {}))
    };
    api.registry
        .write(&request.id.as_str().into(), &caller.actor, decide)
        .await
}

pub async fn list(
    api: &Api,
    _: &Caller,
    request: v1::ListClientsRequest,
) -> Result<v1::ListClientsResponse, ApiError> {
    let registry = api.registry.read();
    let clients = registry.tenants().map(|tenant| &tenant.client);
    let (page, next_page_token) = paging::newest_first(clients, request.pagination, |client| {
        (client.settings.created_time, client.id.as_str())
    })?;
    Ok(v1::ListClientsResponse {
        clients: page.into_iter().map(|client| view(api, client)).collect(),
        next_page_token,
    })
}

pub async fn console_link(
    api: &Api,
    _: &Caller,
    request: v1::CreateConsoleLinkRequest,
) -> Result<v1::ConsoleLink, ApiError> {
    let client = ClientId::from(request.id.as_str());
    let holder = Caller::new(CallerRole::Client(client), LINK_ACTOR);
    let now = Timestamp::now();
    Ok(v1::ConsoleLink {
        url: api.console_link(&holder, now)?,
        expire_time: Some((now + PassPurpose::Link.lifetime()).into()),
    })
}
