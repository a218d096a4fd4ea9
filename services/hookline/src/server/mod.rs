//! Starts the roles of one process, and stops them in an order that repeats and loses nothing.

mod foundation;
mod listener;
mod roles;
mod tasks;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use hookline_api::Api;
use hookline_registry::Registry;
use hookline_stream::retry::{Patience, keep_trying};
use hookline_telemetry::trace::TraceOptions;
use hookline_telemetry::{Check, Health, Identity, Telemetry};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub use self::foundation::{Following, create_topics, open_log};
use self::listener::bind;
pub use self::roles::Role;
use self::roles::Wiring;
use self::tasks::Tasks;
use crate::settings::{Settings, host_name};

/// How long calls in progress get to finish.
const API_DRAIN: Duration = Duration::from_secs(5);
/// Longer than the longest timeout that a webhook can have.
const DRAIN: Duration = Duration::from_secs(330);

pub struct Server {
    pub api: Option<Arc<Api>>,
    /// Where health and metrics are served.
    pub ops_address: SocketAddr,
    process: Check,
    /// The API's listener. It stops first, while the other roles can still answer its calls.
    front: Tasks,
    roles: Tasks,
    following: Following,
    telemetry: Telemetry,
}

impl Server {
    /// Returns once the roles have been started. Until the broker answers, only `/readyz` does, with the reason.
    pub async fn start(settings: Settings, roles: &[Role]) -> anyhow::Result<Self> {
        let health = Health::default();
        let process = health.check("process");
        let telemetry = Telemetry::start(identity(&settings, roles), traces(&settings), &health)?;
        let log = open_log(&settings, &health)?;
        let ops = bind("ops_listen", settings.ops_listen).await?;
        let ops_address = ops.local_addr()?;
        let listener = if roles.contains(&Role::Api) {
            Some(bind("listen", settings.listen).await?)
        } else {
            None
        };
        let address = listener.as_ref().map(TcpListener::local_addr).transpose()?;
        tracing::info!(api = address.map(tracing::field::display), ops = %ops_address, ?roles, "starting");
        tokio::spawn(serve_http(
            ops,
            health.routes().merge(telemetry.routes()),
            CancellationToken::new(),
        ));
        let prepared = roles::prepare(&settings, roles)?;

        keep_trying(Patience::Endless(&process), || create_topics(&settings)).await?;
        let empty = if listener.is_some() {
            Registry::with_audit()
        } else {
            Registry::default()
        };
        let mut following = Following::start(log.clone(), empty, &health)?;
        following.await_registry(&process).await?;

        let wiring = Wiring {
            settings: &settings,
            log,
            registry: following.registry.clone(),
            health: &health,
            prepared,
        };
        let (mut front, mut tasks, mut api) = (Tasks::default(), Tasks::default(), None);
        wiring.check_registry()?;
        if let Some((listener, address)) = listener.zip(address) {
            let api = api.insert(wiring.api(address)?);
            let console = hookline_console::routes(api.clone(), settings.trace_url.clone())?;
            let routes = api.routes(health.clone())?.merge(console);
            front.spawn("api", serve_http(listener, routes, front.stop.clone()));
        }
        wiring.start_workers(roles, &mut tasks)?;
        process.ready();
        Ok(Self {
            api,
            ops_address,
            process,
            front,
            roles: tasks,
            following,
            telemetry,
        })
    }

    /// Runs until `stop`, or until a part fails, and then hands everything over.
    pub async fn run_until(mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        let ran = tokio::select! {
            () = stop.cancelled() => Ok(()),
            error = self.front.failure() => Err(error),
            error = self.roles.failure() => Err(error),
            error = self.following.tasks.failure() => Err(error),
        };
        tracing::info!("stopping");
        self.process.busy("stopping");
        let _ = self.front.stop_within(API_DRAIN).await;
        let drained = self.roles.stop_within(DRAIN).await;
        let (followed, ()) = tokio::join!(self.following.stop(), self.telemetry.stop());
        ran.and(drained).and(followed)
    }
}

fn identity(settings: &Settings, roles: &[Role]) -> Identity {
    let kafka = settings.kafka.as_ref();
    Identity {
        instance: kafka.map_or_else(host_name, |kafka| kafka.instance.clone()),
        roles: roles
            .iter()
            .map(|role| format!("{role:?}").to_lowercase())
            .collect(),
    }
}

fn traces(settings: &Settings) -> TraceOptions {
    TraceOptions {
        kafka_prefix: settings.kafka.as_ref().map(|kafka| kafka.prefix.clone()),
        internals: settings.trace_internals,
    }
}

async fn serve_http(
    listener: TcpListener,
    routes: Router,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    Ok(axum::serve(listener, routes)
        .with_graceful_shutdown(stop.cancelled_owned())
        .await?)
}

/// Cancelled by the first SIGTERM or SIGINT. A second ends the process at once, which loses nothing
/// but repeats the requests in flight.
pub fn stop_on_signal() -> anyhow::Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let stop = CancellationToken::new();
    let cancel = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
            if cancel.is_cancelled() {
                std::process::exit(130);
            }
            cancel.cancel();
        }
    });
    Ok(stop)
}
