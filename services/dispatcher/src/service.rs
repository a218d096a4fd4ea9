//! Joins the machine to the world: it performs the machine's actions on Tokio.

use std::sync::Arc;

use hookline_model::Webhook;
use hookline_proto::log::fact::Kind;
use hookline_registry::{Follower, Policy, Proposal};
use hookline_stream::runtime::{self, Driver};
use hookline_stream::{StreamError, Topic};
use hookline_telemetry::metrics;

use crate::Sender;
use crate::machine::{Action, Bounds, Dispatcher, SharedResources, Slots};
use crate::observe;

/// Open files that are kept back for the broker, the database, the API and the state.
const OTHER_FILES: u64 = 256;
const MAX_SLOTS: u64 = 4096;
/// Over all partitions.
const REMEMBERED_IDS: usize = 1_000_000;

pub struct Service {
    pub driver: Driver,
    pub registry: Arc<Follower>,
    pub policy: Arc<Policy>,
    pub sender: Arc<Sender>,
    /// The most requests that the process has in flight.
    pub slots: usize,
}

/// Raises the process's limit on open files, and returns the slots that it has room for. Half of
/// the files are left for idle connections.
pub fn slots_for_open_files() -> usize {
    let files = rlimit::increase_nofile_limit(65_536).unwrap_or(1024);
    (files.saturating_sub(OTHER_FILES) / 2).clamp(16, MAX_SLOTS) as usize
}

impl Service {
    /// Blocks until shutdown, and then until every request in flight has ended.
    pub fn run(self) -> Result<(), StreamError> {
        let Self {
            driver,
            registry,
            policy,
            sender,
            slots,
        } = self;
        let partitions = driver.log.partitions(Topic::Deliveries).unsigned_abs() as usize;
        let bounds = Bounds {
            remembered_ids: REMEMBERED_IDS / partitions,
            ..Bounds::default()
        };
        let shared = Arc::new(SharedResources {
            registry: registry.shared(),
            policy,
            slots: Slots::new(slots),
            bounds,
        });
        let tokio = driver.tokio.clone();
        metrics::SLOTS.set(slots as f64);
        runtime::run::<Dispatcher>(driver, shared, move |action, reply| match action {
            Action::Send(mut request) => {
                let sender = sender.clone();
                tokio.spawn(async move {
                    let span = observe::start_attempt(&mut request);
                    let attempt = sender.attempt(&request, || reply.may_start());
                    let attempt = span.around(attempt).await;
                    observe::end_attempt(span, &request, attempt.as_ref());
                    reply.send(request.end(attempt));
                });
            }
            Action::Disable { webhook, reason } => {
                tokio.spawn(disable(registry.clone(), webhook, reason));
            }
        })
    }
}

/// Leaves the webhook alone if its owner has changed it meanwhile, perhaps to mend it.
async fn disable(registry: Arc<Follower>, webhook: Arc<Webhook>, reason: String) {
    metrics::WEBHOOKS_DISABLED.add(1);
    let written = registry.write::<_, StreamError>(&webhook.client, "hookline", |registry, now| {
        let unchanged = registry
            .webhook(webhook.id)
            .filter(|(current, _)| current.updated_at() == webhook.updated_at());
        let proposal = unchanged.map(|(current, _)| {
            let mut disabled = Webhook::clone(current);
            disabled.settings.is_active = Some(false);
            disabled.settings.disabled_reason.clone_from(&reason);
            disabled.settings.updated_time = Some(now.into());
            Proposal {
                kind: Kind::WebhookPut(disabled.to_stored()),
                summary: format!("disabled: {reason}"),
            }
        });
        Ok((proposal, ()))
    });
    match written.await {
        Ok(()) => tracing::info!(webhook = %webhook.id, "disabled a webhook: {reason}"),
        Err(error) => {
            tracing::warn!(webhook = %webhook.id, "a webhook stays active until it next fails: {error}")
        }
    }
}
