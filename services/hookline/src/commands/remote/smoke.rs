//! `hookline smoke`: one event through a running deployment, with a client that is deleted afterwards.
//!
//! A deployment normally refuses to call private addresses, this process's among them, and a test is no
//! reason to open that door. So the event then goes to an inactive webhook, which takes it as far as the
//! dispatcher and the ledger, and a Hookline within this process makes the request.

use std::cell::Cell;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::ValueEnum;
use hookline_dialect::Dialects;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::api::{ApiClient, CallError, path};
use crate::commands::demo::receiver::DemoReceiver;
use crate::server::{ProcessRole, Server, stop_on_signal};
use crate::settings::Settings;

const DIALECT: &str = "standard";
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Args {
    /// Do not ask the deployment to call this process, even if its egress policy allows that
    #[arg(long)]
    no_callback: bool,
    /// How long the event may take
    #[arg(long, default_value = "2m", value_parser = humantime::parse_duration)]
    timeout: Duration,
}

pub async fn run(args: Args, api: &ApiClient) -> anyhow::Result<()> {
    hookline_telemetry::init_logs("warn");
    let stop = stop_on_signal()?;
    let goal = if args.no_callback {
        HowFar::ToTheDispatcher
    } else {
        HowFar::ToTheReceiver
    };
    match SmokeTest::new(api, goal).run(args.timeout, &stop).await? {
        HowFar::ToTheReceiver => {
            let in_words = "The deployment delivered an event, its signature verified, and the delivery log shows it.";
            api.show
                .outcome(&json!({ "deliveredBy": "deployment" }), in_words)
        }
        HowFar::ToTheDispatcher => {
            deliver_from_here(args.timeout, &stop).await?;
            let in_words = "An event passed through the deployment's API, router, dispatcher and delivery log.\n\
                The deployment may not call this process, so a dispatcher here delivered one. Its signature verified.";
            api.show
                .outcome(&json!({ "deliveredBy": "smoke" }), in_words)
        }
    }
}

async fn deliver_from_here(time_limit: Duration, stop: &CancellationToken) -> anyhow::Result<()> {
    let directory = tempfile::tempdir().context("a temporary folder cannot be made")?;
    let settings = Settings::from_variables([
        ("HOOKLINE_DATA_DIR", directory.path().into()),
        ("HOOKLINE_LISTEN", "127.0.0.1:0".into()),
        ("HOOKLINE_OPS_LISTEN", "127.0.0.1:0".into()),
        ("HOOKLINE_EGRESS__ALLOW_HTTP", "true".into()),
        ("HOOKLINE_EGRESS__ALLOW_NETWORKS", "127.0.0.1".into()),
    ])?;
    let server = Server::start(settings, ProcessRole::value_variants()).await?;
    let api = server.api.as_ref().context("the API did not start")?;
    let api = ApiClient::at(&api.public_url, &api.operator_key)?;
    let done = CancellationToken::new();
    let tried = async {
        let _stop_the_server = done.clone().drop_guard();
        SmokeTest::new(&api, HowFar::ToTheReceiver)
            .run(time_limit, stop)
            .await
    };
    let (served, reached) = tokio::join!(server.run_until(&done), tried);
    served?;
    ensure!(
        reached? == HowFar::ToTheReceiver,
        "a webhook on loopback was refused"
    );
    Ok(())
}

/// How far the event goes.
#[derive(PartialEq, Eq)]
enum HowFar {
    ToTheDispatcher,
    ToTheReceiver,
}

struct SmokeTest<'a> {
    api: &'a ApiClient,
    client: String,
    /// How far the event is to go, if the egress policy lets it.
    goal: HowFar,
    /// Why the delivery log could not be read, when it was last asked.
    log_problem: Cell<Option<String>>,
}

impl<'a> SmokeTest<'a> {
    fn new(api: &'a ApiClient, goal: HowFar) -> Self {
        let client = format!("smoke-{:016x}", rand::random::<u64>());
        Self {
            api,
            client,
            goal,
            log_problem: Cell::default(),
        }
    }

