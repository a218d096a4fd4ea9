use std::sync::Arc;

use hookline_dialect::{Catalogue, EventType};
use hookline_model::{MASK, WebhookId};
use serde_json::{Value, json};

use super::*;
use crate::Caller;
use crate::fixtures::{assert_invalid, assert_refused, message};
use crate::operations::webhooks::fixtures::{Acme, CERTIFICATE, keyring, oauth2, stored};

/// The client sets these fields of a webhook that is new.
fn set(fields: Value) -> Result<String, ApiError> {
    Acme::new().set(fields)
}

fn catalogue(names: &[&str]) -> Catalogue {
    let types = names
        .iter()
        .map(|name| (name.to_string(), EventType::default()));
    Catalogue::new(types.collect()).unwrap()
}

fn check_filter(op: &str, value: Option<Value>) -> Result<(), &'static str> {
    let mut given = json!({"path": "/status", "op": op});
    if let Some(value) = value {
        given["value"] = value;
    }
    filter(&message(given))
}

#[test]
fn a_name_is_one_line_and_the_content_is_json() {
    assert_invalid(
        set(json!({"name": "a\nb"})),
        "name: holds a control character",
    );
    assert_invalid(
        set(json!({"contentType": 2})),
        "contentType: must be CONTENT_TYPE_JSON",
    );
}

#[test]
fn a_url_must_pass_the_egress_policy() {
    let mut acme = Acme::new();
    let plain = json!({"endpointUrl": "http://acme.test/in"});
    assert_invalid(
        acme.set(plain.clone()),
        "endpointUrl: it must start with https://, since the operator has not set egress.allow_http",
    );
    acme.policy.egress.allow_http = true;
    assert_eq!(acme.set(plain).unwrap(), "changed endpointUrl");
}

#[test]
fn no_spelling_gives_two_webhooks_of_a_client_the_same_url() {
    let mut acme = Acme::new();
    let mut other = acme.webhook.clone();
    other.id = WebhookId::from_u128(2);
    other.settings.id = other.id.to_string();
    other.settings.endpoint_url = "https://acme.test/other".into();
    for draft in [&acme.webhook, &other] {
        acme.tenant
            .webhooks
            .push(Arc::new(stored(draft, &keyring())));
    }

    let taken = format!("endpointUrl: the webhook {} already has this URL", other.id);
    for url in ["https://acme.test/other", "https://ACME.test:443/other#top"] {
        assert_refused(
            acme.set(json!({"endpointUrl": url})),
            Code::AlreadyExists,
            &taken,
        );
    }
    // Its own URL is no duplicate, and neither is one that differs in its query.
    for url in ["https://ACME.test/in", "https://acme.test/other?copy"] {
        let summary = acme.set(json!({"endpointUrl": url}));
        assert_eq!(summary.unwrap(), "changed endpointUrl");
    }
}

#[test]
fn without_a_catalogue_any_200_event_types_will_do() {
    let types = |count| json!({"eventTypes": Vec::from_iter((0..count).map(|n| format!("t{n}")))});
    assert_eq!(set(types(200)).unwrap(), "changed eventTypes");
    assert_invalid(
        set(types(201)),
        "eventTypes: has more entries than the limit of 200",
    );
    assert_invalid(
        set(json!({"eventTypes": [""]})),
        "eventTypes: must not be empty",
    );
}

#[test]
fn with_a_catalogue_a_new_pattern_must_match_a_type_in_it_or_one_of_hooklines() {
    let mut acme = Acme::new();
    acme.policy.catalogue = catalogue(&["booking.paid"]);
    // `trip.*` matches nothing, but the webhook has it already.
    let types = json!({"eventTypes": ["trip.*", "booking.*", "hookline.webhook.disabled"]});
    assert_eq!(acme.set(types).unwrap(), "changed eventTypes");
    assert_invalid(
        acme.set(json!({"eventTypes": ["booking.payed"]})),
        "eventTypes: `booking.payed` matches no type in the catalogue; did you mean `booking.paid`?",
    );
}

