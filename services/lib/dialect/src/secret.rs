//! Makes secrets, and turns them into keys. No message here quotes one.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;

const PREFIX: &str = "whsec_";
const MAX_SECRET_BYTES: usize = 1024;

/// A secret that every dialect can sign with.
pub fn generate_secret(random: [u8; 32]) -> String {
    format!("{PREFIX}{}", BASE64_STANDARD.encode(random))
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeyForm {
    #[default]
    Text,
    Base64,
}

/// How a dialect gets its HMAC key from a secret.
pub struct KeyRule {
    pub form: KeyForm,
    /// The only prefix that receivers know to drop. Without it, a prefix is whatever ends in `_`.
    pub prefix: Option<String>,
}

impl KeyRule {
    pub fn check(&self, secret: &str) -> Result<(), String> {
        if secret.is_empty() {
            Err("the secret is empty".into())
        } else if secret.len() > MAX_SECRET_BYTES {
            Err(format!(
                "the secret is longer than the limit of {MAX_SECRET_BYTES} bytes"
            ))
        } else if secret.contains(char::is_control) {
            Err("the secret holds a line break or another control character: remove it".into())
        } else {
            self.key(secret).map(drop)
        }
    }

    pub fn key<'a>(&self, secret: &'a str) -> Result<Cow<'a, [u8]>, String> {
        match self.form {
            KeyForm::Text => Ok(secret.as_bytes().into()),
            KeyForm::Base64 => self.decode(secret).map(Cow::Owned).ok_or_else(|| {
                let prefix = self.prefix.as_deref().unwrap_or(PREFIX);
                format!("this dialect decodes its secret, which must be `{prefix}` followed by padded base64")
            }),
        }
    }

    pub fn decode(&self, secret: &str) -> Option<Vec<u8>> {
        BASE64_STANDARD
            .decode(self.without_prefix(secret))
            .ok()
            .filter(|key| !key.is_empty())
    }

    pub fn without_prefix<'a>(&self, secret: &'a str) -> &'a str {
        let rest = match &self.prefix {
            Some(prefix) => secret.strip_prefix(prefix),
            None => secret
                .strip_prefix(PREFIX)
                .or_else(|| secret.rsplit('_').next()),
        };
        rest.unwrap_or(secret)
    }
}
