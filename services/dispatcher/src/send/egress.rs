//! The operator's settings for outgoing requests.

use std::net::SocketAddr;

/// How requests leave the process. It has no `Debug`, since a proxy's URL can hold a password.
#[derive(Clone, Default)]
pub struct Egress {
    /// Certificates in PEM, trusted beside the system's.
    pub extra_roots: Option<String>,
    pub proxy: Option<String>,
    /// Asked in place of the system's.
    pub name_servers: Vec<SocketAddr>,
}

/// A mistake in the egress settings, named by its key.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct EgressError(pub(super) String);
