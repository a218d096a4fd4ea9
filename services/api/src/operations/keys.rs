//! API keys. A key has 256 random bits, so a plain hash is all that storing it needs.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_model::Timestamp;
use hookline_proto::log::fact::Kind;
use hookline_proto::v1::key::Role;
use hookline_proto::{log, v1};
use hookline_registry::{Proposal, Registry};

use super::clients::tenant;
use super::{checks, paging};
use crate::auth::hash;
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller};

pub async fn create(
    api: &Api,
    caller: &Caller,
    request: v1::CreateKeyRequest,
) -> Result<v1::Key, ApiError> {
    let given = request.key.unwrap_or_default();
    checks::label("name", &given.name)?;
    let prefix = match (given.role(), given.client_id.is_empty()) {
        (Role::Client, false) => "hlc",
        (Role::Publisher, _) => "hlp",
        (Role::Client, true) => return Err(invalid("clientId", "is required for a client key")),
        (Role::Unspecified, _) => return Err(invalid("role", "must be CLIENT or PUBLISHER")),
    };
    let key = format!(
        "{prefix}_{}",
        BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
    );
    let id = format!("key_{}", uuid::Uuid::new_v4().simple());
    let decide = |registry: &Registry, now: Timestamp| {
        if !given.client_id.is_empty() {
            tenant(registry, &given.client_id)?;
        }
        let settings = v1::Key {
            id: id.clone(),
            key: String::new(),
            created_time: Some(now.into()),
            ..given.clone()
        };
        let kind = Kind::KeyCreated(log::Key {
            settings: Some(settings.clone()),
            sha256: hash(&key).into(),
        });
        Ok((
            Some(Proposal {
                kind,
                summary: format!("role {}", given.role().as_str_name()),
            }),
            v1::Key {
                key: key.clone(),
                ..settings
            },
        ))
    };
    api.registry
        .write(&given.client_id.as_str().into(), &caller.actor, decide)
        .await
}

pub async fn delete(
    api: &Api,
    caller: &Caller,
    request: v1::DeleteKeyRequest,
) -> Result<v1::DeleteKeyResponse, ApiError> {
    let client_of = |registry: &Registry| {
        registry
            .keys()
            .find(|key| key.id == request.id)
            .map(|key| key.client_id.clone())
            .ok_or_else(|| not_found("key"))
    };
    let client = client_of(&api.registry.read())?;
    let revoke = || Proposal {
        kind: Kind::KeyRevoked(log::KeyRevoked {
            id: request.id.clone(),
        }),
        summary: String::new(),
    };
    let decide = |registry: &Registry, _| {
        client_of(registry).map(|_| (Some(revoke()), v1::DeleteKeyResponse {}))
    };
    api.registry
        .write(&client.as_str().into(), &caller.actor, decide)
        .await
}

pub async fn list(
    api: &Api,
    _: &Caller,
    request: v1::ListKeysRequest,
) -> Result<v1::ListKeysResponse, ApiError> {
    let registry = api.registry.read();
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
