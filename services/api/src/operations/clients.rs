//! Clients, and the links that let them into the console.

use hookline_model::{Client, ClientId, LimitOverrides, Timestamp};
use hookline_proto::log::ClientDeleted;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1;
use hookline_registry::{Proposal, Registry, Tenant};

use super::mask::{Update, summary};
use super::{checks, paging, webhooks};
use crate::error::{invalid, not_found};
use crate::pass::LINK_ACTOR;
use crate::{Api, ApiError, Caller, Code, Purpose, Role};

pub(super) fn tenant<'a>(registry: &'a Registry, id: &str) -> Result<&'a Tenant, ApiError> {
    registry.tenant(id).ok_or_else(|| not_found("client"))
}

fn view(api: &Api, client: &Client) -> v1::Client {
    let effective_limits = Some(LimitOverrides::from(client.limits(&api.policy.plans)).into());
    v1::Client {
        effective_limits,
        ..client.settings.clone()
    }
}

/// Only what the call sets is checked, so that a plan which has left the settings blocks no other change.
fn checked(
    api: &Api,
    current: &v1::Client,
    update: &Update,
    now: Timestamp,
) -> Result<Client, ApiError> {
    let (id, created_time) = (current.id.clone(), current.created_time);
    let mut new = v1::Client {
        id,
        created_time,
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

fn put(api: &Api, client: &Client, summary: String) -> (Option<Proposal>, v1::Client) {
    (
        Some(Proposal {
            kind: Kind::ClientPut(client.settings.clone()),
            summary,
        }),
        view(api, client),
    )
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
    let update = Update::new(&given, None)?;
    let decide = |registry: &Registry, now: Timestamp| {
        let client = checked(
            api,
            &v1::Client {
                id: id.clone(),
                created_time: Some(now.into()),
                ..v1::Client::default()
            },
            &update,
            now,
        )?;
        match registry.tenant(&id) {
            Some(_) => Err(Code::AlreadyExists.about("id", "a client with this id exists")),
            None => Ok(put(api, &client, String::new())),
        }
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
    Ok(view(
        api,
        &tenant(&api.registry.read(), &request.id)?.client,
    ))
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
    let update = Update::new(&given, request.update_mask)?;
    let decide = |registry: &Registry, now| {
        let Tenant {
            client: current,
            webhooks,
        } = tenant(registry, id)?;
        let client = checked(api, &current.settings, &update, now)?;
        if client.settings.dialect != current.settings.dialect {
            webhooks
                .iter()
                .try_for_each(|webhook| webhooks::check_under_client(api, webhook, &client))?;
        }
        Ok(put(
            api,
            &client,
            summary(&current.settings, &client.settings)?,
        ))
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
        let summary = format!(
            "with {} webhooks",
            tenant(registry, &request.id)?.webhooks.len()
        );
        Ok((
            Some(Proposal {
                kind: Kind::ClientDeleted(ClientDeleted {}),
                summary,
            }),
            v1::DeleteClientResponse {},
        ))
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
    let (holder, now) = (
        Caller::new(
            Role::Client(ClientId::from(request.id.as_str())),
            LINK_ACTOR,
        ),
        Timestamp::now(),
    );
    Ok(v1::ConsoleLink {
        url: api.console_link(&holder, now)?,
        expire_time: Some((now + Purpose::Link.lifetime()).into()),
    })
}
