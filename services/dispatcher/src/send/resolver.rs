//! Resolves names, and passes on only the addresses that the egress policy allows. The client dials
//! just those, so a name that changes after it was saved gains nothing.
//!
//! It is asynchronous. The stock resolver blocks a thread and cannot be cancelled, so one dead name
//! server would stall everyone.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr;
use hookline_model::egress::EgressPolicy;
use hookline_proto::log::Outcome;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use super::egress::EgressError;
use super::failure::AttemptFailure;

/// For each try. All of them end within the time for a connection, so that the error names DNS.
const QUERY_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Resolver {
    dns: Arc<TokioResolver>,
    policy: Arc<EgressPolicy>,
}

impl Resolver {
    pub fn new(name_servers: &[SocketAddr], policy: &EgressPolicy) -> Result<Self, EgressError> {
        let given = || {
            let config =
                ResolverConfig::from_name_servers(name_servers.iter().map(name_server).collect());
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        let mut builder = match name_servers {
            [] => TokioResolver::builder_tokio().unwrap_or_else(|error| {
                tracing::warn!(
                    "only addresses and the hosts file can be delivered to, since no name server is known: {error}"
                );
                given()
            }),
            _ => given(),
        };
        builder.options_mut().ip_strategy = LookupIpStrategy::Ipv6AndIpv4;
        builder.options_mut().timeout = QUERY_TIMEOUT;
        let dns = builder
            .build()
            .map_err(|error| EgressError(format!("egress.name_servers: {error}")))?;
        Ok(Self {
            dns: Arc::new(dns),
            policy: Arc::new(policy.clone()),
        })
    }

    /// IPv4 comes first, since a forgotten AAAA record is a common fault and a forgotten A record is not.
    async fn addresses(&self, name: &str) -> Result<Vec<IpAddr>, AttemptFailure> {
        // From its labels, since the resolver's own parser refuses some names that are in use.
        let mut query = rr::Name::from_labels(name.split_terminator('.').map(str::as_bytes))
            .map_err(|_| AttemptFailure::new(Outcome::Dns, format!("{name} is not a DNS name")))?;
        query.set_fqdn(name.ends_with('.'));
        let found = self.dns.lookup_ip(query).await.map_err(|error| {
            let message = if error.is_no_records_found() {
                format!("DNS has no address for {name}: check the URL's host name")
            } else {
                format!("the DNS lookup of {name} failed: {error}")
            };
            AttemptFailure::new(Outcome::Dns, message)
        })?;
        let mut addresses: Vec<_> = found.iter().collect();
        addresses.sort_by_key(IpAddr::is_ipv6);
        Ok(addresses)
    }

    /// For a name that a proxy will resolve again, and whose choice of address we cannot steer.
    pub async fn check_every_address(&self, name: &str) -> Result<(), AttemptFailure> {
        for address in self.addresses(name).await? {
            if let Err(forbidden) = self.policy.check_address(address) {
                return Err(AttemptFailure::forbidden(&forbidden));
            }
        }
        Ok(())
    }

    /// Fails only if the policy leaves none.
    async fn allowed_addresses(&self, name: &str) -> Result<Vec<IpAddr>, AttemptFailure> {
        let mut allowed = Vec::new();
        let mut last_forbidden = None;
        for address in self.addresses(name).await? {
            match self.policy.check_address(address) {
                Ok(()) => allowed.push(address),
                Err(forbidden) => last_forbidden = Some(forbidden),
            }
        }
        match last_forbidden {
            Some(forbidden) if allowed.is_empty() => Err(AttemptFailure::forbidden(&forbidden)),
            _ => Ok(allowed),
        }
    }
}

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let resolver = self.clone();
        Box::pin(async move {
            let addresses = resolver.allowed_addresses(name.as_str()).await?;
            Ok(Box::new(
                addresses
                    .into_iter()
                    .map(|address| SocketAddr::new(address, 0)),
            ) as Addrs)
        })
    }
}

fn name_server(address: &SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}
