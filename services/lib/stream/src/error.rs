//! The errors of the log, and the decision whether another try can help.

use std::fmt::Display;

use hookline_proto::StoredError;

/// What can go wrong with the log, by what the caller should do about it.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StreamError {
    /// It may pass by itself. The caller reports it and tries again.
    #[error("{0}")]
    Unavailable(String),
    /// Only an operator can mend it, and going on could lose something. The process stops.
    #[error("{0}")]
    Fatal(String),
}

impl StreamError {
    /// Whether another try can help. Every role's retry loop and the start-up ask here. The choice
    /// itself is made where a library's error becomes `Unavailable` or `Fatal`.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Unavailable(_) => true,
            Self::Fatal(_) => false,
        }
    }

    pub(crate) fn unavailable(doing: &str, cause: impl Display) -> Self {
        Self::Unavailable(format!("could not {doing}: {cause}"))
    }
}

impl From<StoredError> for StreamError {
    fn from(error: StoredError) -> Self {
        Self::Fatal(format!("a stored record cannot be read, because {error}"))
    }
}
