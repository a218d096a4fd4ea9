//! Keeps a fresh OAUTHBEARER token in every Kafka client of the process.
//!
//! librdkafka would need curl for this, and would fetch a token for each client. Here one thread renews one token for
//! the whole process at half its life, so no client waits for the issuer.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use hookline_model::Timestamp;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::client::TokenHolders;
use super::issuer::{Issuer, OperatorProperties};
use crate::StreamError;
use crate::threads::spawn_thread;

const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

type SharedHolders = Arc<Mutex<TokenHolders>>;

/// The token that the clients of a configuration and of its clones share. Fetching starts with the first client.
#[derive(Clone, Default)]
pub struct OidcTokens(Arc<Mutex<Option<SharedHolders>>>);

impl OidcTokens {
    /// `None` unless the properties ask for OIDC.
    pub(super) fn holders(
        &self,
        properties: &OperatorProperties,
    ) -> Result<Option<SharedHolders>, StreamError> {
        let mut holders = self.0.lock();
        if holders.is_none() {
            let issuer = Issuer::new(properties)
                .map_err(|problems| StreamError::Fatal(problems.join("\n")))?;
            if let Some(issuer) = issuer {
                *holders = Some(start_fetching(issuer)?);
            }
        }
        Ok(holders.clone())
    }
}

fn start_fetching(issuer: Issuer) -> Result<SharedHolders, StreamError> {
    let tokio = Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| StreamError::unavailable("start fetching OIDC tokens", error))?;
    let holders = Arc::default();
    let weak = Arc::downgrade(&holders);
    spawn_thread("kafka-oidc", move || keep_fresh(&issuer, &weak, &tokio))?;
    Ok(holders)
}

/// Ends once the configuration has been dropped. While the issuer fails, clients keep the token that they have.
///
/// This is a timer and not [`crate::retry`]'s loop: no error is final, and the pause follows the token's life.
fn keep_fresh(issuer: &Issuer, holders: &Weak<Mutex<TokenHolders>>, tokio: &Runtime) {
    let mut pause_after_failure = SHORTEST_PAUSE;
    while let Some(holders) = holders.upgrade() {
        let pause = match tokio.block_on(issuer.fetch()) {
            Ok(token) => {
                let life = token.expires_at.since(Timestamp::now());
                holders.lock().hand_out(token);
                pause_after_failure = SHORTEST_PAUSE;
                life / 2
            }
            Err(cause) => {
                let problem = format!("no OIDC token could be had: {cause}");
                let last_problem = holders.lock().problem.replace(problem.clone());
                if last_problem.as_ref() != Some(&problem) {
                    tracing::warn!("Kafka: {problem}");
                }
                pause_after_failure = (pause_after_failure * 2).min(LONGEST_PAUSE_AFTER_FAILURE);
                pause_after_failure
            }
        };
        drop(holders);
        thread::sleep(pause.max(SHORTEST_PAUSE));
    }
}
