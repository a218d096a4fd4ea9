//! Renders one attempt. The body is rendered once, and that buffer is both signed and sent.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use hookline_model::event::Event;
use hookline_model::json::Raw;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use http::header::{CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;

use crate::Catalogue;
use crate::secret::KeyRule;
use crate::signature::Signature;
use crate::template::{Failure, Template};

const PRODUCT: &str = concat!("Hookline/", env!("CARGO_PKG_VERSION"));
/// Common servers refuse a longer header line.
pub(crate) const MAX_HEADER_BYTES: usize = 8192;

/// Everything that a receiver can observe: envelope, headers, signatures, timeout and retries.
pub struct Dialect {
    pub name: String,
    pub timeout: Duration,
    /// The delay before each retry.
    pub retries: Vec<Duration>,
    /// How long the old secret stays valid after a rotation that does not say.
    pub overlap: Duration,
    /// Whether the API shows a secret again after it was created.
    pub reveal_secret: bool,
    pub over_quota: OverQuota,
    /// Whether a 410 disables the webhook.
    pub disable_on_gone: bool,
    /// How long a webhook may do nothing but fail before it is disabled.
    pub disable_after: Option<Duration>,
    /// The event type of a test delivery.
    pub test_type: String,
    pub(crate) key: KeyRule,
    pub(crate) body: Template,
    pub(crate) headers: Vec<Header>,
    pub(crate) signatures: Vec<Signature>,
}

/// What becomes of a delivery when the day's or the month's quota is used up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OverQuota {
    #[default]
    Wait,
    Reject,
}

pub(crate) struct Header {
    pub name: HeaderName,
    /// The name as the file spells it, for messages.
    pub label: String,
    pub value: Template,
}

/// One try at one delivery.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    /// An event that has been checked, so that its `data` is JSON.
    pub event: &'a Event,
    pub catalogue: &'a Catalogue,
    pub delivery: DeliveryId,
    pub webhook: WebhookId,
    pub client: &'a str,
    /// Counted from 1.
    pub number: u32,
    pub time: Timestamp,
    /// Random, and new for each attempt.
    pub nonce: u64,
    /// The current secret and, during an overlap, the previous one.
    pub secrets: &'a [&'a str],
}

/// What to POST.
#[derive(Clone, Debug)]
pub struct Request {
    pub body: Bytes,
    pub headers: HeaderMap,
}

/// Why a dialect cannot express an event. It never quotes a secret or the payload.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the dialect `{dialect}` cannot write {part}: {cause}")]
pub struct RenderError {
    dialect: String,
    part: String,
    cause: String,
}

impl Dialect {
    /// Whether the secret can sign in this dialect. The reason never quotes it.
    pub fn check_secret(&self, secret: &str) -> Result<(), String> {
        self.key.check(secret)
    }

    /// Whether the dialect's file gives this header, in any case.
    pub fn sets_header(&self, name: &str) -> bool {
        self.all_headers()
            .any(|header| header.name.as_str().eq_ignore_ascii_case(name))
    }

    pub(crate) fn all_headers(&self) -> impl Iterator<Item = &Header> {
        self.headers
            .iter()
            .chain(self.signatures.iter().map(|signature| &signature.header))
    }

    pub fn render(&self, attempt: &Attempt<'_>) -> Result<Request, RenderError> {
        let body = self
            .render_body(attempt)
            .map_err(|failure| self.error("the body".into(), failure))?;
        let scope = |variable| attempt.get(variable);
        let mut headers = HeaderMap::with_capacity(2 + self.headers.len() + self.signatures.len());
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(USER_AGENT, HeaderValue::from_static(PRODUCT));

        let plain = self
            .headers
            .iter()
            .map(|header| (header, header.value.render(&scope)));
        let signed = self.signatures.iter().map(|it| {
            (
                &it.header,
                it.render(&scope, &body, &self.key, attempt.secrets),
            )
        });
        for (header, text) in plain.chain(signed) {
            let failed = |failure| self.error(format!("the header {}", header.label), failure);
            headers.insert(&header.name, text.and_then(header_value).map_err(failed)?);
        }
        Ok(Request {
            body: body.into(),
            headers,
        })
    }

    fn render_body(&self, attempt: &Attempt<'_>) -> Result<String, Failure> {
        let body = self.body.render(&|variable| attempt.get(variable))?;
        // A body that only fills in values has the shape it had on the samples, and needs no second look.
        if !self.body.has_fixed_shape() && Raw::parse(&body).is_err() {
            return Err(Failure::new(
                "for this event its template does not give JSON",
            ));
        }
        Ok(body)
    }

    fn error(&self, part: String, failure: Failure) -> RenderError {
        RenderError {
            dialect: self.name.clone(),
            part,
            cause: failure.cause,
        }
    }
}

impl fmt::Debug for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dialect")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

/// A line break in someone's text becomes a space, so it neither starts a header nor stops the delivery.
fn header_value(mut text: String) -> Result<HeaderValue, Failure> {
    if text.len() > MAX_HEADER_BYTES {
        return Err(Failure::new(format!(
            "it is longer than the limit of {MAX_HEADER_BYTES} bytes"
        )));
    }
    if text.bytes().any(|byte| byte.is_ascii_control()) {
        text = text.replace(|c: char| c.is_ascii_control(), " ");
    }
    HeaderValue::from_bytes(text.trim_ascii().as_bytes())
        .map_err(|_| Failure::new("HTTP cannot carry its value"))
}
