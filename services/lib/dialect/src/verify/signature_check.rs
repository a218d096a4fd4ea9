//! Makes one signature again and compares it. If it differs, looks for the slip that explains why.

use std::borrow::Cow;

use subtle::ConstantTimeEq;

use super::error::VerifyError;
use super::recover::Recovered;
use crate::secret::KeyForm;
use crate::signature::{Algorithm, Encoding, Signature};
use crate::template::Template;
use crate::variable::{Variable, VariableValue};
use crate::{Dialect, js};

/// One signature of one request.
pub struct SignatureCheck<'a> {
    pub dialect: &'a Dialect,
    pub signature: &'a Signature,
    pub recovered: &'a Recovered<'a>,
    pub body: &'a str,
}

/// One way in which the sender may have signed.
#[derive(Clone, Copy)]
struct SigningMethod<'a> {
    secret: &'a str,
    key: &'a [u8],
    body: &'a str,
    algorithm: Algorithm,
    encoding: Encoding,
}

impl SignatureCheck<'_> {
    /// The index of the secret that signed.
    pub fn signer(&self, secrets: &[&str]) -> Result<usize, VerifyError> {
        for (index, secret) in secrets.iter().enumerate() {
            if let Ok(key) = self.key(secret)
                && self.holds(self.as_the_dialect_says(secret, &key))?
            {
                return Ok(index);
            }
        }
        Err(self.why_none_signed(secrets))
    }

    fn why_none_signed(&self, secrets: &[&str]) -> VerifyError {
        if secrets.is_empty() {
            return VerifyError::NoSecret;
        }
        let header = self.signature.header.label.clone();
        if let Some(slip) = secrets.iter().find_map(|secret| self.slip(secret)) {
            return VerifyError::NearMiss { header, slip };
        }
        if let Some(cause) = secrets.iter().find_map(|secret| self.key(secret).err()) {
            return VerifyError::UnusableSecret(cause);
        }
        VerifyError::Mismatch(header)
    }

    /// A checksum is checked without a secret.
    fn key<'s>(&self, secret: &'s str) -> Result<Cow<'s, [u8]>, String> {
        if self.signature.is_keyed() {
            self.dialect.key.key(secret)
        } else {
            Ok(Cow::default())
        }
    }

    fn as_the_dialect_says<'g>(&'g self, secret: &'g str, key: &'g [u8]) -> SigningMethod<'g> {
        SigningMethod {
            secret,
            key,
            body: self.body,
            algorithm: self.signature.algorithm,
            encoding: self.signature.encoding,
        }
    }

    /// Tries the usual slips, and names the first that would explain the signature.
    fn slip(&self, secret: &str) -> Option<String> {
        let key = self.dialect.key.key(secret).unwrap_or_default();
        let correct = self.as_the_dialect_says(secret, &key);
        self.slip_in_key(correct)
            .or_else(|| self.slip_in_body(correct))
            .or_else(|| self.slip_in_scheme(correct))
    }

    fn slip_in_key(&self, correct: SigningMethod<'_>) -> Option<String> {
        let rule = &self.dialect.key;
        let secret = correct.secret;

        let trimmed = secret.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'');
        let trimmed_key = rule.key(trimmed).unwrap_or_default();
        if self.explains(self.as_the_dialect_says(trimmed, &trimmed_key)) {
            return Some("the secret given here has stray spaces or quotes".into());
        }

        let wanted = match rule.form {
            KeyForm::Text => "where this dialect uses its whole text",
            KeyForm::Base64 => "where this dialect decodes it from base64",
        };
        let unprefixed = rule.without_prefix(secret);
        let decoded = rule.decode(secret).unwrap_or_default();
        for (key, what_the_sender_did) in [
            (secret.as_bytes(), "used the secret as text"),
            (unprefixed.as_bytes(), "used the text after the prefix"),
            (&decoded, "decoded the secret"),
        ] {
            if self.explains(SigningMethod { key, ..correct }) {
                return Some(format!("the sender {what_the_sender_did}, {wanted}"));
            }
        }

        let prefixed = format!("whsec_{secret}");
        if self.explains(self.as_the_dialect_says(&prefixed, prefixed.as_bytes())) {
            return Some("the secret given here lacks its `whsec_`".into());
        }
        None
    }

    fn slip_in_body(&self, correct: SigningMethod<'_>) -> Option<String> {
        let trimmed = self.body.trim();
        let compact = js::form(self.body).unwrap_or_default();
        for (body, slip) in [
            (trimmed, "whitespace was put around the body after signing"),
            (
                &compact,
                "the body was parsed and written again after signing",
            ),
        ] {
            if self.explains(SigningMethod { body, ..correct }) {
                return Some(slip.into());
            }
        }
        None
    }

    fn slip_in_scheme(&self, correct: SigningMethod<'_>) -> Option<String> {
        for algorithm in Algorithm::ALL {
            for encoding in Encoding::ALL {
                let method = SigningMethod {
                    algorithm,
                    encoding,
                    ..correct
                };
                if self.explains(method) {
                    let used = scheme(algorithm, encoding);
                    let wanted = scheme(correct.algorithm, correct.encoding);
                    return Some(format!("it is {used}, where this dialect uses {wanted}"));
                }
            }
        }
        None
    }

    /// A method that cannot even be rendered explains nothing.
    fn explains(&self, method: SigningMethod<'_>) -> bool {
        self.holds(method).unwrap_or(false)
    }

    /// Whether signing in this way gives the signature that was sent.
    fn holds(&self, method: SigningMethod<'_>) -> Result<bool, VerifyError> {
        let signature = self.signature;
        let signed = [
            (Variable::Body, VariableValue::json(method.body)),
            (Variable::Secret, VariableValue::text(method.secret)),
        ];
        let message = self.render(&signature.message, &signed)?;
        let digest = method.algorithm.digest(method.key, message.as_bytes());
        let encoded = VariableValue::text(method.encoding.encode(&digest));
        let expected = self.render(&signature.each, &[(Variable::Digest, encoded)])?;

        let sent = self.recovered.signature_header(&signature.header.name);
        match (sent.list, &signature.separator) {
            (Some(list), Some(separator)) => Ok(is_listed(&expected, list, separator)),
            (Some(list), None) => Ok(same(list.as_bytes(), expected.as_bytes())),
            // `value` computes on the signatures, so it can only be made again and compared.
            (None, _) => {
                let signatures = [(Variable::Signatures, VariableValue::text(expected))];
                let whole = self.render(&signature.header.value, &signatures)?;
                Ok(same(sent.whole.as_bytes(), whole.as_bytes()))
            }
        }
    }

    fn render(
        &self,
        template: &Template,
        given: &[(Variable, VariableValue<'_>)],
    ) -> Result<String, VerifyError> {
        self.recovered
            .render(template, given, &self.signature.header.label)
    }
}

fn scheme(algorithm: Algorithm, encoding: Encoding) -> String {
    format!("{} in {}", algorithm.name(), encoding.name())
}

/// The list is not split, since a signature may itself hold the separator.
fn is_listed(item: &str, list: &str, separator: &str) -> bool {
    let enclosed = |text| format!("{separator}{text}{separator}").into_bytes();
    let item = enclosed(item);
    let list = enclosed(list);
    list.windows(item.len().max(1))
        .any(|window| same(window, &item))
}

/// Compares in constant time.
fn same(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}
