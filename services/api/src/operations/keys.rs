//! API keys. A key has 256 random bits, so a plain hash is all that storing it needs.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_model::Timestamp;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1::key;
use hookline_proto::{log, v1};
use hookline_registry::{Proposal, Registry};

use super::tenants::tenant;
use super::{checks, paging};
use crate::auth::hash_key;
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller};

pub async fn create(
    api: &Api,
    caller: &Caller,
    request: v1::CreateKeyRequest,
) -> Result<v1::Key, ApiError> {
    let given = request.key.unwrap_or_default();
    let key = generate(given)?;
    let decide = |registry: &Registry, now| {
        let (proposal, created) = propose_creation(&key, registry, now)?;
        Ok((Some(proposal), created))
    };
    let client = key.client_id.as_str().into();
    api.registry.write(&client, &caller.actor, decide).await
}

/// Checks what was asked for, and gives it a random id and a random key.
fn generate(given: v1::Key) -> Result<v1::Key, ApiError> {
    checks::label("name", &given.name)?;
    let prefix = match given.role() {
        key::Role::Client if given.client_id.is_empty() => {
            return Err(invalid("clientId", "is required for a client key"));
        }
        key::Role::Client => "hlc",
        key::Role::Publisher => "hlp",
        key::Role::Unspecified => return Err(invalid("role", "must be CLIENT or PUBLISHER")),
    };
    let random = BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
    Ok(v1::Key {
        id: format!("key_{}", uuid::Uuid::new_v4().simple()),
        key: format!("{prefix}_{random}"),
        ..given
    })
}

/// The fact that stores the key's hash, and the answer, which alone holds the key itself.
fn propose_creation(
    key: &v1::Key,
    registry: &Registry,
    now: Timestamp,
) -> Result<(Proposal, v1::Key), ApiError> {
    if !key.client_id.is_empty() {
        tenant(registry, &key.client_id)?;
    }
    let created = v1::Key {
        created_time: Some(now.into()),
        ..key.clone()
    };
    let stored = log::Key {
        settings: Some(v1::Key {
            key: String::new(),
            ..created.clone()
        }),
        sha256: hash_key(&key.key).into(),
    };
    let proposal = Proposal {
        kind: Kind::KeyCreated(stored),
        summary: format!("role {}", key.role().as_str_name()),
    };
    Ok((proposal, created))
}

pub async fn delete(
    api: &Api,
    caller: &Caller,
    request: v1::DeleteKeyRequest,
) -> Result<v1::DeleteKeyResponse, ApiError> {
    let client = find(&api.registry.read(), &request.id)?
        .client_id
        .as_str()
        .into();
    let decide = |registry: &Registry, _| {
        let proposal = propose_revocation(&request.id, registry)?;
        Ok((Some(proposal), v1::DeleteKeyResponse {}))
    };
    api.registry.write(&client, &caller.actor, decide).await
}

fn propose_revocation(id: &str, registry: &Registry) -> Result<Proposal, ApiError> {
    find(registry, id)?;
    Ok(Proposal {
        kind: Kind::KeyRevoked(log::KeyRevoked { id: id.into() }),
        summary: String::new(),
    })
}

fn find<'a>(registry: &'a Registry, id: &str) -> Result<&'a v1::Key, ApiError> {
    registry
        .keys()
        .find(|key| key.id == id)
        .ok_or_else(|| not_found("key"))
}

pub async fn list(
    api: &Api,
    _: &Caller,
    request: v1::ListKeysRequest,
) -> Result<v1::ListKeysResponse, ApiError> {
    list_in(&api.registry.read(), request)
}

fn list_in(
    registry: &Registry,
    request: v1::ListKeysRequest,
) -> Result<v1::ListKeysResponse, ApiError> {
    let keys = registry
        .keys()
        .filter(|key| request.client_id.is_empty() || key.client_id == request.client_id);
    let (page, next_page_token) =
        paging::newest_first(keys, request.pagination, |key| (key.created_time, &key.id))?;
    Ok(v1::ListKeysResponse {
        keys: page.into_iter().cloned().collect(),
        next_page_token,
    })
}
