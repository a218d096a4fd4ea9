//! What holds for every answer: nothing foreign loads or runs, no page is framed or stored, and no
//! other site can post.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::Next;
use axum::response::Response;
use hookline_api::Code;
use serde_json::json;

use crate::console::Console;

const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("cache-control", "no-store"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    // Not `no-referrer`, under which a browser sends `Origin: null` with the console's own forms.
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

pub async fn protect(
    State(console): State<Arc<Console>>,
    request: Request,
    next: Next,
) -> Response {
    let is_allowed =
        request.method().is_safe() || is_from_own_page(request.headers(), &console.origin);
    let mut response = if is_allowed {
        next.run(request).await
    } else {
        let error =
            Code::PermissionDenied.because("the form came from another site, so nothing was done");
        console.error_page(&error, json!({}))
    };
    for (name, value) in HEADERS {
        response
            .headers_mut()
            .entry(name)
            .or_insert(HeaderValue::from_static(value));
    }
    response
}

/// Whether a post comes from one of the console's own pages. Browsers send `Sec-Fetch-Site` only to
/// HTTPS and loopback addresses, and `Origin` with every post. A request with neither is not from a
/// browser, so no other site can have caused it.
fn is_from_own_page(headers: &HeaderMap, public_origin: &str) -> bool {
    let header = |name| {
        headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    match (header("sec-fetch-site"), header("origin")) {
        (Some(site), _) => matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin == public_origin
                || origin
                    .split_once("://")
                    .is_some_and(|(_, host)| Some(host) == header("host"))
        }
        (None, None) => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_post_is_taken_only_from_the_consoles_own_pages() {
        for (name, value, is_taken) in [
            ("sec-fetch-site", "same-origin", true),
            ("sec-fetch-site", "same-site", false),
            ("sec-fetch-site", "cross-site", false),
            ("origin", "https://hooks.example.com", true),
            ("origin", "http://hookline:8080", true),
            ("origin", "http://hookline:8081", false),
            ("origin", "null", false),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("host", HeaderValue::from_static("hookline:8080"));
            headers.insert(name, HeaderValue::from_static(value));
            assert_eq!(
                is_from_own_page(&headers, "https://hooks.example.com"),
                is_taken,
                "{name}: {value}"
            );
        }
    }
}
