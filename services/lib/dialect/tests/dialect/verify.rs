//! A receiver's view: what passes, and why the rest does not.

use std::time::Duration;

use hookline_dialect::{Received, Variable, Verified, VerifyError};

use super::*;

const SIGNED: Result<Verified, VerifyError> = Ok(Verified::Signed { secret: 0 });

fn received<'a>(request: &'a RenderedRequest, secrets: &'a [&'a str]) -> Received<'a> {
    Received {
        headers: &request.headers,
        body: &request.body,
        secrets,
        now: NOW,
        known: &[],
    }
}

/// A dialect with one HMAC in `X-Sig`.
fn signing(body: &str, message: &str, rest: &str) -> Arc<Dialect> {
    let table = format!(
        "[[signatures]]\nheader = 'X-Sig'\nalgorithm = 'hmac-sha512'\nmessage = '{message}'"
    );
    dialect(&format!("body = '{body}'\n{table}\n{rest}"))
}

fn every_kind() -> Vec<Arc<Dialect>> {
    let built_in = Dialects::built_in().unwrap();
    let timed = "{{ attempt.seconds }}.{{ body }}";
    let data = "{{ event.data }}";
    let operators = [
        signing(
            data,
            timed,
            "each = 'v1={{ digest }}'\nseparator = ','\nvalue = 't={{ attempt.seconds }},{{ signatures }}'",
        ),
        signing(
            data,
            timed,
            "each = '{{ digest | upper }},t={{ attempt.seconds }}'\nseparator = ','",
        ),
        signing(
            data,
            "{{ body | js }}",
            "value = '{{ signatures | base64 }}'",
        ),
        signing(
            data,
            "{{ event.id }}{{ event.type | upper }}{{ body }}",
            "[headers]\nX-A = '{{ event.id }}.{{ attempt.number }}'\nX-B = '{{ event.type | upper }}'",
        ),
        signing(
            r#"{{ {"a": {"id": "e_" ~ event.id}, "t": attempt.millis, "d": data} }}"#,
            "{{ event.id }}{{ attempt.seconds }}{{ event.data }}",
            "",
        ),
    ];
    built_in
        .names()
        .map(|name| built_in.get(name).unwrap().clone())
        .chain(operators)
        .collect()
}

#[test]
fn what_a_dialect_renders_verifies_with_its_secret_alone() {
    let event = Event {
        id: "a.\"1\".😀".into(),
        ..event(r#"{"id": 1.10}"#)
    };
    for dialect in every_kind() {
        let request = send(&dialect, &event);
        assert_eq!(
            dialect.verify(&received(&request, &[NEW])),
            SIGNED,
            "{request:?}"
        );
        assert_eq!(
            dialect.verify(&received(&request, &[OLD, NEW])),
            Ok(Verified::Signed { secret: 1 })
        );
        assert!(
            matches!(
                dialect.verify(&received(&request, &[OLD])),
                Err(VerifyError::Mismatch(_))
            ),
            "{request:?}"
        );
        assert_eq!(
            dialect.verify(&received(&send_with(&dialect, &event, &[NEW, OLD]), &[OLD])),
            SIGNED
        );

        let changed = RenderedRequest {
            body: body(&request).replace("1.1", "2.1").into(),
            ..request
        };
        assert!(
            matches!(
                dialect.verify(&received(&changed, &[NEW])),
                Err(VerifyError::Mismatch(_))
            ),
            "{changed:?}"
        );
    }
}

#[test]
fn a_signed_time_must_be_within_five_minutes() {
    for name in ["standard", "moego", "bookingmood"] {
        let dialect = built_in(name);
        let minutes = |n: u64| Duration::from_secs(n * 60);
        let request = send(&dialect, &event("{}"));
        let at = |now| {
            dialect.verify(&Received {
                now,
                ..received(&request, &[NEW])
            })
        };
        assert_eq!(at(NOW + minutes(4)), SIGNED);
        assert_eq!(
            at(NOW + minutes(6)),
            Err(VerifyError::Stale { seconds: 360 })
        );
        assert!(matches!(
            at(NOW - minutes(6)),
            Err(VerifyError::FromTheFuture { .. })
        ));
    }
}

#[test]
fn a_missing_or_misshapen_header_is_named() {
    let standard = built_in("standard");
    let mogu = built_in("mogu");
    let mut request = send(&mogu, &event("{}"));
    assert_eq!(
        standard.verify(&received(&request, &[NEW])),
        Err(VerifyError::MissingHeader("Webhook-Signature".into()))
    );
    request
        .headers
        .insert("x-mogu-signature-256", "abc".parse().unwrap());
    assert_eq!(
        mogu.verify(&received(&request, &[NEW])),
        Err(VerifyError::MalformedHeader("X-Mogu-Signature-256".into()))
    );
}

#[test]
fn the_usual_slips_are_recognised() {
    let file = |key, encoding| {
        let table =
            "[[signatures]]\nheader = 'X-Sig'\nalgorithm = 'hmac-sha256'\nmessage = '{{ body }}'";
        dialect(&format!(
            "body = '{{\"a\":1}}'\nkey = '{key}'\n{table}\nencoding = '{encoding}'"
        ))
    };
    let text = file("text", "hex");
    let decoded = file("base64", "hex");
    let why = |receiver: &Dialect, request: RenderedRequest, secret| {
        receiver
            .verify(&received(&request, &[secret]))
            .unwrap_err()
            .to_string()
    };
    let from = |sender: &Dialect| send(sender, &event("{}"));
    assert!(
        why(&decoded, from(&text), NEW)
            .contains("used the secret as text, where this dialect decodes it")
    );
    assert!(
        why(&text, from(&decoded), NEW)
            .contains("decoded the secret, where this dialect uses its whole text")
    );
    assert!(why(&text, from(&file("text", "base64")), NEW).contains("it is hmac-sha256 in base64"));
    assert!(why(&text, from(&text), "whsec_bmV3LWtleQ== ").contains("stray spaces"));
    assert!(why(&text, from(&text), "bmV3LWtleQ==").contains("lacks its `whsec_`"));
    assert!(
        why(
            &text,
            RenderedRequest {
                body: r#"{"a": 1}"#.into(),
                ..from(&text)
            },
            NEW
        )
        .contains("written again")
    );
}

#[test]
fn a_value_that_is_signed_but_not_sent_has_to_be_known() {
    let acme = signing("{}", "{{ client.id }}{{ body }}", "");
    let request = send(&acme, &event("{}"));
    assert_eq!(
        acme.verify(&received(&request, &[NEW])),
        Err(VerifyError::NotSent(Variable::ClientId))
    );
    assert_eq!(
        acme.verify(&Received {
            known: &[(Variable::ClientId, "123".into())],
            ..received(&request, &[NEW])
        }),
        SIGNED
    );
}

#[test]
fn a_checksum_is_checked_but_proves_no_sender() {
    let acme = dialect(
        "body = '1'\nkey = 'base64'\n[[signatures]]\nheader = 'X-Sum'\nalgorithm = 'md5'\nmessage = '{{ body }}'",
    );
    let request = send(&acme, &event("{}"));
    assert_eq!(
        acme.verify(&received(&request, &[])),
        Ok(Verified::Unsigned)
    );
    assert!(
        acme.verify(&received(
            &RenderedRequest {
                body: "2".into(),
                ..request
            },
            &[]
        ))
        .is_err()
    );
}
