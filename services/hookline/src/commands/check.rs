//! `hookline check`. It changes nothing, and one problem does not hide the next.

use std::path::Path;

use anyhow::bail;
use hookline_dispatcher::Sender;
use hookline_ledger::Ledger;
use hookline_registry::Keyring;
use hookline_stream::kafka::{self, KafkaConfig};
use tokio::runtime::Handle;

use super::Config;
use super::terminal::print;
use crate::settings::Settings;

pub async fn run(config: Config) -> anyhow::Result<()> {
    let (settings, mut problems) = config.read();
    hookline_telemetry::init_logs("warn");
    problems.extend(egress_problem(&settings));
    problems.extend(data_dir_problem(&settings.data_dir));
    if settings.kafka.is_some() {
        problems.extend(
            [settings.operator_key().err(), settings.keyring().err()]
                .into_iter()
                .flatten()
                .map(|error| error.to_string()),
        );
    }
    problems.dedup();
    let mut count = report("settings", &problems);
    let (broker, database) = tokio::join!(
        broker_problems(settings.kafka.clone()),
        database_problems(&settings)
    );
    count += broker.map_or(0, |problems| report("broker and topics", &problems));
    count += database.map_or(0, |problems| report("database", &problems));
    match count {
        0 => Ok(()),
        1 => bail!("found 1 problem"),
        _ => bail!("found {count} problems"),
    }
}

fn report(part: &str, problems: &[String]) -> usize {
    let lines: String = problems
        .iter()
        .map(|problem| format!("\n  - {problem}"))
        .collect();
    // The exit status is the verdict, also when nobody reads this.
    let _ = print(format_args!(
        "{part}: {}{lines}",
        if problems.is_empty() { "ok" } else { "not ok" }
    ));
    problems.len()
}

pub(super) fn egress_problem(settings: &Settings) -> Option<String> {
    let any_keys = Keyring::new([Keyring::generate_key().as_str()]).ok()?;
    Sender::new(settings.policy.clone(), any_keys.into(), &settings.egress)
        .err()
        .map(|error| error.to_string())
}

/// The folder is made on the first start, so it is enough that it could be.
fn data_dir_problem(directory: &Path) -> Option<String> {
    let nearest = directory
        .ancestors()
        .find(|folder| folder.exists())
        .unwrap_or(Path::new("."));
    let error = tempfile::tempfile_in(nearest).err()?;
    Some(format!(
        "data_dir: {} cannot be written ({}): choose another folder",
        directory.display(),
        error.kind()
    ))
}

async fn broker_problems(config: Option<KafkaConfig>) -> Option<Vec<String>> {
    let (config, tokio) = (config?, Handle::current());
    let checked = tokio::task::spawn_blocking(move || kafka::check(&config, &tokio))
        .await
        .ok()?;
    Some(checked.unwrap_or_else(|error| vec![error.to_string()]))
}

/// The default SQLite file is made on the first start, so its absence is no problem.
async fn database_problems(settings: &Settings) -> Option<Vec<String>> {
    if !settings.has_ledger_url {
        return None;
    }
    let checked = async { Ledger::open(settings.ledger.clone())?.check().await };
    Some(
        checked
            .await
            .err()
            .map(|error| error.to_string())
            .into_iter()
            .collect(),
    )
}
