//! The errors of the API, which are the same over REST and gRPC.

use hookline_ledger::LedgerError;
use hookline_model::event::EventError;
use hookline_proto::StoredError;
use hookline_registry::SealError;
use hookline_stream::StreamError;
use hookline_telemetry::Throttle;
use hookline_telemetry::metrics::API_FAULTS;
use http::StatusCode;

/// The kind of an error. Each has the number that gRPC gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    InvalidArgument = 3,
    NotFound = 5,
    AlreadyExists = 6,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    Unimplemented = 12,
    Internal = 13,
    Unavailable = 14,
    Unauthenticated = 16,
}

impl Code {
    pub const ALL: [Self; 9] = [
        Self::InvalidArgument,
        Self::Unauthenticated,
        Self::PermissionDenied,
        Self::NotFound,
        Self::Unimplemented,
        Self::AlreadyExists,
        Self::ResourceExhausted,
        Self::Internal,
        Self::Unavailable,
    ];

    pub fn name(self) -> &'static str {
        self.name_and_http_status().0
    }

    pub fn http_status(self) -> StatusCode {
        self.name_and_http_status().1
    }

    fn name_and_http_status(self) -> (&'static str, StatusCode) {
        match self {
            Self::InvalidArgument => ("INVALID_ARGUMENT", StatusCode::BAD_REQUEST),
            Self::Unauthenticated => ("UNAUTHENTICATED", StatusCode::UNAUTHORIZED),
            Self::PermissionDenied => ("PERMISSION_DENIED", StatusCode::FORBIDDEN),
            Self::NotFound => ("NOT_FOUND", StatusCode::NOT_FOUND),
            Self::Unimplemented => ("UNIMPLEMENTED", StatusCode::METHOD_NOT_ALLOWED),
            Self::AlreadyExists => ("ALREADY_EXISTS", StatusCode::CONFLICT),
            Self::ResourceExhausted => ("RESOURCE_EXHAUSTED", StatusCode::TOO_MANY_REQUESTS),
            Self::Internal => ("INTERNAL", StatusCode::INTERNAL_SERVER_ERROR),
            Self::Unavailable => ("UNAVAILABLE", StatusCode::SERVICE_UNAVAILABLE),
        }
    }

    /// An error about the call as a whole.
    pub fn because(self, message: impl Into<String>) -> ApiError {
        ApiError {
            code: self,
            field: None,
            message: message.into(),
        }
    }

    /// An error about one field, by its name in JSON.
    pub fn about(self, field: &str, problem: impl std::fmt::Display) -> ApiError {
        ApiError {
            code: self,
            field: Some(field.into()),
            message: format!("{field}: {problem}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    pub code: Code,
    /// The field at fault, with which `message` then starts.
    pub field: Option<String>,
    pub message: String,
}

pub(crate) fn invalid(field: &str, problem: impl std::fmt::Display) -> ApiError {
    Code::InvalidArgument.about(field, problem)
}

/// Another client's id gets the same answer as one that never existed.
pub(crate) fn not_found(what: &str) -> ApiError {
    Code::NotFound.because(format!("there is no {what} with this id"))
}

/// The cause may name the operator's hosts, so it goes to the log and not to the caller.
pub(crate) fn internal(cause: impl std::fmt::Display) -> ApiError {
    static LINES: Throttle = Throttle::per_minute(20);
    API_FAULTS.add_to("internal", 1);
    if let Some(suppressed) = LINES.admit() {
        tracing::error!(suppressed, "a call failed: {cause}");
    }
    Code::Internal.because("Hookline failed, and has logged the cause for its operator")
}

/// As [`internal`], for a fault that may pass. The caller learns only `what` is unavailable.
fn unavailable(what: &str, cause: impl std::fmt::Display) -> ApiError {
    static LINES: Throttle = Throttle::per_minute(20);
    API_FAULTS.add_to("unavailable", 1);
    if let Some(suppressed) = LINES.admit() {
        tracing::warn!(suppressed, "a call failed: {cause}");
    }
    Code::Unavailable.because(format!("{what} is unavailable: try again shortly"))
}

impl From<StreamError> for ApiError {
    fn from(error: StreamError) -> Self {
        match error {
            StreamError::Unavailable(cause) => unavailable("Hookline's log", cause),
            StreamError::Fatal(cause) => internal(cause),
        }
    }
}

impl From<LedgerError> for ApiError {
    fn from(error: LedgerError) -> Self {
        match error {
            LedgerError::Unavailable(cause) => unavailable("the delivery log", cause),
            other => internal(other),
        }
    }
}

impl From<SealError> for ApiError {
    fn from(error: SealError) -> Self {
        internal(error)
    }
}

impl From<StoredError> for ApiError {
    fn from(error: StoredError) -> Self {
        internal(error)
    }
}

impl From<EventError> for ApiError {
    fn from(error: EventError) -> Self {
        Code::InvalidArgument.because(error.to_string())
    }
}
