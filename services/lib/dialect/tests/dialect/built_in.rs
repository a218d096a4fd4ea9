//! The five built-in formats, byte for byte. The digests were worked out with Python's `hmac`.

use std::time::Duration;

use hookline_dialect::{OverQuota, generate_secret};

use super::*;

const DATA: &str = r#"{"z": 1.10, "id": 7}"#;

#[test]
fn standard_signs_id_time_and_body_with_each_decoded_key() {
    let request = send_with(&built_in("standard"), &event(DATA), &[NEW, OLD]);
    assert_eq!(
        body(&request),
        r#"{"type":"trip.updated","timestamp":"2026-04-06T12:00:00.500Z","data":{"z": 1.10, "id": 7}}"#
    );
    assert_eq!(header(&request, "webhook-id"), DELIVERY);
    assert_eq!(header(&request, "webhook-timestamp"), "1775476805");
    assert_eq!(
        header(&request, "webhook-signature"),
        "v1,eg4aUS/B5Avwmd0rAwj3r9TCmgqTZAF0IaHyJLosXmE= v1,HKzIPYLrmAMwIfrBCnqUpFhmV9ZL9+9KAFP/zwFazvk="
    );
    assert_eq!(header(&request, "content-type"), "application/json");
    assert!(header(&request, "user-agent").starts_with("Hookline/"));
}

#[test]
fn mogu_signs_the_body_with_each_whole_secret() {
    let request = send_with(&built_in("mogu"), &event(DATA), &[NEW, OLD]);
    assert_eq!(
        body(&request),
        r#"{"eventId":"evt_7d0c1a52-93be-4c1f-a6d4-5b8e2f90c317","type":"trip.updated","createdAt":"2026-04-06T12:00:00.500Z","accountId":123,"data":{"z": 1.10, "id": 7}}"#
    );
    assert_eq!(header(&request, "x-mogu-event"), "trip.updated");
    assert_eq!(header(&request, "x-mogu-delivery"), format!("evt_{UUID}"));
    assert_eq!(
        header(&request, "x-mogu-signature-256"),
        "sha256=b0a36e518c2c256eec7c7c87d02caecec0f9bff92b68daccdeb4a8bcfc37784b,\
         sha256=d377c4ee1cf3604b19db250d2780f1b4671b7ae167ff421dfc0da8619ee1105e"
    );
}

#[test]
fn moego_signs_client_nonce_time_and_body_twice() {
    let request = send(&built_in("moego"), &event(DATA));
    assert_eq!(
        body(&request),
        r#"{"id":"7d0c1a52-93be-4c1f-a6d4-5b8e2f90c317","type":"trip.updated","timestamp":"2026-04-06T12:00:00.500Z","companyId":"123","payload":{"z": 1.10, "id": 7}}"#
    );
    assert_eq!(header(&request, "user-agent"), "Moego/Webhook-1.0");
    assert_eq!(header(&request, "x-moe-nonce"), "987654321");
    assert_eq!(header(&request, "x-moe-timestamp"), "1775476805123");
    assert_eq!(
        header(&request, "x-moe-signature-256"),
        "QS/w+Vh3jA2AXd7S1VfIwlj5aTPLV9ixg4Q5S26r8Ns="
    );
    assert_eq!(
        header(&request, "x-moe-signature"),
        "EB4OuLv0vLncjOw43HAwKKaNh64="
    );
}

#[test]
fn bookingmood_hashes_the_secret_and_the_javascript_form() {
    let request = send(&built_in("bookingmood"), &event(DATA));
    assert_eq!(
        body(&request),
        r#"{"id":"7d0c1a52-93be-4c1f-a6d4-5b8e2f90c317","event_type":"trip.updated","date":1775476805,"payload":{"new":{"z":1.1,"id":7},"old":null}}"#
    );
    assert_eq!(
        header(&request, "x-signature"),
        "3198a05c321167d4cb9e7eafbb10669a"
    );
}

#[test]
fn mobile_calendar_sends_the_thin_form_and_local_time() {
    let request = send(&built_in("mobile-calendar"), &event(DATA));
    assert_eq!(
        body(&request),
        r#"{"webhookId":"00000000-0000-4000-8000-000000000001","eventType":"trip.updated","timestamp":"2026-04-06T14:00:00+02:00","data":{"id":7}}"#
    );
    assert_eq!(header(&request, "x-mc-delivery-id"), DELIVERY);
    assert_eq!(
        header(&request, "x-mc-signature"),
        "sha256=9166b45caeda9ccbc08824124ccc84d0d74991c59d46a1edce6f49635e5c8844"
    );
    assert_eq!(
        header(&request, "x-webhook-signature"),
        header(&request, "x-mc-signature")
    );
}

#[test]
fn where_one_signature_fits_the_old_secret_signs_through_the_overlap() {
    let dialect = built_in("moego");
    let event = event(DATA);
    assert_eq!(
        send_with(&dialect, &event, &[NEW, OLD]).headers,
        send_with(&dialect, &event, &[OLD]).headers
    );
}

#[test]
fn each_has_its_platforms_schedule_and_habits() {
    const M: u64 = 60;
    const H: u64 = 3600;
    let schedule = |name| {
        let it = built_in(name);
        (
            it.timeout.as_secs(),
            it.retries.iter().map(Duration::as_secs).collect::<Vec<_>>(),
            it.overlap.as_secs(),
        )
    };
    assert_eq!(
        schedule("standard"),
        (
            30,
            vec![
                5,
                5 * M,
                30 * M,
                2 * H,
                5 * H,
                10 * H,
                14 * H,
                20 * H,
                24 * H
            ],
            24 * H
        )
    );
    assert_eq!(schedule("mogu"), (30, vec![], 24 * H));
    assert_eq!(schedule("moego"), (30, vec![30, 2 * M, 10 * M], 0));
    assert_eq!(schedule("bookingmood"), (30, vec![M, M, M], 0));
    assert_eq!(
        schedule("mobile-calendar"),
        (10, vec![M, 5 * M, H, 12 * H, 24 * H], 0)
    );

    let all = Dialects::built_in().unwrap();
    let those = |has: fn(&Dialect) -> bool| {
        all.names()
            .filter(|name| has(all.get(name).unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(those(|it| it.reveal_secret), ["bookingmood", "moego"]);
    assert_eq!(those(|it| it.over_quota == OverQuota::Reject), ["moego"]);
    assert_eq!(those(|it| it.test_type != "webhook.test"), ["moego"]);
    assert_eq!(
        those(|it| it.disable_on_gone || it.disable_after.is_some()),
        ["standard"]
    );
    assert_eq!(those(|it| it.sets_header("USER-AGENT")), ["moego"]);
    assert_eq!(those(|it| it.sets_header("X-Signature")), ["bookingmood"]);
}

#[test]
fn a_secret_that_cannot_be_decoded_is_refused_without_being_quoted() {
    let standard = built_in("standard");
    assert_eq!(standard.check_secret(&generate_secret([0xFB; 32])), Ok(()));
    for secret in ["whsec_hunter2!", "hunter2_AAAA", "whsec_", "", "hunter2\n"] {
        assert!(
            !standard
                .check_secret(secret)
                .unwrap_err()
                .contains("hunter2")
        );
    }
    assert_eq!(built_in("mogu").check_secret("whsec_hunter2!"), Ok(()));
}
