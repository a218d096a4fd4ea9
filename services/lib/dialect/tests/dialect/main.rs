//! The crate as its users see it: files in, requests out.

#![cfg(test)]

mod built_in;
mod javascript;
mod mistakes;
mod templates;
mod thin;
mod verify;

use std::sync::Arc;

use hookline_dialect::{Catalogue, Dialect, Dialects, RenderInput, RenderedRequest};
use hookline_model::event::{self, Event};
use hookline_model::{DeliveryId, Timestamp, WebhookId};

/// The base64 of `new-key` and of `old-key`.
const NEW: &str = "whsec_bmV3LWtleQ==";
const OLD: &str = "whsec_b2xkLWtleQ==";
const NOW: Timestamp = Timestamp::from_millis(1_775_476_805_123);
const DELIVERY: &str = "00000000-0000-4000-8000-000000000001";
const UUID: &str = "7d0c1a52-93be-4c1f-a6d4-5b8e2f90c317";

fn built_in(name: &str) -> Arc<Dialect> {
    Dialects::built_in().unwrap().get(name).unwrap().clone()
}

fn dialect(source: &str) -> Arc<Dialect> {
    let mut dialects = Dialects::built_in().unwrap();
    dialects.add("acme", source).unwrap();
    dialects.get("acme").unwrap().clone()
}

fn event(data: &str) -> Event {
    let attributes =
        r#""type":"trip.updated","accountId":123,"time":"2026-04-06T14:00:00.5+02:00""#;
    event::from_json(&format!(r#"{{"id":"{UUID}",{attributes},"data":{data}}}"#))
        .unwrap()
        .0
}

fn attempt<'a>(event: &'a Event, catalogue: &'a Catalogue) -> RenderInput<'a> {
    RenderInput {
        event,
        catalogue,
        delivery: DeliveryId::parse(DELIVERY).unwrap(),
        webhook: WebhookId::from_u128(2),
        client: "123",
        number: 1,
        time: NOW,
        nonce: 987_654_321,
        secrets: &[NEW],
    }
}

fn send(dialect: &Dialect, event: &Event) -> RenderedRequest {
    send_with(dialect, event, &[NEW])
}

fn send_with(dialect: &Dialect, event: &Event, secrets: &[&str]) -> RenderedRequest {
    dialect
        .render(&RenderInput {
            secrets,
            ..attempt(event, &Catalogue::default())
        })
        .unwrap()
}

fn body(request: &RenderedRequest) -> &str {
    str::from_utf8(&request.body).unwrap()
}

fn header<'a>(request: &'a RenderedRequest, name: &str) -> &'a str {
    str::from_utf8(request.headers[name].as_bytes()).unwrap()
}

/// What a body template gives for an event.
fn rendered(template: &str, event: &Event) -> String {
    body(&send(&dialect(&format!("body = '''{template}'''")), event)).to_owned()
}
