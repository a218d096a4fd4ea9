//! A webhook with its secrets opened, while it is being changed or shown.
//!
//! A draft keeps the secrets apart from the other settings, so that only sealed ones are ever
//! stored. Whether a changed draft may be saved is for `validate.rs` to say.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use hookline_dialect::{Dialect, generate_secret};
use hookline_model::{Client, ClientId, LimitOverrides, MASK, Timestamp, Webhook, WebhookId};
use hookline_proto::log::fact::Kind;
use hookline_proto::log::{self, Secrets};
use hookline_proto::v1;
use hookline_proto::v1::webhook::ContentType;
use hookline_registry::{Keyring, Policy, Proposal};

use super::headers;
use crate::error::invalid;
use crate::operations::checks;
use crate::operations::mask::{MaskedUpdate, audit_summary};
use crate::{ApiError, Caller};

/// Whether an answer holds the signing secret.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SecretVisibility {
    /// The secret is new, and this may be its owner's only chance to see it.
    Shown,
    /// Only a dialect with `reveal_secret` shows it.
    AsTheDialectSays,
}

#[derive(Clone)]
pub struct Draft {
    pub id: WebhookId,
    /// Everything but what is in `secrets`.
    pub settings: v1::Webhook,
    pub secrets: Secrets,
    /// The limits that the operator gave this webhook, which may exceed its client's.
    pub allowance: LimitOverrides,
}

impl Draft {
    /// A webhook that has nothing yet but a random signing secret.
    pub fn new(id: WebhookId, client: &ClientId, now: Timestamp) -> Self {
        let time = Some(now.into());
        let settings = v1::Webhook {
            id: id.to_string(),
            client_id: client.to_string(),
            created_time: time,
            updated_time: time,
            ..Default::default()
        };
        let secrets = Secrets {
            signing_secret: generate_secret(rand::random()),
            ..Secrets::default()
        };
        Self {
            id,
            settings,
            secrets,
            allowance: LimitOverrides::default(),
        }
    }

    pub fn open(webhook: &Webhook, keyring: &Keyring) -> Result<Self, ApiError> {
        Ok(Self {
            id: webhook.id,
            settings: webhook.settings.clone(),
            secrets: keyring.open(webhook)?,
            allowance: webhook.allowance,
        })
    }

