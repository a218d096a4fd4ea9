//! The settings: every key, its default, and its checks. All problems are reported at once.

mod files;
mod secrets;
mod source;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use bytesize::ByteSize;
use hookline_dialect::{Catalogue, EventType};
use hookline_dispatcher::Egress;
use hookline_ledger::Location;
use hookline_model::{LimitOverrides, Limits, Plans, egress, text};
use hookline_registry::{Keyring, Policy};
use hookline_router::DebounceRule;
use hookline_stream::MIN_SCRATCH_BYTES;
use hookline_stream::kafka::KafkaConfig;
use humantime_serde::Serde;
use ipnet::IpNet;

pub use self::files::{load_dialects, read_text};
use self::source::Source;

/// It has no `Debug`, since it holds secrets.
pub struct Settings {
    pub listen: SocketAddr,
    pub ops_listen: SocketAddr,
    pub public_url: Option<String>,
    pub trace_url: Option<String>,
    pub data_dir: PathBuf,
    pub scratch_size: Option<u64>,
    operator_key: Option<String>,
    encryption_keys: Vec<String>,
    /// Without it, the log is embedded.
    pub kafka: Option<KafkaConfig>,
    pub ledger: Location,
    pub has_ledger_url: bool,
    pub retention: Duration,
    pub policy: Arc<Policy>,
    pub egress: Egress,
    pub max_in_flight: Option<usize>,
    pub debounce: Vec<DebounceRule>,
}

/// Fails with all of the problems, if there are any.
pub fn refuse(problems: &[String]) -> anyhow::Result<()> {
    match problems {
        [] => Ok(()),
        [only] => bail!("{only}"),
        _ => bail!(
            "the settings have {} problems:\n  - {}",
            problems.len(),
            problems.join("\n  - ")
        ),
    }
}

impl Settings {
    /// Where a value has a problem, the settings hold its default.
    pub fn read(
        file: Option<&Path>,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> (Self, Vec<String>) {
        let mut source = Source::new(file, environment);
        (Self::from_source(&mut source), source.finish())
    }

    fn from_source(source: &mut Source) -> Self {
        let data_dir = source
            .path("data_dir")
            .unwrap_or_else(|| "hookline-data".into());
        let scratch_size = scratch_size(source);
        let ledger_url = ledger_url(source);
        let encryption_keys: Vec<String> = source.secret("encryption_keys").unwrap_or_default();
        if let Some(error) = Keyring::new(encryption_keys.iter().map(String::as_str))
            .err()
            .filter(|_| !encryption_keys.is_empty())
        {
            source.report(error);
        }
        let is_header_safe =
            |key: &String| !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_graphic());
        let operator_key = source.secret("operator_key");
        let retention = source
            .get::<Serde<Duration>>("ledger.retention")
            .map(Serde::into_inner);
        let max_in_flight = source.get("egress.max_in_flight");
        Self {
            listen: source
                .address("listen")
                .unwrap_or((Ipv4Addr::LOCALHOST, 8080).into()),
            ops_listen: source
                .address("ops_listen")
                .unwrap_or((Ipv4Addr::LOCALHOST, 9090).into()),
            public_url: public_url(source),
            trace_url: trace_url(source),
            operator_key: source.require(
                "operator_key",
                operator_key,
                is_header_safe,
                "must be printable ASCII, with no spaces",
            ),
            encryption_keys,
            kafka: kafka(source, &data_dir, scratch_size),
            has_ledger_url: ledger_url.is_some(),
            ledger: ledger_url.unwrap_or_else(|| Location::Sqlite(data_dir.join("ledger.sqlite"))),
            retention: source
                .require(
                    "ledger.retention",
                    retention,
                    |time| !time.is_zero(),
                    "must be longer than zero",
                )
                .unwrap_or(Duration::from_secs(15 * 86_400)),
            policy: Arc::new(policy(source)),
            egress: Egress {
                extra_roots: source.file_text("egress.extra_roots"),
                proxy: source.secret("egress.proxy"),
                name_servers: source.get("egress.name_servers").unwrap_or_default(),
            },
            max_in_flight: source.require(
                "egress.max_in_flight",
                max_in_flight,
                |slots| *slots > 0,
                "must be at least 1",
            ),
            debounce: debounce(source),
            data_dir,
            scratch_size,
        }
    }
}

fn public_url(source: &mut Source) -> Option<String> {
    let url = source.get::<url::Url>("public_url");
    let url = source.require(
        "public_url",
        url,
        |url| matches!(url.scheme(), "http" | "https"),
        "must start with https:// or http://",
    );
    url.map(|url| url.as_str().trim_end_matches('/').to_owned())
}

fn trace_url(source: &mut Source) -> Option<String> {
    let url = source.get::<String>("console.trace_url");
    let fits = |url: &String| {
        (url.starts_with("https://") || url.starts_with("http://"))
            && url.contains(hookline_console::TRACE_ID)
    };
    source.require(
        "console.trace_url",
        url,
        fits,
        "must start with https:// or http://, and hold {trace_id}",
    )
}

