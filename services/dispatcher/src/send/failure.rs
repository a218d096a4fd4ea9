//! Says why a request got no answer, in words that the endpoint's owner can act on.
//!
//! The words are ours, since the HTTP client's own would print the whole URL.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::iter;
use std::time::Duration;

use hookline_model::egress::ForbiddenDestination;
use hookline_proto::log::Outcome;
use rustls::CertificateError;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{error}")]
pub struct AttemptFailure {
    pub outcome: Outcome,
    pub error: String,
}

/// How a request travelled, which changes what its failure means.
#[derive(Clone, Copy)]
pub struct RequestRoute {
    pub behind_proxy: bool,
    pub reused_connection: bool,
}

impl AttemptFailure {
    pub fn new(outcome: Outcome, error: impl Into<String>) -> Self {
        Self {
            outcome,
            error: error.into(),
        }
    }

    pub fn timeout(timeout: Duration) -> Self {
        let advice = "Check that it can be reached, and answer first and do the work afterwards";
        Self::new(
            Outcome::Timeout,
            format!("timeout: the endpoint did not answer within {timeout:?}. {advice}"),
        )
    }

    pub fn token_timeout(timeout: Duration) -> Self {
        Self::new(
            Outcome::Token,
            format!("timeout: the OAuth2 token URL did not answer within {timeout:?}"),
        )
    }

    pub fn forbidden(forbidden: &ForbiddenDestination) -> Self {
        Self::new(
            Outcome::Forbidden,
            format!("the address is not allowed: {forbidden}"),
        )
    }

    pub fn of(error: &reqwest::Error, route: RequestRoute) -> Self {
        let io_kind = find::<io::Error>(error).map(io::Error::kind);
        let cause = || {
            causes(error)
                .skip(1)
                .last()
                .map(ToString::to_string)
                .unwrap_or_default()
        };
        if let Some(tls) = find::<rustls::Error>(error) {
            return Self::new(Outcome::Tls, explain_tls(tls));
        }
        if error.is_connect() {
            return match (find::<Self>(error), io_kind) {
                _ if route.behind_proxy => Self::new(
                    Outcome::Proxy,
                    format!("the sender's proxy made no connection: {}", cause()),
                ),
                (Some(from_resolver), _) => from_resolver.clone(),
                (_, Some(ErrorKind::ConnectionRefused)) => Self::new(
                    Outcome::Connection,
                    "the connection was refused: check that the server is running, and the URL's port",
                ),
                _ if error.is_timeout() => Self::new(
                    Outcome::Timeout,
                    "timeout: the endpoint did not accept a connection. Check its firewall, and the URL's port",
                ),
                _ => Self::new(
                    Outcome::Connection,
                    format!("no connection could be made: {}", cause()),
                ),
            };
        }
        let was_closed = find::<hyper::Error>(error)
            .is_some_and(|error| error.is_incomplete_message() || error.is_canceled())
            || matches!(
                io_kind,
                Some(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof)
            );
        match (was_closed, route.reused_connection) {
            (true, true) => Self::new(
                Outcome::StaleConnection,
                "the endpoint closed an idle connection just as it was reused",
            ),
            // Under TLS 1.3 a server judges the client after the handshake, and some then close without a word.
            (true, false) if error.url().is_some_and(|url| url.scheme() == "https") => Self::new(
                Outcome::Connection,
                "the endpoint closed the connection without answering: check its log, and whether it wants a client certificate",
            ),
            (true, false) => Self::new(
                Outcome::Connection,
                "the endpoint closed the connection without answering",
            ),
            (false, _) => Self::new(
                Outcome::Connection,
                format!(
                    "the endpoint's answer could not be read as HTTP/1.1: {}",
                    cause()
                ),
            ),
        }
    }
}

fn explain_tls(error: &rustls::Error) -> String {
    use CertificateError::{
        Expired, ExpiredContext, NotValidForName, NotValidForNameContext, UnknownIssuer,
    };
    match error {
        rustls::Error::InvalidCertificate(UnknownIssuer) => {
            "the TLS certificate has an unknown issuer: it is self-signed or from a private CA, or the server leaves out an intermediate certificate".into()
        }
        rustls::Error::InvalidCertificate(Expired | ExpiredContext { .. }) => "the TLS certificate has expired: renew it".into(),
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "the TLS certificate is for another host name than the URL's".into()
        }
        // What `openssl req -x509` makes. rustls has no variant of its own for it.
        rustls::Error::InvalidCertificate(other) if format!("{other:?}").contains("CaUsedAsEndEntity") => {
            "the TLS certificate is self-signed, or is a CA's own: serve one that a CA issued for this host".into()
        }
        rustls::Error::InvalidCertificate(other) => format!("the TLS certificate is not valid: {other}"),
        rustls::Error::AlertReceived(alert) => format!("the endpoint refused the TLS handshake ({alert:?}): check whether it wants a client certificate"),
        other => format!("the TLS handshake failed ({other}): check that the port serves HTTPS"),
    }
}

/// An `io::Error` hides the error that it wraps from `source`, so that is looked into as well.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| {
        match error
            .downcast_ref::<io::Error>()
            .and_then(io::Error::get_ref)
        {
            Some(wrapped) => Some(wrapped),
            None => error.source(),
        }
    })
}

/// The innermost cause of a type.
fn find<T: Error + 'static>(error: &reqwest::Error) -> Option<&T> {
    causes(error)
        .filter_map(|cause| cause.downcast_ref())
        .last()
}
