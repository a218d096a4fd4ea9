//! Wires each role to what it needs, and to nothing more: a router never sees an encryption key.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, ensure};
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
pub enum Role {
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
pub struct Prepared {
    operator_key: Option<String>,
    keyring: Option<Arc<Keyring>>,
    sender: Option<Arc<Sender>>,
    ledger: Option<Ledger>,
}

pub fn prepare(settings: &Settings, roles: &[Role]) -> anyhow::Result<Prepared> {
    let [api, dispatcher, ledger] =
        [Role::Api, Role::Dispatcher, Role::Ledger].map(|role| roles.contains(&role));
    if api != ledger && settings.kafka.is_some() && !settings.has_ledger_url {
        tracing::warn!(
            "the api and the ledger run apart, so the API has no delivery log until ledger.url names a database that they share"
        );
    }
    let keyring = (api || dispatcher)
        .then(|| settings.keyring().map(Arc::new))
        .transpose()?;
    let sender = keyring
        .clone()
        .filter(|_| dispatcher)
        .map(|keyring| Sender::new(settings.policy.clone(), keyring, &settings.egress));
    Ok(Prepared {
        operator_key: api.then(|| settings.operator_key()).transpose()?,
        sender: sender.transpose()?.map(Arc::new),
        ledger: (api || ledger)
            .then(|| Ledger::open(settings.ledger.clone()))
            .transpose()?,
        keyring,
    })
}

pub struct Wiring<'a> {
    pub settings: &'a Settings,
    pub log: Arc<dyn Log>,
    pub registry: Arc<Follower>,
    pub health: &'a Health,
    pub prepared: Prepared,
}

impl Wiring<'_> {
    /// Refuses to start without a key or a dialect that a stored webhook needs.
    pub fn check_registry(&self) -> anyhow::Result<()> {
        let (Some(keyring), policy) = (&self.prepared.keyring, &self.settings.policy) else {
            return Ok(());
        };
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
        let Prepared {
            operator_key,
            keyring,
            ledger,
            ..
        } = &self.prepared;
        let ((operator_key, keyring), ledger) = operator_key
            .clone()
            .zip(keyring.clone())
            .zip(ledger.clone())
            .context("the api was not prepared")?;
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
            ledger,
            keyring,
            operator_key,
        }))
    }

    /// Every role but the API has a thread.
    pub fn start_workers(&self, roles: &[Role], tasks: &mut Tasks) -> anyhow::Result<()> {
        let (settings, shutdown) = (self.settings, tasks.stop.clone());
        let driver = |name| Driver {
            log: self.log.clone(),
            tokio: Handle::current(),
            check: self.health.check(name),
            shutdown: shutdown.clone(),
        };
        let room_for = slots_for_open_files();
        if roles.contains(&Role::Router) {
            let router = Router {
                driver: driver("router"),
                registry: self.registry.clone(),
                rules: settings.debounce.clone(),
            };
            tasks.spawn_thread("router", move || router.run())?;
        }
        if roles.contains(&Role::Debouncer) {
            let driver = driver("debouncer");
            tasks.spawn_thread("debouncer", move || {
                runtime::run::<Debouncer>(driver, (), |action, _| match action {})
            })?;
        }
        if let Some(sender) = self.prepared.sender.clone() {
            let slots = settings.max_in_flight.unwrap_or(room_for);
            let service = Service {
                driver: driver("dispatcher"),
                registry: self.registry.clone(),
                policy: settings.policy.clone(),
                sender,
                slots,
            };
            tasks.spawn_thread("dispatcher", move || service.run())?;
        }
        if let Some(ledger) = self
            .prepared
            .ledger
            .clone()
            .filter(|_| roles.contains(&Role::Ledger))
        {
            let (driver, retention) = (driver("ledger"), settings.retention);
            tasks.spawn_thread("ledger", move || {
                hookline_ledger::run(driver, ledger, retention)
            })?;
        }
        Ok(())
    }
}
