//! OAUTHBEARER tokens by the client-credentials grant, under librdkafka's own property names.
//!
//! librdkafka would need curl for this, and would fetch a token for each client. Here one thread renews one token for
//! the whole process at half its life, so no client waits for the issuer.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::CString;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{fs, iter, thread};

use hookline_model::{Timestamp, text};
use hookline_oauth2::{
    AccessToken, ClientAuthentication, Credentials, ExpiryClaim, LifetimeRule, TokenError,
    read_token,
};
use parking_lot::Mutex;
use reqwest::{Certificate, redirect};
use url::Url;

use super::client::{Holders, Token};
use super::spawn_thread;
use crate::StreamError;

type Properties = BTreeMap<String, String>;

const METHOD: &str = "sasl.oauthbearer.method";
const GRANT: &str = "sasl.oauthbearer.grant.type";
const URL: &str = "sasl.oauthbearer.token.endpoint.url";
const ID: [&str; 2] = [
    "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.credentials.client.id",
];
const SECRET: [&str; 2] = [
    "sasl.oauthbearer.client.secret",
    "sasl.oauthbearer.client.credentials.client.secret",
];
const SCOPE: &str = "sasl.oauthbearer.scope";
const EXTENSIONS: &str = "sasl.oauthbearer.extensions";
const CA_FILE: &str = "https.ca.location";
const CA_PEM: &str = "https.ca.pem";
/// Read here, and kept from librdkafka.
pub(super) const PROPERTIES: [&str; 11] = [
    METHOD, GRANT, URL, ID[0], ID[1], SECRET[0], SECRET[1], SCOPE, EXTENSIONS, CA_FILE, CA_PEM,
];

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 256 << 10;
/// The broker goes by a token's `exp` claim, so we do too.
const LIFETIME: LifetimeRule = LifetimeRule {
    assumed: Duration::from_secs(300),
    longest: None,
    expiry_claim: ExpiryClaim::Heeded,
};
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

/// The token that the clients of a configuration and of its clones share. Fetching starts with the first client.
#[derive(Clone, Default)]
pub struct OidcTokens(Arc<Mutex<Option<Arc<Mutex<Holders>>>>>);

impl OidcTokens {
    /// `None` unless the properties ask for OIDC.
    pub(super) fn holders(
        &self,
        properties: &Properties,
    ) -> Result<Option<Arc<Mutex<Holders>>>, StreamError> {
        let mut started = self.0.lock();
        if started.is_none()
            && let Some(issuer) = Issuer::new(properties)
                .map_err(|problems| StreamError::Fatal(problems.join("\n")))?
        {
            let tokio = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            let tokio = tokio
                .map_err(|error| StreamError::unavailable("start fetching OIDC tokens", error))?;
            let holders = Arc::default();
            let weak = Arc::downgrade(&holders);
            spawn_thread("kafka-oidc", move || issuer.keep_fresh(&weak, &tokio))?;
            *started = Some(holders);
        }
        Ok(started.clone())
    }
}

/// It has no `Debug`, since it holds the client secret.
pub(super) struct Issuer {
    url: Url,
    client_id: String,
    client_secret: String,
    scope: Option<String>,
    extensions: Vec<CString>,
    roots: Vec<Certificate>,
}

