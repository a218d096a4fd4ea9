//! A webhook with its secrets opened, while it is being changed or shown.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use hookline_dialect::{Dialect, generate_secret};
use hookline_model::{Client, ClientId, LimitOverrides, MASK, Timestamp, Webhook, WebhookId};
use hookline_proto::log::fact::Kind;
use hookline_proto::log::{self, Secrets};
use hookline_proto::v1;
use hookline_proto::v1::webhook::ContentType;
use hookline_registry::{Policy, Proposal, Tenant};

use super::{headers, validate};
use crate::error::invalid;
use crate::operations::mask::{Update, summary};
use crate::{Api, ApiError, Caller, Role};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Secret {
    Shown,
    AsTheDialectSays,
}

#[derive(Clone)]
pub struct Draft {
    pub id: WebhookId,
    /// Without what is in `secrets`.
    pub settings: v1::Webhook,
    pub secrets: Secrets,
    pub allowance: LimitOverrides,
}

impl Draft {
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

    pub fn open(api: &Api, webhook: &Webhook) -> Result<Self, ApiError> {
        Ok(Self {
            id: webhook.id,
            settings: webhook.settings.clone(),
            secrets: api.keyring.open(webhook)?,
            allowance: webhook.allowance,
        })
    }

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

    /// Everything, in the clear.
    fn whole(&self) -> v1::Webhook {
        v1::Webhook {
            secret_token: self.secrets.signing_secret.clone(),
            headers: headers::to_map(&self.secrets.headers),
            oauth2: self.secrets.oauth2.clone(),
            client_certificate: self.secrets.client_certificate.clone(),
            ..self.settings.clone()
        }
    }

    /// Applies and checks what a call sets. Returns the line for the audit trail.
    pub fn update(
        &mut self,
        update: &Update,
        api: &Api,
        caller: &Caller,
        tenant: &Tenant,
    ) -> Result<String, ApiError> {
        let before = self.clone();
        let mut given = update.apply(&before.whole())?;
        self.take_secrets(&mut given)?;
        let is_active = given.is_active.unwrap_or(true);
        self.settings = v1::Webhook {
            id: before.settings.id.clone(),
            client_id: before.settings.client_id.clone(),
            created_time: before.settings.created_time,
            updated_time: before.settings.updated_time,
            disabled_reason: if is_active {
                String::new()
            } else {
                before.settings.disabled_reason.clone()
            },
            is_active: Some(is_active),
            verify_ssl: given.verify_ssl.or(Some(true)),
            content_type: if given.content_type == 0 {
                ContentType::Json.into()
            } else {
                given.content_type
            },
            effective_limits: None,
            previous_secret_expire_time: None,
            ..given
        };
        if caller.role == Role::Operator && self.settings.limits != before.settings.limits {
            self.allowance = self.settings.limits.into();
        }
        validate::changes(self, &before, api, tenant)?;
        summary(&before.whole(), &self.whole())
    }

    /// Moves what must be sealed out of `given`. A masked or empty secret keeps the stored one.
    fn take_secrets(&mut self, given: &mut v1::Webhook) -> Result<(), ApiError> {
        let stored = &mut self.secrets;
        let secret = mem::take(&mut given.secret_token);
        if !["", MASK, &stored.signing_secret].contains(&secret.as_str()) {
            (
                stored.signing_secret,
                stored.previous_secret,
                stored.previous_secret_until,
            ) = (secret, String::new(), 0);
        }
        stored.headers = headers::from_map(mem::take(&mut given.headers), &stored.headers)?;

        let unmask = |given: &mut String, stored: Option<String>| {
            if given == MASK {
                *given = stored.unwrap_or_default();
            }
        };
        let (oauth2, certificate) = (stored.oauth2.take(), stored.client_certificate.take());
        stored.oauth2 = given
            .oauth2
            .take()
            .filter(|given| *given != v1::OAuth2::default());
        stored.client_certificate = given
            .client_certificate
            .take()
            .filter(|given| *given != v1::ClientCertificate::default());
        if let Some(given) = &mut stored.oauth2 {
            unmask(
                &mut given.client_secret,
                oauth2.map(|stored| stored.client_secret),
            );
        }
        if let Some(given) = &mut stored.client_certificate {
            unmask(&mut given.key_pem, certificate.map(|stored| stored.key_pem));
        }
        Ok(())
    }

    pub fn rotate(&mut self, given: &str, overlap: Duration, now: Timestamp) {
        let new = if given.is_empty() {
            generate_secret(rand::random())
        } else {
            given.into()
        };
        let old = mem::replace(&mut self.secrets.signing_secret, new);
        (
            self.secrets.previous_secret,
            self.secrets.previous_secret_until,
        ) = if overlap.is_zero() {
            (String::new(), 0)
        } else {
            (old, (now + overlap).micros())
        };
    }

    fn stored(&self, secrets: log::Sealed) -> log::Webhook {
        log::Webhook {
            settings: Some(self.settings.clone()),
            secrets: Some(secrets),
            allowance: Some(self.allowance.into()),
        }
    }

    /// The fact that stores it, and the answer to the call.
    pub fn save(
        &self,
        api: &Api,
        client: &Client,
        summary: String,
        secret: Secret,
        now: Timestamp,
    ) -> Result<(Option<Proposal>, v1::Webhook), ApiError> {
        let kind = Kind::WebhookPut(self.stored(api.keyring.seal(self.id, &self.secrets)?));
        Ok((
            Some(Proposal { kind, summary }),
            self.view(api, client, secret, now)?,
        ))
    }

    /// As its owner may see it. Credentials for the receiver are masked whatever the dialect.
    pub fn view(
        &self,
        api: &Api,
        client: &Client,
        secret: Secret,
        now: Timestamp,
    ) -> Result<v1::Webhook, ApiError> {
        let reveals = self
            .dialect(client, &api.policy)
            .is_ok_and(|dialect| dialect.reveal_secret);
        let limits = Webhook::from_stored(self.stored(log::Sealed::default()))?
            .limits(client.limits(&api.policy.plans));
        let overlap_ends = Timestamp::from_micros(self.secrets.previous_secret_until);
        let mut view = v1::Webhook {
            dialect: api
                .policy
                .dialect_name(&self.settings.dialect, client)
                .into(),
            effective_limits: Some(
                LimitOverrides {
                    max_webhooks: None,
                    ..limits.into()
                }
                .into(),
            ),
            previous_secret_expire_time: (now < overlap_ends).then(|| overlap_ends.into()),
            ..self.whole()
        };
        if !reveals && secret != Secret::Shown {
            view.secret_token.clear();
        }
        let header_values = view
            .headers
            .values_mut()
            .filter(|_| !reveals)
            .flat_map(|header| &mut header.values);
        let credentials = view
            .oauth2
            .iter_mut()
            .map(|oauth2| &mut oauth2.client_secret);
        let keys = view
            .client_certificate
            .iter_mut()
            .map(|certificate| &mut certificate.key_pem);
        header_values
            .chain(credentials)
            .chain(keys)
            .for_each(|value| *value = MASK.into());
        Ok(view)
    }
}
