//! What the demo shows. Each scene checks what arrived, so a demo that ends well has worked.

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use hookline_api::{Api, Call, Caller, from_json};
use hookline_model::Timestamp;
use hookline_proto::v1;
use serde_json::{Value, json};

use super::receiver::{DemoArrival, DemoReceiver, FLAKY};

pub const CATALOGUE: &str = r#"{
    "trip.configUpdated": {"description": "A trip's proposal was saved. A run of saves arrives as one event."},
    "booking.created": {"description": "A traveller booked a trip."},
    "payment.succeeded": {"description": "A payment went through."}
}"#;

const CLIENT: &str = "acme";
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(30);

struct Stage<'a> {
    api: &'a Api,
    receiver: DemoReceiver,
    scene_started: Instant,
}

/// What the demo does after its last scene.
#[derive(PartialEq, Eq)]
pub enum Ending {
    Exit,
    /// Invite the user to publish, and print whatever arrives.
    KeepServing,
}

pub async fn show(api: &Api, ending: Ending) -> anyhow::Result<()> {
    let dialect = api
        .policy
        .dialects
        .get("standard")
        .context("the standard dialect is missing")?;
    let mut stage = Stage {
        api,
        receiver: DemoReceiver::start(dialect.clone()).await?,
        scene_started: Instant::now(),
    };
    println!(
        "Hookline is running at {}, on its embedded log.",
        api.public_url
    );
    stage
        .call(v1::CreateClientRequest {
            client: Some(from_json(json!({ "id": CLIENT, "name": "Acme Travel" }))?),
        })
        .await?;
    stage.a_burst_collapses().await?;
    stage.a_limit_paces().await?;
    stage.a_failure_is_retried().await?;
    println!("\nEverything arrived, and every signature verified.");
    if ending == Ending::Exit {
        return Ok(());
    }
    let event = json!({ "type": "booking.created", "accountId": CLIENT, "data": { "booking": { "id": 7 } } });
    println!(
        "\nPublish one yourself:\n  curl {}/v1/events -H 'Authorization: Bearer {}' \\\n    -d '{event}'",
        api.public_url, api.operator_key
    );
    let as_client = stage
        .call(v1::CreateConsoleLinkRequest { id: CLIENT.into() })
        .await?
        .url;
    let as_operator = api.console_link(&Caller::operator(), Timestamp::now())?;
    println!(
        "\nOpen the console. The links work for 15 minutes; after that, sign in with the key above."
    );
    println!("  As the client:   {as_client}\n  As the operator: {as_operator}");
    println!("\nCtrl-C stops the demo and deletes its data.");
    while let Some(arrival) = stage.receiver.arrivals.recv().await {
        stage.print(&arrival);
    }
    Ok(())
}

impl Stage<'_> {
    async fn a_burst_collapses(&mut self) -> anyhow::Result<()> {
        self.begin("1. A burst collapses: 20 edits to one trip are one delivery, the last.");
        self.create_webhook(
            "trips",
            "trip.configUpdated",
            json!({ "name": "Trip sync" }),
        )
        .await?;
        self.publish(
            "trip.configUpdated",
            (1..=20).map(|edit| json!({ "trip": { "id": 42, "edit": edit } })),
        )
        .await?;
        ensure!(
            self.arrival("trips").await?.body.contains(r#""edit":20"#),
            "the delivery was not of the last edit"
        );
        Ok(())
    }

    async fn a_limit_paces(&mut self) -> anyhow::Result<()> {
        self.begin("2. A limit paces: 5 bookings at once, to a webhook that takes 120 a minute.");
        self.create_webhook(
            "bookings",
            "booking.created",
            json!({ "name": "Booking desk", "limits": { "perMinute": 120 } }),
        )
        .await?;
        self.publish(
            "booking.created",
            (1..=5).map(|id| json!({ "booking": { "id": id } })),
        )
        .await?;
        for _ in 0..5 {
            self.arrival("bookings").await?;
        }
        ensure!(
            self.scene_started.elapsed() >= Duration::from_secs(2),
            "the bookings came faster than the limit"
        );
        Ok(())
    }

    async fn a_failure_is_retried(&mut self) -> anyhow::Result<()> {
        self.begin(
            "3. A failure is retried: the endpoint answers 500, and gets the same delivery again.",
        );
        self.create_webhook(
            FLAKY,
            "payment.succeeded",
            json!({ "name": "Accounting", "retry": { "delays": ["1s", "60s"] } }),
        )
        .await?;
        self.publish(
            "payment.succeeded",
            [json!({ "payment": { "id": 9, "amount": 12_500 } })],
        )
        .await?;
        let first = self.arrival(FLAKY).await?;
        let second = self.arrival(FLAKY).await?;
        ensure!(
            first.delivery == second.delivery && second.answer.is_success(),
            "the retry was not of the same delivery"
        );
        Ok(())
    }

    fn begin(&mut self, title: &str) {
        println!("\n{title}");
        self.scene_started = Instant::now();
    }

    async fn call<C: Call>(&self, request: C) -> anyhow::Result<C::Response> {
        Ok(self.api.call(&Caller::operator(), request).await?)
    }

    async fn create_webhook(
        &self,
        endpoint: &str,
        event_type: &str,
        settings: Value,
    ) -> anyhow::Result<()> {
        let webhook = v1::Webhook {
            client_id: CLIENT.into(),
            endpoint_url: format!("{}/{endpoint}", self.receiver.url),
            event_types: vec![event_type.into()],
            secret_token: self.receiver.secret.clone(),
            ..from_json(settings)?
        };
        self.call(v1::CreateWebhookRequest {
            webhook: Some(webhook),
            ..Default::default()
        })
        .await?;
        Ok(())
    }

    async fn publish(
        &self,
        event_type: &str,
        data: impl IntoIterator<Item = Value>,
    ) -> anyhow::Result<()> {
        let event = |data: Value| v1::Event {
            r#type: event_type.into(),
            account_id: CLIENT.into(),
            data: data.to_string().into(),
            ..Default::default()
        };
        self.call(v1::PublishEventsRequest {
            events: data.into_iter().map(event).collect(),
        })
        .await?;
        Ok(())
    }

    /// Waits for the next request, which must be a verified one to `endpoint`.
    async fn arrival(&mut self, endpoint: &str) -> anyhow::Result<DemoArrival> {
        let Ok(Some(arrival)) =
            tokio::time::timeout(ARRIVAL_TIMEOUT, self.receiver.arrivals.recv()).await
        else {
            bail!("nothing arrived at /{endpoint} within {ARRIVAL_TIMEOUT:?}");
        };
        self.print(&arrival);
        ensure!(arrival.refusal.is_none(), "a signature did not verify");
        ensure!(
            arrival.endpoint == endpoint,
            "/{} got a delivery too many",
            arrival.endpoint
        );
        Ok(arrival)
    }

    fn print(&self, arrival: &DemoArrival) {
        let DemoArrival {
            endpoint,
            delivery,
            body,
            answer,
            refusal,
        } = arrival;
        let signature = match refusal {
            Some(refusal) => format!("REFUSED: {refusal}"),
            None => "signature verified".into(),
        };
        println!(
            "   {:4.1} s  POST /{endpoint} → {}  id {delivery:.8}…  {signature}",
            self.scene_started.elapsed().as_secs_f32(),
            answer.as_u16()
        );
        println!("           {:.300}", body.replace(char::is_control, " "));
    }
}
