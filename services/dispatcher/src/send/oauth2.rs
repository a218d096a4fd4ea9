//! Fetches and caches OAuth2 tokens by the client-credentials grant.
//!
//! The token URL is a customer's URL too, so it goes through the same policy and the same clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use hookline_model::egress::EgressPolicy;
use hookline_model::{Timestamp, WebhookId};
use hookline_oauth2::{
    ClientAuthentication, Credentials, ExpiryClaim, LifetimeRule, TokenError, read_token,
};
use hookline_proto::log::Outcome;
use hookline_proto::v1::OAuth2;
use http::header::USER_AGENT;
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use reqwest::{Client, Response};
use tokio::time::Instant;

use super::clients::HttpClients;
use super::failure::AttemptFailure;

const MAX_ANSWER_BYTES: usize = 64 << 10;
/// A customer's token is opaque to us, and is kept for an hour at most.
const LIFETIME: LifetimeRule = LifetimeRule {
    assumed: Duration::from_secs(3600),
    longest: Some(Duration::from_secs(3600)),
    expiry_claim: ExpiryClaim::Ignored,
};
/// Past this, all are dropped and fetched again as they are needed.
const MAX_TOKENS: usize = 100_000;

pub struct Token {
    pub header: HeaderValue,
    pub was_cached: bool,
}

struct CachedToken {
    credentials: OAuth2,
    header: HeaderValue,
    good_until: Instant,
}

/// A webhook's requests take turns at its entry, so that they share one fetch.
#[derive(Default)]
pub struct TokenCache(Mutex<HashMap<WebhookId, Arc<tokio::sync::Mutex<Option<CachedToken>>>>>);

impl TokenCache {
    fn entry(&self, webhook: WebhookId) -> Arc<tokio::sync::Mutex<Option<CachedToken>>> {
        let mut tokens = self.0.lock();
        if tokens.len() >= MAX_TOKENS {
            tokens.clear();
        }
        tokens.entry(webhook).or_default().clone()
    }

    pub async fn get(
        &self,
        webhook: WebhookId,
        credentials: &OAuth2,
        client: &Client,
        clients: &HttpClients,
        policy: &EgressPolicy,
    ) -> Result<Token, AttemptFailure> {
        let mut cached = self.entry(webhook).lock_owned().await;
        if let Some(token) = cached
            .as_ref()
            .filter(|token| token.credentials == *credentials && Instant::now() < token.good_until)
        {
            return Ok(Token {
                header: token.header.clone(),
                was_cached: true,
            });
        }
        let endpoint = TokenEndpoint {
            credentials,
            client,
            clients,
            policy,
        };
        let fetched = endpoint.fetch().await.map_err(|cause| {
            // A fault of the operator's proxy is not held against the webhook, here either.
            let outcome = if cause.outcome == Outcome::Proxy {
                Outcome::Proxy
            } else {
                Outcome::Token
            };
            AttemptFailure::new(outcome, format!("no OAuth2 token could be had: {cause}"))
        })?;
        Ok(Token {
            header: cached.insert(fetched).header.clone(),
            was_cached: false,
        })
    }

    /// Drops a token that was refused, unless another request has replaced it already.
    pub async fn forget(&self, webhook: WebhookId, refused: &HeaderValue) {
        self.entry(webhook)
            .lock()
            .await
            .take_if(|token| token.header == refused);
    }
}

struct TokenEndpoint<'a> {
    credentials: &'a OAuth2,
    client: &'a Client,
    clients: &'a HttpClients,
    policy: &'a EgressPolicy,
}

impl TokenEndpoint<'_> {
    /// RFC 6749 has every server accept HTTP Basic, yet some take the credentials only in the form.
    async fn fetch(&self) -> Result<CachedToken, AttemptFailure> {
        let mut response = self.ask(ClientAuthentication::Basic).await?;
        if matches!(
            response.status(),
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED
        ) {
            response = self.ask(ClientAuthentication::Form).await?;
        }
        if response.status() == StatusCode::PROXY_AUTHENTICATION_REQUIRED
            && self.clients.has_proxy()
        {
            return Err(AttemptFailure::new(
                Outcome::Proxy,
                format!("the sender's proxy answered {}", response.status()),
            ));
        }
        let token = read_token(response, MAX_ANSWER_BYTES)
            .await
            .map_err(unusable_answer)?;
        let mut header = HeaderValue::try_from(format!("Bearer {}", token.value))
            .map_err(|_| unusable_answer(TokenError::NoToken))?;
        header.set_sensitive(true);
        let now = Timestamp::now();
        let life = token.expires_at(now, LIFETIME).since(now);
        // The last tenth is left unused, so that the token does not end on its way to the endpoint.
        Ok(CachedToken {
            credentials: self.credentials.clone(),
            header,
            good_until: Instant::now() + life * 9 / 10,
        })
    }

    async fn ask(&self, authentication: ClientAuthentication) -> Result<Response, AttemptFailure> {
        let OAuth2 {
            token_url,
            client_id,
            client_secret,
            scopes,
        } = self.credentials;
        let url = self
            .policy
            .check_url(token_url)
            .map_err(|forbidden| AttemptFailure::forbidden(&forbidden))?;
        self.clients.check_behind_proxy(&url).await?;
        let scope = scopes.join(" ");
        let credentials = Credentials {
            client_id,
            client_secret,
            scope: (!scope.is_empty()).then_some(&scope),
        };
        let request = credentials
            .token_request(self.client, url, authentication)
            .header(USER_AGENT, concat!("Hookline/", env!("CARGO_PKG_VERSION")))
            .build()
            .map_err(|error| no_token(error.without_url().to_string()))?;
        self.clients.execute(self.client, request).await
    }
}

fn unusable_answer(error: TokenError) -> AttemptFailure {
    match error {
        TokenError::Rejected(status) => no_token(format!(
            "the token URL answered with status {status}: check the client id, secret and scopes"
        )),
        TokenError::BrokeOff(_) => no_token("the token URL's answer broke off"),
        TokenError::TooLarge => {
            no_token("the token URL's answer is larger than the limit of 64 KiB")
        }
        TokenError::NoToken => no_token("the token URL's answer holds no usable access_token"),
    }
}

fn no_token(cause: impl Into<String>) -> AttemptFailure {
    AttemptFailure::new(Outcome::Token, cause)
}
