//! Made-up attempts, on which a dialect is tried when it is read.

use std::sync::LazyLock;

use hookline_model::event::Event;
use hookline_model::{DeliveryId, Timestamp, WebhookId};

use crate::{Catalogue, RenderInput};

static NO_CATALOGUE: LazyLock<Catalogue> = LazyLock::new(Catalogue::default);

static FULL: LazyLock<Event> = LazyLock::new(|| Event {
    id: "sample-id".into(),
    r#type: "sample.created".into(),
    account_id: "8362041".into(),
    subject: "sample-subject".into(),
    time: Some(Timestamp::from_millis(1_772_439_300_250).into()),
    utc_offset_seconds: 3600,
    data: r#"{"id":42,"sample":"now"}"#.into(),
    previous: r#"{"id":42,"sample":"before"}"#.into(),
    ..Event::default()
});

static SPARSE: LazyLock<Event> = LazyLock::new(|| Event {
    id: "sample-id".into(),
    r#type: "sample.created".into(),
    account_id: "sample-account".into(),
    data: "{}".into(),
    ..Event::default()
});

/// Has every field, and no two alike, so a value shows which variable it came from.
pub fn full() -> RenderInput<'static> {
    RenderInput {
        event: &FULL,
        catalogue: &NO_CATALOGUE,
        delivery: DeliveryId::from_u128(0x5d1c_7a90_3be4_4f62_8a17_c09e_64b2_f3d8),
        webhook: WebhookId::from_u128(0xa4f0_19c7_62de_4b35_9e80_7d3a_b1c5_e296),
        client: "sample-client",
        number: 90_517,
        time: Timestamp::from_millis(1_783_650_417_936),
        nonce: 6_047_193_825_501_274,
        secrets: &[],
    }
}

/// A first attempt at an event that has only what it must, and whose account is not a number.
pub fn sparse() -> RenderInput<'static> {
    RenderInput {
        event: &SPARSE,
        number: 1,
        ..full()
    }
}
