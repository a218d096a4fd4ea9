//! Who is calling, and what they may do.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hookline_model::ClientId;
use hookline_model::event::TraceContext;
use hookline_proto::v1::route::Access;
use hookline_proto::v1::{Key, key};
use http::HeaderMap;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Code};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Operator,
    Client(ClientId),
    /// With a client, it publishes only that one's events.
    Publisher(Option<ClientId>),
}

#[derive(Clone, Debug)]
pub struct Caller {
    pub role: Role,
    /// Its name in the audit trail: `operator`, `console`, or the id of its key.
    pub actor: String,
    /// The trace that the call belongs to.
    pub trace: TraceContext,
}

impl Caller {
    pub fn operator() -> Self {
        Self::new(Role::Operator, "operator")
    }

    pub(crate) fn new(role: Role, actor: &str) -> Self {
        Self {
            role,
            actor: actor.into(),
            trace: TraceContext::default(),
        }
    }

    fn of_key(key: &Key) -> Option<Self> {
        match key.role() {
            key::Role::Client => Some(Self::new(
                Role::Client(key.client_id.as_str().into()),
                &key.id,
            )),
            key::Role::Publisher => {
                let client = (!key.client_id.is_empty()).then(|| key.client_id.as_str().into());
                Some(Self::new(Role::Publisher(client), &key.id))
            }
            key::Role::Unspecified => None,
        }
    }

    pub(crate) fn check(&self, access: Access) -> Result<(), ApiError> {
        match (&self.role, access) {
            (Role::Operator, _)
            | (Role::Client(_), Access::Client)
            | (Role::Publisher(_), Access::Publisher) => Ok(()),
            (Role::Client(_), _) => Err(Code::PermissionDenied
                .because("a client key only manages its webhooks and reads their log")),
            (Role::Publisher(_), _) => {
                Err(Code::PermissionDenied.because("a publisher key only publishes events"))
            }
        }
    }

    pub(crate) fn owns(&self, client: &str) -> bool {
        self.role == Role::Operator
            || matches!(&self.role, Role::Client(own) if own.as_str() == client)
    }

    /// The client that a call is confined to, given the `clientId` that it names.
    pub(crate) fn scope(&self, named: &str) -> Result<Option<ClientId>, ApiError> {
        match &self.role {
            _ if !named.is_empty() && !self.owns(named) => Err(not_found("client")),
            Role::Client(own) => Ok(Some(own.clone())),
            _ => Ok((!named.is_empty()).then(|| named.into())),
        }
    }

    pub(crate) fn one_client(&self, named: &str) -> Result<ClientId, ApiError> {
        self.scope(named)?
            .ok_or_else(|| invalid("clientId", "is required with the operator key"))
    }
}

pub(crate) fn hash(key: &str) -> Vec<u8> {
    Sha256::digest(key).to_vec()
}

impl Api {
    /// Finds the caller of a request, and checks that it may make a call of this kind.
    pub(crate) async fn admit(
        &self,
        headers: &HeaderMap,
        access: Access,
    ) -> Result<Caller, ApiError> {
        let header = |name| headers.get(name).map(|value| value.as_bytes());
        let missing = || {
            Code::Unauthenticated
                .because("send an API key in the header `Authorization: Bearer KEY`")
        };
        let keys = header("authorization")
            .and_then(presented_keys)
            .ok_or_else(missing)?;
        // Publishing is too frequent to ask the broker each time, so there a revocation takes the
        // few milliseconds in which a replica follows the registry.
        let known = keys
            .iter()
            .find_map(|key| self.caller_of(key))
            .filter(|_| access == Access::Publisher);
        let caller = match known {
            Some(caller) => caller,
            None => self.authenticate(&keys).await?,
        };
        caller.check(access)?;
        Ok(Caller {
            trace: TraceContext::parse(header("traceparent"), header("tracestate")),
            ..caller
        })
    }

    /// Catches up with the registry, so that the call sees every change made through any replica.
    pub async fn authenticate(&self, keys: &[String]) -> Result<Caller, ApiError> {
        self.registry.catch_up().await?;
        let caller = keys.iter().find_map(|key| self.caller_of(key));
        caller.ok_or_else(|| {
            Code::Unauthenticated.because("the API key is unknown, or has been revoked")
        })
    }

    fn caller_of(&self, key: &str) -> Option<Caller> {
        let hashed = hash(key);
        if hashed.ct_eq(&hash(&self.operator_key)).into() {
            return Some(Caller::operator());
        }
        self.registry
            .read()
            .key_by_hash(&hashed)
            .and_then(Caller::of_key)
    }
}

/// What an `Authorization` header may mean. After `Basic` comes the key as it is, or in base64 as
/// an HTTP library sends a user name or a password.
fn presented_keys(header: &[u8]) -> Option<Vec<String>> {
    let (scheme, key) = str::from_utf8(header).ok()?.trim().split_once(' ')?;
    let mut keys = vec![key.trim().to_owned()];
    if scheme.eq_ignore_ascii_case("basic") {
        let decoded = BASE64_STANDARD
            .decode(key.trim())
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok());
        keys.extend(
            decoded
                .iter()
                .flat_map(|text| text.splitn(2, ':'))
                .filter(|part| !part.is_empty())
                .map(String::from),
        );
    } else if !scheme.eq_ignore_ascii_case("bearer") {
        return None;
    }
    Some(keys)
}