#[test]
fn an_organization_must_be_the_client_itself_or_granted_to_it() {
    let mut acme = Acme::new();
    acme.set(json!({"organizations": [{"id": "acme"}, {"id": "biz_1"}]}))
        .unwrap();
    assert_eq!(
        acme.view().organizations[1],
        message(json!({"id": "biz_1", "type": "BUSINESS"}))
    );
    // Not even the operator can give a webhook what its client has not been granted.
    assert_refused(
        acme.set_as(
            &Caller::operator(),
            json!({"organizations": [{"id": "biz_2"}]}),
        ),
        Code::NotFound,
        "organizations: biz_2 has not been granted to the client",
    );
}

#[test]
fn there_are_at_most_100_retries_each_within_7_days() {
    let retry = |delays: Vec<&str>| set(json!({"retry": {"delays": delays}}));
    for delays in [vec![], vec!["0s"], vec!["604800s"; 100]] {
        assert_eq!(retry(delays).map(drop), Ok(()));
    }
    assert_invalid(
        retry(vec!["1s"; 101]),
        "retry.delays: has more entries than the limit of 100",
    );
    for delay in ["604801s", "-1s"] {
        assert_invalid(
            retry(vec!["1s", delay]),
            "retry.delays: must be from 0s to 604800s",
        );
    }
}

#[test]
fn a_timeout_is_longer_than_zero_and_at_most_5_minutes() {
    let timeout = |text| set(json!({"timeout": text}));
    assert_eq!(timeout("0.001s").unwrap(), "changed timeout");
    assert_eq!(timeout("300s").unwrap(), "changed timeout");
    assert_invalid(timeout("0s"), "timeout: must be longer than 0s");
    assert_invalid(timeout("300.001s"), "timeout: must be from 0s to 300s");
}

#[test]
fn a_client_may_set_each_limit_up_to_its_plans() {
    for (name, ceiling) in [
        ("perMinute", 500),
        ("perDay", 50_000),
        ("perMonth", 1_500_000),
        ("concurrency", 16),
    ] {
        assert_eq!(
            set(json!({"limits": {name: ceiling}})).unwrap(),
            "changed limits"
        );
        assert_refused(
            set(json!({"limits": {name: ceiling + 1}})),
            Code::PermissionDenied,
            &format!("limits.{name}: only the operator may raise it above {ceiling}"),
        );
    }
}

#[test]
fn a_client_may_lower_what_the_operator_allowed_and_raise_it_back_but_no_further() {
    let mut acme = Acme::new();
    let per_minute = |limit| json!({"limits": {"perMinute": limit}});
    acme.set_as(&Caller::operator(), per_minute(2000)).unwrap();
    acme.set(per_minute(10)).unwrap();
    acme.set(per_minute(2000)).unwrap();
    assert_refused(
        acme.set(per_minute(2001)),
        Code::PermissionDenied,
        "limits.perMinute: only the operator may raise it above 2000",
    );
}

#[test]
fn a_limit_that_a_smaller_plan_left_too_high_does_not_block_changing_another() {
    let mut acme = Acme::new();
    acme.set(json!({"limits": {"perDay": 900}})).unwrap();
    acme.policy.plans.default.per_day = 100;
    acme.set(json!({"limits": {"perDay": 900, "concurrency": 2}}))
        .unwrap();
    assert_refused(
        acme.set(json!({"limits": {"perDay": 800}})),
        Code::PermissionDenied,
        "limits.perDay: only the operator may raise it above 100",
    );
}

