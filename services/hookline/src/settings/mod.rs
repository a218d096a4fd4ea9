//! The settings: every key, its default, and its checks. All problems are reported at once.

mod document;
mod files;
mod key;
mod problems;
mod secrets;
mod source;
#[cfg(test)]
mod tests;
mod value;
mod variables;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use hookline_dialect::{Catalogue, EventType};
use hookline_dispatcher::Egress;
use hookline_ledger::Location;
use hookline_model::egress::EgressPolicy;
use hookline_model::{LimitOverrides, Limits, Plans, text};
use hookline_registry::{Keyring, Policy};
use hookline_router::DebounceRule;
use hookline_stream::MIN_SCRATCH_BYTES;
use hookline_stream::kafka::KafkaConfig;
use humantime_serde::Serde;
use ipnet::IpNet;
use serde_path_to_error::Segment;
use url::Url;

pub use self::files::{load_dialects, read_text};
use self::key::SettingKey;
use self::problems::ensure_no_problems;
use self::source::{SettingsFindings, SettingsSource};
#[cfg(test)]
pub use self::variables::FLAG_VARIABLES;
pub use self::variables::misspelt_flag_variables;

const DEFAULT_RETENTION: Duration = Duration::from_secs(15 * 86_400);

/// It has no `Debug`, since it holds secrets.
pub struct Settings {
    pub listen: SocketAddr,
    pub ops_listen: SocketAddr,
    pub public_url: Option<String>,
    pub trace_url: Option<String>,
    pub trace_internals: bool,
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

/// The settings, and all that was noticed while they were read.
pub struct SettingsReading {
    /// Where a value has a problem, these hold its default.
    pub settings: Settings,
    /// Any of these stops the start.
    pub problems: Vec<String>,
    /// Likely mistakes, with which Hookline runs all the same.
    pub warnings: Vec<String>,
    /// A sentence that names the file and the back end in use.
    pub summary: String,
}

impl SettingsReading {
    pub fn into_valid(self) -> anyhow::Result<Settings> {
        ensure_no_problems(&self.problems)?;
        Ok(self.settings)
    }
}

impl Settings {
    pub fn read(
        file: Option<&Path>,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> SettingsReading {
        let mut source = SettingsSource::new(file, environment);
        let settings = Self::from_source(&mut source);
        let file = match file {
            Some(file) => format!("the settings file {}", file.display()),
            None => "no settings file".to_owned(),
        };
        let summary = match &settings.kafka {
            Some(kafka) => format!(
                "Using {file}, and Kafka at {}.",
                without_credentials(&kafka.brokers)
            ),
            None if source.is_unreadable("kafka.brokers") => format!("Using {file}."),
            None => format!(
                "Using {file}, and the embedded log in {}.",
                settings.data_dir.display()
            ),
        };
        let SettingsFindings { problems, warnings } = source.finish();
        SettingsReading {
            settings,
            problems,
            warnings,
            summary,
        }
    }

    /// For a Hookline within another command. Nothing comes from the real environment, so it can
    /// never touch a real broker.
    pub fn from_variables<'a>(
        variables: impl IntoIterator<Item = (&'a str, OsString)>,
    ) -> anyhow::Result<Self> {
        let variables = variables
            .into_iter()
            .map(|(name, value)| (name.into(), value));
        Self::read(None, variables).into_valid()
    }

    fn from_source(source: &mut SettingsSource) -> Self {
        let data_dir = source
            .path("data_dir")
            .unwrap_or_else(|| "hookline-data".into());
        let scratch_size = scratch_size(source);
        let ledger_url = ledger_url(source);
        Self {
            listen: source
                .address("listen")
                .unwrap_or((Ipv4Addr::LOCALHOST, 8080).into()),
            ops_listen: source
                .address("ops_listen")
                .unwrap_or((Ipv4Addr::LOCALHOST, 9090).into()),
            public_url: public_url(source),
            trace_url: trace_url(source),
            trace_internals: source.get("trace_internals").unwrap_or(false),
            operator_key: operator_key(source),
            encryption_keys: encryption_keys(source),
            kafka: kafka(source, &data_dir, scratch_size),
            has_ledger_url: ledger_url.is_some(),
            ledger: ledger_url.unwrap_or_else(|| Location::Sqlite(data_dir.join("ledger.sqlite"))),
            retention: retention(source).unwrap_or(DEFAULT_RETENTION),
            policy: Arc::new(policy(source)),
            egress: egress(source),
            max_in_flight: source.number("egress.max_in_flight", 1..=i64::MAX),
            debounce: debounce(source),
            data_dir,
            scratch_size,
        }
    }
}

/// The machine's name, which is the instance's unless `instance` is set.
pub fn host_name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

fn public_url(source: &mut SettingsSource) -> Option<String> {
    let key = "public_url";
    let url: Url =
        source.get_or_reject(key, "must be a URL that starts with https:// or http://")?;
    if !matches!(url.scheme(), "http" | "https") {
        return source.reject(key, "must start with https:// or http://");
    }
    Some(url.as_str().trim_end_matches('/').to_owned())
}

fn trace_url(source: &mut SettingsSource) -> Option<String> {
    let key = "console.trace_url";
    let url: String = source.get(key)?;
    let is_web_address = url.starts_with("https://") || url.starts_with("http://");
    if !is_web_address || !url.contains(hookline_console::TRACE_ID) {
        return source.reject(
            key,
            "must start with https:// or http://, and hold {trace_id}",
        );
    }
    Some(url)
}

/// It travels in a header, which cannot hold every character.
fn operator_key(source: &mut SettingsSource) -> Option<String> {
    let key: String = source.secret("operator_key")?;
    if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
        return source.reject("operator_key", "must be printable ASCII, with no spaces");
    }
    Some(key)
}

/// A broker's address has no user or password, but a URL that was pasted in its place may.
fn without_credentials(brokers: &str) -> &str {
    match brokers.rsplit_once('@') {
        Some((_, after)) => after,
        None => brokers,
    }
}

fn encryption_keys(source: &mut SettingsSource) -> Vec<String> {
    let keys: Vec<String> = source.secret("encryption_keys").unwrap_or_default();
    if !keys.is_empty()
        && let Err(error) = Keyring::new(keys.iter().map(String::as_str))
    {
        source.reject_by_name(&error.to_string());
    }
    keys
}

fn ledger_url(source: &mut SettingsSource) -> Option<Location> {
    let url: String = source.secret("ledger.url")?;
    match url.split_once(':') {
        Some(("postgres" | "postgresql", _)) => Some(Location::Postgres(url)),
        Some(("sqlite", path)) => {
            let path = path.strip_prefix("//").unwrap_or(path);
            Some(Location::Sqlite(path.into()))
        }
        _ => source.reject("ledger.url", "must start with postgres:// or sqlite:"),
    }
}

fn retention(source: &mut SettingsSource) -> Option<Duration> {
    let key = "ledger.retention";
    let retention = source.get::<Serde<Duration>>(key)?.into_inner();
    if retention.is_zero() {
        return source.reject(key, "must be longer than zero");
    }
    Some(retention)
}

fn kafka(
    source: &mut SettingsSource,
    data_dir: &Path,
    scratch_size: Option<u64>,
) -> Option<KafkaConfig> {
    let brokers: Vec<String> = source.get("kafka.brokers").unwrap_or_default();
    let prefix: Option<String> = source.get("kafka.prefix");
    let partitions: i64 = source.get("kafka.partitions").unwrap_or(24);
    let config = KafkaConfig {
        tokens: Default::default(),
        brokers: brokers.join(","),
        prefix: prefix
            .as_deref()
            .unwrap_or("hookline")
            .trim_end_matches('.')
            .into(),
        topics: source.get("kafka.topics").unwrap_or_default(),
        // If Kafka is used, `problems` below refuses any number outside the range, and names that.
        partitions: partitions.try_into().unwrap_or(i32::MAX),
        replication_factor: source.number(
            "kafka.replication_factor",
            i32::MIN.into()..=i32::MAX.into(),
        ),
        client: source.properties("kafka.client"),
        instance: source.get("instance").unwrap_or_else(host_name),
        state_directory: data_dir.into(),
        scratch_size,
    };
    if config.brokers.is_empty() {
        warn_of_unused_kafka_settings(source);
        return None;
    }
    for problem in config.problems() {
        source.reject_by_name(&problem);
    }
    Some(config)
}

fn warn_of_unused_kafka_settings(source: &mut SettingsSource) {
    if source.is_unreadable("kafka.brokers") {
        return;
    }
    let mut given = Vec::new();
    for key in [
        "kafka.prefix",
        "kafka.topics",
        "kafka.partitions",
        "kafka.replication_factor",
        "kafka.client",
    ] {
        given.extend(source.names_given(key));
    }
    if !given.is_empty() {
        source.warn(format!(
            "kafka.brokers is not set, so Hookline uses its embedded log and ignores {}",
            given.join(", ")
        ));
    }
}

fn policy(source: &mut SettingsSource) -> Policy {
    let (dialects, problems) = files::read_dialects(source.path("dialects_dir").as_deref());
    let default_dialect = source
        .get("default_dialect")
        .unwrap_or_else(|| "standard".to_owned());
    // A dialect whose file has a problem is missing too, and one complaint about it is enough.
    if dialects.get(&default_dialect).is_none() && problems.is_empty() {
        let hint = text::suggestion(&default_dialect, dialects.names());
        source.reject::<()>(
            "default_dialect",
            format!("there is no dialect `{default_dialect}`{hint}"),
        );
    }
    for problem in problems {
        source.report(problem);
    }
    Policy {
        plans: plans(source),
        dialects,
        default_dialect,
        catalogue: catalogue(source).unwrap_or_default(),
        egress: EgressPolicy {
            allow_networks: networks(source, "egress.allow_networks"),
            deny_networks: networks(source, "egress.deny_networks"),
            allow_http: source.get("egress.allow_http").unwrap_or(false),
            allow_http_to_loopback: false,
        },
    }
}

fn plans(source: &mut SettingsSource) -> Plans {
    let mut plans = Plans {
        named: Default::default(),
        default: Limits::default().with(limits(source, &"limits".into())),
    };
    for name in source.names_under("plans") {
        let table = SettingKey::from("plans").child(&name);
        plans.named.insert(name, limits(source, &table));
    }
    plans
}

fn limits(source: &mut SettingsSource, table: &SettingKey) -> LimitOverrides {
    let most = i64::from(u32::MAX);
    LimitOverrides {
        max_webhooks: source.number(table.child("max_webhooks"), 0..=most),
        per_minute: source.number(table.child("per_minute"), 1..=most),
        per_day: source.number(table.child("per_day"), 1..=most),
        per_month: source.number(table.child("per_month"), 1..=most),
        concurrency: source.number(table.child("concurrency"), 1..=most),
    }
}

fn catalogue(source: &mut SettingsSource) -> Option<Catalogue> {
    let entries: BTreeMap<String, EventType> = source.get("event_types").unwrap_or_default();
    source.accept("event_types", Catalogue::new(entries))
}

fn egress(source: &mut SettingsSource) -> Egress {
    let name_servers = source.get_or_reject(
        "egress.name_servers",
        "must be addresses with ports, such as [\"10.0.0.2:53\"]",
    );
    Egress {
        extra_roots: source.file_text("egress.extra_roots"),
        proxy: source.secret("egress.proxy"),
        name_servers: name_servers.unwrap_or_default(),
    }
}

/// A lone address is a network of its own.
fn networks(source: &mut SettingsSource, key: &str) -> Vec<IpNet> {
    let mut networks = Vec::new();
    for text in source.get::<Vec<String>>(key).unwrap_or_default() {
        if let Ok(network) = text.parse() {
            networks.push(network);
        } else if let Ok(address) = text.parse::<IpAddr>() {
            networks.push(address.into());
        } else {
            source.reject::<()>(
                key,
                format!("`{text}` is not a network such as 10.1.0.0/16"),
            );
        }
    }
    networks
}

fn scratch_size(source: &mut SettingsSource) -> Option<u64> {
    let key = "scratch_size";
    let size: ByteSize = source.get_or_reject(key, "must be a size, such as \"20GiB\"")?;
    let least = ByteSize(MIN_SCRATCH_BYTES);
    if size < least {
        return source.reject(key, format!("must be at least {least}, such as \"20GiB\""));
    }
    Some(size.as_u64())
}

fn debounce(source: &mut SettingsSource) -> Vec<DebounceRule> {
    let rules = source
        .get("debounce")
        .unwrap_or_else(|| vec![DebounceRule::default()]);
    for (index, rule) in rules.iter().enumerate() {
        if let Some(problem) = rule.problem() {
            let problem = format!("in rule {}, {problem}", index + 1);
            source.reject_within::<()>("debounce".into(), &[Segment::Seq { index }], problem);
        }
    }
    rules
}
