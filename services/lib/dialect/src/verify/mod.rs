//! Checks a request as its receiver would, for any dialect, and says why one does not pass.
//!
//! The variables that a signature covers are read back from wherever the dialect sends them. Then
//! the request is signed again. No message quotes a secret, or a signature that would have passed.

mod body;
mod error;
mod received;
mod recover;
mod signature_check;

use std::time::Duration;

use hookline_model::Timestamp;

pub use error::VerifyError;
pub use received::Received;

use crate::Dialect;
use crate::signature::Signature;
use recover::Recovered;
use signature_check::SignatureCheck;

/// How far a signed time may be from the receiver's clock.
pub const TOLERANCE: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verified {
    /// Every signature holds. `secret` is the index of the one that made the first.
    Signed { secret: usize },
    /// The dialect has its headers, but signs nothing: anyone could have sent this.
    Unsigned,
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
            let check = SignatureCheck {
                dialect: self,
                signature,
                recovered: &recovered,
                body,
            };
            let secret = check.signer(secrets)?;
            if signature.is_keyed() && verified == Verified::Unsigned {
                verified = Verified::Signed { secret };
            }
        }
        if let Some(time) = recovered.signed_time(self) {
            check_time(time, received.now)?;
        }
        Ok(verified)
    }

    /// Whether a receiver needs a secret at all.
    pub fn is_signed(&self) -> bool {
        self.signatures.iter().any(Signature::is_keyed)
    }
}

fn check_time(signed_at: Timestamp, now: Timestamp) -> Result<(), VerifyError> {
    let age = now.since(signed_at);
    if age > TOLERANCE {
        return Err(VerifyError::Stale {
            seconds: age.as_secs(),
        });
    }
    let lead = signed_at.since(now);
    if lead > TOLERANCE {
        return Err(VerifyError::FromTheFuture {
            seconds: lead.as_secs(),
        });
    }
    Ok(())
}
