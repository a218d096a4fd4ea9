//! `hookline check`. It changes nothing, and one problem does not hide the next.

use std::path::Path;

use anyhow::bail;
use hookline_dispatcher::Sender;
use hookline_ledger::Ledger;
use hookline_registry::Keyring;
use hookline_stream::kafka::{self, KafkaConfig};
use tokio::runtime::Handle;

use super::config_flag::ConfigFlag;
use super::terminal::{print, remark, warn};
use crate::settings::{Settings, SettingsReading};

pub async fn run(config: ConfigFlag) -> anyhow::Result<()> {
    let SettingsReading {
        settings,
        mut problems,
        warnings,
        summary,
    } = config.read();
    hookline_telemetry::init_logs("warn");
    problems.extend(egress_problem(&settings));
    problems.extend(data_dir_problem(&settings.data_dir));
    problems.extend(missing_secrets(&settings));

    // The exit status is the verdict even when nobody reads the report, so a failure to print is no error.
    let has_reader = print_part("settings", &problems).is_ok();
    let mut count = problems.len();

    let (broker, database) = tokio::join!(
        broker_problems(settings.kafka.clone()),
        database_problems(&settings)
    );
    for (part, problems) in [("broker and topics", broker), ("database", database)] {
        if let Some(problems) = problems {
            let _ = print_part(part, &problems);
            count += problems.len();
        }
    }
    // The summary ends the report, but on standard error, since scripts compare standard output whole.
    if has_reader {
        remark(summary);
    }
    warn(&warnings);
    match count {
        0 => Ok(()),
        1 => bail!("found 1 problem"),
        _ => bail!("found {count} problems"),
    }
}

fn print_part(part: &str, problems: &[String]) -> anyhow::Result<()> {
    if problems.is_empty() {
        return print(format_args!("{part}: ok"));
    }
    print(format_args!(
        "{part}: not ok\n  - {}",
        problems.join("\n  - ")
    ))
}

/// On Kafka the keys must be given. Encryption keys that are given were checked as they were read.
fn missing_secrets(settings: &Settings) -> Vec<String> {
    if settings.kafka.is_none() {
        return Vec::new();
    }
    let mut problems = Vec::new();
    if let Err(error) = settings.operator_key() {
        problems.push(error.to_string());
    }
    if !settings.has_encryption_keys()
        && let Err(error) = settings.keyring()
    {
        problems.push(error.to_string());
    }
    problems
}

/// Only making a sender shows whether the certificates and the proxy can be used. Any key will do for that.
pub(super) fn egress_problem(settings: &Settings) -> Option<String> {
    let keyring = Keyring::new([Keyring::generate_key().as_str()]).ok()?;
    Sender::new(settings.policy.clone(), keyring.into(), &settings.egress)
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

/// `None` if there is no broker to check.
async fn broker_problems(config: Option<KafkaConfig>) -> Option<Vec<String>> {
    let config = config?;
    let tokio = Handle::current();
    let checking = tokio::task::spawn_blocking(move || kafka::check(&config, &tokio));
    match checking.await.ok()? {
        Ok(problems) => Some(problems),
        Err(error) => Some(vec![error.to_string()]),
    }
}

/// `None` for the default SQLite file. That is made on the first start, so its absence is no problem.
async fn database_problems(settings: &Settings) -> Option<Vec<String>> {
    if !settings.has_ledger_url {
        return None;
    }
    let checked = async { Ledger::open(settings.ledger.clone())?.check().await };
    match checked.await {
        Ok(()) => Some(Vec::new()),
        Err(error) => Some(vec![error.to_string()]),
    }
}
