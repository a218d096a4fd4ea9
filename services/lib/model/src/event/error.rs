//! Why something is not an event.

use super::bounds::{MAX_DEPTH, MAX_EVENT_BYTES};

/// Why something is not an event. A message never quotes the payload.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EventError {
    #[error("the event is too large: the limit is 1 MiB ({MAX_EVENT_BYTES} bytes)")]
    TooLarge,
    #[error("the event nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("the event is not {form}: {cause}")]
    Malformed { form: &'static str, cause: String },
    #[error("`{field}` {problem}")]
    Field {
        field: &'static str,
        problem: String,
    },
}

impl EventError {
    pub(super) fn field(field: &'static str, problem: impl Into<String>) -> Self {
        Self::Field {
            field,
            problem: problem.into(),
        }
    }

    pub(super) fn malformed(form: &'static str, cause: impl ToString) -> Self {
        Self::Malformed {
            form,
            cause: cause.to_string(),
        }
    }
}
