//! What an operator's templates can say.

use super::*;

fn with_account(account: &str) -> Event {
    Event {
        account_id: account.into(),
        ..event("{}")
    }
}

#[test]
fn a_quote_in_an_id_stays_text_in_the_body_and_in_a_header() {
    let event = Event {
        id: "a\",\"b\\ 😀\u{2028}".into(),
        ..event("{}")
    };
    let acme = dialect(
        "body = '[{{ event.id }},{{ \"x\" ~ event.id }}]'\nheaders.X-Id = '{{ event.id }}'",
    );
    let request = send(&acme, &event);
    let sent: [String; 2] = serde_json::from_slice(&request.body).unwrap();
    assert_eq!(sent, [event.id.clone(), format!("x{}", event.id)]);
    assert_eq!(header(&request, "x-id"), event.id);
}

#[test]
fn data_keeps_its_bytes_however_it_is_reached() {
    let data =
        r#"{"z": [9007199254740993, 1.10, 1e999, -0.0], "a": "\u00e9\ud800", "z2": 1, "z2": 2}"#;
    for template in [
        "{{ event.data }}",
        "{{ data }}",
        "{{ event['data'] }}",
        "{% if 1 %}{{ event.data }}{% endif %}",
    ] {
        assert_eq!(rendered(template, &event(data)), data);
    }
    assert_eq!(
        rendered("{{ {'k': data.z} }}", &event(data)),
        r#"{"k":[9007199254740993, 1.10, 1e999, -0.0]}"#
    );
    assert_eq!(rendered("{{ [event.data] }}", &event("1.10")), "[1.10]");
}

#[test]
fn an_account_is_a_number_only_if_it_would_read_back_the_same() {
    for (account, json) in [
        ("0", "0"),
        ("-7", "-7"),
        ("007", r#""007""#),
        ("-0", r#""-0""#),
        ("1e3", r#""1e3""#),
    ] {
        assert_eq!(
            rendered("{{ event.account_number }}", &with_account(account)),
            json
        );
    }
    let long = "9".repeat(60);
    assert_eq!(
        rendered("{{ [event.account_number] }}", &with_account(&long)),
        format!("[{long}]")
    );
}

#[test]
fn a_uuid_is_taken_from_the_id_or_else_derived() {
    let uuid = |id: &str, account| {
        rendered(
            "{{ event.uuid }}",
            &Event {
                id: id.into(),
                ..with_account(account)
            },
        )
    };
    assert_eq!(uuid(&format!("evt_{UUID}"), "1"), format!("\"{UUID}\""));
    assert_eq!(uuid("42", "1"), uuid("42", "1"));
    assert_ne!(uuid("42", "1"), uuid("42", "2"));
    assert_eq!(
        uuid::Uuid::parse_str(uuid("42", "1").trim_matches('"'))
            .unwrap()
            .get_version_num(),
        4
    );
}

#[test]
fn a_chat_message_picks_and_computes_on_fields_that_no_sample_has() {
    let event =
        event(r#"{"name":"Zoë \"Z\"","cents":1250,"items":[{"n":"a"},{"n":"b"}],"paid":true}"#);
    let text =
        r#"{"text":{{ data.name ~ " paid " ~ data.cents / 100 }},"n":{{ data.items | length }}}"#;
    assert_eq!(
        rendered(text, &event),
        r#"{"text":"Zoë \"Z\" paid 12.5","n":2}"#
    );
    let list = "[{% for item in data.items %}{{ item.n | upper }}{% if not loop.last %},{% endif %}{% endfor %}]";
    assert_eq!(rendered(list, &event), r#"["A","B"]"#);
    assert_eq!(
        rendered(
            "{{ [data.paid, data.no.such, data.no | default(1), data.items[-1].n] }}",
            &event
        ),
        r#"[true,null,1,"b"]"#
    );
}

#[test]
fn members_of_an_empty_object_leave_no_stray_comma() {
    for (template, empty, full) in [
        (
            r#"{"a":1,{{ event.data | members }}}"#,
            r#"{"a":1}"#,
            r#"{"a":1,"k": 1.0}"#,
        ),
        (
            r#"{ {{- event.data | members }},"a":1}"#,
            r#"{"a":1}"#,
            r#"{"k": 1.0,"a":1}"#,
        ),
    ] {
        assert_eq!(rendered(template, &event("{ }")), empty);
        assert_eq!(rendered(template, &event(r#"{"k": 1.0}"#)), full);
    }
}

#[test]
fn data_can_travel_as_base64_or_as_a_string() {
    let event = event(r#"{"a": "é"}"#);
    assert_eq!(
        rendered("{{ event.data | base64 }}", &event),
        r#""eyJhIjogIsOpIn0=""#
    );
    assert_eq!(
        rendered("{{ event.data | string }}", &event),
        r#""{\"a\": \"é\"}""#
    );
    assert_eq!(
        rendered("{{ event.data | js | string }}", &event),
        r#""{\"a\":\"é\"}""#
    );
}

#[test]
fn a_line_break_in_data_cannot_start_a_header() {
    let acme = dialect("body = '{}'\nheaders.X-Name = '{{ data.name }}'");
    assert_eq!(
        header(
            &send(&acme, &event(r#"{"name":"a\r\nX-Admin: 1"}"#)),
            "x-name"
        ),
        "a  X-Admin: 1"
    );
}

#[test]
fn an_event_that_a_template_cannot_express_is_an_error_that_quotes_nothing() {
    let event = event(r#"["hunter2"]"#);
    for (template, cause) in [
        (
            r#"{"a":1,{{ event.data | members }}}"#,
            "`members` needs an object",
        ),
        ("{{ data[0] | int }}", "fails on this event"),
        (
            "{% if data[0] %}{{ data[0] }},{% else %}1{% endif %}",
            "does not give JSON",
        ),
        ("{{ data[0] * 99999999 }}", "its template"),
    ] {
        let failed = dialect(&format!("body = '{template}'"))
            .render(&attempt(&event, &Catalogue::default()));
        let message = failed.unwrap_err().to_string();
        assert!(
            message.contains(cause) && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[test]
fn a_message_keeps_its_last_line_break_and_a_body_does_not() {
    let acme = dialect(
        "body = '''\n{}\n'''\n[[signatures]]\nheader = 'X-Sum'\nalgorithm = 'md5'\nmessage = \"{{ body }}\\n\"",
    );
    let request = send(&acme, &event("{}"));
    assert_eq!(
        (body(&request), header(&request, "x-sum")),
        ("{}", "8a80554c91d9fca8acb82f023de02f11")
    );
}
