//! Signs a body. First attempts, retries, tests and replays all come through here.

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use serde::Deserialize;
use sha1::Sha1;
use sha2::{Sha256, Sha512};

use crate::header::Header;
use crate::secret::KeyRule;
use crate::template::{RenderProblem, Template};
use crate::variable::{Bindings, Variable, VariableValue, with_binding};

/// One signature header. Its value is the file's `value`.
pub struct Signature {
    pub header: Header,
    pub algorithm: Algorithm,
    pub encoding: Encoding,
    pub message: Template,
    pub each: Template,
    /// Without one, the header has room for a single signature.
    pub separator: Option<String>,
}

impl Signature {
    pub fn render<'a>(
        &self,
        bindings: &impl Bindings<'a>,
        body: &str,
        rule: &KeyRule,
        secrets: &[&str],
    ) -> Result<String, RenderProblem> {
        // Where only one can sign it is the oldest, which the receiver is sure to have.
        let signers = match (secrets, &self.separator) {
            ([], _) => return Err(RenderProblem::new("the webhook has no secret")),
            ([.., oldest], None) => std::slice::from_ref(oldest),
            (all, Some(_)) => all,
        };
        let with_body = with_binding(bindings, Variable::Body, VariableValue::json(body));
        let mut signatures = Vec::with_capacity(signers.len());
        for &secret in signers {
            let with_secret =
                with_binding(&with_body, Variable::Secret, VariableValue::text(secret));
            let message = self.message.render(&with_secret)?;
            let key = rule.key(secret).map_err(RenderProblem::new)?;
            let digest = self.algorithm.digest(&key, message.as_bytes());
            let encoded = self.encoding.encode(&digest);
            let with_digest =
                with_binding(bindings, Variable::Digest, VariableValue::text(&encoded));
            signatures.push(self.each.render(&with_digest)?);
        }
        let joined = signatures.join(self.separator.as_deref().unwrap_or_default());
        let with_signatures =
            with_binding(bindings, Variable::Signatures, VariableValue::text(&joined));
        self.header.value.render(&with_signatures)
    }

    /// Whether it takes the secret to make it. A plain checksum does not.
    pub fn is_keyed(&self) -> bool {
        self.algorithm != Algorithm::Md5 || self.message.uses(Variable::Secret)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    HmacSha256,
    HmacSha1,
    HmacSha512,
    Md5,
}

impl Algorithm {
    pub const ALL: [Self; 4] = [
        Self::HmacSha256,
        Self::HmacSha1,
        Self::HmacSha512,
        Self::Md5,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::HmacSha256 => "hmac-sha256",
            Self::HmacSha1 => "hmac-sha1",
            Self::HmacSha512 => "hmac-sha512",
            Self::Md5 => "md5",
        }
    }

    pub fn digest(self, key: &[u8], message: &[u8]) -> Vec<u8> {
        match self {
            Self::HmacSha256 => mac::<Hmac<Sha256>>(key, message),
            Self::HmacSha1 => mac::<Hmac<Sha1>>(key, message),
            Self::HmacSha512 => mac::<Hmac<Sha512>>(key, message),
            Self::Md5 => Md5::digest(message).to_vec(),
        }
    }
}

fn mac<M: Mac + KeyInit>(key: &[u8], message: &[u8]) -> Vec<u8> {
    let mac = M::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(message).finalize().into_bytes().to_vec()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Encoding {
    #[default]
    Hex,
    Base64,
}

impl Encoding {
    pub const ALL: [Self; 2] = [Self::Hex, Self::Base64];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hex => "hex",
            Self::Base64 => "base64",
        }
    }

    pub fn encode(self, digest: &[u8]) -> String {
        match self {
            Self::Hex => hex::encode(digest),
            Self::Base64 => BASE64_STANDARD.encode(digest),
        }
    }
}
