//! Which webhook a queue is for, and what the registry says of it.

use hookline_model::{ClientId, WebhookId};
use hookline_proto::log::Standing;
use hookline_registry::Terms;
use hookline_stream::Offset;

use crate::machine::resources::SharedResources;

/// - The client never changes once it is known.
/// - The registry is never believed before it has been read as far as any delivery asks. Until then
///   a webhook that was just created would look as if it had been deleted.
pub struct QueueWebhook {
    id: WebhookId,
    /// Empty until a delivery or the registry has named it, since it is not saved.
    client: ClientId,
    needed_registry_offset: Offset,
}

pub enum Lookup {
    Found(Terms),
    Deleted,
    /// This process's registry is behind, or its settings lack the webhook's dialect.
    NotYet,
}

impl QueueWebhook {
    pub(super) fn restore(id: WebhookId, standing: &Standing) -> Self {
        Self {
            id,
            client: ClientId::default(),
            needed_registry_offset: standing.registry_offset,
        }
    }

    pub(super) fn save(&self, standing: &mut Standing) {
        standing.registry_offset = self.needed_registry_offset;
    }

    pub fn id(&self) -> WebhookId {
        self.id
    }

    pub fn client(&self) -> &ClientId {
        &self.client
    }

    pub fn learn_client(&mut self, client: &str) {
        if self.client.as_str().is_empty() {
            self.client = client.into();
        }
    }

    pub fn need_registry_up_to(&mut self, offset: Offset) {
        self.needed_registry_offset = self.needed_registry_offset.max(offset);
    }

    pub fn look_up(&mut self, shared: &SharedResources) -> Lookup {
        let registry = shared.registry.read();
        if registry.next_offset() < self.needed_registry_offset {
            return Lookup::NotYet;
        }
        let Some((webhook, client)) = registry.webhook(self.id) else {
            return Lookup::Deleted;
        };
        self.learn_client(client.id.as_str());
        let terms = shared.policy.terms(webhook, client);
        terms.map_or(Lookup::NotYet, Lookup::Found)
    }
}
