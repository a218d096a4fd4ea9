use prost::Message;
use serde_json::json;

use super::*;
use crate::fixtures::{NOON, message};
use crate::operations::webhooks::fixtures::{
    Acme, CERTIFICATE, WEBHOOK_ID, keyring, oauth2, stored,
};
use crate::to_json;

const HOUR: Duration = Duration::from_secs(3600);
const FIRST_SECRET: &str = "whsec_Zmlyc3Q=";
const SECOND_SECRET: &str = "whsec_c2Vjb25k";

/// A webhook that has every kind of secret.
fn with_secrets() -> Acme {
    let mut acme = Acme::new();
    let secrets = json!({
        "secretToken": FIRST_SECRET,
        "headers": {"X-Key": {"values": ["header secret"]}},
        "oauth2": oauth2("oauth2 secret"),
        "clientCertificate": {"certificatePem": CERTIFICATE, "keyPem": "private key"},
    });
    acme.set(secrets).unwrap();
    acme
}

fn view_at(acme: &Acme, visibility: SecretVisibility, now: Timestamp) -> v1::Webhook {
    acme.webhook
        .view(&acme.tenant.client, &acme.policy, visibility, now)
        .unwrap()
}

#[test]
fn a_new_webhook_is_active_verifies_tls_and_has_a_random_secret() {
    let webhook = Acme::new().webhook;
    let expected = json!({
        "id": WEBHOOK_ID.to_string(), "clientId": "acme",
        "endpointUrl": "https://acme.test/in", "eventTypes": ["trip.*"],
        "isActive": true, "verifySsl": true, "contentType": "CONTENT_TYPE_JSON",
        "createdTime": "2026-04-06T12:00:00Z", "updatedTime": "2026-04-06T12:00:00Z",
    });
    assert_eq!(webhook.settings, message(expected));
    assert!(webhook.secrets.signing_secret.starts_with("whsec_"));
    assert!(webhook.secrets != Acme::new().webhook.secrets);
}

#[test]
fn a_call_cannot_set_what_only_hookline_writes() {
    let mut acme = Acme::new();
    let before = acme.webhook.settings.clone();
    let long_ago = "2001-01-01T00:00:00Z";
    let summary = acme.set(json!({
        "id": "whk_other", "clientId": "globex", "disabledReason": "mine",
        "createdTime": long_ago, "updatedTime": long_ago, "previousSecretExpireTime": long_ago,
        "effectiveLimits": {"perDay": 1},
    }));
    assert_eq!(summary.unwrap(), "changed nothing");
    assert_eq!(acme.webhook.settings, before);
}

#[test]
fn the_reason_for_disabling_stays_until_the_webhook_is_resumed() {
    let mut acme = Acme::new();
    acme.webhook.settings.is_active = Some(false);
    acme.webhook.settings.disabled_reason = "it answered 410".into();

    acme.set(json!({"name": "Renamed", "disabledReason": ""}))
        .unwrap();
    assert_eq!(acme.view().is_active, Some(false));
    assert_eq!(acme.view().disabled_reason, "it answered 410");

    let summary = acme.set(json!({"isActive": true})).unwrap();
    assert_eq!(summary, "changed isActive, disabledReason");
    assert_eq!(acme.view().disabled_reason, "");
}

#[test]
fn clearing_verify_ssl_turns_verification_on_again() {
    let mut acme = Acme::new();
    acme.set(json!({"verifySsl": false})).unwrap();
    assert_eq!(acme.view().verify_ssl, Some(false));
    acme.set(json!({"verifySsl": null})).unwrap();
    assert_eq!(acme.view().verify_ssl, Some(true));
}

#[test]
fn no_secret_is_stored_in_the_clear_and_all_of_them_open_again() {
    let draft = with_secrets().webhook;
    let keyring = keyring();
    let webhook = stored(&draft, &keyring);

    let bytes = webhook.to_stored().encode_to_vec();
    let text = String::from_utf8_lossy(&bytes);
    assert!(text.contains("https://acme.test/in"));
    for secret in [
        FIRST_SECRET,
        "header secret",
        "oauth2 secret",
        "private key",
    ] {
        assert!(!text.contains(secret), "{secret}");
    }
    let opened = Draft::open(&webhook, &keyring).unwrap();
    assert!(opened.secrets == draft.secrets);
    assert_eq!(opened.settings, draft.settings);
}

#[test]
fn reading_a_webhook_shows_none_of_its_secrets() {
    let view = with_secrets().view();
    assert_eq!(view.secret_token, "");
    assert_eq!(view.headers["X-Key"].values, [MASK]);
    assert_eq!(view.oauth2, Some(message(oauth2(MASK))));
    assert_eq!(view.client_certificate.unwrap().key_pem, MASK);
}

#[test]
fn the_answer_that_shows_a_new_signing_secret_shows_no_other_secret() {
    let acme = with_secrets();
    let expected = v1::Webhook {
        secret_token: FIRST_SECRET.into(),
        ..acme.view()
    };
    assert_eq!(view_at(&acme, SecretVisibility::Shown, NOON), expected);
}

