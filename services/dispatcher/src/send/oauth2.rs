//! Fetches and caches OAuth2 tokens by the client-credentials grant.
//!
//! The token URL is a customer's URL too, so it goes through the same policy and the same clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hookline_model::WebhookId;
use hookline_model::egress::EgressPolicy;
use hookline_proto::log::Outcome;
use hookline_proto::v1::OAuth2;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use reqwest::{Client, Response};
use tokio::time::Instant;
use url::form_urlencoded;

use super::clients::Clients;
use super::failure::Failure;

const MAX_ANSWER_BYTES: usize = 64 << 10;
/// For a token that does not say, and the most for one that does.
const LONGEST_LIFE: Duration = Duration::from_secs(3600);
/// Past this, all are dropped and fetched again as they are needed.
const MAX_TOKENS: usize = 100_000;

pub struct Token {
    pub header: HeaderValue,
    pub was_cached: bool,
}

struct Cached {
    credentials: OAuth2,
    header: HeaderValue,
    good_until: Instant,
}

/// A webhook's requests take turns at its entry, so that they share one fetch.
#[derive(Default)]
pub struct Tokens(Mutex<HashMap<WebhookId, Arc<tokio::sync::Mutex<Option<Cached>>>>>);

impl Tokens {
    fn entry(&self, webhook: WebhookId) -> Arc<tokio::sync::Mutex<Option<Cached>>> {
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
        clients: &Clients,
        policy: &EgressPolicy,
    ) -> Result<Token, Failure> {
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
        let endpoint = Endpoint {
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
            Failure::new(outcome, format!("no OAuth2 token could be had: {cause}"))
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

struct Endpoint<'a> {
    credentials: &'a OAuth2,
    client: &'a Client,
    clients: &'a Clients,
    policy: &'a EgressPolicy,
}

impl Endpoint<'_> {
    /// RFC 6749 has every server accept HTTP Basic, yet some take the credentials only in the form.
    async fn fetch(&self) -> Result<Cached, Failure> {
        let mut response = self.ask(true).await?;
        if matches!(
            response.status(),
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED
        ) {
            response = self.ask(false).await?;
        }
        if response.status() == StatusCode::PROXY_AUTHENTICATION_REQUIRED
            && self.clients.has_proxy()
        {
            return Err(Failure::new(
                Outcome::Proxy,
                format!("the sender's proxy answered {}", response.status()),
            ));
        }
        if !response.status().is_success() {
            let advice = "check the client id, secret and scopes";
            return Err(no_token(format!(
                "the token URL answered with status {}: {advice}",
                response.status()
            )));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response
            .chunk()
            .await
            .map_err(|_| no_token("the token URL's answer broke off"))?
        {
            if body.len() + chunk.len() > MAX_ANSWER_BYTES {
                return Err(no_token(
                    "the token URL's answer is larger than the limit of 64 KiB",
                ));
            }
            body.extend(chunk);
        }
        let answer: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        let header = answer["access_token"]
            .as_str()
            .and_then(|token| HeaderValue::try_from(format!("Bearer {token}")).ok());
        let mut header = header
            .ok_or_else(|| no_token("the token URL's answer holds no usable access_token"))?;
        header.set_sensitive(true);
        let seconds = answer["expires_in"]
            .as_u64()
            .or_else(|| answer["expires_in"].as_str()?.parse().ok());
        let life = seconds
            .map_or(LONGEST_LIFE, Duration::from_secs)
            .min(LONGEST_LIFE);
        Ok(Cached {
            credentials: self.credentials.clone(),
            header,
            good_until: Instant::now() + life * 9 / 10,
        })
    }

    async fn ask(&self, with_basic: bool) -> Result<Response, Failure> {
        let OAuth2 {
            token_url,
            client_id,
            client_secret,
            scopes,
        } = self.credentials;
        let url = self
            .policy
            .check_url(token_url)
            .map_err(|refusal| Failure::forbidden(&refusal))?;
        self.clients.check_behind_proxy(&url).await?;
        let mut request = self
            .client
            .post(url)
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        request = request
            .header(ACCEPT, "application/json")
            .header(USER_AGENT, concat!("Hookline/", env!("CARGO_PKG_VERSION")));
        let (scope, mut form) = (scopes.join(" "), vec![("grant_type", "client_credentials")]);
        form.extend((!scope.is_empty()).then_some(("scope", scope.as_str())));
        if with_basic {
            let [id, secret] = [client_id, client_secret]
                .map(|part| form_urlencoded::byte_serialize(part.as_bytes()).collect::<String>());
            request = request.header(
                AUTHORIZATION,
                format!("Basic {}", BASE64_STANDARD.encode(format!("{id}:{secret}"))),
            );
        } else {
            form.extend([
                ("client_id", client_id.as_str()),
                ("client_secret", client_secret),
            ]);
        }
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        let request = request
            .body(body)
            .build()
            .map_err(|error| no_token(error.without_url().to_string()))?;
        self.clients.execute(self.client, request).await
    }
}

fn no_token(cause: impl Into<String>) -> Failure {
    Failure::new(Outcome::Token, cause)
}
