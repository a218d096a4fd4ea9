//! Seals a webhook's secrets, so that the log never holds them in the clear.
//!
//! The registry keeps them sealed and they are opened at each use. So only the latest fact of a
//! webhook needs its key, and an old key can be dropped once every webhook has been sealed anew.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, XNonce};
use hookline_model::{Webhook, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{Sealed, Secrets};
use sha2::{Digest, Sha256};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SealError {
    #[error("encryption_keys is empty: make a key with `openssl rand -base64 32`")]
    NoKeys,
    #[error(
        "encryption_keys: key {0} is not the base64 of 32 bytes; make one with `openssl rand -base64 32`"
    )]
    MalformedKey(usize),
    #[error(
        "the secrets of {0} were sealed with a key that is not in encryption_keys: add that key"
    )]
    UnknownKey(WebhookId),
    #[error("the sealed secrets of {0} are damaged")]
    Damaged(WebhookId),
}

/// The first key seals, and all of them open.
pub struct Keyring {
    first: SealingKey,
    others: Vec<SealingKey>,
}

struct SealingKey {
    id: u32,
    cipher: XChaCha20Poly1305,
}

impl SealingKey {
    fn parse(encoded: &str) -> Option<Self> {
        let bytes = BASE64_STANDARD.decode(encoded.trim()).ok()?;
        let hash = Sha256::new()
            .chain_update("hookline key id")
            .chain_update(&bytes)
            .finalize();
        Some(Self {
            id: u32::from_be_bytes(*hash.first_chunk()?),
            cipher: XChaCha20Poly1305::new_from_slice(&bytes).ok()?,
        })
    }
}

impl Keyring {
    pub fn new<'a>(encoded: impl IntoIterator<Item = &'a str>) -> Result<Self, SealError> {
        let mut keys = encoded
            .into_iter()
            .zip(1..)
            .map(|(key, number)| SealingKey::parse(key).ok_or(SealError::MalformedKey(number)));
        Ok(Self {
            first: keys.next().ok_or(SealError::NoKeys)??,
            others: keys.collect::<Result<_, _>>()?,
        })
    }

    /// A new key, in the form that [`Self::new`] reads.
    pub fn generate_key() -> String {
        BASE64_STANDARD.encode(rand::random::<[u8; 32]>())
    }

    pub fn seal(&self, webhook: WebhookId, secrets: &Secrets) -> Result<Sealed, SealError> {
        let nonce: [u8; 24] = rand::random();
        let payload = Payload {
            msg: &secrets.to_stored(),
            aad: webhook.as_bytes(),
        };
        let ciphertext = self
            .first
            .cipher
            .encrypt(&nonce.into(), payload)
            .map_err(|_| SealError::Damaged(webhook))?;
        Ok(Sealed {
            key_id: self.first.id,
            nonce: nonce.to_vec().into(),
            ciphertext: ciphertext.into(),
        })
    }

    pub fn open(&self, webhook: &Webhook) -> Result<Secrets, SealError> {
        let key = self.key_of(webhook)?;
        let Sealed {
            nonce, ciphertext, ..
        } = &webhook.secrets;
        let payload = Payload {
            msg: ciphertext,
            aad: webhook.id.as_bytes(),
        };
        let damaged = || SealError::Damaged(webhook.id);
        let nonce = XNonce::try_from(nonce.as_ref()).map_err(|_| damaged())?;
        let opened = key.cipher.decrypt(&nonce, payload).map_err(|_| damaged())?;
        Secrets::from_stored(opened.into()).map_err(|_| damaged())
    }

    pub fn check_has_key(&self, webhook: &Webhook) -> Result<(), SealError> {
        self.key_of(webhook).map(drop)
    }

    fn key_of(&self, webhook: &Webhook) -> Result<&SealingKey, SealError> {
        let mut keys = self.others.iter().chain([&self.first]);
        keys.find(|key| key.id == webhook.secrets.key_id)
            .ok_or(SealError::UnknownKey(webhook.id))
    }

    pub fn is_sealed_with_first_key(&self, webhook: &Webhook) -> bool {
        webhook.secrets.key_id == self.first.id
    }
}

#[cfg(test)]
mod tests {
    use hookline_proto::{log, v1};

    use super::*;

    const ID: WebhookId = WebhookId::from_u128(1);

    fn sealed_by(key: &str) -> Sealed {
        let secrets = Secrets {
            signing_secret: "whsec_marker".into(),
            ..Secrets::default()
        };
        Keyring::new([key]).unwrap().seal(ID, &secrets).unwrap()
    }

    fn open(keys: &[&str], id: WebhookId, sealed: &Sealed) -> Result<String, SealError> {
        let settings = Some(v1::Webhook {
            id: id.to_string(),
            ..Default::default()
        });
        let webhook = Webhook::from_stored(log::Webhook {
            settings,
            secrets: Some(sealed.clone()),
            allowance: None,
        })
        .unwrap();
        Keyring::new(keys.iter().copied())
            .unwrap()
            .open(&webhook)
            .map(|secrets| secrets.signing_secret)
    }

    #[test]
    fn any_listed_key_opens_what_it_sealed() {
        let old = Keyring::generate_key();
        let new = Keyring::generate_key();
        let sealed = sealed_by(&old);
        assert!(!String::from_utf8_lossy(&sealed.ciphertext).contains("marker"));
        assert_eq!(open(&[&new, &old], ID, &sealed).unwrap(), "whsec_marker");
        assert_eq!(open(&[&new], ID, &sealed), Err(SealError::UnknownKey(ID)));
    }

    #[test]
    fn secrets_cannot_be_moved_to_another_webhook() {
        let key = Keyring::generate_key();
        let other = WebhookId::from_u128(2);
        assert_eq!(
            open(&[&key], other, &sealed_by(&key)),
            Err(SealError::Damaged(other))
        );
    }

    #[test]
    fn a_bad_key_is_named_by_its_place() {
        assert_eq!(
            Keyring::new([Keyring::generate_key().as_str(), "c2hvcnQ="]).err(),
            Some(SealError::MalformedKey(2))
        );
    }
}
