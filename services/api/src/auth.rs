//! Finds out who is calling, from the key in a request. What that caller may do is in `caller.rs`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hookline_model::event::TraceContext;
use hookline_proto::v1::key;
use hookline_proto::v1::route::Access;
use hookline_registry::Registry;
use http::HeaderMap;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::{Api, ApiError, Caller, CallerRole, Code};

impl Api {
    /// Finds the caller of a request, and checks that it may make a call of this kind.
    pub(crate) async fn admit(
        &self,
        headers: &HeaderMap,
        access: Access,
    ) -> Result<Caller, ApiError> {
        let header = |name| headers.get(name).map(|value| value.as_bytes());
        let Some(keys) = header("authorization").and_then(presented_keys) else {
            return Err(Code::Unauthenticated
                .because("send an API key in the header `Authorization: Bearer KEY`"));
        };
        // Publishing is too frequent to catch up with the registry each time, which takes a
        // question to the broker. So a revoked key can still publish for the few milliseconds in
        // which this replica has not yet read the revocation.
        let caller = if access == Access::Publisher
            && let Some(known) = self.holder_of_any(&keys)
        {
            known
        } else {
            self.authenticate(&keys).await?
        };
        caller.check_access(access)?;
        Ok(Caller {
            trace: TraceContext::parse(header("traceparent"), header("tracestate")),
            ..caller
        })
    }

    /// The holder of the first of `keys` that is known. It first catches up with the registry, so
    /// that the call sees every change made through any replica.
    pub async fn authenticate(&self, keys: &[String]) -> Result<Caller, ApiError> {
        self.registry.catch_up().await?;
        self.holder_of_any(keys).ok_or_else(|| {
            Code::Unauthenticated.because("the API key is unknown, or has been revoked")
        })
    }

    fn holder_of_any(&self, keys: &[String]) -> Option<Caller> {
        keys.iter().find_map(|key| {
            let hash = hash_key(key);
            if is_operator_key(&hash, &self.operator_key) {
                return Some(Caller::operator());
            }
            holder_of_stored_key(&hash, &self.registry.read())
        })
    }
}

/// The form in which the registry stores a key.
pub(crate) fn hash_key(key: &str) -> Vec<u8> {
    Sha256::digest(key).to_vec()
}

/// Compares hashes in constant time, so that the time of an answer tells nothing about the key.
fn is_operator_key(hash: &[u8], operator_key: &str) -> bool {
    hash.ct_eq(&hash_key(operator_key)).into()
}

/// `None` for a key that is unknown or revoked, or whose role this release does not know.
pub(crate) fn holder_of_stored_key(hash: &[u8], registry: &Registry) -> Option<Caller> {
    let key = registry.key_by_hash(hash)?;
    let client = key.client_id.as_str();
    let role = match key.role() {
        key::Role::Client => CallerRole::Client(client.into()),
        key::Role::Publisher if client.is_empty() => CallerRole::Publisher(None),
        key::Role::Publisher => CallerRole::Publisher(Some(client.into())),
        key::Role::Unspecified => return None,
    };
    Some(Caller::new(role, &key.id))
}

