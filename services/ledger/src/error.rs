//! The ledger's one error, and how it becomes the stream's.

use hookline_proto::StoredError;
use hookline_stream::StreamError;

/// What can go wrong with the ledger, by what the caller should do about it. Never holds a password.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LedgerError {
    /// It may pass by itself. The caller reports it and tries again.
    #[error("{0}")]
    Unavailable(String),
    /// Only an operator can mend it.
    #[error("{0}")]
    Fatal(String),
}

impl From<StoredError> for LedgerError {
    fn from(error: StoredError) -> Self {
        Self::Fatal(format!(
            "a record of the ledger cannot be read, because {error}"
        ))
    }
}

impl From<LedgerError> for StreamError {
    fn from(error: LedgerError) -> Self {
        match error {
            LedgerError::Unavailable(problem) => Self::Unavailable(problem),
            LedgerError::Fatal(problem) => Self::Fatal(problem),
        }
    }
}
