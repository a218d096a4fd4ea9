//! The OIDC issuer that the broker trusts: its settings, under librdkafka's own property names, and the
//! fetching of one token from it.

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::CString;
use std::time::Duration;
use std::{fs, iter};

use hookline_model::{Timestamp, text};
use hookline_oauth2::{
    AccessToken, ClientAuthentication, Credentials, ExpiryClaim, LifetimeRule, TokenError,
    read_token,
};
use reqwest::{Certificate, redirect};
use url::Url;

use super::client::BearerToken;

/// What the operator has set under `kafka.client`.
pub(super) type OperatorProperties = BTreeMap<String, String>;

const METHOD: &str = "sasl.oauthbearer.method";
const GRANT: &str = "sasl.oauthbearer.grant.type";
const URL: &str = "sasl.oauthbearer.token.endpoint.url";
/// librdkafka has two names for the id, and two for the secret.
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
    pub fn new(properties: &OperatorProperties) -> Result<Option<Self>, Vec<String>> {
        let mut reader = PropertyReader {
            properties,
            problems: Vec::new(),
        };
        let is_oauthbearer = reader.is(&["sasl.mechanism", "sasl.mechanisms"], "OAUTHBEARER");
        let mut issuer = None;
        if reader.is(&[METHOD], "oidc") {
            if !is_oauthbearer {
                reader.refuse("sasl.mechanism", "must be OAUTHBEARER for OIDC");
            }
            issuer = Self::read(&mut reader);
        } else if is_oauthbearer && !reader.is(&["enable.sasl.oauthbearer.unsecure.jwt"], "true") {
            reader.refuse(METHOD, "must be oidc, or OAUTHBEARER would have no token");
        }
        if reader.problems.is_empty() {
            Ok(issuer)
        } else {
            Err(reader.problems)
        }
    }

    /// Reads every property before it gives up on any, so that all mistakes are told at once.
    fn read(reader: &mut PropertyReader<'_>) -> Option<Self> {
        if reader
            .get(&[GRANT])
            .is_some_and(|grant| grant != "client_credentials")
        {
            reader.refuse(GRANT, "can only be client_credentials");
        }
        let client_id = reader.or_refuse(reader.get(&ID), ID[0], "is required for OIDC");
        let client_secret =
            reader.or_refuse(reader.get(&SECRET), SECRET[0], "is required for OIDC");
        let url = reader.get(&[URL]).and_then(http_url);
        let url = reader.or_refuse(
            url,
            URL,
            "must be the issuer's token URL, starting with https://",
        );
        let extensions = extensions(reader.get(&[EXTENSIONS]).unwrap_or_default());
        let extensions = reader.or_refuse(
            extensions,
            EXTENSIONS,
            "must be key=value pairs, separated by commas",
        );
        let roots = match (reader.get(&[CA_PEM]), reader.get(&[CA_FILE])) {
            (Some(pem), _) => {
                let roots = certificates(pem.as_bytes());
                reader.or_refuse(roots, CA_PEM, "must be certificates in PEM")
            }
            (None, None | Some("probe")) => Some(Vec::new()),
            (None, Some(path)) => {
                let roots = fs::read(path).ok().and_then(|pem| certificates(&pem));
                reader.or_refuse(
                    roots,
                    CA_FILE,
                    "must name a readable file of certificates in PEM",
                )
            }
        };
        Some(Self {
            url: url?,
            client_id: client_id?.to_owned(),
            client_secret: client_secret?.to_owned(),
            scope: reader.get(&[SCOPE]).map(String::from),
            extensions: extensions?,
            roots: roots?,
        })
    }

    /// An error says what to mend, and holds no secret.
    pub async fn fetch(&self) -> Result<BearerToken, String> {
        let client = reqwest::Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .timeout(TIMEOUT)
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
    fn token(&self, token: AccessToken, now: Timestamp) -> Option<BearerToken> {
        Some(BearerToken {
            expires_at: token.expires_at(now, LIFETIME),
            value: CString::new(token.value).ok()?,
            principal: CString::new(self.client_id.as_str()).ok()?,
            extensions: self.extensions.clone(),
        })
    }
}

/// Looks properties up, and collects what is wrong with them. A problem never shows a property's value.
struct PropertyReader<'a> {
    properties: &'a OperatorProperties,
    problems: Vec<String>,
}

impl<'a> PropertyReader<'a> {
    /// The value under the first of a property's `names` that is set.
    fn get(&self, names: &[&str]) -> Option<&'a str> {
        let value = names.iter().find_map(|name| self.properties.get(*name))?;
        Some(value)
    }

    fn is(&self, names: &[&str], wanted: &str) -> bool {
        self.get(names)
            .is_some_and(|value| value.eq_ignore_ascii_case(wanted))
    }

    fn refuse(&mut self, name: &str, problem: &str) {
        self.problems
            .push(format!("kafka.client: `{name}` {problem}"));
    }

    /// Hands `value` back, and records the problem if there is none.
    fn or_refuse<T>(&mut self, value: Option<T>, name: &str, problem: &str) -> Option<T> {
        if value.is_none() {
            self.refuse(name, problem);
        }
        value
    }
}

fn http_url(text: &str) -> Option<Url> {
    Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "https" | "http"))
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

/// Turns `a=1,b=2` into each key followed by its value, which is how librdkafka takes them.
fn extensions(list: &str) -> Option<Vec<CString>> {
    let mut parts = Vec::new();
    for pair in list.split(',').filter(|pair| !pair.trim().is_empty()) {
        let (key, value) = pair.split_once('=')?;
        parts.push(CString::new(key.trim()).ok()?);
        parts.push(CString::new(value.trim()).ok()?);
    }
    Some(parts)
}

/// `None` unless there is at least one.
fn certificates(pem: &[u8]) -> Option<Vec<Certificate>> {
    let pem = text::decode_lines(pem).ok()?;
    let roots = Certificate::from_pem_bundle(pem.as_bytes()).ok()?;
    (!roots.is_empty()).then_some(roots)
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
