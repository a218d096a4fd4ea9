//! Changes the registry: check, append, read back, and check again if another replica came first.

use std::sync::Arc;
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
        let _turn = self.turn_for(client).lock_owned().await;
        self.catch_up().await?;
        let started = Instant::now();
        while started.elapsed() < PATIENCE {
            let now = Timestamp::now();
            let (based_on, (proposal, decided)) = {
                let registry = self.read();
                (registry.version(client), decide(&registry, now)?)
            };
            let Some(Proposal { kind, summary }) = proposal else {
                return Ok(decided);
            };
            let (client_id, actor, nonce) = (client.to_string(), actor.into(), rand::random());
            let fact = Fact {
                client_id,
                based_on,
                nonce,
                time: now.micros(),
                actor,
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

    fn turn_for(&self, client: &ClientId) -> Arc<tokio::sync::Mutex<()>> {
        let mut turns = self.turns.lock();
        turns.retain(|_, turn| turn.strong_count() > 0);
        let turn = turns
            .get(client)
            .and_then(|turn| turn.upgrade())
            .unwrap_or_default();
        turns.insert(client.clone(), Arc::downgrade(&turn));
        turn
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
        let applied = tokio::time::timeout(PATIENCE, told)
            .await
            .ok()
            .and_then(Result::ok);
        applied.ok_or_else(|| {
            StreamError::Unavailable(
                "the change was written, but could not be read back in time".into(),
            )
        })
    }
}