    /// The client is deleted however the test ends.
    async fn run(&self, time_limit: Duration, stop: &CancellationToken) -> anyhow::Result<HowFar> {
        let client = json!({ "id": self.client, "name": "Smoke test", "dialect": DIALECT, "limits": { "maxWebhooks": 1 } });
        self.api.post("clients", &client).await?;
        let ended = stop
            .run_until_cancelled(timeout(time_limit, self.send_one()))
            .await;
        let deleted = self.api.delete(&path("clients", &self.client)).await;
        let in_time = ended.context("interrupted")?;
        let sent = in_time.with_context(|| {
            let cause = self
                .log_problem
                .take()
                .unwrap_or("see /readyz of the router, dispatcher and ledger".into());
            format!("the event was not through after {time_limit:?}: {cause}")
        })?;
        let reached = sent?;
        deleted.with_context(|| format!("the client {} is left over: delete it", self.client))?;
        Ok(reached)
    }

    async fn send_one(&self) -> anyhow::Result<HowFar> {
        let dialect = Dialects::built_in()?
            .get(DIALECT)
            .context("the standard dialect is missing")?
            .clone();
        let mut receiver = DemoReceiver::start_on(self.own_address().await?, dialect).await?;
        let (webhook, reach) = self.create_webhook(&receiver).await?;
        let event = json!({ "type": "smoke.test", "accountId": self.client, "data": { "from": self.client } });
        self.api.post("events", &event).await?;

        let delivery = self.await_delivery(&webhook).await?;
        let wanted = if reach == HowFar::ToTheReceiver {
            "SUCCEEDED"
        } else {
            "SKIPPED"
        };
        ensure!(
            delivery["status"] == wanted,
            "the delivery is {}: {}",
            delivery["status"],
            delivery["error"]
        );
        if reach == HowFar::ToTheReceiver {
            // The receiver answers with a success only if the signature verifies.
            let arrival = receiver
                .arrivals
                .try_recv()
                .context("something else answered in the receiver's place")?;
            ensure!(
                arrival.body.contains(&self.client),
                "the request did not hold the event"
            );
        }
        Ok(reach)
    }

    /// The address from which the API is reached, and so the likeliest to be reachable in turn.
    async fn own_address(&self) -> anyhow::Result<IpAddr> {
        let api_addresses = Url::parse(self.api.url())?.socket_addrs(|| None)?;
        let connection = TcpStream::connect(&api_addresses[..]).await?;
        Ok(connection.local_addr()?.ip())
    }

    async fn create_webhook(&self, receiver: &DemoReceiver) -> anyhow::Result<(Value, HowFar)> {
        let webhook = |url: &str, is_active: bool| {
            json!({
                "clientId": self.client, "endpointUrl": url, "eventTypes": ["*"],
                "secretToken": receiver.secret, "isActive": is_active,
            })
        };
        if self.goal == HowFar::ToTheReceiver {
            let active = webhook(&format!("{}/smoke", receiver.url), true);
            match self.api.post("webhooks", &active).await {
                Err(CallError::Refused(_by_the_egress_policy)) => {}
                created => return Ok((created?, HowFar::ToTheReceiver)),
            }
        }
        let inactive = webhook("https://smoke.invalid/", false);
        let created = self.api.post("webhooks", &inactive).await?;
        Ok((created, HowFar::ToTheDispatcher))
    }

    /// The API answers before a new ledger has made its tables, so a delivery log that is unavailable is waited for.
    async fn await_delivery(&self, webhook: &Value) -> anyhow::Result<Value> {
        let request = json!({ "webhookId": webhook["id"] });
        loop {
            match self.api.post("webhook/deliveries:list", &request).await {
                Ok(page) => match page["deliveries"].get(0) {
                    Some(delivery) if delivery["status"] != "PENDING" => {
                        return Ok(delivery.clone());
                    }
                    _ => self.log_problem.set(None),
                },
                Err(CallError::InDoubt(problem)) => self.log_problem.set(Some(problem)),
                Err(failure) => return Err(failure.into()),
            }
            sleep(ASK_AGAIN_AFTER).await;
        }
    }
}
