//! Every mistake in a file is found when it is read, at its line.

use super::*;

const SIGNED: &str = "body = '{}'\n[[signatures]]\nheader = 'X-Sig'\n";

#[track_caller]
fn assert_refused(source: &str, line: usize, cause: &str) {
    for saved in [
        source.to_owned(),
        format!("\u{feff}{}", source.replace('\n', "\r\n")),
    ] {
        let error = Dialects::built_in()
            .unwrap()
            .add("acme", &saved)
            .unwrap_err();
        assert!(error.line == line && error.cause.contains(cause), "{error}");
    }
}

#[test]
fn a_value_that_does_not_fit_is_explained_with_its_key() {
    for (line, cause) in [
        (
            "reveal_secret = 'true'",
            "reveal_secret: must be true or false without quotes",
        ),
        (
            "timeout = 10",
            "timeout: invalid type: it is a number, and must be text in quotes",
        ),
        (
            "retries = '5s'",
            "retries: invalid type: it is text, and must be a list",
        ),
        (
            "headers = 1",
            "headers: invalid type: it is a number, and must be a table",
        ),
        (
            "signatures = [1]",
            "signatures: invalid type: it is a number, and must be a table",
        ),
        ("over_quota = true", "over_quota: must be text in quotes"),
        ("[signatures]", "must be a list, but is one table"),
        ("timeout = “10s”", "timeout: the line has curly quotes"),
    ] {
        assert_refused(&format!("body = '{{}}'\n{line}"), 2, cause);
    }
}

#[test]
fn a_mistake_in_the_toml() {
    assert_refused("body = '{}'\n\ntimeout = 10s", 3, "");
    assert_refused(
        "body = '{}'\nretrys = []",
        2,
        "unknown key `retrys`; did you mean `retries`?",
    );
    assert_refused("body\u{a0}= '{}'", 1, "invisible character U+00A0");
    assert_refused(
        &format!("{SIGNED}algorithm = 'md5'\nmessage = ''"),
        5,
        "`message` is empty",
    );
    assert_refused("key = 'text'", 1, "missing key `body`");
    assert_refused("body = '{}'\nkey = 'hex'", 2, "unknown value `hex`");
    assert_refused(
        &format!("{SIGNED}algorithm = 'sha3'\nmessage = ''"),
        4,
        "hmac-sha256",
    );
    assert_refused(
        &format!("{SIGNED}algorithm = 'md5'\nmesage = ''"),
        5,
        "did you mean `message`?",
    );
}

#[test]
fn a_bad_duration() {
    assert_refused(
        "body = '{}'\nretries = [\n'1m',\n'soon',\n]",
        4,
        r#""soon" is not a duration"#,
    );
    assert_refused("body = '{}'\ntimeout = '0s'", 2, "more than zero");
    assert_refused("body = '{}'\noverlap = '-1h'", 2, "not a duration");
}

#[test]
fn an_unknown_name_even_where_no_sample_goes() {
    let unreached = |inner: &str| {
        format!("\nbody = '''\n[\n{{% if event.type == 'x' %}}\n{inner}\n{{% endif %}}]'''")
    };
    assert_refused(
        &unreached("{{ event.idd }}"),
        5,
        "unknown variable `event.idd`; did you mean `event.id`?",
    );
    assert_refused(
        &unreached("{{ event['idd'] }}"),
        5,
        "unknown variable `event.idd`",
    );
    assert_refused(&unreached("{{ dta[1:] }}"), 5, "did you mean `data`?");
    assert_refused(
        &unreached("{{ event.data | base46 }}"),
        5,
        "unknown filter `base46`; did you mean `base64`?",
    );
    assert_refused(&unreached("{{ 1 is prime }}"), 5, "unknown test `prime`");
    assert_refused(&unreached("{{ now() }}"), 5, "unknown function `now`");
    assert_refused(
        &unreached("{{ event.type.upper() }}"),
        5,
        "unknown method `upper`",
    );
    assert_refused(&unreached("{% include 'x' %}"), 5, "stands alone");
}

#[test]
fn a_line_is_counted_in_the_file_and_not_in_the_value() {
    assert_refused(
        "body = \"\"\"\\\n  [\\n\\n\\u00e9,\\\n  1,\\\n  {{ nope }}]\"\"\"",
        4,
        "`nope`",
    );
    assert_refused("\nbody = \"[\\n\\n{{ nope }}]\"", 2, "`nope`");
}

