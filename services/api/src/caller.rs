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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::definition::definition;
    use crate::fixtures::{assert_invalid, assert_refused, client, publisher};

    /// The methods in `proto/` that the caller may call, in alphabetical order.
    fn calls_open_to(caller: &Caller) -> Vec<&'static str> {
        let mut names = Vec::new();
        for method in &definition().unwrap().methods {
            if caller.check_access(method.route.access()).is_ok() {
                names.push(method.descriptor.name());
            }
        }
        names.sort_unstable();
        names
    }

    #[test]
    fn the_operator_may_make_every_call() {
        let all = definition().unwrap().methods.len();
        assert_eq!(calls_open_to(&Caller::operator()).len(), all);
    }

    #[test]
    fn a_client_may_only_manage_webhooks_and_read_their_log() {
        assert_eq!(
            calls_open_to(&client("acme")),
            [
                "CreateWebhook",
                "DeleteWebhook",
                "GetWebhook",
                "GetWebhookDelivery",
                "GetWebhookUsage",
                "ListEventTypes",
                "ListWebhookDeliveries",
                "ListWebhooks",
                "RedeliverWebhookDelivery",
                "ReplayWebhookDeliveries",
                "RotateWebhookSecret",
                "TriggerTestWebhookDelivery",
                "UpdateWebhook"
            ]
        );
        assert_refused(
            client("acme").check_access(Access::Publisher),
            Code::PermissionDenied,
            "a client key only manages its webhooks and reads their log",
        );
    }

    #[test]
    fn a_publisher_may_only_publish_even_if_it_belongs_to_a_client() {
        for caller in [publisher(None), publisher(Some("acme"))] {
            assert_eq!(calls_open_to(&caller), ["PublishEvent", "PublishEvents"]);
            assert_refused(
                caller.check_access(Access::Client),
                Code::PermissionDenied,
                "a publisher key only publishes events",
            );
            assert!(!caller.owns("acme"));
        }
    }

    #[test]
    fn a_call_whose_route_names_no_access_is_the_operators_alone() {
        assert_eq!(Caller::operator().check_access(Access::Unspecified), Ok(()));
        assert!(client("acme").check_access(Access::Unspecified).is_err());
        assert!(publisher(None).check_access(Access::Unspecified).is_err());
    }

    #[test]
    fn a_client_owns_only_what_has_exactly_its_id() {
        assert!(client("acme").owns("acme"));
        for other in ["globex", "ACME", "acme2", "acm", ""] {
            assert!(!client("acme").owns(other), "{other}");
            assert!(Caller::operator().owns(other), "{other}");
        }
    }

    #[test]
    fn a_client_is_confined_to_itself_whether_or_not_it_names_itself() {
        for named in ["", "acme"] {
            assert_eq!(client("acme").confined_to(named), Ok(Some("acme".into())));
            assert_eq!(client("acme").one_client(named), Ok("acme".into()));
        }
    }

    #[test]
    fn a_client_that_names_another_does_not_learn_whether_it_exists() {
        assert_refused(
            client("acme").confined_to("globex"),
            Code::NotFound,
            "there is no client with this id",
        );
    }

    #[test]
    fn the_operator_is_confined_only_to_a_client_that_it_names() {
        let operator = Caller::operator();
        assert_eq!(operator.confined_to(""), Ok(None));
        assert_eq!(operator.confined_to("acme"), Ok(Some("acme".into())));
        assert_invalid(
            operator.one_client(""),
            "clientId: is required with the operator key",
        );
    }
}
