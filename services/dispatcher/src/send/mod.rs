//! Makes one attempt: renders it, sends it, and records what happened.
//!
//! An endpoint's failure is data, never an error. One deadline covers everything from DNS to the
//! last byte, and no answer can hold a slot past it or take more than a few KiB.

mod answer;
mod clients;
mod egress;
mod failure;
mod oauth2;
mod render;
mod resolver;

use std::sync::Arc;

use hookline_model::Timestamp;
use hookline_proto::log::{Attempt, Outcome, Secrets};
use hookline_proto::v1::OAuth2;
use hookline_registry::{Keyring, Policy};
use hookline_telemetry::Throttle;
use http::StatusCode;
use http::header::AUTHORIZATION;
use tokio::time::{Instant, timeout_at};

use self::clients::HttpClients;
pub use self::clients::check_client_certificate;
pub use self::egress::{Egress, EgressError};
use self::failure::AttemptFailure;
use self::oauth2::{Token, TokenCache};
use crate::machine::Request;

pub struct Sender {
    policy: Arc<Policy>,
    keyring: Arc<Keyring>,
    clients: HttpClients,
    tokens: TokenCache,
}

impl Sender {
    pub fn new(
        policy: Arc<Policy>,
        keyring: Arc<Keyring>,
        egress: &Egress,
    ) -> Result<Self, EgressError> {
        Ok(Self {
            clients: HttpClients::new(egress, &policy.egress)?,
            policy,
            keyring,
            tokens: TokenCache::default(),
        })
    }

    /// Returns `None` if the request was not started: `may_start` said no, or the fault is ours.
    pub async fn attempt(
        &self,
        request: &Request,
        may_start: impl Fn() -> bool,
    ) -> Option<Attempt> {
        let webhook = &request.terms.webhook;
        let secrets = match self.keyring.open(webhook) {
            Ok(secrets) => secrets,
            Err(error) => {
                static LINES: Throttle = Throttle::per_minute(5);
                if let Some(suppressed) = LINES.admit() {
                    tracing::error!(suppressed, "{error}");
                }
                return None;
            }
        };
        let started = Instant::now();
        let timeout = request.terms.timeout();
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
            Err(_) => Some(AttemptFailure::timeout(timeout)),
        };
        if let Some(AttemptFailure { outcome, error }) = failure {
            attempt.set_outcome(outcome);
            attempt.error = error;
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
    ) -> Result<Started, AttemptFailure> {
        let mut outgoing = render::render(request, secrets, &self.policy, attempt)?;
        let client = self.clients.client_for(request, secrets).await?;
        self.clients.check_behind_proxy(outgoing.url()).await?;
        let mut token = None;
        if let Some(credentials) = &secrets.oauth2 {
            let fetched = self.token(request, credentials, &client).await?;
            outgoing
                .headers_mut()
                .insert(AUTHORIZATION, fetched.header.clone());
            token = Some(fetched);
        }
        if !may_start() {
            return Ok(Started::No);
        }

        let response = self.clients.execute(&client, outgoing).await?;
        answer::record_head(&response, self.clients.has_proxy(), attempt);
        if let Some(token) = token
            && response.status() == StatusCode::UNAUTHORIZED
        {
            let webhook = request.terms.webhook.id;
            self.tokens.forget(webhook, &token.header).await;
            if token.was_cached && !request.is_resend {
                attempt.set_outcome(Outcome::StaleToken);
            }
        }
        answer::record_body(response, attempt).await;
        Ok(Started::Yes)
    }

    /// It has a deadline of its own, so that the endpoint is not blamed for a slow token URL.
    async fn token(
        &self,
        request: &Request,
        credentials: &OAuth2,
        client: &reqwest::Client,
    ) -> Result<Token, AttemptFailure> {
        let webhook = request.terms.webhook.id;
        let policy = &self.policy.egress;
        let token = self
            .tokens
            .get(webhook, credentials, client, &self.clients, policy);
        let patience = request.terms.timeout() * 3 / 4;
        match tokio::time::timeout(patience, token).await {
            Ok(token) => token,
            Err(_) => Err(AttemptFailure::token_timeout(patience)),
        }
    }
}

enum Started {
    Yes,
    No,
}
