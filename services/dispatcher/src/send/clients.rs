//! The HTTP clients. TLS settings belong to a client, so webhooks with the same ones share it.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use hookline_model::egress::EgressPolicy;
use hookline_proto::log::{Outcome, Secrets};
use hookline_proto::v1::ClientCertificate;
use parking_lot::Mutex;
use reqwest::{Certificate, Client, Identity, Proxy, Response, redirect, retry};
use tokio::sync::OnceCell;
use tower::util::MapRequestLayer;
use url::{Host, Url};

use super::egress::{Egress, EgressError};
use super::failure::{AttemptFailure, RequestRoute};
use super::resolver::Resolver;
use crate::machine::Request;

/// Below the 5 s after which common servers close an idle connection.
const IDLE_TIME: Duration = Duration::from_secs(4);
/// For DNS, TCP and TLS. A name's addresses share it, so that a silent one leaves time for the next.
const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Proxies and frameworks add up to more than the usual limit of 100.
const MAX_ANSWER_HEADERS: usize = 500;
/// Past this, all are dropped and made again as they are needed.
const MAX_CLIENTS: usize = 512;

tokio::task_local! {
    /// Whether the request that this task is making has opened a connection.
    static DIALLED: Cell<bool>;
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct ClientOptions {
    skip_verification: bool,
    never_reuse: bool,
    certificate: Option<ClientCertificate>,
}

#[derive(Clone)]
struct ClientFactory {
    resolver: Resolver,
    extra_roots: Vec<Certificate>,
    proxy: Option<Proxy>,
}

pub struct HttpClients {
    factory: ClientFactory,
    usual: Client,
    others: Mutex<HashMap<ClientOptions, Arc<OnceCell<Client>>>>,
}

impl HttpClients {
    pub fn new(egress: &Egress, policy: &EgressPolicy) -> Result<Self, EgressError> {
        let extra_roots = match &egress.extra_roots {
            Some(pem) => parse_roots(pem)?,
            None => Vec::new(),
        };
        let proxy = egress.proxy.as_deref().map(parse_proxy).transpose()?;
        let factory = ClientFactory {
            resolver: Resolver::new(&egress.name_servers, policy)?,
            extra_roots,
            proxy,
        };
        let usual = factory.build(&ClientOptions::default()).map_err(|cause| {
            EgressError(format!("the trusted certificates cannot be loaded ({cause}): install the system's CA certificates, and check egress.extra_roots"))
        })?;
        Ok(Self {
            factory,
            usual,
            others: Mutex::default(),
        })
    }

    pub fn has_proxy(&self) -> bool {
        self.factory.proxy.is_some()
    }

    pub async fn client_for(
        &self,
        request: &Request,
        secrets: &Secrets,
    ) -> Result<Client, AttemptFailure> {
        let options = ClientOptions {
            skip_verification: request.terms.webhook.settings.verify_ssl == Some(false),
            never_reuse: request.is_resend,
            certificate: secrets.client_certificate.clone(),
        };
        if options == ClientOptions::default() {
            return Ok(self.usual.clone());
        }
        let cell = {
            let mut others = self.others.lock();
            if others.len() >= MAX_CLIENTS {
                others.clear();
            }
            others.entry(options.clone()).or_default().clone()
        };
        // Building one reads the system's roots from disk.
        let factory = self.factory.clone();
        let build = async || {
            tokio::task::spawn_blocking(move || factory.build(&options))
                .await
                .map_err(|error| error.to_string())?
        };
        let built = cell.get_or_try_init(build).await.cloned();
        built.map_err(|cause| {
            AttemptFailure::new(
                Outcome::Tls,
                format!("the webhook's TLS settings cannot be used: {cause}"),
            )
        })
    }

    /// Behind a proxy the client resolves only the proxy's name, so the destination is checked here.
    pub async fn check_behind_proxy(&self, url: &Url) -> Result<(), AttemptFailure> {
        match url.host() {
            Some(Host::Domain(name)) if self.has_proxy() => {
                self.factory.resolver.check_every_address(name).await
            }
            _ => Ok(()),
        }
    }

    pub async fn execute(
        &self,
        client: &Client,
        request: reqwest::Request,
    ) -> Result<Response, AttemptFailure> {
        let exchange = async {
            let response = client.execute(request).await;
            response.map_err(|error| {
                AttemptFailure::of(
                    &error,
                    RequestRoute {
                        behind_proxy: self.has_proxy(),
                        reused_connection: !DIALLED.with(Cell::get),
                    },
                )
            })
        };
        DIALLED.scope(Cell::new(false), exchange).await
    }
}

impl ClientFactory {
    /// HTTP/1.1, since HTTP/2 would tie all the webhooks of a host to one connection.
    fn build(&self, options: &ClientOptions) -> Result<Client, String> {
        let mut builder = Client::builder()
            .http1_only()
            .http1_title_case_headers()
            .http1_max_headers(MAX_ANSWER_HEADERS)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .connect_timeout(CONNECT_TIME)
            .redirect(redirect::Policy::none())
            .retry(retry::never())
            .pool_idle_timeout(IDLE_TIME)
            .pool_max_idle_per_host(if options.never_reuse { 0 } else { usize::MAX })
            .connector_layer(MapRequestLayer::new(mark_dialled))
            .no_proxy();
        builder = match &self.proxy {
            Some(proxy) => builder.proxy(proxy.clone()),
            None => builder.dns_resolver(self.resolver.clone()),
        };
        builder = if options.skip_verification {
            builder.tls_danger_accept_invalid_certs(true)
        } else {
            builder.tls_certs_merge(self.extra_roots.clone())
        };
        if let Some(certificate) = &options.certificate {
            builder = builder.identity(identity(certificate)?);
        }
        builder.build().map_err(|error| cause(&error))
    }
}

fn mark_dialled<Destination>(destination: Destination) -> Destination {
    let _ = DIALLED.try_with(|dialled| dialled.set(true));
    destination
}

fn parse_roots(pem: &str) -> Result<Vec<Certificate>, EgressError> {
    match Certificate::from_pem_bundle(pem.as_bytes()) {
        Ok(roots) if !roots.is_empty() => Ok(roots),
        _ => Err(EgressError(
            "egress.extra_roots: the file must hold certificates in PEM".into(),
        )),
    }
}

fn parse_proxy(url: &str) -> Result<Proxy, EgressError> {
    let parsed = Url::parse(url)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    parsed
        .and_then(|url| Proxy::all(url).ok())
        .ok_or_else(|| EgressError("egress.proxy: must be a URL such as http://proxy:3128".into()))
}

fn identity(
    ClientCertificate {
        certificate_pem,
        key_pem,
    }: &ClientCertificate,
) -> Result<Identity, String> {
    let pem = format!("{certificate_pem}\n{key_pem}");
    Identity::from_pem(pem.as_bytes())
        .map_err(|_| "it needs a certificate and an unencrypted private key, both in PEM".into())
}

/// Whether a client could be built with this certificate. The error never quotes the key.
pub fn check_client_certificate(certificate: &ClientCertificate) -> Result<(), String> {
    let client = Client::builder()
        .tls_danger_accept_invalid_certs(true)
        .identity(identity(certificate)?)
        .build();
    client.map(drop).map_err(|error| cause(&error))
}

fn cause(error: &reqwest::Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string)
}
