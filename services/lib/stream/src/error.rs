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
    pub(crate) fn unavailable(doing: &str, cause: impl Display) -> Self {
        Self::Unavailable(format!("could not {doing}: {cause}"))
    }
}

impl From<StoredError> for StreamError {
    fn from(error: StoredError) -> Self {
        Self::Fatal(format!("a stored record cannot be read, because {error}"))
    }
}