#[test]
fn not_even_the_operator_may_give_a_webhook_a_zero_or_a_clients_limit() {
    let limits = |limits| Acme::new().set_as(&Caller::operator(), json!({"limits": limits}));
    assert_invalid(
        limits(json!({"perDay": 0})),
        "limits.perDay: must be at least 1",
    );
    assert_invalid(
        limits(json!({"maxWebhooks": 5})),
        "limits.maxWebhooks: is a limit of a client, not of a webhook",
    );
}

#[test]
fn there_are_at_most_20_filters_and_a_bad_one_is_named_by_its_index() {
    let good = json!({"path": "/a", "op": "EXISTS"});
    assert_eq!(
        set(json!({"filters": vec![&good; 20]})).unwrap(),
        "changed filters"
    );
    assert_invalid(
        set(json!({"filters": vec![&good; 21]})),
        "filters: has more entries than the limit of 20",
    );
    assert_invalid(
        set(json!({"filters": [good, {"path": "/a"}]})),
        "filters[1]: `op` must be EQ, NE, IN, PREFIX, GT, GE, LT, LE, EXISTS or CHANGED",
    );
}

#[test]
fn a_filters_path_is_a_json_pointer_of_at_most_16_levels() {
    let path = |path: &str| filter(&message(json!({"path": path, "op": "EXISTS"})));
    assert_eq!(path(&"/a".repeat(16)), Ok(()));
    let problem = "`path` must be a JSON pointer into the event's data, such as /booking/status, \
                   at most 16 levels deep";
    for bad in ["booking.status", "/a~2", &"/a".repeat(17)] {
        assert_eq!(path(bad), Err(problem), "{bad}");
    }
}

#[test]
fn each_comparison_takes_only_the_values_that_it_can_compare() {
    let values = [
        ("text", Some(json!("a"))),
        ("number", Some(json!(1))),
        ("true", Some(json!(true))),
        ("false", Some(json!(false))),
        ("null", Some(json!(null))),
        ("nothing", None),
        ("list", Some(json!(["a", 1, true, null]))),
        ("nested", Some(json!([["a"]]))),
        ("object", Some(json!({}))),
    ];
    for (ops, expected) in [
        ("EQ NE", "text number true false null"),
        ("GT GE LT LE", "text number"),
        ("IN", "list"),
        ("PREFIX", "text"),
        ("EXISTS", "true false null nothing"),
        ("CHANGED", "true null nothing"),
    ] {
        for op in ops.split(' ') {
            let mut taken = Vec::new();
            for (name, value) in &values {
                if check_filter(op, value.clone()).is_ok() {
                    taken.push(*name);
                }
            }
            assert_eq!(taken.join(" "), expected, "{op}");
        }
    }
}

/// JSON cannot spell these numbers, but gRPC can.
#[test]
fn a_filters_number_is_finite() {
    for number in [f64::NAN, f64::INFINITY] {
        let mut given: Filter = message(json!({"path": "/a", "op": "GT"}));
        given.value = Some(number.into());
        assert_eq!(filter(&given), Err("`value` must be a number or a string"));
    }
}

#[test]
fn a_filter_is_at_most_16_kib() {
    let text = |bytes| check_filter("EQ", Some("x".repeat(bytes).into()));
    assert_eq!(text(16_000), Ok(()));
    assert_eq!(text(16 * 1024), Err("is larger than the limit of 16 KiB"));
}

#[test]
fn oauth2_needs_an_allowed_url_an_id_and_a_secret() {
    assert_eq!(
        set(json!({"oauth2": oauth2("sesame")})).unwrap(),
        "changed oauth2"
    );
    for (field, value, problem) in [
        (
            "tokenUrl",
            json!("ftp://acme.test"),
            "it must start with https://",
        ),
        ("clientId", json!(""), "must not be empty"),
        ("scopes", json!(["read", ""]), "must not be empty"),
        ("clientSecret", json!(""), "is required"),
        // A mask stands for the stored secret, and there is none.
        ("clientSecret", json!(MASK), "is required"),
    ] {
        let mut given = oauth2("sesame");
        given[field] = value;
        assert_invalid(
            set(json!({"oauth2": given})),
            &format!("oauth2.{field}: {problem}"),
        );
    }
}

