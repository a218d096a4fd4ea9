//! Wires each role to what it needs, and to nothing more: a router never sees an encryption key.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{bail, ensure};
use hookline_api::Api;
use hookline_debouncer::Debouncer;
use hookline_dispatcher::{Sender, Service, check_client_certificate, slots_for_open_files};
use hookline_ledger::Ledger;
use hookline_registry::{Follower, Keyring};
use hookline_router::Router;
use hookline_stream::Log;
use hookline_stream::runtime::{self, Driver};
use hookline_telemetry::Health;
use tokio::runtime::Handle;

use super::tasks::Tasks;
use crate::settings::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ProcessRole {
    /// REST, gRPC and the console
    Api,
    /// Turns events into deliveries
    Router,
    /// Collapses bursts
    Debouncer,
    /// Limits, signs, sends and retries
    Dispatcher,
    /// Keeps the delivery log in SQL
    Ledger,
}

/// What the process's roles need of the settings. It is made before the broker is waited for, so
/// that a mistake stops the start at once.
#[derive(Default)]
pub struct PreparedParts {
    operator_key: Option<String>,
    keyring: Option<Arc<Keyring>>,
    sender: Option<Arc<Sender>>,
    ledger: Option<Ledger>,
}

pub fn prepare(settings: &Settings, roles: &[ProcessRole]) -> anyhow::Result<PreparedParts> {
    let has_api = roles.contains(&ProcessRole::Api);
    let has_dispatcher = roles.contains(&ProcessRole::Dispatcher);
    let has_ledger = roles.contains(&ProcessRole::Ledger);
    if has_api != has_ledger && settings.kafka.is_some() && !settings.has_ledger_url {
        tracing::warn!(
            "the api and the ledger run apart, so the API has no delivery log until ledger.url names a database that they share"
        );
    }
    let mut prepared = PreparedParts::default();
    if has_api || has_dispatcher {
        prepared.keyring = Some(Arc::new(settings.keyring()?));
    }
    if has_api {
        prepared.operator_key = Some(settings.operator_key()?);
    }
    if has_dispatcher && let Some(keyring) = &prepared.keyring {
        let sender = Sender::new(settings.policy.clone(), keyring.clone(), &settings.egress)?;
        prepared.sender = Some(Arc::new(sender));
    }
    if has_api || has_ledger {
        prepared.ledger = Some(Ledger::open(settings.ledger.clone())?);
    }
    Ok(prepared)
}

pub struct RoleWiring<'a> {
    pub settings: &'a Settings,
    pub log: Arc<dyn Log>,
    pub registry: Arc<Follower>,
    pub health: &'a Health,
    pub prepared: PreparedParts,
}

impl RoleWiring<'_> {
    /// Refuses to start without a key or a dialect that a stored webhook needs.
    pub fn check_registry(&self) -> anyhow::Result<()> {
        // A process with no keyring runs neither the API nor a dispatcher, and so needs neither.
        let Some(keyring) = &self.prepared.keyring else {
            return Ok(());
        };
        let policy = &self.settings.policy;
        for tenant in self.registry.read().tenants() {
            for webhook in &tenant.webhooks {
                keyring.check_has_key(webhook)?;
                let dialect = policy.dialect_name(&webhook.settings.dialect, &tenant.client);
                ensure!(
                    policy.dialects.get(dialect).is_some(),
                    "{} speaks the dialect {dialect}: put {dialect}.toml in dialects_dir",
                    webhook.id
                );
            }
        }
        Ok(())
    }

    pub fn api(&self, address: SocketAddr) -> anyhow::Result<Arc<Api>> {
        let PreparedParts {
            operator_key: Some(operator_key),
            keyring: Some(keyring),
            ledger: Some(ledger),
            ..
        } = &self.prepared
        else {
            bail!("the api was not prepared");
        };
        let host = if address.ip().is_unspecified() {
            format!("localhost:{}", address.port())
        } else {
            address.to_string()
        };
        Ok(Arc::new(Api {
            log: self.log.clone(),
            registry: self.registry.clone(),
            policy: self.settings.policy.clone(),
            public_url: self
                .settings
                .public_url
                .clone()
                .unwrap_or_else(|| format!("http://{host}")),
            check_certificate: check_client_certificate,
            ledger: ledger.clone(),
            keyring: keyring.clone(),
            operator_key: operator_key.clone(),
        }))
    }

    /// Every role but the API has a thread.
    pub fn start_workers(&self, roles: &[ProcessRole], tasks: &mut Tasks) -> anyhow::Result<()> {
        let settings = self.settings;
        let shutdown = tasks.stop.clone();
        let driver = |name| Driver {
            log: self.log.clone(),
            tokio: Handle::current(),
            check: self.health.check(name),
            shutdown: shutdown.clone(),
        };
        let default_slots = slots_for_open_files();
        if roles.contains(&ProcessRole::Router) {
            let router = Router {
                driver: driver("router"),
                registry: self.registry.clone(),
                rules: settings.debounce.clone(),
            };
            tasks.spawn_thread("router", move || router.run())?;
        }
        if roles.contains(&ProcessRole::Debouncer) {
            let driver = driver("debouncer");
            // The debouncer asks for no actions. Their type has no values, which the empty match shows.
            tasks.spawn_thread("debouncer", move || {
                runtime::run::<Debouncer>(driver, (), |action, _| match action {})
            })?;
        }
        if let Some(sender) = self.prepared.sender.clone() {
            let slots = settings.max_in_flight.unwrap_or(default_slots);
            let service = Service {
                driver: driver("dispatcher"),
                registry: self.registry.clone(),
                policy: settings.policy.clone(),
                sender,
                slots,
            };
            tasks.spawn_thread("dispatcher", move || service.run())?;
        }
        if roles.contains(&ProcessRole::Ledger)
            && let Some(ledger) = self.prepared.ledger.clone()
        {
            let driver = driver("ledger");
            let retention = settings.retention;
            tasks.spawn_thread("ledger", move || {
                hookline_ledger::run(driver, ledger, retention)
            })?;
        }
        Ok(())
    }
}
