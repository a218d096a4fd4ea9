//! The one path by which every request is rendered and signed, at the time of its attempt.

use hookline_model::{MASK, Timestamp};
use hookline_proto::log::{Attempt, Outcome, Secrets};
use hookline_proto::push_header_line;
use hookline_registry::Policy;
use http::header::{CONTENT_LENGTH, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::failure::AttemptFailure;
use crate::machine::Request;

/// An attempt's record holds the body, and must fit the log.
const MAX_BODY_BYTES: usize = 4 << 20;

/// Also records in `attempt` what is about to be sent.
pub fn render(
    request: &Request,
    secrets: &Secrets,
    policy: &Policy,
    attempt: &mut Attempt,
) -> Result<reqwest::Request, AttemptFailure> {
    let Request {
        terms,
        event,
        envelope,
        ..
    } = request;
    let url = policy
        .egress
        .check_url(&attempt.url)
        .map_err(|forbidden| AttemptFailure::forbidden(&forbidden))?;
    let time = Timestamp::from_micros(attempt.started_at);
    let both = [secrets.signing_secret.as_str(), &secrets.previous_secret];
    let overlapping = time < Timestamp::from_micros(secrets.previous_secret_until);
    let rendered = terms.dialect.render(&hookline_dialect::RenderInput {
        event,
        catalogue: &policy.catalogue,
        delivery: request.delivery,
        webhook: terms.webhook.id,
        client: terms.client.id.as_str(),
        number: request.number,
        time,
        nonce: rand::random(),
        secrets: if overlapping { &both } else { &both[..1] },
    });
    let unrenderable = |cause: &dyn std::fmt::Display| {
        AttemptFailure::new(
            Outcome::Unrenderable,
            format!(
                "the dialect {} could not make a request of this event: {cause}",
                terms.dialect.name
            ),
        )
    };
    let hookline_dialect::RenderedRequest { body, mut headers } =
        rendered.map_err(|error| unrenderable(&error))?;
    if body.len() > MAX_BODY_BYTES {
        return Err(unrenderable(
            &"its body would be larger than the limit of 4 MiB",
        ));
    }

    headers.insert(CONTENT_LENGTH, body.len().into());
    for (name, value) in [
        ("traceparent", &envelope.traceparent),
        ("tracestate", &envelope.tracestate),
    ] {
        if let Some(value) = HeaderValue::from_str(value)
            .ok()
            .filter(|value| !value.is_empty())
        {
            headers.insert(name, value);
        }
    }
    add_custom_headers(&mut headers, secrets, |name| {
        terms.dialect.sets_header(name)
    });
    attempt.request_headers = header_block(&headers, usize::MAX);
    if secrets.oauth2.is_some() {
        push_header_line(&mut attempt.request_headers, "Authorization", MASK);
    }
    attempt.set_request_body(&body, &event.data);

    let mut outgoing = reqwest::Request::new(Method::POST, url);
    *outgoing.headers_mut() = headers;
    *outgoing.body_mut() = Some(body.into());
    Ok(outgoing)
}

/// A header that the dialect sets is refused on save, but the dialect can change afterwards. It wins.
fn add_custom_headers(
    headers: &mut HeaderMap,
    secrets: &Secrets,
    dialect_sets: impl Fn(&str) -> bool,
) {
    for header in secrets
        .headers
        .iter()
        .filter(|header| !dialect_sets(&header.name))
    {
        let (Ok(name), Ok(mut value)) = (
            HeaderName::try_from(&header.name),
            HeaderValue::try_from(&header.value),
        ) else {
            continue;
        };
        value.set_sensitive(true);
        if name == USER_AGENT {
            headers.remove(USER_AGENT);
        }
        headers.append(name, value);
    }
}

/// The headers as the log keeps them: those that fit in `most_bytes`, with sensitive values masked.
pub fn header_block(headers: &HeaderMap, most_bytes: usize) -> String {
    let mut block = String::with_capacity(48 * headers.len());
    for (name, value) in headers {
        if block.len() + name.as_str().len() + value.len() < most_bytes {
            let shown = if value.is_sensitive() {
                MASK.into()
            } else {
                String::from_utf8_lossy(value.as_bytes())
            };
            push_header_line(&mut block, &title_case(name), &shown);
        }
    }
    block
}

/// As the name goes out on the wire.
fn title_case(name: &HeaderName) -> String {
    let mut recased = String::with_capacity(name.as_str().len());
    let mut starts_word = true;
    for letter in name.as_str().chars() {
        recased.push(if starts_word {
            letter.to_ascii_uppercase()
        } else {
            letter
        });
        starts_word = letter == '-';
    }
    recased
}
