//! Signed, expiring stand-ins for a key: what a console link or a console cookie holds.
//!
//! A pass is `CLAIMS.SIGNATURE`, both in URL-safe base64. Any replica can check one, since the
//! signature is an HMAC under the operator key. It stops working when it expires, when the key that
//! it came from is revoked, when its client is deleted, or when the operator key is changed.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use hookline_model::Timestamp;
use hookline_registry::Registry;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::error::{internal, not_found};
use crate::{Api, ApiError, Caller, CallerRole, Code};

/// The audit trail's name for someone who came in by a client's console link, and so has no key.
pub(crate) const LINK_ACTOR: &str = "console";

/// A pass made for one purpose is worthless for the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PassPurpose {
    /// It travels in a URL, and is exchanged for a session.
    Link,
    /// It stays in a cookie.
    Session,
}

impl PassPurpose {
    pub fn lifetime(self) -> Duration {
        match self {
            Self::Link => Duration::from_secs(15 * 60),
            Self::Session => Duration::from_secs(8 * 3600),
        }
    }
}

/// What a pass says. Passes outlive an upgrade, so this JSON must stay readable.
#[derive(Serialize, Deserialize)]
struct PassClaims {
    purpose: PassPurpose,
    /// In Unix seconds.
    expires_at: i64,
    actor: String,
    /// The client's id, and when it was created in microseconds. The time keeps a pass from working
    /// for a later client with the same id. The operator's pass has no client.
    client: Option<(String, i64)>,
}

impl Api {
    pub fn issue_pass(
        &self,
        holder: &Caller,
        purpose: PassPurpose,
        now: Timestamp,
    ) -> Result<String, ApiError> {
        issue(
            holder,
            purpose,
            now,
            &self.operator_key,
            &self.registry.read(),
        )
    }

    /// A link that signs its holder in to the console.
    pub fn console_link(&self, holder: &Caller, now: Timestamp) -> Result<String, ApiError> {
        let pass = self.issue_pass(holder, PassPurpose::Link, now)?;
        Ok(format!("{}/console/enter?pass={pass}", self.public_url))
    }

    /// As [`Api::authenticate`], for a pass.
    pub async fn check_pass(
        &self,
        pass: &str,
        purpose: PassPurpose,
        now: Timestamp,
    ) -> Result<Caller, ApiError> {
        self.registry.catch_up().await?;
        holder_of(
            pass,
            purpose,
            now,
            &self.operator_key,
            &self.registry.read(),
        )
        .ok_or_else(|| Code::Unauthenticated.because("the sign-in has expired or is not valid"))
    }
}

fn issue(
    holder: &Caller,
    purpose: PassPurpose,
    now: Timestamp,
    operator_key: &str,
    registry: &Registry,
) -> Result<String, ApiError> {
    let client = match &holder.role {
        CallerRole::Operator => None,
        CallerRole::Client(id) => {
            let created_at =
                client_created_at(registry, id.as_str()).ok_or_else(|| not_found("client"))?;
            Some((id.to_string(), created_at))
        }
        CallerRole::Publisher(_) => {
            return Err(Code::PermissionDenied.because("a publisher key only publishes events"));
        }
    };
    let claims = PassClaims {
        purpose,
        expires_at: (now + purpose.lifetime()).seconds(),
        actor: holder.actor.clone(),
        client,
    };
    let claims = BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(&claims).map_err(internal)?);
    let signature = hmac_of(&claims, operator_key)?.finalize().into_bytes();
    let signature = BASE64_URL_SAFE_NO_PAD.encode(signature);
    Ok(format!("{claims}.{signature}"))
}

/// Whom a pass stands for, or `None` if it does not work for this purpose at this time.
fn holder_of(
    pass: &str,
    purpose: PassPurpose,
    now: Timestamp,
    operator_key: &str,
    registry: &Registry,
) -> Option<Caller> {
    let claims = verified_claims(pass, operator_key)?;
    if claims.purpose != purpose || now.seconds() >= claims.expires_at {
        return None;
    }
    let actor = claims.actor.as_str();
    let Some((client, created_at)) = &claims.client else {
        return Some(Caller::new(CallerRole::Operator, actor));
    };
    let is_key_revoked = actor != LINK_ACTOR && !registry.keys().any(|key| key.id == actor);
    let is_client_deleted = client_created_at(registry, client) != Some(*created_at);
    if is_key_revoked || is_client_deleted {
        return None;
    }
    Some(Caller::new(
        CallerRole::Client(client.as_str().into()),
        actor,
    ))
}

/// The claims are parsed only once the signature has shown that Hookline wrote them.
fn verified_claims(pass: &str, operator_key: &str) -> Option<PassClaims> {
    let (claims, signature) = pass.split_once('.')?;
    let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?;
    let expected = hmac_of(claims, operator_key).ok()?;
    expected.verify_slice(&signature).ok()?;
    let json = BASE64_URL_SAFE_NO_PAD.decode(claims).ok()?;
    serde_json::from_slice(&json).ok()
}

/// The prefix keeps anything else that is signed with the operator key from serving as a pass.
fn hmac_of(claims: &str, operator_key: &str) -> Result<Hmac<Sha256>, ApiError> {
    let hmac = Hmac::<Sha256>::new_from_slice(operator_key.as_bytes()).map_err(internal)?;
    Ok(hmac.chain_update("hookline pass 1.").chain_update(claims))
}

fn client_created_at(registry: &Registry, id: &str) -> Option<i64> {
    let created = registry.tenant(id)?.client.settings.created_time?;
    Some(Timestamp::from(created).micros())
}

#[cfg(test)]
mod tests;
