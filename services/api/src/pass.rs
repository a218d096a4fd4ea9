//! Signed, expiring stand-ins for a key: what a console link or a console cookie holds.
//!
//! Any replica can check one, since it is signed with a key derived from the operator key. It stops
//! working when it expires, when the key that it came from is revoked, or when its client is deleted.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::{Hmac, KeyInit, Mac};
use hookline_model::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::error::{internal, not_found};
use crate::{Api, ApiError, Caller, Code, Role};

pub(crate) const LINK_ACTOR: &str = "console";

/// A pass made for one purpose is worthless for the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    Link,
    Session,
}

impl Purpose {
    pub fn lifetime(self) -> Duration {
        match self {
            Self::Link => Duration::from_secs(15 * 60),
            Self::Session => Duration::from_secs(8 * 3600),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Claims {
    purpose: Purpose,
    expires_at: i64,
    actor: String,
    /// A client's id and when it was created. Without it, the operator.
    client: Option<(String, i64)>,
}

impl Api {
    pub fn issue_pass(
        &self,
        holder: &Caller,
        purpose: Purpose,
        now: Timestamp,
    ) -> Result<String, ApiError> {
        let client = match &holder.role {
            Role::Operator => None,
            Role::Client(id) => Some((
                id.to_string(),
                self.client_created_at(id.as_str())
                    .ok_or_else(|| not_found("client"))?,
            )),
            Role::Publisher(_) => {
                return Err(Code::PermissionDenied.because("a publisher key only publishes events"));
            }
        };
        let claims = Claims {
            purpose,
            expires_at: (now + purpose.lifetime()).seconds(),
            actor: holder.actor.clone(),
            client,
        };
        let claims = BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(&claims).map_err(internal)?);
        Ok(format!(
            "{claims}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(self.signer(&claims)?.finalize().into_bytes())
        ))
    }

    /// A link that signs its holder in to the console.
    pub fn console_link(&self, holder: &Caller, now: Timestamp) -> Result<String, ApiError> {
        Ok(format!(
            "{}/console/enter?pass={}",
            self.public_url,
            self.issue_pass(holder, Purpose::Link, now)?
        ))
    }

    /// As [`Api::authenticate`], for a pass.
    pub async fn check_pass(
        &self,
        pass: &str,
        purpose: Purpose,
        now: Timestamp,
    ) -> Result<Caller, ApiError> {
        self.registry.catch_up().await?;
        let claims = self
            .verified_claims(pass)
            .filter(|claims| claims.purpose == purpose && now.seconds() < claims.expires_at);
        let caller = claims.and_then(|Claims { actor, client, .. }| match client {
            None => Some(Caller::new(Role::Operator, &actor)),
            Some((id, created_at)) => {
                let is_backed =
                    actor == LINK_ACTOR || self.registry.read().keys().any(|key| key.id == actor);
                (is_backed && self.client_created_at(&id) == Some(created_at))
                    .then(|| Caller::new(Role::Client(id.as_str().into()), &actor))
            }
        });
        caller
            .ok_or_else(|| Code::Unauthenticated.because("the sign-in has expired or is not valid"))
    }

    fn verified_claims(&self, pass: &str) -> Option<Claims> {
        let (claims, signature) = pass.split_once('.')?;
        self.signer(claims)
            .ok()?
            .verify_slice(&BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?)
            .ok()?;
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(claims).ok()?).ok()
    }

    fn signer(&self, claims: &str) -> Result<Hmac<Sha256>, ApiError> {
        let signer =
            Hmac::<Sha256>::new_from_slice(self.operator_key.as_bytes()).map_err(internal)?;
        Ok(signer.chain_update("hookline pass 1.").chain_update(claims))
    }

    fn client_created_at(&self, id: &str) -> Option<i64> {
        Some(
            Timestamp::from(
                self.registry
                    .read()
                    .tenant(id)?
                    .client
                    .settings
                    .created_time?,
            )
            .micros(),
        )
    }
}
