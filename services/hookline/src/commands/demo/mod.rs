//! `hookline demo`: the whole product on loopback, with a receiver of its own and nothing left behind.

pub(super) mod receiver;
mod scenes;

use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use anyhow::Context;
use clap::ValueEnum;

use self::scenes::Ending;
use crate::server::{ProcessRole, Server, stop_on_signal};
use crate::settings::Settings;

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
    let directory = tempfile::tempdir().context("a temporary folder cannot be made")?;
    let stop = stop_on_signal()?;
    let server = Server::start(
        settings(&args, directory.path())?,
        ProcessRole::value_variants(),
    )
    .await?;
    let api = server.api.clone().context("the demo has no API")?;
    let ending = if args.once {
        Ending::Exit
    } else {
        Ending::KeepServing
    };
    let show = async {
        let shown = stop
            .run_until_cancelled(scenes::show(&api, ending))
            .await
            .unwrap_or(Ok(()));
        stop.cancel();
        shown
    };
    let (served, shown) = tokio::join!(server.run_until(&stop), show);
    served.and(shown)
}

fn settings(args: &Args, directory: &Path) -> anyhow::Result<Settings> {
    let address = |given: Option<SocketAddr>, usual: &str| match given {
        Some(given) => given.to_string(),
        None if !args.once && TcpListener::bind(usual).is_ok() => usual.to_owned(),
        None => ANY_PORT.to_owned(),
    };
    let listen = address(args.listen, "127.0.0.1:8080");
    let ops_listen = address(args.ops_listen, "127.0.0.1:9090");
    let debounce = r#"[{ quiet = "1s", max_wait = "10s" }]"#;
    Settings::from_variables([
        ("HOOKLINE_DATA_DIR", directory.into()),
        ("HOOKLINE_LISTEN", listen.into()),
        ("HOOKLINE_OPS_LISTEN", ops_listen.into()),
        ("HOOKLINE_EGRESS__ALLOW_HTTP", "true".into()),
        ("HOOKLINE_EGRESS__ALLOW_NETWORKS", "127.0.0.0/8".into()),
        ("HOOKLINE_DEBOUNCE", debounce.into()),
        ("HOOKLINE_EVENT_TYPES", scenes::CATALOGUE.into()),
    ])
}
