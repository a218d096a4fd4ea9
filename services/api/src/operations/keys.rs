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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::{Value, json};

    use super::*;
    use crate::auth::holder_of_stored_key;
    use crate::fixtures::{NOON, assert_invalid, assert_refused, message, record, registry_with};
    use crate::{CallerRole, Code};

    fn create_at(
        registry: &mut Registry,
        now: Timestamp,
        given: Value,
    ) -> Result<v1::Key, ApiError> {
        let key = generate(message(given))?;
        let (proposal, created) = propose_creation(&key, registry, now)?;
        record(registry, &key.client_id, proposal.kind);
        Ok(created)
    }

    fn client_key(client: &str) -> Value {
        json!({"role": "CLIENT", "clientId": client})
    }

    fn role_of(key: &v1::Key, registry: &Registry) -> Option<CallerRole> {
        holder_of_stored_key(&hash_key(&key.key), registry).map(|caller| caller.role)
    }

    #[test]
    fn a_key_is_a_prefix_for_its_role_and_256_random_bits() {
        for (role, prefix) in [("CLIENT", "hlc_"), ("PUBLISHER", "hlp_")] {
            let given = json!({"role": role, "clientId": "acme"});
            let key = generate(message(given.clone())).unwrap().key;
            let random = BASE64_URL_SAFE_NO_PAD.decode(key.strip_prefix(prefix).unwrap());
            assert_eq!(random.unwrap().len(), 32);
            assert_ne!(generate(message(given)).unwrap().key, key);
        }
    }

    #[test]
    fn the_caller_chooses_neither_the_key_nor_its_id_nor_its_time() {
        let given = json!({
            "role": "PUBLISHER", "key": "mine", "id": "operator",
            "createdTime": "2001-01-01T00:00:00Z",
        });
        let created = create_at(&mut Registry::default(), NOON, given).unwrap();
        assert!(created.key.starts_with("hlp_"));
        assert!(created.id.starts_with("key_"));
        assert_eq!(created.created_time, Some(NOON.into()));
    }

    #[test]
    fn only_the_answer_holds_the_key_and_the_registry_gets_its_hash() {
        let key = generate(message(client_key("acme"))).unwrap();
        let (proposal, created) = propose_creation(&key, &registry_with(&["acme"]), NOON).unwrap();
        assert_eq!(created.key, key.key);
        let expected = log::Key {
            settings: Some(v1::Key {
                key: String::new(),
                ..created
            }),
            sha256: hash_key(&key.key).into(),
        };
        assert_eq!(proposal.kind, Kind::KeyCreated(expected));
        assert_eq!(proposal.summary, "role CLIENT");
    }

    #[test]
    fn a_key_needs_a_role_and_a_client_key_needs_a_client() {
        let refused = |given| generate(message(given));
        assert_invalid(refused(json!({})), "role: must be CLIENT or PUBLISHER");
        assert_invalid(
            refused(json!({"role": 99})),
            "role: must be CLIENT or PUBLISHER",
        );
        assert_invalid(
            refused(json!({"role": "CLIENT"})),
            "clientId: is required for a client key",
        );
        assert_invalid(
            refused(json!({"role": "PUBLISHER", "name": "a\nb"})),
            "name: holds a control character",
        );
    }

    #[test]
    fn no_key_is_made_for_a_client_that_does_not_exist() {
        for role in ["CLIENT", "PUBLISHER"] {
            let given = json!({"role": role, "clientId": "globex"});
            assert_refused(
                create_at(&mut registry_with(&["acme"]), NOON, given),
                Code::NotFound,
                "there is no client with this id",
            );
        }
    }

    #[test]
    fn a_key_works_until_it_is_revoked_and_its_clients_other_keys_go_on() {
        let mut registry = registry_with(&["acme"]);
        let first = create_at(&mut registry, NOON, client_key("acme")).unwrap();
        let second = create_at(&mut registry, NOON, client_key("acme")).unwrap();
        let as_acme = Some(CallerRole::Client("acme".into()));
        assert_eq!(role_of(&first, &registry), as_acme);

        let revocation = propose_revocation(&first.id, &registry).unwrap();
        record(&mut registry, "acme", revocation.kind);
        assert_eq!(role_of(&first, &registry), None);
        assert_eq!(role_of(&second, &registry), as_acme);
        assert_refused(
            propose_revocation(&first.id, &registry),
            Code::NotFound,
            "there is no key with this id",
        );
    }

    #[test]
    fn a_clients_keys_are_listed_newest_first_in_pages_and_without_their_secrets() {
        let mut registry = registry_with(&["acme", "globex"]);
        let mut made = Vec::new();
        for (second, client) in [(0, "acme"), (1, "acme"), (2, "globex"), (3, "acme")] {
            let now = NOON + Duration::from_secs(second);
            let mut key = create_at(&mut registry, now, client_key(client)).unwrap();
            key.key.clear();
            made.push(key);
        }
        let page_after = |token: &str| {
            let pagination = json!({"pageSize": 2, "pageToken": token});
            let request = json!({"clientId": "acme", "pagination": pagination});
            list_in(&registry, message(request)).unwrap()
        };
        let first = page_after("");
        assert_eq!(first.keys, [made[3].clone(), made[1].clone()]);
        let last = page_after(&first.next_page_token);
        assert_eq!(last.keys, [made[0].clone()]);
        assert_eq!(last.next_page_token, "");
    }
}
