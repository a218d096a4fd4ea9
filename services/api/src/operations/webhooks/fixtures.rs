//! One webhook of the client `acme`, for the tests of drafts and of validation. URLs are only
//! parsed here: nothing is looked up or dialled.

use std::sync::Arc;

use hookline_dialect::{Catalogue, Dialects};
use hookline_model::{Client, Webhook, WebhookId};
use hookline_proto::log::fact::Kind;
use hookline_proto::v1;
use hookline_registry::{Keyring, Policy, Tenant};
use prost_types::FieldMask;
use serde_json::{Value, json};

use super::draft::{Draft, SecretVisibility};
use super::validate;
use crate::fixtures::{NOON, client, message};
use crate::operations::mask::MaskedUpdate;
use crate::{ApiError, Caller};

pub const WEBHOOK_ID: WebhookId = WebhookId::from_u128(1);
/// The only certificate that these tests' TLS library accepts.
pub const CERTIFICATE: &str = "a good certificate";

pub struct Acme {
    /// The built-in dialects with `standard` as the default, and the default plan.
    pub policy: Policy,
    pub tenant: Tenant,
    pub webhook: Draft,
}

impl Acme {
    /// The client has been granted `biz_1`, and has just created its webhook.
    pub fn new() -> Self {
        let settings = json!({"id": "acme", "organizations": [{"id": "biz_1"}]});
        let mut acme = Self {
            policy: Policy {
                plans: Default::default(),
                dialects: Dialects::built_in().unwrap(),
                default_dialect: "standard".into(),
                catalogue: Catalogue::default(),
                egress: Default::default(),
            },
            tenant: Tenant {
                client: Arc::new(Client::new(message(settings))),
                webhooks: Vec::new(),
            },
            webhook: Draft::new(WEBHOOK_ID, &"acme".into(), NOON),
        };
        let first = json!({"endpointUrl": "https://acme.test/in", "eventTypes": ["trip.*"]});
        acme.set(first).unwrap();
        acme
    }

    /// The client sets these fields. Returns the line for the audit trail.
    pub fn set(&mut self, fields: Value) -> Result<String, ApiError> {
        self.set_as(&client("acme"), fields)
    }

    /// The webhook changes only if the change is valid.
    pub fn set_as(&mut self, caller: &Caller, fields: Value) -> Result<String, ApiError> {
        let paths = fields.as_object().unwrap().keys().cloned().collect();
        let update = MaskedUpdate::new(&message::<v1::Webhook>(fields), Some(FieldMask { paths }))?;
        let mut draft = self.webhook.clone();
        draft.apply(&update, caller)?;
        validate::changes(
            &draft,
            &self.webhook,
            &self.tenant,
            &self.policy,
            check_certificate,
        )?;
        let summary = draft.changes_since(&self.webhook)?;
        self.webhook = draft;
        Ok(summary)
    }

    pub fn change_client(&mut self, change: impl FnOnce(&mut v1::Client)) {
        change(&mut Arc::make_mut(&mut self.tenant.client).settings);
    }

    /// What reading the webhook at noon shows.
    pub fn view(&self) -> v1::Webhook {
        let visibility = SecretVisibility::AsTheDialectSays;
        self.webhook
            .view(&self.tenant.client, &self.policy, visibility, NOON)
            .unwrap()
    }
}

pub fn keyring() -> Keyring {
    Keyring::new([Keyring::generate_key().as_str()]).unwrap()
}

/// The draft as the registry would hold it.
pub fn stored(draft: &Draft, keyring: &Keyring) -> Webhook {
    let Kind::WebhookPut(stored) = draft.propose(String::new(), keyring).unwrap().kind else {
        panic!("a draft proposed something other than a webhook");
    };
    Webhook::from_stored(stored).unwrap()
}

pub fn oauth2(secret: &str) -> Value {
    json!({"tokenUrl": "https://acme.test/token", "clientId": "hookline", "clientSecret": secret})
}

fn check_certificate(certificate: &v1::ClientCertificate) -> Result<(), String> {
    if certificate.certificate_pem != CERTIFICATE {
        return Err("it is not PEM".into());
    }
    Ok(())
}
