//! Classifies an endpoint's answer, once, by its status alone. Only 2xx succeeds.

use std::time::Duration;

use hookline_model::{Timestamp, parse_retry_after};
use hookline_proto::log::{Attempt, Outcome};
use http::StatusCode;
use http::header::{LOCATION, RETRY_AFTER};
use reqwest::Response;
use url::{Position, Url};

use super::render::header_block;

const KEPT_BODY_BYTES: usize = 4 << 10;
const KEPT_HEADER_BYTES: usize = 4 << 10;
/// The outcome is known by then, so a body that trickles is not worth the whole timeout.
const BODY_PATIENCE: Duration = Duration::from_secs(2);
const SHOWN_LOCATION_CHARS: usize = 200;

pub fn record_head(response: &Response, behind_proxy: bool, attempt: &mut Attempt) {
    let status = response.status();
    let headers = response.headers();
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
    attempt.response_status = status.as_u16().into();
    attempt.response_headers = header_block(headers, KEPT_HEADER_BYTES);
    // Behind a proxy, the address would be the proxy's.
    if !behind_proxy && let Some(address) = response.remote_addr() {
        attempt.address = address.to_string();
    }
    if matches!(
        status,
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
    ) {
        let wait = header(RETRY_AFTER)
            .and_then(|value| parse_retry_after(value, Timestamp::now()))
            .unwrap_or_default();
        attempt.retry_after_micros = wait.as_micros().try_into().unwrap_or(u64::MAX);
    }
    let answered = format_args!(
        "{} {}",
        status.as_u16(),
        status.canonical_reason().unwrap_or("(unknown)")
    );
    let (outcome, error) = match status {
        _ if status.is_success() => (Outcome::Success, String::new()),
        StatusCode::PROXY_AUTHENTICATION_REQUIRED if behind_proxy => (
            Outcome::Proxy,
            format!("the sender's proxy answered {answered}: this is for the operator to mend"),
        ),
        _ if status.is_redirection() => {
            let target = header(LOCATION)
                .and_then(|location| shown_location(response.url(), location))
                .unwrap_or_default();
            (
                Outcome::Redirect,
                format!(
                    "the endpoint answered {answered}, a redirect{target}. Redirects are not followed: save the final URL"
                ),
            )
        }
        _ => (
            Outcome::Status,
            format!("the endpoint answered with status {answered}. Only a 2xx counts as delivered"),
        ),
    };
    attempt.set_outcome(outcome);
    attempt.error = error;
}

/// Dropping the response before its end closes the connection.
pub async fn record_body(mut response: Response, attempt: &mut Attempt) {
    let mut body = Vec::new();
    // This is what the attempt keeps if its timeout cancels the read.
    attempt.response_truncated = true;
    let read = tokio::time::timeout(BODY_PATIENCE, read_start(&mut response, &mut body));
    let is_whole = read.await.unwrap_or(false);
    attempt.response_truncated = !is_whole;
    body.truncate(KEPT_BODY_BYTES);
    attempt.response_body = body.into();
}

/// Reads up to one byte more than is kept, and returns whether that was the whole body.
async fn read_start(response: &mut Response, body: &mut Vec<u8>) -> bool {
    while body.len() <= KEPT_BODY_BYTES {
        match response.chunk().await {
            Ok(Some(chunk)) => body.extend(chunk.iter().take(KEPT_BODY_BYTES + 1 - body.len())),
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
    false
}

/// A URL's path and query can be a secret, and a redirect often repeats them. They stay out of the error.
fn shown_location(endpoint: &Url, location: &str) -> Option<String> {
    let mut target = endpoint.join(location).ok().filter(Url::has_host)?;
    target.set_username("").ok()?;
    target.set_password(None).ok()?;
    let repeats_path = endpoint
        .path()
        .split('/')
        .any(|segment| segment.len() > 3 && target.path().contains(segment));
    let shown = if repeats_path {
        &target[..Position::BeforePath]
    } else {
        &target[..Position::AfterPath]
    };
    Some(format!(" to {shown:.SHOWN_LOCATION_CHARS$}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirects_target_is_shown_without_the_endpoints_secrets() {
        let endpoint = Url::parse("https://hook.test/in/marker?token=marker").unwrap();
        let shown = |location| shown_location(&endpoint, location).unwrap();
        assert_eq!(
            shown("/login?next=/in/marker"),
            " to https://hook.test/login"
        );
        assert_eq!(
            shown("https://bob:pw@www.hook.test/in/marker/"),
            " to https://www.hook.test"
        );
    }
}
