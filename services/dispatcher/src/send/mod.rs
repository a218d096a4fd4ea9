//! Makes one attempt: renders it, sends it, and records what happened.
//!
//! An endpoint's failure is data, never an error. One deadline covers everything from DNS to the
//! last byte, and no answer can hold a slot past it or take more than a few KiB.

mod answer;
mod clients;
mod failure;
mod oauth2;
mod render;
mod resolver;

use std::net::SocketAddr;
use std::sync::Arc;

use hookline_model::Timestamp;
use hookline_proto::log::{Attempt, Outcome, Secrets};
use hookline_registry::{Keyring, Policy};
use hookline_telemetry::Throttle;
use tokio::time::{Instant, timeout_at};

use self::clients::Clients;
pub use self::clients::check_client_certificate;
use self::failure::Failure;
use self::oauth2::Tokens;
use crate::machine::Request;

/// How requests leave the process. It has no `Debug`, since a proxy's URL can hold a password.
#[derive(Clone, Default)]
pub struct Egress {
    /// Certificates in PEM, trusted beside the system's.
    pub extra_roots: Option<String>,
    pub proxy: Option<String>,
    /// Asked in place of the system's.
    pub name_servers: Vec<SocketAddr>,
}

/// A mistake in the egress settings, named by its key.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct EgressError(String);

pub struct Sender {
    policy: Arc<Policy>,
    keyring: Arc<Keyring>,
    clients: Clients,
    tokens: Tokens,
}

impl Sender {
    pub fn new(
        policy: Arc<Policy>,
        keyring: Arc<Keyring>,
        egress: &Egress,
    ) -> Result<Self, EgressError> {
        Ok(Self {
            clients: Clients::new(egress, &policy.egress)?,
            policy,
            keyring,
            tokens: Tokens::default(),
        })
    }

    /// Returns `None` if the request was not started: `may_start` said no, or the fault is ours.
    pub async fn attempt(
        &self,
        request: &Request,
        may_start: impl Fn() -> bool,
    ) -> Option<Attempt> {
        let webhook = &request.terms.webhook;
        static LINES: Throttle = Throttle::per_minute(5);
        let log = |error: &_| {
            LINES
                .admit()
                .into_iter()
                .for_each(|suppressed| tracing::error!(suppressed, "{error}"))
        };
        let secrets = self.keyring.open(webhook).inspect_err(log).ok()?;
        let (started, timeout) = (Instant::now(), request.terms.timeout());
        let mut attempt = Attempt {
            started_at: Timestamp::now().micros(),
            url: webhook.settings.endpoint_url.clone(),
            ..Attempt::default()
        };

        let exchange = self.exchange(request, &secrets, &mut attempt, may_start);
        let failure = match timeout_at(started + timeout, exchange).await {
            Ok(Ok(Started::No)) => return None,
            Ok(Ok(Started::Yes)) => None,
            Ok(Err(failure)) => Some(failure),
            // The status decides, however the body ends.
            Err(_) if attempt.response_status != 0 => None,
            Err(_) => Some(Failure::timeout(timeout)),
        };
        if let Some(Failure { outcome, error }) = failure {
            (attempt.outcome, attempt.error) = (outcome.into(), error);
        }
        attempt.duration_micros = started.elapsed().as_micros() as u64;
        Some(attempt)
    }

    /// Fills `attempt` in as it goes, so that a timeout keeps what is known by then.
    async fn exchange(
        &self,
        request: &Request,
        secrets: &Secrets,
        attempt: &mut Attempt,
        may_start: impl Fn() -> bool,
    ) -> Result<Started, Failure> {
        let mut outgoing = render::render(request, secrets, &self.policy, attempt)?;
        let client = self.clients.client_for(request, secrets).await?;
        self.clients.check_behind_proxy(outgoing.url()).await?;
        let mut used_cached_token = false;
        if let Some(credentials) = &secrets.oauth2 {
            let token = self.tokens.get(
                request.terms.webhook.id,
                credentials,
                &client,
                &self.clients,
                &self.policy.egress,
            );
            // Its own deadline, so that the endpoint is not blamed for a slow token URL.
            let patience = request.terms.timeout() * 3 / 4;
            let token = tokio::time::timeout(patience, token)
                .await
                .map_err(|_| Failure::token_timeout(patience))??;
            used_cached_token = token.was_cached;
            outgoing
                .headers_mut()
                .insert(http::header::AUTHORIZATION, token.header);
        }
        if !may_start() {
            return Ok(Started::No);
        }

        let sent_token = outgoing
            .headers()
            .get(http::header::AUTHORIZATION)
            .filter(|_| secrets.oauth2.is_some())
            .cloned();
        let response = self.clients.execute(&client, outgoing).await?;
        answer::record_head(&response, self.clients.has_proxy(), attempt);
        if let Some(token) =
            sent_token.filter(|_| response.status() == http::StatusCode::UNAUTHORIZED)
        {
            self.tokens.forget(request.terms.webhook.id, &token).await;
            if used_cached_token && !request.is_resend {
                attempt.set_outcome(Outcome::StaleToken);
            }
        }
        answer::record_body(response, attempt).await;
        Ok(Started::Yes)
    }
}

enum Started {
    Yes,
    No,
}