#[test]
fn a_revealing_dialect_shows_the_signing_secret_and_headers_but_never_credentials() {
    let mut acme = with_secrets();
    acme.set(json!({"dialect": "moego"})).unwrap();
    let view = acme.view();
    assert_eq!(view.secret_token, FIRST_SECRET);
    assert_eq!(view.headers["X-Key"].values, ["header secret"]);
    assert_eq!(view.oauth2.unwrap().client_secret, MASK);
    assert_eq!(view.client_certificate.unwrap().key_pem, MASK);
}

#[test]
fn a_dialect_that_is_gone_reveals_nothing() {
    let mut acme = with_secrets();
    acme.webhook.settings.dialect = "retired".into();
    assert_eq!(acme.view().secret_token, "");
    assert_eq!(acme.view().headers["X-Key"].values, [MASK]);
}

#[test]
fn a_webhook_that_is_sent_back_as_it_was_read_keeps_every_secret() {
    let mut acme = with_secrets();
    let before = acme.webhook.secrets.clone();
    acme.set(to_json(&acme.view()).unwrap()).unwrap();
    assert!(acme.webhook.secrets == before);
}

#[test]
fn empty_credentials_and_headers_are_removed() {
    let mut acme = with_secrets();
    let summary = acme.set(json!({"headers": {}, "oauth2": {}, "clientCertificate": null}));
    assert_eq!(
        summary.unwrap(),
        "changed headers, oauth2, clientCertificate"
    );
    let expected = Secrets {
        signing_secret: FIRST_SECRET.into(),
        ..Secrets::default()
    };
    assert!(acme.webhook.secrets == expected);
}

#[test]
fn a_rotation_keeps_the_old_secret_until_the_overlap_ends() {
    let mut acme = with_secrets();
    acme.webhook.rotate(SECOND_SECRET, HOUR, NOON);
    assert_eq!(acme.webhook.secrets.signing_secret, SECOND_SECRET);
    assert_eq!(acme.webhook.secrets.previous_secret, FIRST_SECRET);

    let end = NOON + HOUR;
    let shown_at = |now| view_at(&acme, SecretVisibility::Shown, now).previous_secret_expire_time;
    assert_eq!(shown_at(end - Duration::from_micros(1)), Some(end.into()));
    assert_eq!(shown_at(end), None);
}

#[test]
fn a_second_rotation_drops_the_oldest_secret_and_one_without_overlap_drops_both() {
    let mut draft = with_secrets().webhook;
    draft.rotate(SECOND_SECRET, HOUR, NOON);
    draft.rotate("", HOUR, NOON);
    assert!(draft.secrets.signing_secret.starts_with("whsec_"));
    assert_ne!(draft.secrets.signing_secret, SECOND_SECRET);
    assert_eq!(draft.secrets.previous_secret, SECOND_SECRET);

    draft.rotate("", Duration::ZERO, NOON);
    assert_eq!(draft.secrets.previous_secret, "");
    assert_eq!(draft.secrets.previous_secret_until, 0);
}

#[test]
fn setting_another_secret_ends_an_overlap_and_repeating_the_current_one_does_not() {
    let mut acme = with_secrets();
    acme.webhook.rotate(SECOND_SECRET, HOUR, NOON);
    let rotated = acme.webhook.secrets.clone();
    for unchanged in ["", MASK, SECOND_SECRET] {
        acme.set(json!({"secretToken": unchanged})).unwrap();
        assert!(acme.webhook.secrets == rotated, "{unchanged}");
    }

    let summary = acme.set(json!({"secretToken": "whsec_dGhpcmQ="}));
    assert_eq!(summary.unwrap(), "changed secretToken");
    assert_eq!(acme.webhook.secrets.signing_secret, "whsec_dGhpcmQ=");
    assert_eq!(acme.webhook.secrets.previous_secret, "");
    assert_eq!(acme.view().previous_secret_expire_time, None);
}

#[test]
fn the_dialect_shown_is_the_webhooks_or_else_the_clients_or_else_the_default() {
    let mut acme = Acme::new();
    assert_eq!(acme.view().dialect, "standard");
    acme.change_client(|client| client.dialect = "mogu".into());
    assert_eq!(acme.view().dialect, "mogu");
    acme.set(json!({"dialect": "moego"})).unwrap();
    assert_eq!(acme.view().dialect, "moego");
}

#[test]
fn a_smaller_plan_caps_a_limit_that_the_client_set_but_not_one_that_the_operator_set() {
    for (caller, per_day) in [
        (crate::fixtures::client("acme"), 100),
        (Caller::operator(), 900),
    ] {
        let mut acme = Acme::new();
        acme.set_as(&caller, json!({"limits": {"perDay": 900}}))
            .unwrap();
        acme.policy.plans.default.per_day = 100;
        let expected =
            json!({"perMinute": 500, "perDay": per_day, "perMonth": 1_500_000, "concurrency": 16});
        assert_eq!(acme.view().effective_limits, Some(message(expected)));
    }
}

#[test]
fn the_operator_grants_no_allowance_by_changing_something_other_than_the_limits() {
    let mut acme = Acme::new();
    acme.set(json!({"limits": {"perDay": 900}})).unwrap();
    acme.set_as(&Caller::operator(), json!({"name": "Renamed"}))
        .unwrap();
    assert_eq!(acme.webhook.allowance, LimitOverrides::default());
}
