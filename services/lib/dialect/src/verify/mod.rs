//! Checks a request as its receiver would, for any dialect, and says why one does not pass.
//!
//! The variables that a signature covers are read back from wherever the dialect sends them. Then
//! the request is signed again. No message quotes a secret, or a signature that would have passed.

mod recover;

use std::borrow::Cow;
use std::time::Duration;

use hookline_model::Timestamp;
use http::HeaderMap;
use subtle::ConstantTimeEq;

use crate::secret::KeyForm;
use crate::signature::{Algorithm, Encoding, Signature};
use crate::variable::{Datum, Variable};
use crate::{Dialect, js};
use recover::Recovered;

/// How far a signed time may be from the receiver's clock.
pub const TOLERANCE: Duration = Duration::from_secs(300);

/// A request, and what its receiver knows.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
    /// Any one of them may have signed it.
    pub secrets: &'a [&'a str],
    pub now: Timestamp,
    /// Values that the dialect signs but does not send. The built-in dialects need none.
    pub known: &'a [(Variable, String)],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verified {
    /// Every signature holds. `secret` is the index of the one that made the first.
    Signed { secret: usize },
    /// The dialect has its headers, but signs nothing: anyone could have sent this.
    Unsigned,
}

/// Why a request is not to be trusted.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    #[error("the header {0} is missing: does the webhook use this dialect?")]
    MissingHeader(String),
    #[error("the header {0} is not in the form that this dialect gives it")]
    MalformedHeader(String),
    #[error("the body is not UTF-8, so something has changed it")]
    NotText,
    #[error("there is no secret to check the signature with")]
    NoSecret,
    #[error("{0}")]
    UnusableSecret(String),
    #[error("the signature covers `{0}`, which is not to be found in the request")]
    NotSent(Variable),
    #[error("{header} cannot be worked out: {cause}")]
    Unworkable { header: String, cause: String },
    #[error("{0} does not match: the secret is wrong, or the request was changed on its way")]
    Mismatch(String),
    #[error("{header} does not match: {slip}")]
    NearMiss { header: String, slip: String },
    #[error(
        "the signature holds, but its time is {seconds} s in the past: a replay, or a wrong clock"
    )]
    Stale { seconds: u64 },
    #[error("the signature holds, but its time is {seconds} s in the future: check both clocks")]
    FromTheFuture { seconds: u64 },
}

impl Dialect {
    pub fn verify(&self, received: &Received<'_>) -> Result<Verified, VerifyError> {
        let body = str::from_utf8(received.body).map_err(|_| VerifyError::NotText)?;
        let recovered = Recovered::from_request(self, received, body)?;
        let mut verified = Verified::Unsigned;
        for signature in &self.signatures {
            let secrets = if signature.is_keyed() {
                received.secrets
            } else {
                &[""]
            };
            let secret = Check {
                dialect: self,
                signature,
                recovered: &recovered,
                body,
            }
            .signer(secrets)?;
            if signature.is_keyed() && verified == Verified::Unsigned {
                verified = Verified::Signed { secret };
            }
        }
        match recovered
            .signed_time(self)
            .map(|time| (received.now.since(time), time.since(received.now)))
        {
            Some((age, _)) if age > TOLERANCE => Err(VerifyError::Stale {
                seconds: age.as_secs(),
            }),
            Some((_, lead)) if lead > TOLERANCE => Err(VerifyError::FromTheFuture {
                seconds: lead.as_secs(),
            }),
            _ => Ok(verified),
        }
    }

    /// Whether a signature that takes the secret covers the variable.
    fn signs(&self, variable: Variable) -> bool {
        self.signatures
            .iter()
            .any(|signature| signature.is_keyed() && signature.message.uses(variable))
    }

    /// Whether a receiver needs a secret at all.
    pub fn is_signed(&self) -> bool {
        self.signatures.iter().any(Signature::is_keyed)
    }
}

/// One signature of one request.
struct Check<'a> {
    dialect: &'a Dialect,
    signature: &'a Signature,
    recovered: &'a Recovered<'a>,
    body: &'a str,
}

/// One way in which the sender may have signed.
#[derive(Clone, Copy)]
struct Guess<'a> {
    secret: &'a str,
    key: &'a [u8],
    body: &'a str,
    algorithm: Algorithm,
    encoding: Encoding,
}

