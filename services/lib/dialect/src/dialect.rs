//! Renders one attempt. The body is rendered once, and that buffer is both signed and sent.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use hookline_model::json::Raw;
use http::header::{CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderValue};
use serde::Deserialize;

use crate::header::{Header, header_value};
use crate::input::RenderInput;
use crate::secret::KeyRule;
use crate::signature::Signature;
use crate::template::{RenderProblem, Template};
use crate::variable::Variable;

const PRODUCT: &str = concat!("Hookline/", env!("CARGO_PKG_VERSION"));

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

/// What to POST.
#[derive(Clone, Debug)]
pub struct RenderedRequest {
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

    /// Whether a signature that takes the secret covers the variable.
    pub(crate) fn signs(&self, variable: Variable) -> bool {
        self.signatures
            .iter()
            .any(|signature| signature.is_keyed() && signature.message.uses(variable))
    }

    pub fn render(&self, input: &RenderInput<'_>) -> Result<RenderedRequest, RenderError> {
        let body = self
            .render_body(input)
            .map_err(|problem| self.error("the body".into(), problem))?;
        let bindings = |variable| input.get(variable);
        let mut headers = HeaderMap::with_capacity(2 + self.headers.len() + self.signatures.len());
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(USER_AGENT, HeaderValue::from_static(PRODUCT));

        let mut insert = |header: &Header, text: Result<String, RenderProblem>| {
            let failed = |problem| self.error(format!("the header {}", header.label), problem);
            headers.insert(&header.name, text.and_then(header_value).map_err(failed)?);
            Ok(())
        };
        for header in &self.headers {
            insert(header, header.value.render(&bindings))?;
        }
        for signature in &self.signatures {
            let text = signature.render(&bindings, &body, &self.key, input.secrets);
            insert(&signature.header, text)?;
        }
        Ok(RenderedRequest {
            body: body.into(),
            headers,
        })
    }

    fn render_body(&self, input: &RenderInput<'_>) -> Result<String, RenderProblem> {
        let body = self.body.render(&|variable| input.get(variable))?;
        // A body that only fills in values has the shape it had on the samples, and needs no second look.
        if !self.body.has_fixed_shape() && Raw::parse(&body).is_err() {
            return Err(RenderProblem::new(
                "for this event its template does not give JSON",
            ));
        }
        Ok(body)
    }

    fn error(&self, part: String, problem: RenderProblem) -> RenderError {
        RenderError {
            dialect: self.name.clone(),
            part,
            cause: problem.cause,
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
