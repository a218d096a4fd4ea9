//! Why a dialect file is refused.

/// A mistake in a dialect file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct DialectError {
    pub line: usize,
    pub cause: String,
}
