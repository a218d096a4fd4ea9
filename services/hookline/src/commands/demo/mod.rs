//! `hookline demo`: the whole product on loopback, with a receiver of its own and nothing left behind.

pub(super) mod receiver;
mod scenes;

use std::ffi::OsString;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use anyhow::Context;
use clap::ValueEnum;

use crate::server::{Role, Server, stop_on_signal};
use crate::settings::{Settings, refuse};

const ANY_PORT: &str = "127.0.0.1:0";

#[derive(clap::Args)]
pub struct Args {
    /// Exit after the show, with an error if anything went wrong
    #[arg(long)]
    once: bool,
    /// Where to serve the API and the console. By default port 8080, or any other if that is taken
    #[arg(long, env = "HOOKLINE_LISTEN", value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Where to serve health and metrics. By default port 9090, or any other if that is taken
    #[arg(long, env = "HOOKLINE_OPS_LISTEN", value_name = "IP:PORT")]
    ops_listen: Option<SocketAddr>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    hookline_telemetry::init_logs("warn");
    let (directory, stop) = (
        tempfile::tempdir().context("a temporary folder cannot be made")?,
        stop_on_signal()?,
    );
    let server = Server::start(settings(&args, directory.path())?, Role::value_variants()).await?;
    let api = server.api.clone().context("the demo has no API")?;
    let show = async {
        let shown = stop
            .run_until_cancelled(scenes::show(&api, args.once))
            .await
            .unwrap_or(Ok(()));
        stop.cancel();
        shown
    };
    let (served, shown) = tokio::join!(server.run_until(&stop), show);
    served.and(shown)
}

/// Nothing comes from the real environment, so the demo can never touch a real broker.
fn settings(args: &Args, directory: &Path) -> anyhow::Result<Settings> {
    let address = |given: Option<SocketAddr>, usual: &'static str| {
        let is_free = || !args.once && TcpListener::bind(usual).is_ok();
        given.map_or_else(
            || if is_free() { usual } else { ANY_PORT }.into(),
            |given| given.to_string(),
        )
    };
    let variables: [(&str, OsString); 7] = [
        ("DATA_DIR", directory.into()),
        ("LISTEN", address(args.listen, "127.0.0.1:8080").into()),
        (
            "OPS_LISTEN",
            address(args.ops_listen, "127.0.0.1:9090").into(),
        ),
        ("EGRESS__ALLOW_HTTP", "true".into()),
        ("EGRESS__ALLOW_NETWORKS", "127.0.0.0/8".into()),
        ("DEBOUNCE", r#"[{ quiet = "1s", max_wait = "10s" }]"#.into()),
        ("EVENT_TYPES", scenes::CATALOGUE.into()),
    ];
    let (settings, problems) = Settings::read(
        None,
        variables
            .into_iter()
            .map(|(name, value)| (format!("HOOKLINE_{name}").into(), value)),
    );
    refuse(&problems).map(|()| settings)
}
