//! Why a request does not verify, in words for the person who is writing its receiver.

use crate::variable::Variable;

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
