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
