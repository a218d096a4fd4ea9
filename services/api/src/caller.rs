//! What a caller may do: which calls it may make, and whose things it may see.

use hookline_model::ClientId;
use hookline_model::event::TraceContext;
use hookline_proto::v1::route::Access;

use crate::error::{invalid, not_found};
use crate::{ApiError, Code};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallerRole {
    /// May make every call, about any client.
    Operator,
    /// May manage this client's webhooks, and read their deliveries.
    Client(ClientId),
    /// May only publish. If it names a client, it may publish only that client's events.
    Publisher(Option<ClientId>),
}

/// Someone whose key or pass has been checked.
#[derive(Clone, Debug)]
pub struct Caller {
    pub role: CallerRole,
    /// Its name in the audit trail: `operator`, `console`, or the id of its key.
    pub actor: String,
    /// The trace that the call belongs to.
    pub trace: TraceContext,
}

impl Caller {
    pub fn operator() -> Self {
        Self::new(CallerRole::Operator, "operator")
    }

    pub(crate) fn new(role: CallerRole, actor: &str) -> Self {
        Self {
            role,
            actor: actor.into(),
            trace: TraceContext::default(),
        }
    }

    pub fn is_operator(&self) -> bool {
        self.role == CallerRole::Operator
    }

    /// Whether it may make a call whose route in `proto/` asks for `access`.
    pub(crate) fn check_access(&self, access: Access) -> Result<(), ApiError> {
        match (&self.role, access) {
            (CallerRole::Operator, _)
            | (CallerRole::Client(_), Access::Client)
            | (CallerRole::Publisher(_), Access::Publisher) => Ok(()),
            (CallerRole::Client(_), _) => Err(Code::PermissionDenied
                .because("a client key only manages its webhooks and reads their log")),
            (CallerRole::Publisher(_), _) => {
                Err(Code::PermissionDenied.because("a publisher key only publishes events"))
            }
        }
    }

    /// Whether it may see and change the webhooks and deliveries of `client`.
    pub(crate) fn owns(&self, client: &str) -> bool {
        match &self.role {
            CallerRole::Operator => true,
            CallerRole::Client(own) => own.as_str() == client,
            CallerRole::Publisher(_) => false,
        }
    }

    /// The client that a call is confined to, given the `clientId` that it names, which may be
    /// empty. `None` means every client.
    pub(crate) fn confined_to(&self, named: &str) -> Result<Option<ClientId>, ApiError> {
        if !named.is_empty() && !self.owns(named) {
            return Err(not_found("client"));
        }
        match &self.role {
            CallerRole::Client(own) => Ok(Some(own.clone())),
            _ if named.is_empty() => Ok(None),
            _ => Ok(Some(named.into())),
        }
    }

    /// As [`Self::confined_to`], for a call that must be about exactly one client.
    pub(crate) fn one_client(&self, named: &str) -> Result<ClientId, ApiError> {
        self.confined_to(named)?
            .ok_or_else(|| invalid("clientId", "is required with the operator key"))
    }
}
