//! Changes the registry: check, append, read back, and check again if another replica came first.

use std::sync::{Arc, Weak};
use std::time::Instant;

use hookline_model::{ClientId, Timestamp};
use hookline_proto::log::Fact;
use hookline_proto::log::fact::Kind;
use hookline_stream::{Outgoing, StreamError, Topic};
use tokio::sync::oneshot;

use crate::follower::PATIENCE;
use crate::{Applied, Follower, Registry};

/// A fact to be written, with a line for the audit trail that holds no secret.
pub struct Proposal {
    pub kind: Kind,
    pub summary: String,
}

impl Follower {
    /// Writes what `decide` proposes, if anything, and returns the value that came with it.
    ///
    /// The fact takes effect only if `client` is still as `decide` saw it. Otherwise `decide` is
    /// called again, so it must do nothing but decide.
    pub async fn write<T, E: From<StreamError>>(
        &self,
        client: &ClientId,
        actor: &str,
        decide: impl Fn(&Registry, Timestamp) -> Result<(Option<Proposal>, T), E>,
    ) -> Result<T, E> {
        let _guard = self.write_lock_for(client).lock_owned().await;
        self.catch_up().await?;
        let started = Instant::now();
        while started.elapsed() < PATIENCE {
            let now = Timestamp::now();
            // Both are read under one lock, which must be let go before the next `await`.
            let based_on;
            let (proposal, decided) = {
                let registry = self.read();
                based_on = registry.version(client);
                decide(&registry, now)?
            };
            let Some(Proposal { kind, summary }) = proposal else {
                return Ok(decided);
            };
            let fact = Fact {
                client_id: client.to_string(),
                based_on,
                nonce: rand::random(),
                time: now.micros(),
                actor: actor.into(),
                summary,
                kind: Some(kind),
            };
            if self.append_and_read_back(&fact).await? == Applied::Yes {
                return Ok(decided);
            }
        }
        Err(StreamError::Unavailable(
            "the client is being changed too often at once: try again".into(),
        )
        .into())
    }

    fn write_lock_for(&self, client: &ClientId) -> Arc<tokio::sync::Mutex<()>> {
        let mut locks = self.write_locks.lock();
        locks.retain(|_, lock| lock.strong_count() > 0);
        let lock = locks
            .get(client)
            .and_then(Weak::upgrade)
            .unwrap_or_default();
        locks.insert(client.clone(), Arc::downgrade(&lock));
        lock
    }

    async fn append_and_read_back(&self, fact: &Fact) -> Result<Applied, StreamError> {
        let (tell, told) = oneshot::channel();
        {
            let mut awaited = self.awaited.lock();
            awaited.retain(|_, writer| !writer.is_closed());
            awaited.insert(fact.nonce, tell);
        }
        self.log
            .append(vec![Outgoing::new(Topic::Registry, "", fact)])
            .await?;
        match tokio::time::timeout(PATIENCE, told).await {
            Ok(Ok(applied)) => Ok(applied),
            _ => Err(StreamError::Unavailable(
                "the change was written, but could not be read back in time".into(),
            )),
        }
    }
}
