//! A loopback server, in HTTP and in HTTPS, that answers 200 to everything and has each delivery
//! counted.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio_rustls::TlsAcceptor;

use crate::counter::DeliveryCounter;

/// How many connections may wait to be accepted.
const LISTEN_BACKLOG: u32 = 4096;

pub struct ReceiverPorts {
    pub http: u16,
    pub https: u16,
}

pub fn start(
    certificate: &Path,
    key: &Path,
    counter: &Arc<DeliveryCounter>,
) -> anyhow::Result<ReceiverPorts> {
    let chain = vec![CertificateDer::from_pem_file(certificate)?];
    let key = PrivateKeyDer::from_pem_file(key)?;
    let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?;
    let tls = TlsAcceptor::from(Arc::new(config));
    Ok(ReceiverPorts {
        http: listen(None, counter)?,
        https: listen(Some(tls), counter)?,
    })
}

/// Starts to serve on a free port, and returns that port.
fn listen(tls: Option<TlsAcceptor>, counter: &Arc<DeliveryCounter>) -> anyhow::Result<u16> {
    let socket = TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 1], 0).into())?;
    let port = socket.local_addr()?.port();
    let listener = socket.listen(LISTEN_BACKLOG)?;
    tokio::spawn(accept(listener, tls, counter.clone()));
    Ok(port)
}

async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    counter: Arc<DeliveryCounter>,
) -> anyhow::Result<()> {
    loop {
        let (connection, _) = listener.accept().await?;
        connection.set_nodelay(true)?;
        counter.count_connection();
        let tls = tls.clone();
        let counter = counter.clone();
        tokio::spawn(async move {
            match tls {
                Some(tls) => serve(tls.accept(connection).await?, &counter).await,
                None => serve(connection, &counter).await,
            }
        });
    }
}

async fn serve(
    connection: impl AsyncRead + AsyncWrite + Unpin,
    counter: &DeliveryCounter,
) -> anyhow::Result<()> {
    let service = service_fn(|request| answer(request, counter));
    http1::Builder::new()
        .serve_connection(TokioIo::new(connection), service)
        .await?;
    Ok(())
}

async fn answer(
    request: Request<Incoming>,
    counter: &DeliveryCounter,
) -> Result<Response<Empty<Bytes>>, Infallible> {
    let is_delivery = request.headers().contains_key("webhook-id");
    let body = request.into_body().collect().await;
    if is_delivery && let Ok(body) = body {
        let delay = counter.count_delivery(&body.to_bytes());
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        counter.count_answer();
    }
    Ok(Response::new(Empty::new()))
}
