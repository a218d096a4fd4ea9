//! The ids of clients, webhooks and deliveries.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use hookline_proto::StoredError;
use hookline_proto::v1::Event;
use sha2::{Digest, Sha256};
use uuid::Uuid;

/// A version 4 UUID that depends only on `parts`. Stored ids come from this: it must never change.
pub fn derived_uuid(parts: &[&[u8]]) -> Uuid {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    let mut bytes = [0; 16];
    bytes.copy_from_slice(&hash.finalize()[..16]);
    uuid::Builder::from_random_bytes(bytes).into_uuid()
}

/// A client's id, which is also the account whose events it sees.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(Arc<str>);

impl ClientId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for ClientId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl Borrow<str> for ClientId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

macro_rules! uuid_id {
    ($(#[$doc:meta])* $name:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Uuid);

        impl $name {
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }

            pub const fn from_u128(value: u128) -> Self {
                Self(Uuid::from_u128(value))
            }

            pub fn from_stored(bytes: &[u8]) -> Result<Self, StoredError> {
                Uuid::from_slice(bytes).map(Self).map_err(|_| StoredError::field($what))
            }

            pub fn as_bytes(&self) -> &[u8; 16] {
                self.0.as_bytes()
            }

            pub fn to_bytes(self) -> Bytes {
                Bytes::copy_from_slice(self.as_bytes())
            }
        }
    };
}

uuid_id!(
    /// Written as `whk_` and 32 hex digits.
    WebhookId,
    "webhook id"
);

uuid_id!(
    /// Written as a UUID. It is the same on every attempt, and however often the event is read.
    DeliveryId,
    "delivery id"
);

impl WebhookId {
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text
            .strip_prefix("whk_")
            .filter(|digits| digits.len() == 32)?;
        Uuid::try_parse(digits).ok().map(Self)
    }
}

impl fmt::Display for WebhookId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "whk_{}", self.0.simple())
    }
}

impl DeliveryId {
    pub fn of(event: &Event, webhook: WebhookId) -> Self {
        Self(derived_uuid(&[
            event.account_id.as_bytes(),
            event.r#type.as_bytes(),
            event.source.as_bytes(),
            event.id.as_bytes(),
            webhook.as_bytes(),
        ]))
    }

    pub fn parse(text: &str) -> Option<Self> {
        Uuid::try_parse(text).ok().map(Self)
    }
}

impl fmt::Display for DeliveryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.hyphenated().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(account: &str, kind: &str) -> Event {
        Event {
            id: "1".into(),
            account_id: account.into(),
            r#type: kind.into(),
            ..Event::default()
        }
    }

    #[test]
    fn a_delivery_id_never_changes_between_releases() {
        let id = DeliveryId::of(&event("123", "trip.updated"), WebhookId::from_u128(7));
        assert_eq!(id.to_string(), "6287108a-9c01-4b75-800c-9238baba4df9");
    }

    #[test]
    fn moving_a_letter_between_fields_makes_another_delivery() {
        let webhook = WebhookId::from_u128(7);
        assert_ne!(
            DeliveryId::of(&event("ab", "c"), webhook),
            DeliveryId::of(&event("a", "bc"), webhook)
        );
    }

    #[test]
    fn a_webhook_id_reads_back_only_with_its_prefix() {
        let id = WebhookId::random();
        assert_eq!(WebhookId::parse(&id.to_string()), Some(id));
        assert_eq!(WebhookId::parse(&id.to_string()[4..]), None);
    }
}
