//! Reads a PostgreSQL URL, giving `sslmode` and `sslrootcert` the meaning that they have to `psql`.
//!
//! The one difference is that a certificate which is checked at all must also name the host.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::LedgerError;

/// Who must vouch for the server.
#[derive(Debug, PartialEq, Eq)]
enum Trust {
    Anyone,
    System,
    File(String),
}

pub fn read_url(url: &str) -> Result<(Config, MakeRustlsConnect), LedgerError> {
    let (config, trust) = parse(url)?;
    let tls = client_config(trust)
        .map_err(|error| bad_url(&format!("its root certificates cannot be used: {error}")))?;
    Ok((config, MakeRustlsConnect::new(tls)))
}

fn parse(url: &str) -> Result<(Config, Trust), LedgerError> {
    // The parser's own message may quote a piece of a password that was not escaped.
    const MALFORMED: &str = "it is malformed, or has an unknown parameter. Write it as \
                             postgres://USER:PASSWORD@HOST:PORT/DATABASE, and percent-encode the password";
    let (base, query) = url
        .rsplit_once('?')
        .filter(|(_, query)| query.contains('='))
        .unwrap_or((url, ""));
    let (ours, others): (Vec<_>, Vec<_>) = query
        .split('&')
        .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));
    let setting = |name| {
        let pairs = ours
            .iter()
            .flat_map(|pair| url::form_urlencoded::parse(pair.as_bytes()));
        pairs
            .filter(|(key, _)| key == name)
            .last()
            .map(|(_, value)| value.into_owned())
    };
    let roots = setting("sslrootcert").map(|path| {
        if path == "system" {
            Trust::System
        } else {
            Trust::File(path)
        }
    });
    let (mode, trust) = match setting("sslmode").as_deref() {
        Some("disable") => (SslMode::Disable, Trust::Anyone),
        None if roots == Some(Trust::System) => (SslMode::Require, Trust::System),
        None | Some("allow" | "prefer") => (SslMode::Prefer, roots.unwrap_or(Trust::Anyone)),
        Some("require") => (SslMode::Require, roots.unwrap_or(Trust::Anyone)),
        Some("verify-ca" | "verify-full") => (SslMode::Require, roots.unwrap_or(Trust::System)),
        Some(_) => {
            return Err(bad_url(
                "sslmode must be disable, prefer, require, verify-ca or verify-full",
            ));
        }
    };
    let is_url = ["postgres://", "postgresql://"]
        .iter()
        .any(|scheme| url.starts_with(scheme));
    if !is_url {
        return Err(bad_url(MALFORMED));
    }
    let without_ours = format!("{base}?{}", others.join("&"));
    let mut config: Config = without_ours
        .trim_end_matches('?')
        .parse()
        .map_err(|_| bad_url(MALFORMED))?;
    config.ssl_mode(mode);
    Ok((config, trust))
}

fn bad_url(problem: &str) -> LedgerError {
    LedgerError::Fatal(format!("ledger.url: {problem}"))
}

fn client_config(trust: Trust) -> Result<ClientConfig, Box<dyn std::error::Error>> {
    let provider = crypto::aws_lc_rs::default_provider();
    let anyone = Arc::new(AnyServer(provider.signature_verification_algorithms));
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?;
    let builder = match trust {
        Trust::Anyone => builder.dangerous().with_custom_certificate_verifier(anyone),
        Trust::System => builder.with_platform_verifier()?,
        Trust::File(path) => {
            let mut roots = RootCertStore::empty();
            for certificate in CertificateDer::pem_file_iter(path)? {
                roots.add(certificate?)?;
            }
            if roots.is_empty() {
                return Err("the file that sslrootcert names holds no PEM certificate".into());
            }
            builder.with_root_certificates(roots)
        }
    };
    Ok(builder.with_no_client_auth())
}

/// Encrypts without asking who the server is, which is all that `prefer` and `require` promise.
#[derive(Debug)]
struct AnyServer(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyServer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sslmode_decides_whether_to_encrypt_and_whom_to_trust() {
        for (query, mode, trust) in [
            ("", SslMode::Prefer, Trust::Anyone),
            ("?sslmode=disable", SslMode::Disable, Trust::Anyone),
            (
                "?connect_timeout=3&sslmode=require",
                SslMode::Require,
                Trust::Anyone,
            ),
            (
                "?sslmode=verify-full&application_name=x",
                SslMode::Require,
                Trust::System,
            ),
            ("?sslrootcert=system", SslMode::Require, Trust::System),
            (
                "?sslmode=require&sslrootcert=%2Fca.pem",
                SslMode::Require,
                Trust::File("/ca.pem".into()),
            ),
        ] {
            let (config, found) = parse(&format!("postgres://user:word@db/ledger{query}")).unwrap();
            assert_eq!(
                (config.get_ssl_mode(), found, config.get_dbname()),
                (mode, trust, Some("ledger")),
                "{query}"
            );
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for url in [
            "postgres://user:hunter2@db:port/ledger",
            "postgres://user:a@b?hunter2=c@db/ledger",
            "postgres://user:hunter2@db/ledger?sslmode=hunter2",
            "postgres://user:hunter2@db/ledger?sslrootcert=/missing/ca.pem",
            "mysql://user:hunter2@db/ledger",
        ] {
            let error = read_url(url).err().unwrap().to_string();
            assert!(
                error.starts_with("ledger.url: ") && !error.contains("hunter2"),
                "{error}"
            );
        }
    }
}