fn ledger_url(source: &mut Source) -> Option<Location> {
    let url: String = source.secret("ledger.url")?;
    match url.split_once(':') {
        Some(("postgres" | "postgresql", _)) => Some(Location::Postgres(url)),
        Some(("sqlite", path)) => Some(Location::Sqlite(
            path.strip_prefix("//").unwrap_or(path).into(),
        )),
        _ => source.reject("ledger.url", "must start with postgres:// or sqlite:"),
    }
}

fn kafka(source: &mut Source, data_dir: &Path, scratch_size: Option<u64>) -> Option<KafkaConfig> {
    let config = KafkaConfig {
        tokens: Default::default(),
        brokers: source
            .get::<Vec<String>>("kafka.brokers")
            .unwrap_or_default()
            .join(","),
        prefix: source
            .get::<String>("kafka.prefix")
            .map_or("hookline".into(), |prefix| {
                prefix.trim_end_matches('.').into()
            }),
        topics: source.get("kafka.topics").unwrap_or_default(),
        partitions: source.get("kafka.partitions").unwrap_or(24),
        replication_factor: source.get("kafka.replication_factor"),
        client: source.properties("kafka.client"),
        instance: source
            .get("instance")
            .unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned()),
        state_directory: data_dir.into(),
        scratch_size,
    };
    if config.brokers.is_empty() {
        return None;
    }
    config
        .problems()
        .into_iter()
        .for_each(|problem| source.report(problem));
    Some(config)
}

fn policy(source: &mut Source) -> Policy {
    let (dialects, problems) = files::dialects(source.path("dialects_dir").as_deref());
    let default_dialect = source
        .get("default_dialect")
        .unwrap_or_else(|| "standard".to_owned());
    if dialects.get(&default_dialect).is_none() && problems.is_empty() {
        source.reject::<()>(
            "default_dialect",
            format!(
                "there is no dialect `{default_dialect}`{}",
                text::suggestion(&default_dialect, dialects.names())
            ),
        );
    }
    problems
        .into_iter()
        .for_each(|problem| source.report(problem));

    let named = source
        .names_under("plans")
        .into_iter()
        .map(|name| (limits(source, &["plans", &name]), name))
        .map(|(limits, name)| (name, limits));
    let plans = Plans {
        named: named.collect(),
        default: Limits::default().with(limits(source, &["limits"])),
    };
    let entries: BTreeMap<String, EventType> = source.get("event_types").unwrap_or_default();
    let catalogue = Catalogue::new(entries)
        .map_or_else(|problem| source.reject("event_types", problem), Some)
        .unwrap_or_default();

    let egress = egress::EgressPolicy {
        allow_networks: networks(source, "egress.allow_networks"),
        deny_networks: networks(source, "egress.deny_networks"),
        allow_http: source.get("egress.allow_http").unwrap_or(false),
        allow_http_to_loopback: false,
    };
    Policy {
        plans,
        dialects,
        default_dialect,
        catalogue,
        egress,
    }
}

/// A lone address is a network of its own.
fn networks(source: &mut Source, key: &str) -> Vec<IpNet> {
    let mut networks = Vec::new();
    for text in source.get::<Vec<String>>(key).unwrap_or_default() {
        match text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        {
            Ok(network) => networks.push(network),
            Err(_) => {
                source.reject::<()>(
                    key,
                    format!("`{text}` is not a network such as 10.1.0.0/16"),
                );
            }
        }
    }
    networks
}

fn scratch_size(source: &mut Source) -> Option<u64> {
    let size = source
        .get::<ByteSize>("scratch_size")
        .map(|size| size.as_u64());
    let too_small = format!(
        "must be at least {}, such as \"20GiB\"",
        ByteSize(MIN_SCRATCH_BYTES)
    );
    source.require(
        "scratch_size",
        size,
        |bytes| *bytes >= MIN_SCRATCH_BYTES,
        &too_small,
    )
}

fn limits(source: &mut Source, table: &[&str]) -> LimitOverrides {
    let mut limit = |name, least| {
        let key = [table, &[name]].concat();
        let value = source.get::<u32>(&key[..]);
        source.require(
            &key[..],
            value,
            |value| *value >= least,
            "must be at least 1",
        )
    };
    LimitOverrides {
        max_webhooks: limit("max_webhooks", 0),
        per_minute: limit("per_minute", 1),
        per_day: limit("per_day", 1),
        per_month: limit("per_month", 1),
        concurrency: limit("concurrency", 1),
    }
}

fn debounce(source: &mut Source) -> Vec<DebounceRule> {
    let rules = source
        .get("debounce")
        .unwrap_or_else(|| vec![DebounceRule::default()]);
    for (number, problem) in (1..)
        .zip(&rules)
        .filter_map(|(number, rule)| Some((number, rule.problem()?)))
    {
        source.reject::<()>("debounce", format!("in rule {number}, {problem}"));
    }
    rules
}