#[test]
fn a_template_that_does_not_compile_or_run() {
    assert_refused("body = '''\n[1,\n{{ event.id ]'''", 3, "syntax error");
    assert_refused("body = '''\n[1,\n{{ 1 + }}]'''", 3, "syntax error");
    assert_refused(
        "body = '''\n[1,\n{{ event.id + 1 }}]'''",
        3,
        "invalid operation",
    );
    assert_refused("body = '{% if true %}1'", 1, "syntax error");
}

#[test]
fn a_body_that_is_not_json() {
    assert_refused(
        "body = '''\n{\n\"a\": 1,\n\"id\": \"{{ event.id }}\"\n}'''",
        4,
        "`body` is not JSON",
    );
    assert_refused(
        "body = '''\n{% set a = 1 %}\n{\"a\": {{ a }}\n\"b\": 2\n}'''",
        4,
        "`body` is not JSON",
    );
    assert_refused(
        r#"body = '{"text":"Hello {{ data.name }}"}'"#,
        1,
        "Values bring their own quotes",
    );
    assert_refused(
        r#"body = '{"account":"{{ event.account_number }}"}'"#,
        1,
        "`body` is not JSON",
    );
    assert_refused(
        "body = '''\n[{{ data.a | length }},\n{{ 'a' ~ data.b }},\n,\n1]'''",
        4,
        "`body` is not JSON",
    );
    assert_refused("body = ''", 1, "`body` is not JSON");
}

#[test]
fn a_secret_or_the_body_outside_a_message() {
    assert_refused(
        "body = '{{ secret }}'",
        1,
        "`secret` can be used only in a signature's `message`",
    );
    assert_refused(
        "body = '{}'\n[headers]\nX-A = '{{ body | base64 }}'",
        3,
        "`body` can be used only",
    );
    let signature = format!("{SIGNED}algorithm = 'md5'\nmessage = '{{{{ secret }}}}'\n");
    assert_refused(
        &format!("{signature}each = '{{{{ digest ~ secret }}}}'"),
        6,
        "`secret` can be used only",
    );
    assert_refused(&format!("{signature}value = 'v1'"), 6, "sends no signature");
}

#[test]
fn a_header_that_cannot_be_sent() {
    let with = |line: &str| format!("body = '{{}}'\n[headers]\nX-A = '1'\n{line}");
    assert_refused(&with("'X B:' = '1'"), 4, "no valid name");
    assert_refused(&with("Content-Length = '1'"), 4, "reserved");
    assert_refused(&with("Tracestate = 'a=1'"), 4, "reserved");
    assert_refused(&with("Content-Type = 'text/plain'"), 4, "a kind of JSON");
    assert_refused(&with("x-a = '2'"), 4, "given twice");
    assert_refused(&with("X-B = \"a\\nb\""), 4, "line break");
}

#[test]
fn whichever_character_is_lost_a_file_is_read_or_refused_at_one_of_its_lines() {
    let source = "body = \"\"\"\n{\"é\":{{ 'é' ~ data.a }},\\\n{% if data.b %}\"b\":1{% else %}\"c\":{{ event.id }}{% endif %}}\"\"\"";
    let mut dialects = Dialects::built_in().unwrap();
    assert_eq!(dialects.add("acme", source), Ok(()));
    for (at, lost) in source.char_indices() {
        if let Err(error) = dialects.add(
            "acme",
            &[&source[..at], &source[at + lost.len_utf8()..]].concat(),
        ) {
            assert!((1..=3).contains(&error.line), "{error}");
        }
    }
}

#[test]
fn a_chain_that_would_overflow_the_stack() {
    let attributes = |count| format!("body = '{{{{ data{} }}}}'", ".a".repeat(count));
    let branches = |count| {
        format!(
            "body = '{{% if data.a %}}{}{{% endif %}}1'",
            "{% elif data.b %}".repeat(count)
        )
    };
    assert_refused(&attributes(20_000), 1, "more than 200");
    assert_refused(&branches(2000), 1, "more than 200");
    assert_eq!(
        body(&send(&dialect(&attributes(200)), &event("{}"))),
        "null"
    );
    assert_eq!(body(&send(&dialect(&branches(100)), &event("{}"))), "1");
}

#[test]
fn a_curly_quote_that_is_legal_does_not_hide_the_real_mistake() {
    let source = "bdy = '''{\"note\": \"Zoë’s\",\n\"a\": 1}'''";
    assert_refused(source, 1, "unknown key `bdy`");
}