impl Issuer {
    /// `None` unless the properties ask for OIDC. An error lists every mistake.
    pub fn new(properties: &Properties) -> Result<Option<Self>, Vec<String>> {
        let get = |keys: &[&str]| {
            keys.iter()
                .find_map(|key| properties.get(*key))
                .map(String::as_str)
        };
        let is = |keys: &[&str], wanted| {
            get(keys).is_some_and(|value| value.eq_ignore_ascii_case(wanted))
        };
        let mut problems = Vec::new();
        let mut refuse =
            |key: &str, problem: &str| problems.push(format!("kafka.client: `{key}` {problem}"));
        let is_oauthbearer = is(&["sasl.mechanism", "sasl.mechanisms"], "OAUTHBEARER");
        if !is(&[METHOD], "oidc") {
            if is_oauthbearer && !is(&["enable.sasl.oauthbearer.unsecure.jwt"], "true") {
                refuse(METHOD, "must be oidc, or OAUTHBEARER would have no token");
            }
            return if problems.is_empty() {
                Ok(None)
            } else {
                Err(problems)
            };
        }
        if !is_oauthbearer {
            refuse("sasl.mechanism", "must be OAUTHBEARER for OIDC");
        }
        if get(&[GRANT]).is_some_and(|grant| grant != "client_credentials") {
            refuse(GRANT, "can only be client_credentials");
        }
        let [client_id, client_secret] = [ID, SECRET].map(|keys| {
            get(&keys)
                .map(String::from)
                .ok_or_else(|| refuse(keys[0], "is required for OIDC"))
                .unwrap_or_default()
        });
        let url = get(&[URL])
            .and_then(|url| Url::parse(url).ok())
            .filter(|url| matches!(url.scheme(), "https" | "http"));
        let url = url.ok_or_else(|| {
            refuse(
                URL,
                "must be the issuer's token URL, starting with https://",
            )
        });
        let extensions = extensions(get(&[EXTENSIONS]).unwrap_or_default())
            .ok_or_else(|| refuse(EXTENSIONS, "must be key=value pairs, separated by commas"));
        let roots = match (get(&[CA_PEM]), get(&[CA_FILE])) {
            (Some(pem), _) => certificates(pem.as_bytes())
                .ok_or_else(|| refuse(CA_PEM, "must be certificates in PEM")),
            (None, None | Some("probe")) => Ok(Vec::new()),
            (None, Some(path)) => (fs::read(path).ok().and_then(|pem| certificates(&pem)))
                .ok_or_else(|| refuse(CA_FILE, "must name a readable file of certificates in PEM")),
        };
        match (url, extensions, roots) {
            (Ok(url), Ok(extensions), Ok(roots)) if problems.is_empty() => {
                let scope = get(&[SCOPE]).map(String::from);
                Ok(Some(Self {
                    url,
                    client_id,
                    client_secret,
                    scope,
                    extensions,
                    roots,
                }))
            }
            _ => Err(problems),
        }
    }

    /// Ends once the configuration has been dropped. While the issuer fails, clients keep the token that they have.
    fn keep_fresh(&self, holders: &Weak<Mutex<Holders>>, tokio: &tokio::runtime::Runtime) {
        let mut pause_after_failure = SHORTEST_PAUSE;
        while let Some(holders) = holders.upgrade() {
            let pause = match tokio.block_on(self.fetch()) {
                Ok(token) => {
                    let life = token.expires_at.since(Timestamp::now());
                    holders.lock().hand_out(token);
                    pause_after_failure = SHORTEST_PAUSE;
                    life / 2
                }
                Err(cause) => {
                    let problem = format!("no OIDC token could be had: {cause}");
                    if holders.lock().problem.replace(problem.clone()).as_ref() != Some(&problem) {
                        tracing::warn!("Kafka: {problem}");
                    }
                    pause_after_failure =
                        (pause_after_failure * 2).min(LONGEST_PAUSE_AFTER_FAILURE);
                    pause_after_failure
                }
            };
            drop(holders);
            thread::sleep(pause.max(SHORTEST_PAUSE));
        }
    }

    async fn fetch(&self) -> Result<Token, String> {
        let client = reqwest::Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .timeout(TIMEOUT);
        let client = client
            .tls_certs_merge(self.roots.clone())
            .build()
            .map_err(root_cause)?;
        let credentials = Credentials {
            client_id: &self.client_id,
            client_secret: &self.client_secret,
            scope: self.scope.as_deref(),
        };
        let request = credentials.token_request(
            &client,
            self.url.clone(),
            ClientAuthentication::BasicUnencoded,
        );
        let response = request.send().await.map_err(root_cause)?;
        let token = read_token(response, MAX_ANSWER_BYTES)
            .await
            .map_err(unusable_answer)?;
        self.token(token, Timestamp::now())
            .ok_or_else(|| unusable_answer(TokenError::NoToken))
    }

