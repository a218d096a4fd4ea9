//! Starts the roles of one process, and stops them in an order that repeats and loses nothing.

mod foundation;
mod listener;
mod roles;
mod signals;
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
use tokio_util::sync::CancellationToken;

pub use self::foundation::{RunningFollower, create_topics, open_log};
use self::listener::bind;
pub use self::roles::ProcessRole;
use self::roles::RoleWiring;
pub use self::signals::stop_on_signal;
use self::tasks::Tasks;
use crate::settings::{Settings, host_name};

/// How long calls in progress get to finish.
const API_DRAIN: Duration = Duration::from_secs(5);
/// How long the other roles get, which is longer than the longest timeout that a webhook can have.
const WORKER_DRAIN: Duration = Duration::from_secs(330);

pub struct Server {
    pub api: Option<Arc<Api>>,
    /// Where health and metrics are served.
    pub ops_address: SocketAddr,
    process: Check,
    /// The API's listener. It stops first, while the other roles can still answer its calls.
    api_tasks: Tasks,
    /// Every other role.
    workers: Tasks,
    follower: RunningFollower,
    telemetry: Telemetry,
}

impl Server {
    /// Returns once the roles have been started. Until the broker answers, only `/readyz` does, with the reason.
    pub async fn start(settings: Settings, roles: &[ProcessRole]) -> anyhow::Result<Self> {
        let health = Health::default();
        let process = health.check("process");
        let telemetry = Telemetry::start(identity(&settings, roles), traces(&settings), &health)?;
        let log = open_log(&settings, &health)?;
        let ops = bind("ops_listen", settings.ops_listen).await?;
        let ops_address = ops.local_addr()?;
        let listener = if roles.contains(&ProcessRole::Api) {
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
        // Only the API answers questions about the audit trail, so only its process keeps one.
        let empty = if listener.is_some() {
            Registry::with_audit()
        } else {
            Registry::default()
        };
        let mut follower = RunningFollower::start(log.clone(), empty, &health)?;
        follower.await_registry(&process).await?;

        let wiring = RoleWiring {
            settings: &settings,
            log,
            registry: follower.registry.clone(),
            health: &health,
            prepared,
        };
        wiring.check_registry()?;
        let mut api_tasks = Tasks::default();
        let mut api = None;
        if let Some((listener, address)) = listener.zip(address) {
            let api = api.insert(wiring.api(address)?);
            let console = hookline_console::routes(api.clone(), settings.trace_url.clone())?;
            let routes = api.routes(health.clone())?.merge(console);
            api_tasks.spawn("api", serve_http(listener, routes, api_tasks.stop.clone()));
        }
        let mut workers = Tasks::default();
        wiring.start_workers(roles, &mut workers)?;
        process.ready();
        Ok(Self {
            api,
            ops_address,
            process,
            api_tasks,
            workers,
            follower,
            telemetry,
        })
    }

    /// Runs until `stop`, or until a part fails, and then hands everything over.
    pub async fn run_until(mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        let ran = tokio::select! {
            () = stop.cancelled() => Ok(()),
            error = self.api_tasks.failure() => Err(error),
            error = self.workers.failure() => Err(error),
            error = self.follower.tasks.failure() => Err(error),
        };
        tracing::info!("stopping");
        self.process.busy("stopping");
        // A call that outlasts its time is cut off, which is no fault of the process.
        let _ = self.api_tasks.stop_within(API_DRAIN).await;
        let drained = self.workers.stop_within(WORKER_DRAIN).await;
        let (followed, ()) = tokio::join!(self.follower.stop(), self.telemetry.stop());
        ran.and(drained).and(followed)
    }
}

fn identity(settings: &Settings, roles: &[ProcessRole]) -> Identity {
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
    let listener = listener.tap_io(|connection| {
        // A connection on which this fails still works, only with later answers.
        let _ = connection.set_nodelay(true);
    });
    Ok(axum::serve(listener, routes)
        .with_graceful_shutdown(stop.cancelled_owned())
        .await?)
}