#[test]
fn a_client_certificate_must_suit_the_tls_library() {
    let certificate = |pem| set(json!({"clientCertificate": {"certificatePem": pem}}));
    assert_eq!(
        certificate(CERTIFICATE).unwrap(),
        "changed clientCertificate"
    );
    assert_invalid(certificate("junk"), "clientCertificate: it is not PEM");
}

#[test]
fn a_credential_is_at_most_32_kib() {
    let huge = "x".repeat(32 * 1024);
    assert_invalid(
        set(json!({"oauth2": oauth2(&huge)})),
        "oauth2: is larger than the limit of 32 KiB",
    );
    assert_invalid(
        set(json!({"clientCertificate": {"keyPem": huge}})),
        "clientCertificate: is larger than the limit of 32 KiB",
    );
}

#[test]
fn a_dialect_must_be_one_that_the_operator_offers() {
    assert_invalid(
        set(json!({"dialect": "standart"})),
        "dialect: there is none called `standart`; did you mean `standard`?",
    );
}

#[test]
fn a_secret_must_fit_the_dialect_whichever_of_the_two_changes() {
    let unfit = "secretToken: this dialect decodes its secret, \
                 which must be `whsec_` followed by padded base64";
    let mut acme = Acme::new();
    assert_invalid(acme.set(json!({"secretToken": "plain text"})), unfit);
    acme.set(json!({"secretToken": "plain text", "dialect": "mogu"}))
        .unwrap();
    assert_invalid(acme.set(json!({"dialect": "standard"})), unfit);
}

#[test]
fn no_custom_header_may_take_the_place_of_a_signature() {
    let header = |name: &str| json!({"headers": {name: {"values": ["1"]}}});
    let mut acme = Acme::new();
    assert_invalid(
        acme.set(header("WEBHOOK-SIGNATURE")),
        "headers.WEBHOOK-SIGNATURE: is reserved: the dialect standard sets it",
    );
    acme.set(header("X-Mogu-Signature-256")).unwrap();
    assert_invalid(
        acme.set(json!({"dialect": "mogu"})),
        "headers.X-Mogu-Signature-256: is reserved: the dialect mogu sets it",
    );
}

#[test]
fn an_authorization_header_and_oauth2_exclude_each_other() {
    let mut acme = Acme::new();
    acme.set(json!({"headers": {"Authorization": {"values": ["Bearer 1"]}}}))
        .unwrap();
    assert_invalid(
        acme.set(json!({"oauth2": oauth2("sesame")})),
        "headers.Authorization: cannot be set together with oauth2, which sends the token in it",
    );
}

#[test]
fn a_webhook_can_be_paused_after_the_operator_has_withdrawn_all_that_it_relied_on() {
    let mut acme = Acme::new();
    acme.policy.egress.allow_http = true;
    let mut credentials = oauth2("sesame");
    credentials["tokenUrl"] = json!("http://acme.test/token");
    let fields = json!({
        "endpointUrl": "http://acme.test/in", "oauth2": credentials, "dialect": "mogu",
        "organizations": [{"id": "biz_1"}], "limits": {"perDay": 900},
    });
    acme.set(fields).unwrap();

    acme.policy.egress.allow_http = false;
    acme.policy.dialects = Default::default();
    acme.policy.catalogue = catalogue(&["booking.paid"]);
    acme.policy.plans.default.per_day = 100;
    acme.change_client(|client| client.organizations.clear());

    assert_eq!(
        acme.set(json!({"isActive": false})).unwrap(),
        "changed isActive"
    );
    // A new secret cannot be checked without the dialect, so that change does have to wait.
    assert_invalid(
        acme.set(json!({"secretToken": "new"})),
        "dialect: `mogu` is no longer offered: choose another",
    );
}