    /// The token as librdkafka takes it, or `None` if it or the client's id holds a NUL.
    fn token(&self, token: AccessToken, now: Timestamp) -> Option<Token> {
        Some(Token {
            expires_at: token.expires_at(now, LIFETIME),
            value: CString::new(token.value).ok()?,
            principal: CString::new(self.client_id.as_str()).ok()?,
            extensions: self.extensions.clone(),
        })
    }
}

fn unusable_answer(error: TokenError) -> String {
    match error {
        TokenError::Rejected(status) => {
            format!("the issuer answered {status}: check the client id, secret and scope")
        }
        TokenError::BrokeOff(error) => root_cause(error),
        TokenError::TooLarge => "the issuer's answer is larger than the limit of 256 KiB".into(),
        TokenError::NoToken => "the issuer's answer holds no usable access_token".into(),
    }
}

fn extensions(list: &str) -> Option<Vec<CString>> {
    let pairs = list
        .split(',')
        .filter(|pair| !pair.trim().is_empty())
        .map(|pair| pair.split_once('='));
    let pairs = pairs.collect::<Option<Vec<_>>>()?;
    pairs
        .into_iter()
        .flat_map(<[_; 2]>::from)
        .map(|part| CString::new(part.trim()).ok())
        .collect()
}

fn certificates(pem: &[u8]) -> Option<Vec<Certificate>> {
    Certificate::from_pem_bundle(text::decode_lines(pem).ok()?.as_bytes())
        .ok()
        .filter(|roots| !roots.is_empty())
}

/// reqwest's own message would print the URL, and not the reason.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = iter::successors(Some(&error as &dyn Error), |&error| error.source());
    format!(
        "the request to the issuer failed: {}",
        causes.last().unwrap_or(&error)
    )
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::prelude::BASE64_URL_SAFE_NO_PAD;
    use serde_json::json;

    use super::*;

    const OIDC: [(&str, &str); 2] = [("sasl.mechanism", "OAUTHBEARER"), (METHOD, "oidc")];

    fn issuer(properties: &[(&str, &str)]) -> Result<Option<Issuer>, Vec<String>> {
        Issuer::new(
            &properties
                .iter()
                .map(|(key, value)| (key.to_string(), value.to_string()))
                .collect(),
        )
    }

    #[test]
    fn every_mistake_is_named_at_once_without_its_value() {
        let Err(problems) = issuer(&[OIDC[0], OIDC[1], (URL, "marker"), (EXTENSIONS, "marker")])
        else {
            panic!()
        };
        let named: Vec<_> = problems
            .iter()
            .filter_map(|problem| problem.split('`').nth(1))
            .collect();
        assert_eq!(named, [ID[0], SECRET[0], URL, EXTENSIONS]);
        assert!(!problems.concat().contains("marker"));
    }

    #[test]
    fn oauthbearer_with_no_source_of_tokens_is_refused() {
        assert!(
            matches!(issuer(&OIDC[..1]), Err(problems) if problems[0].contains("must be oidc"))
        );
        assert!(matches!(issuer(&[("sasl.mechanism", "PLAIN")]), Ok(None)));
    }

    #[test]
    fn a_token_ends_at_the_earlier_of_its_claim_and_the_answers_life() {
        let properties = [
            OIDC[0],
            OIDC[1],
            (URL, "https://idp.test"),
            (ID[1], "a"),
            (SECRET[1], "b"),
        ];
        let issuer = issuer(&properties).unwrap().unwrap();
        let end = |answer| {
            issuer
                .token(
                    AccessToken::from_answer(&answer)?,
                    Timestamp::from_seconds(1000),
                )
                .map(|token| token.expires_at.seconds())
        };
        let jwt = format!("e30.{}.", BASE64_URL_SAFE_NO_PAD.encode(r#"{"exp":1100}"#));
        assert_eq!(
            end(json!({"access_token": jwt, "expires_in": 3600})),
            Some(1100)
        );
        assert_eq!(
            end(json!({"access_token": jwt, "expires_in": "60"})),
            Some(1060)
        );
        assert_eq!(end(json!({"access_token": "opaque"})), Some(1300));
        assert_eq!(end(json!({"error": "invalid_client"})), None);
    }
}
