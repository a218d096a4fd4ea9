//! `hookline serve`.

use std::sync::Arc;

use clap::ValueEnum;
use hookline_api::Caller;
use hookline_model::Timestamp;

use super::config_flag::ConfigFlag;
use super::terminal::{print, remark};
use crate::server::{ProcessRole, Server, stop_on_signal};
use crate::settings::Settings;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// The roles to run, separated by commas. By default, all
    #[arg(long, value_delimiter = ',', env = "HOOKLINE_ROLE")]
    role: Vec<ProcessRole>,
    /// For development: allow http:// endpoints on this machine, and print the operator key and a console link
    // It has no variable and no setting, so that it cannot be left on by something that a deployment inherits.
    #[arg(long)]
    dev: bool,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let roles = if args.role.is_empty() {
        ProcessRole::value_variants()
    } else {
        &args.role
    };
    if args.dev {
        hookline_telemetry::init_readable_logs("warn");
    } else {
        hookline_telemetry::init_logs("info");
    }
    let reading = args.config.read();
    for warning in &reading.warnings {
        tracing::warn!("{warning}");
    }
    let summary = reading.summary.clone();
    let mut settings = reading.into_valid()?;
    if args.dev {
        Arc::make_mut(&mut settings.policy).egress.allow_loopback();
        warn_of_development(&settings);
        remark(summary);
    } else {
        tracing::info!("{summary}");
    }
    let stop = stop_on_signal()?;
    let starting = Server::start(settings, roles);
    let Some(started) = stop.run_until_cancelled(starting).await else {
        return Ok(());
    };
    let server = started?;
    if args.dev {
        // It holds the key, so it goes to standard output and never through the log. A reader that
        // has gone away is no reason to stop serving.
        let _ = print(welcome(&server)?);
    }
    server.run_until(&stop).await
}

fn warn_of_development(settings: &Settings) {
    tracing::warn!(
        "--dev is for development only: it prints the operator key, and lets webhooks call this machine"
    );
    if !settings.listen.ip().is_loopback() {
        tracing::warn!(
            "`listen` is {}, so other machines can reach this development server",
            settings.listen
        );
    }
}

/// What a person needs for a first call.
fn welcome(server: &Server) -> anyhow::Result<String> {
    let readiness = format!("http://{}/readyz", server.ops_address);
    let Some(api) = &server.api else {
        return Ok(format!(
            "Hookline is running, without the api role.\n\n  Readiness:     {readiness}"
        ));
    };
    let url = &api.public_url;
    let key = &api.operator_key;
    let console = api.console_link(&Caller::operator(), Timestamp::now())?;
    Ok(format!(
        "Hookline is ready.

  API:           {url}
  Readiness:     {readiness}
  Operator key:  {key}
  Console:       {console}

The link signs you in for the next 15 minutes. After that, sign in with the key.
The other commands read the key from HOOKLINE_KEY, and the API's address from HOOKLINE_URL."
    ))
}