    /// Its own dialect, or else the one that it inherits.
    pub fn dialect<'a>(
        &self,
        client: &Client,
        policy: &'a Policy,
    ) -> Result<&'a Arc<Dialect>, ApiError> {
        let name = policy.dialect_name(&self.settings.dialect, client);
        policy.dialects.get(name).ok_or_else(|| {
            invalid(
                "dialect",
                format!("`{name}` is no longer offered: choose another"),
            )
        })
    }

    /// The settings together with the secrets, none of them masked.
    fn in_the_clear(&self) -> v1::Webhook {
        v1::Webhook {
            secret_token: self.secrets.signing_secret.clone(),
            headers: headers::to_map(&self.secrets.headers),
            oauth2: self.secrets.oauth2.clone(),
            client_certificate: self.secrets.client_certificate.clone(),
            ..self.settings.clone()
        }
    }

    /// Applies what a call sets. The fields that only Hookline writes keep their values.
    pub fn apply(&mut self, update: &MaskedUpdate, caller: &Caller) -> Result<(), ApiError> {
        let mut given = update.apply(&self.in_the_clear())?;
        self.take_secrets(&mut given)?;
        checks::organizations(&mut given.organizations)?;
        if caller.is_operator() && given.limits != self.settings.limits {
            self.allowance = given.limits.into();
        }
        // The number is compared, since `content_type()` reads an unknown one as unspecified too.
        if given.content_type == i32::from(ContentType::Unspecified) {
            given.set_content_type(ContentType::Json);
        }
        let before = mem::take(&mut self.settings);
        let is_active = given.is_active.unwrap_or(true);
        let disabled_reason = if is_active {
            String::new()
        } else {
            before.disabled_reason
        };
        self.settings = v1::Webhook {
            id: before.id,
            client_id: before.client_id,
            created_time: before.created_time,
            updated_time: before.updated_time,
            disabled_reason,
            is_active: Some(is_active),
            verify_ssl: Some(given.verify_ssl.unwrap_or(true)),
            effective_limits: None,
            previous_secret_expire_time: None,
            ..given
        };
        Ok(())
    }

    /// The line for the audit trail that says how this differs from `before`.
    pub fn changes_since(&self, before: &Self) -> Result<String, ApiError> {
        audit_summary(&before.in_the_clear(), &self.in_the_clear())
    }

    /// Moves what must be sealed out of `given`. A masked value keeps the stored one, so that a
    /// webhook can be read and sent back as it is. So does an empty signing secret.
    fn take_secrets(&mut self, given: &mut v1::Webhook) -> Result<(), ApiError> {
        let secret = mem::take(&mut given.secret_token);
        if !secret.is_empty() && secret != MASK && secret != self.secrets.signing_secret {
            self.secrets.signing_secret = secret;
            self.forget_previous_secret();
        }
        let stored = &mut self.secrets;
        stored.headers = headers::from_map(mem::take(&mut given.headers), &stored.headers)?;

        // Credentials that are given as an empty object are removed.
        let old_oauth2 = stored.oauth2.take().unwrap_or_default();
        let mut oauth2 = given.oauth2.take().unwrap_or_default();
        if oauth2 != v1::OAuth2::default() {
            if oauth2.client_secret == MASK {
                oauth2.client_secret = old_oauth2.client_secret;
            }
            stored.oauth2 = Some(oauth2);
        }
        let old_certificate = stored.client_certificate.take().unwrap_or_default();
        let mut certificate = given.client_certificate.take().unwrap_or_default();
        if certificate != v1::ClientCertificate::default() {
            if certificate.key_pem == MASK {
                certificate.key_pem = old_certificate.key_pem;
            }
            stored.client_certificate = Some(certificate);
        }
        Ok(())
    }

    /// Replaces the signing secret with `given`, or with a random one if that is empty. The old
    /// secret stays valid for `overlap`, so that a receiver has time to change over.
    pub fn rotate(&mut self, given: &str, overlap: Duration, now: Timestamp) {
        let new = if given.is_empty() {
            generate_secret(rand::random())
        } else {
            given.into()
        };
        let old = mem::replace(&mut self.secrets.signing_secret, new);
        if overlap.is_zero() {
            self.forget_previous_secret();
        } else {
            self.secrets.previous_secret = old;
            self.secrets.previous_secret_until = (now + overlap).micros();
        }
    }

    fn forget_previous_secret(&mut self) {
        self.secrets.previous_secret = String::new();
        self.secrets.previous_secret_until = 0;
    }

    fn stored(&self, secrets: log::Sealed) -> log::Webhook {
        log::Webhook {
            settings: Some(self.settings.clone()),
            secrets: Some(secrets),
            allowance: Some(self.allowance.into()),
        }
    }

    /// The fact that stores it, with its secrets sealed. `summary` is for the audit trail.
    pub fn propose(&self, summary: String, keyring: &Keyring) -> Result<Proposal, ApiError> {
        let sealed = keyring.seal(self.id, &self.secrets)?;
        Ok(Proposal {
            kind: Kind::WebhookPut(self.stored(sealed)),
            summary,
        })
    }

    /// The webhook as its owner may see it, with the dialect and the limits that are in force.
    /// An OAuth2 secret and a certificate's key are masked whatever the dialect.
    pub fn view(
        &self,
        client: &Client,
        policy: &Policy,
        visibility: SecretVisibility,
        now: Timestamp,
    ) -> Result<v1::Webhook, ApiError> {
        let mut view = self.in_the_clear();
        view.dialect = policy.dialect_name(&self.settings.dialect, client).into();
        view.effective_limits = Some(self.effective_limits(client, policy)?);
        let overlap_ends = Timestamp::from_micros(self.secrets.previous_secret_until);
        view.previous_secret_expire_time = (now < overlap_ends).then(|| overlap_ends.into());

        let dialect_reveals = self
            .dialect(client, policy)
            .is_ok_and(|dialect| dialect.reveal_secret);
        if !dialect_reveals {
            if visibility != SecretVisibility::Shown {
                view.secret_token.clear();
            }
            for header in view.headers.values_mut() {
                header.values.fill(MASK.into());
            }
        }
        if let Some(oauth2) = &mut view.oauth2 {
            oauth2.client_secret = MASK.into();
        }
        if let Some(certificate) = &mut view.client_certificate {
            certificate.key_pem = MASK.into();
        }
        Ok(view)
    }

    fn effective_limits(&self, client: &Client, policy: &Policy) -> Result<v1::Limits, ApiError> {
        // The model's own rule is used, so that the answer is what the dispatcher will enforce.
        let webhook = Webhook::from_stored(self.stored(log::Sealed::default()))?;
        let mut limits = LimitOverrides::from(webhook.limits(client.limits(&policy.plans)));
        limits.max_webhooks = None;
        Ok(limits.into())
    }
}

#[cfg(test)]
mod tests;
