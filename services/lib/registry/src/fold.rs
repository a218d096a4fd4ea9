//! The fold. It depends on no clock, DNS or setting, so every replica comes to the same result.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use hookline_model::event::Event;
use hookline_model::{Client, ClientId, Timestamp, Webhook, WebhookId};
use hookline_proto::StoredError;
use hookline_proto::log::fact::Kind;
use hookline_proto::log::{self, Fact};
use hookline_stream::Offset;

/// A client and its webhooks.
#[derive(Clone, Debug)]
pub struct Tenant {
    pub client: Arc<Client>,
    /// Oldest first.
    pub webhooks: Vec<Arc<Webhook>>,
}

/// Who changed what, and when.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuditEntry {
    pub offset: Offset,
    pub time: Timestamp,
    pub client: ClientId,
    pub actor: Box<str>,
    pub action: &'static str,
    /// The id of the client, webhook or key.
    pub resource: Box<str>,
    pub summary: Box<str>,
}

/// Whether a fact took effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Applied {
    Yes,
    /// Its client changed after it was checked.
    Stale,
}

/// Every client, webhook and key, as of the facts that have been applied.
#[derive(Clone, Default)]
pub struct Registry {
    next_offset: Offset,
    /// The offset after each client's last fact. It outlives the client, so that a fact checked
    /// before a delete cannot apply after it.
    versions: HashMap<ClientId, Offset>,
    tenants: BTreeMap<ClientId, Tenant>,
    /// The clients to which each organization is granted, so that matching never scans clients.
    grantees: HashMap<String, Vec<ClientId>>,
    webhooks: HashMap<WebhookId, Arc<Webhook>>,
    /// By the SHA-256 of the key.
    keys: HashMap<Vec<u8>, log::Key>,
    partitions: Option<u32>,
    audit: Option<Vec<AuditEntry>>,
}

impl Registry {
    /// A registry that also remembers every change. Only the API needs that.
    pub fn with_audit() -> Self {
        Self {
            audit: Some(Vec::new()),
            ..Self::default()
        }
    }

    /// Fails on a fact that it cannot understand: going on would give replicas different registries.
    pub fn apply(&mut self, offset: Offset, fact: Fact) -> Result<Applied, StoredError> {
        let kind = fact.kind.ok_or(StoredError::UnknownKind)?;
        let client = ClientId::from(fact.client_id.as_str());
        self.next_offset = offset + 1;
        if fact.based_on != self.version(&client) {
            return Ok(Applied::Stale);
        }
        self.versions.insert(client.clone(), offset + 1);
        let (action, resource) = match kind {
            Kind::ClientPut(settings) => (self.put_client(Client::new(settings)), fact.client_id),
            Kind::ClientDeleted(_) => (self.delete_client(&client), fact.client_id),
            Kind::WebhookPut(stored) => {
                let webhook = Webhook::from_stored(stored)?;
                let id = webhook.settings.id.clone();
                (self.put_webhook(webhook), id)
            }
            Kind::WebhookDeleted(log::WebhookDeleted { id }) => {
                (self.delete_webhook(&client, &id), id)
            }
            Kind::KeyCreated(key) => {
                let settings = key
                    .settings
                    .as_ref()
                    .ok_or_else(|| StoredError::field("key"))?;
                let id = settings.id.clone();
                self.keys.insert(key.sha256.to_vec(), key);
                ("key.created", id)
            }
            Kind::KeyRevoked(log::KeyRevoked { id }) => {
                self.keys
                    .retain(|_, key| key.settings.as_ref().is_some_and(|key| key.id != id));
                ("key.revoked", id)
            }
            Kind::Layout(layout) => {
                self.partitions = Some(layout.partitions);
                return Ok(Applied::Yes);
            }
        };
        if let Some(audit) = &mut self.audit {
            audit.push(AuditEntry {
                offset,
                time: Timestamp::from_micros(fact.time),
                client,
                actor: fact.actor.into(),
                action,
                resource: resource.into(),
                summary: fact.summary.into(),
            });
        }
        Ok(Applied::Yes)
    }

