//! The certificates for a collector. The SDK does not read their standard variables, so they are read here.

use std::fs;

use hookline_model::text;
use opentelemetry_otlp::tonic_types::transport::{self, ClientTlsConfig};
use reqwest::{Certificate, Identity};

use crate::TelemetryError;
use crate::environment::{SetVariable, TlsFiles};

/// It has no `Debug`, since it holds a private key.
pub struct Tls {
    /// Trusted beside the system's.
    roots: Option<Roots>,
    client: Option<ClientCertificate>,
}

struct Roots {
    pem: String,
    parsed: Vec<Certificate>,
}

struct ClientCertificate {
    certificate_pem: String,
    key_pem: String,
    parsed: Identity,
}

impl Tls {
    pub fn read(files: &TlsFiles) -> Result<Self, TelemetryError> {
        let roots = files.roots.as_ref().map(read_roots).transpose()?;
        let client = files
            .client
            .as_ref()
            .map(|(certificate, key)| read_client(certificate, key))
            .transpose()?;
        Ok(Self { roots, client })
    }

    pub fn for_grpc(&self) -> ClientTlsConfig {
        let mut config = ClientTlsConfig::new().with_enabled_roots();
        if let Some(roots) = &self.roots {
            config = config.ca_certificate(transport::Certificate::from_pem(&roots.pem));
        }
        if let Some(client) = &self.client {
            config = config.identity(transport::Identity::from_pem(
                &client.certificate_pem,
                &client.key_pem,
            ));
        }
        config
    }

    pub fn for_http(&self) -> reqwest::blocking::ClientBuilder {
        let mut builder = reqwest::blocking::Client::builder();
        if let Some(roots) = &self.roots {
            builder = builder.tls_certs_merge(roots.parsed.clone());
        }
        if let Some(client) = &self.client {
            builder = builder.identity(client.parsed.clone());
        }
        builder
    }
}

fn read_roots(file: &SetVariable) -> Result<Roots, TelemetryError> {
    let pem = read_text(file)?;
    match Certificate::from_pem_bundle(pem.as_bytes()) {
        Ok(parsed) if !parsed.is_empty() => Ok(Roots { pem, parsed }),
        _ => Err(TelemetryError(format!(
            "{} must name a file of certificates in PEM",
            file.name
        ))),
    }
}

fn read_client(
    certificate: &SetVariable,
    key: &SetVariable,
) -> Result<ClientCertificate, TelemetryError> {
    let certificate_pem = read_text(certificate)?;
    let key_pem = read_text(key)?;
    match Identity::from_pem(format!("{certificate_pem}\n{key_pem}").as_bytes()) {
        Ok(parsed) => Ok(ClientCertificate {
            certificate_pem,
            key_pem,
            parsed,
        }),
        Err(_) => Err(TelemetryError(format!(
            "{} and {} must name a certificate and its unencrypted key, both in PEM",
            certificate.name, key.name
        ))),
    }
}

/// The error does not quote the path, since a key may have been given in its place.
fn read_text(file: &SetVariable) -> Result<String, TelemetryError> {
    let unreadable = |cause: String| {
        TelemetryError(format!(
            "{} must name a file that can be read: {cause}",
            file.name
        ))
    };
    let bytes = fs::read(&file.value).map_err(|error| unreadable(error.to_string()))?;
    text::decode_lines(&bytes).map_err(|error| unreadable(error.to_string()))
}