/// The keys that an `Authorization` header may mean. After `Bearer` comes the key. After `Basic`
/// comes either the key as it is, or the base64 of `user:password` with the key as one of the two.
fn presented_keys(header: &[u8]) -> Option<Vec<String>> {
    let (scheme, credentials) = str::from_utf8(header).ok()?.trim().split_once(' ')?;
    let credentials = credentials.trim();
    let is_basic = scheme.eq_ignore_ascii_case("basic");
    if !is_basic && !scheme.eq_ignore_ascii_case("bearer") {
        return None;
    }
    let mut keys = vec![credentials.to_owned()];
    if is_basic
        && let Ok(bytes) = BASE64_STANDARD.decode(credentials)
        && let Ok(user_and_password) = String::from_utf8(bytes)
    {
        let parts = user_and_password.splitn(2, ':');
        keys.extend(parts.filter(|part| !part.is_empty()).map(String::from));
    }
    Some(keys)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::fixtures::{delete_client, message, registry_with, store_key};

    fn keys_in(header: &str) -> Vec<String> {
        presented_keys(header.as_bytes()).unwrap_or_default()
    }

    fn role_of_key(settings: Value) -> Option<CallerRole> {
        let mut registry = registry_with(&["acme"]);
        store_key(&mut registry, "sesame", message(settings));
        holder_of_stored_key(&hash_key("sesame"), &registry).map(|caller| caller.role)
    }

    #[test]
    fn a_bearer_key_is_read_whatever_the_schemes_case_and_the_spaces() {
        for header in ["Bearer hlc_Ab", "bearer hlc_Ab", " BEARER   hlc_Ab "] {
            assert_eq!(keys_in(header), ["hlc_Ab"], "{header}");
        }
    }

    #[test]
    fn a_basic_key_may_be_bare_or_the_user_or_the_password() {
        assert_eq!(keys_in("Basic hlc_Ab"), ["hlc_Ab"]);
        for (decoded, expected) in [
            ("key:", &["key"][..]),
            (":key", &["key"]),
            ("key", &["key"]),
            ("user:k:ey", &["user", "k:ey"]),
        ] {
            let encoded = BASE64_STANDARD.encode(decoded);
            let keys = keys_in(&format!("Basic {encoded}"));
            assert_eq!(keys[0], encoded);
            assert_eq!(keys[1..], *expected, "{decoded}");
        }
    }

    #[test]
    fn a_bearer_key_is_never_decoded() {
        assert_eq!(keys_in("Bearer a2V5Og=="), ["a2V5Og=="]);
    }

    #[test]
    fn a_header_without_a_known_scheme_and_a_key_presents_nothing() {
        for header in ["", "hlc_Ab", "Bearer", "Bearer   ", "Digest hlc_Ab"] {
            assert_eq!(presented_keys(header.as_bytes()), None, "{header}");
        }
        assert_eq!(presented_keys(b"Bearer \xff"), None);
    }

    #[test]
    fn only_the_exact_operator_key_is_the_operators() {
        assert!(is_operator_key(&hash_key("sesame"), "sesame"));
        for key in ["", "sesam", "sesame ", "Sesame"] {
            assert!(!is_operator_key(&hash_key(key), "sesame"), "{key}");
        }
    }

    #[test]
    fn a_stored_key_gives_its_role_and_its_client() {
        assert_eq!(
            role_of_key(json!({"role": "CLIENT", "clientId": "acme"})),
            Some(CallerRole::Client("acme".into()))
        );
        assert_eq!(
            role_of_key(json!({"role": "PUBLISHER", "clientId": "acme"})),
            Some(CallerRole::Publisher(Some("acme".into())))
        );
        assert_eq!(
            role_of_key(json!({"role": "PUBLISHER"})),
            Some(CallerRole::Publisher(None))
        );
    }

    #[test]
    fn a_key_with_a_role_from_a_later_release_opens_nothing() {
        assert_eq!(role_of_key(json!({"role": 99, "clientId": "acme"})), None);
    }

    #[test]
    fn a_key_acts_under_its_id_until_its_client_is_deleted() {
        let mut registry = registry_with(&["acme"]);
        let settings = json!({"id": "key_1", "role": "CLIENT", "clientId": "acme"});
        store_key(&mut registry, "sesame", message(settings));
        let holder = holder_of_stored_key(&hash_key("sesame"), &registry);
        assert_eq!(holder.unwrap().actor, "key_1");
        // The id is no secret, and must not work in the key's place.
        assert!(holder_of_stored_key(&hash_key("key_1"), &registry).is_none());

        delete_client(&mut registry, "acme");
        assert!(holder_of_stored_key(&hash_key("sesame"), &registry).is_none());
    }
}
