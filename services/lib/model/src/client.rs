//! A customer of the platform, and what it may see.

use hookline_proto::v1::{self, Event};

use crate::event::{concerns, is_own};
use crate::{ClientId, Limits, Plans};

/// A client as the registry holds it.
#[derive(Clone, Debug, PartialEq)]
pub struct Client {
    pub id: ClientId,
    pub settings: v1::Client,
}

impl Client {
    pub fn new(settings: v1::Client) -> Self {
        Self {
            id: settings.id.as_str().into(),
            settings,
        }
    }

    /// The ids of the organizations granted to it.
    pub fn grants(&self) -> impl Iterator<Item = &str> {
        self.settings
            .organizations
            .iter()
            .map(|organization| organization.id.as_str())
    }

    /// Whether the event is of its own account, or names something granted to it. Hookline's own
    /// events are only ever for the client that they concern.
    pub fn may_see(&self, event: &Event) -> bool {
        if event.account_id == self.id.as_str() {
            return true;
        }
        !is_own(&event.r#type) && self.grants().any(|grant| concerns(event, grant))
    }

    pub fn limits(&self, plans: &Plans) -> Limits {
        plans
            .limits(&self.settings.plan)
            .with(self.settings.limits.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sees(account: &str, organizations: &[&str], kind: &str) -> bool {
        let grant = v1::Organization {
            id: "biz_1".into(),
            ..Default::default()
        };
        let client = Client::new(v1::Client {
            id: "123".into(),
            organizations: vec![grant],
            ..Default::default()
        });
        let organizations = organizations.iter().map(|id| id.to_string()).collect();
        client.may_see(&Event {
            account_id: account.into(),
            organizations,
            r#type: kind.into(),
            ..Event::default()
        })
    }

    #[test]
    fn a_client_sees_its_account_and_its_grants() {
        assert!(sees("123", &[], "a"));
        assert!(sees("biz_1", &[], "a"));
        assert!(sees("456", &["biz_2", "biz_1"], "a"));
        assert!(!sees("456", &["biz_2"], "a"));
    }

    #[test]
    fn an_organization_that_shares_its_id_is_no_grant() {
        assert!(!sees("456", &["123"], "a"));
    }

    #[test]
    fn a_grant_does_not_show_another_clients_trouble() {
        assert!(!sees("biz_1", &[], crate::event::WEBHOOK_DISABLED));
    }
}