    /// This and the three like it return the action that the audit trail shows.
    fn put_client(&mut self, client: Client) -> &'static str {
        let earlier = self.remove_tenant(&client.id);
        let action = if earlier.is_some() {
            "client.updated"
        } else {
            "client.created"
        };
        for grant in client.grants() {
            self.grantees
                .entry(grant.into())
                .or_default()
                .push(client.id.clone());
        }
        let webhooks = earlier.map(|tenant| tenant.webhooks).unwrap_or_default();
        self.tenants.insert(
            client.id.clone(),
            Tenant {
                client: Arc::new(client),
                webhooks,
            },
        );
        action
    }

    fn delete_client(&mut self, id: &ClientId) -> &'static str {
        if let Some(tenant) = self.remove_tenant(id) {
            for webhook in tenant.webhooks {
                self.webhooks.remove(&webhook.id);
            }
        }
        self.keys.retain(|_, key| {
            key.settings
                .as_ref()
                .is_some_and(|key| key.client_id != id.as_str())
        });
        "client.deleted"
    }

    fn remove_tenant(&mut self, id: &ClientId) -> Option<Tenant> {
        let tenant = self.tenants.remove(id)?;
        for grant in tenant.client.grants() {
            self.grantees
                .entry(grant.into())
                .or_default()
                .retain(|grantee| grantee != id);
        }
        Some(tenant)
    }

    fn put_webhook(&mut self, webhook: Webhook) -> &'static str {
        let webhook = Arc::new(webhook);
        let Some(Tenant { webhooks, .. }) = self.tenants.get_mut(&webhook.client) else {
            return "webhook.ignored";
        };
        if self.webhooks.insert(webhook.id, webhook.clone()).is_none() {
            webhooks.push(webhook);
            return "webhook.created";
        }
        for earlier in webhooks {
            if earlier.id == webhook.id {
                *earlier = webhook.clone();
            }
        }
        "webhook.updated"
    }

    fn delete_webhook(&mut self, client: &ClientId, id: &str) -> &'static str {
        if let Some(tenant) = self.tenants.get_mut(client)
            && let Some(id) = WebhookId::parse(id)
        {
            tenant.webhooks.retain(|webhook| webhook.id != id);
            self.webhooks.remove(&id);
        }
        "webhook.deleted"
    }

    /// Every fact before this offset has been applied.
    pub fn next_offset(&self) -> Offset {
        self.next_offset
    }

    /// What a fact about the client must be based on.
    pub fn version(&self, client: &ClientId) -> Offset {
        self.versions.get(client).copied().unwrap_or_default()
    }

    pub fn tenant(&self, client: &str) -> Option<&Tenant> {
        self.tenants.get(client)
    }

    pub fn tenants(&self) -> impl Iterator<Item = &Tenant> {
        self.tenants.values()
    }

    pub fn webhook(&self, id: WebhookId) -> Option<(&Arc<Webhook>, &Arc<Client>)> {
        let webhook = self.webhooks.get(&id)?;
        Some((webhook, &self.tenants.get(&webhook.client)?.client))
    }

    pub fn key_by_hash(&self, sha256: &[u8]) -> Option<&hookline_proto::v1::Key> {
        self.keys.get(sha256)?.settings.as_ref()
    }

    pub fn keys(&self) -> impl Iterator<Item = &hookline_proto::v1::Key> {
        self.keys.values().filter_map(|key| key.settings.as_ref())
    }

    pub fn partitions(&self) -> Option<u32> {
        self.partitions
    }

    /// Oldest first.
    pub fn audit(&self) -> &[AuditEntry] {
        self.audit.as_deref().unwrap_or_default()
    }

    /// The webhooks that an event reaches, each once, inactive ones included.
    pub fn matching<'a>(&'a self, event: &'a Event) -> impl Iterator<Item = &'a Arc<Webhook>> {
        let named = event.organizations.iter().chain([&event.account_id]);
        let grantees = named
            .filter_map(|id| self.grantees.get(id))
            .flatten()
            .map(ClientId::as_str);
        let mut clients: Vec<_> = grantees.chain([event.account_id.as_str()]).collect();
        clients.sort_unstable();
        clients.dedup();
        let tenants = clients
            .into_iter()
            .filter_map(|id| self.tenant(id))
            .filter(|tenant| tenant.client.may_see(event));
        tenants
            .flat_map(|tenant| &tenant.webhooks)
            .filter(|webhook| webhook.wants(event))
    }
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1;

    use super::*;

    fn client(id: &str, grants: &[&str]) -> Kind {
        let organizations = grants
            .iter()
            .map(|id| v1::Organization {
                id: id.to_string(),
                ..Default::default()
            })
            .collect();
        Kind::ClientPut(v1::Client {
            id: id.into(),
            organizations,
            ..Default::default()
        })
    }

    fn webhook(client: &str, number: u128) -> Kind {
        let id = WebhookId::from_u128(number).to_string();
        let settings = v1::Webhook {
            id,
            client_id: client.into(),
            event_types: vec!["*".into()],
            ..Default::default()
        };
        Kind::WebhookPut(log::Webhook {
            settings: Some(settings),
            ..Default::default()
        })
    }

    impl Registry {
        fn checked(&self, client: &str, kind: Kind) -> Fact {
            Fact {
                client_id: client.into(),
                based_on: self.version(&client.into()),
                kind: Some(kind),
                ..Fact::default()
            }
        }

        fn append(&mut self, fact: Fact) -> Applied {
            self.apply(self.next_offset(), fact).unwrap()
        }

        fn write(&mut self, client: &str, kind: Kind) {
            assert_eq!(self.append(self.checked(client, kind)), Applied::Yes);
        }

        fn reached(&self, account: &str, organizations: &[&str]) -> Vec<WebhookId> {
            let organizations = organizations.iter().map(|id| id.to_string()).collect();
            let event = Event {
                account_id: account.into(),
                organizations,
                ..Event::default()
            };
            self.matching(&event).map(|webhook| webhook.id).collect()
        }
    }

    #[test]
    fn of_two_facts_checked_at_once_only_the_first_applies() {
        let mut registry = Registry::with_audit();
        registry.write("a", client("a", &[]));
        let first = registry.checked("a", webhook("a", 1));
        let second = registry.checked("a", webhook("a", 2));
        let neighbours = registry.checked("b", client("b", &[]));
        assert_eq!(
            [first, second, neighbours].map(|fact| registry.append(fact)),
            [Applied::Yes, Applied::Stale, Applied::Yes]
        );
        let actions: Vec<_> = registry.audit().iter().map(|entry| entry.action).collect();
        assert_eq!(
            actions,
            ["client.created", "webhook.created", "client.created"]
        );
    }

    #[test]
    fn a_deleted_client_comes_back_with_nothing() {
        let mut registry = Registry::default();
        let replayed_create = registry.checked("a", client("a", &["biz"]));
        registry.append(replayed_create.clone());
        registry.write("a", webhook("a", 1));
        registry.write("a", Kind::ClientDeleted(log::ClientDeleted {}));
        assert_eq!(registry.append(replayed_create), Applied::Stale);
        registry.write("a", client("a", &[]));
        assert!(
            registry.reached("a", &["biz"]).is_empty()
                && registry.webhook(WebhookId::from_u128(1)).is_none()
        );
    }

    #[test]
    fn an_event_reaches_each_webhook_once_and_only_under_a_current_grant() {
        let mut registry = Registry::default();
        for (id, grants, number) in [
            ("a", &["biz", "a"][..], 1),
            ("b", &["biz"], 2),
            ("c", &[], 3),
        ] {
            registry.write(id, client(id, grants));
            registry.write(id, webhook(id, number));
        }
        assert_eq!(
            registry.reached("a", &["biz"]),
            [1, 2].map(WebhookId::from_u128)
        );
        registry.write("b", client("b", &[]));
        assert_eq!(registry.reached("a", &["biz"]), [WebhookId::from_u128(1)]);
    }

    #[test]
    fn an_unknown_kind_of_fact_stops_the_fold() {
        assert!(matches!(
            Registry::default().apply(0, Fact::default()),
            Err(StoredError::UnknownKind)
        ));
    }
}
