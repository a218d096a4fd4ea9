//! What the console reads beyond the API's calls. Each question checks its caller's permissions,
//! just as a call does.

use hookline_ledger::Activity;
use hookline_model::{Timestamp, WebhookId};
use hookline_proto::v1;
use hookline_proto::v1::route::Access;

use crate::error::not_found;
use crate::operations::clients;
use crate::{Api, ApiError, Caller};

impl Api {
    /// A client's name, grants and limits, which the client itself may see too.
    pub async fn profile(&self, caller: &Caller, client: &str) -> Result<v1::Client, ApiError> {
        caller.check_access(Access::Client)?;
        let id = caller.one_client(client)?.to_string();
        clients::get(self, caller, v1::GetClientRequest { id }).await
    }

    /// The attempts of the caller's webhooks, by webhook and then by hour.
    pub async fn activity(
        &self,
        caller: &Caller,
        webhooks: &[WebhookId],
        since: Timestamp,
    ) -> Result<Vec<Activity>, ApiError> {
        caller.check_access(Access::Client)?;
        let is_owned = |id: &WebhookId| {
            self.registry
                .read()
                .webhook(*id)
                .is_some_and(|(_, client)| caller.owns(client.id.as_str()))
        };
        if !webhooks.iter().all(is_owned) {
            return Err(not_found("webhook"));
        }
        Ok(self.ledger.activity(webhooks, since).await?)
    }

    /// The webhooks with the most failed attempts. Some may have been deleted.
    pub async fn most_failing(
        &self,
        caller: &Caller,
        since: Timestamp,
        limit: usize,
    ) -> Result<Vec<Activity>, ApiError> {
        caller.check_access(Access::Operator)?;
        Ok(self.ledger.most_failing(since, limit).await?)
    }

    /// The webhooks with the most deliveries waiting. Some may have been deleted.
    pub async fn most_backlogged(
        &self,
        caller: &Caller,
        limit: usize,
    ) -> Result<Vec<WebhookId>, ApiError> {
        caller.check_access(Access::Operator)?;
        let backlogs = self.ledger.most_backlogged(limit).await?;
        Ok(backlogs.into_iter().map(|(webhook, _)| webhook).collect())
    }
}