impl Check<'_> {
    /// The index of the secret that signed.
    fn signer(&self, secrets: &[&str]) -> Result<usize, VerifyError> {
        for (index, secret) in secrets.iter().enumerate() {
            if let Ok(key) = self.key(secret)
                && self.holds(self.by_the_book(secret, &key))?
            {
                return Ok(index);
            }
        }
        let header = self.signature.header.label.clone();
        let unusable = secrets.iter().find_map(|secret| self.key(secret).err());
        Err(
            match (
                secrets.iter().find_map(|secret| self.slip(secret)),
                unusable,
            ) {
                _ if secrets.is_empty() => VerifyError::NoSecret,
                (Some(slip), _) => VerifyError::NearMiss { header, slip },
                (None, Some(cause)) => VerifyError::UnusableSecret(cause),
                (None, None) => VerifyError::Mismatch(header),
            },
        )
    }

    /// A checksum is checked without a secret.
    fn key<'s>(&self, secret: &'s str) -> Result<Cow<'s, [u8]>, String> {
        if self.signature.is_keyed() {
            self.dialect.key.key(secret)
        } else {
            Ok(Cow::default())
        }
    }

    fn by_the_book<'g>(&'g self, secret: &'g str, key: &'g [u8]) -> Guess<'g> {
        Guess {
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
        let correct = self.by_the_book(secret, &key);
        self.slip_in_key(correct)
            .or_else(|| self.slip_in_body(correct))
            .or_else(|| self.slip_in_scheme(correct))
    }

    fn slip_in_key(&self, correct: Guess<'_>) -> Option<String> {
        let rule = &self.dialect.key;
        let secret = correct.secret;

        let trimmed = secret.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'');
        let trimmed_key = rule.key(trimmed).unwrap_or_default();
        if self.explains(self.by_the_book(trimmed, &trimmed_key)) {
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
            if self.explains(Guess { key, ..correct }) {
                return Some(format!("the sender {what_the_sender_did}, {wanted}"));
            }
        }

        let prefixed = format!("whsec_{secret}");
        if self.explains(self.by_the_book(&prefixed, prefixed.as_bytes())) {
            return Some("the secret given here lacks its `whsec_`".into());
        }
        None
    }

    fn slip_in_body(&self, correct: Guess<'_>) -> Option<String> {
        let trimmed = self.body.trim();
        let compact = js::form(self.body).unwrap_or_default();
        for (body, slip) in [
            (trimmed, "whitespace was put around the body after signing"),
            (
                &compact,
                "the body was parsed and written again after signing",
            ),
        ] {
            if self.explains(Guess { body, ..correct }) {
                return Some(slip.into());
            }
        }
        None
    }

    fn slip_in_scheme(&self, correct: Guess<'_>) -> Option<String> {
        for algorithm in Algorithm::ALL {
            for encoding in Encoding::ALL {
                let guess = Guess {
                    algorithm,
                    encoding,
                    ..correct
                };
                if self.explains(guess) {
                    let used = scheme(algorithm, encoding);
                    let wanted = scheme(correct.algorithm, correct.encoding);
                    return Some(format!("it is {used}, where this dialect uses {wanted}"));
                }
            }
        }
        None
    }

    /// A guess that cannot even be rendered explains nothing.
    fn explains(&self, guess: Guess<'_>) -> bool {
        self.holds(guess).unwrap_or(false)
    }

    fn holds(&self, guess: Guess<'_>) -> Result<bool, VerifyError> {
        let Signature {
            header,
            message,
            each,
            separator,
            ..
        } = self.signature;
        let render = |template, given: &[_]| self.recovered.render(template, given, &header.label);
        let signed = [
            (Variable::Body, Datum::json(guess.body)),
            (Variable::Secret, Datum::text(guess.secret)),
        ];
        let digest = guess
            .algorithm
            .digest(guess.key, render(message, &signed)?.as_bytes());
        let expected = render(
            each,
            &[(
                Variable::Digest,
                Datum::text(guess.encoding.encode(&digest)),
            )],
        )?;
        let (sent, list) = self.recovered.signature_header(&header.name);
        Ok(match (list, separator) {
            (Some(list), Some(separator)) => is_listed(&expected, list, separator),
            (Some(list), None) => same(list.as_bytes(), expected.as_bytes()),
            // `value` computes on the signatures, so it can only be made again and compared.
            (None, _) => same(
                sent.as_bytes(),
                render(
                    &header.value,
                    &[(Variable::Signatures, Datum::text(expected))],
                )?
                .as_bytes(),
            ),
        })
    }
}

fn scheme(algorithm: Algorithm, encoding: Encoding) -> String {
    format!("{} in {}", algorithm.name(), encoding.name())
}

/// The list is not split, since a signature may itself hold the separator.
fn is_listed(item: &str, list: &str, separator: &str) -> bool {
    let [item, list] =
        [item, list].map(|text| format!("{separator}{text}{separator}").into_bytes());
    list.windows(item.len().max(1))
        .any(|window| same(window, &item))
}

fn same(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}
