//! Turns a template and some JSON into a page. Every value is escaped: no filter here marks text as
//! safe.

use axum::http::StatusCode;
use base64::prelude::{BASE64_STANDARD, Engine};
use hookline_api::ApiError;
use minijinja::{Environment, UndefinedBehavior, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value as Json, json};

use crate::assets;

/// Pairs each template's file name with its text, which is built into the binary.
macro_rules! templates {
    ($($name:ident)*) => {
        &[$((
            concat!(stringify!($name), ".html"),
            include_str!(concat!("../templates/", stringify!($name), ".html")),
        )),*]
    };
}

const TEMPLATES: &[(&str, &str)] = templates! {
    layout ui inputs tables sign_in error
    webhooks webhook_frame webhook webhook_form secret test replay
    deliveries delivery
    overview clients client client_form keys dead_letters audit
};

pub fn environment(base: &str) -> Environment<'static> {
    let mut environment = Environment::new();
    environment.set_loader(|name| {
        let found = TEMPLATES.iter().find(|(own, _)| *own == name);
        Ok(found.map(|(_, text)| text.to_string()))
    });
    environment.set_undefined_behavior(UndefinedBehavior::Chainable);
    // In debug mode an error would quote the page's values, and so put a secret in the log.
    environment.set_debug(false);
    environment.add_global("base", base);
    environment.add_global("version", assets::VERSION.as_str());
    environment.add_filter("segment", escape_segment);
    environment.add_filter("thousands", thousands);
    // The API's JSON has 64-bit numbers as strings.
    environment.add_filter("whole", |text: &str| {
        text.parse::<u64>().unwrap_or_default()
    });
    environment.add_filter("sentence", sentence);
    environment.add_filter("utc", utc);
    environment.add_filter("decoded", decoded);
    environment.add_filter("reason", reason_phrase);
    environment.add_filter("json_tokens", |text: &str| {
        value_of(json!(crate::json::laid_out(text)))
    });
    environment
}

pub fn render(
    environment: &Environment<'_>,
    template: &str,
    context: Json,
) -> Result<String, minijinja::Error> {
    environment
        .get_template(template)?
        .render(value_of(context))
}

/// The members of both objects. Where both have one of a name, that of `more` is kept.
pub fn merge(mut object: Json, more: Json) -> Json {
    if let (Json::Object(object), Json::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

/// An error as a form shows it. Its field is also split in two, so that the error can stand beside
/// one row of a list: `filters[2]` has the `group` `filters` and the `part` `2`, and
/// `headers.X-Key` has `headers` and `X-Key`.
pub fn form_error(error: &ApiError) -> Json {
    let field = error.field.as_deref().unwrap_or_default();
    let (group, part) = field.split_once(['.', '[']).unwrap_or((field, ""));
    let text = error
        .message
        .strip_prefix(&format!("{field}: "))
        .unwrap_or(&error.message);
    json!({ "field": field, "group": group, "part": part.trim_end_matches(']'), "text": text })
}

/// Percent-encodes text for one segment of a path, or one value in a query.
pub fn escape_segment(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// `null` becomes undefined, so that a template prints nothing for it.
fn value_of(json: Json) -> Value {
    match json {
        Json::Null => Value::UNDEFINED,
        Json::Bool(flag) => flag.into(),
        Json::Number(number) => match number.as_i64() {
            Some(whole) => whole.into(),
            None => number.as_f64().into(),
        },
        Json::String(text) => text.into(),
        Json::Array(items) => items.into_iter().map(value_of).collect::<Vec<_>>().into(),
        Json::Object(members) => Value::from_pairs(
            members
                .into_iter()
                .map(|(name, value)| (name, value_of(value))),
        ),
    }
}

fn thousands(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", thousands(number / 1000), number % 1000),
    }
}

/// The API's messages are fragments in lower case. This gives one a capital and a full stop.
fn sentence(text: &str) -> String {
    let mut sentence = String::new();
    let mut letters = text.chars();
    if let Some(first) = letters.next() {
        sentence.extend(first.to_uppercase());
    }
    sentence.push_str(letters.as_str());
    if !text.ends_with(['.', '?']) {
        sentence.push('.');
    }
    sentence
}

/// Such as "Not Found" for 404.
fn reason_phrase(status: u16) -> &'static str {
    StatusCode::from_u16(status)
        .ok()
        .and_then(|status| status.canonical_reason())
        .unwrap_or_default()
}

fn utc(time: &str, format: &str) -> String {
    time.parse::<jiff::Timestamp>()
        .map(|time| time.strftime(format).to_string())
        .unwrap_or_default()
}

/// Bytes are base64 in the API's JSON.
fn decoded(base64: &str) -> String {
    String::from_utf8_lossy(&BASE64_STANDARD.decode(base64).unwrap_or_default()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_template_compiles_and_none_turns_escaping_off() {
        let environment = environment("/console");
        for (name, source) in TEMPLATES {
            environment.get_template(name).unwrap();
            for forbidden in ["|safe", "| safe", "autoescape", " style=", " onclick="] {
                assert!(!source.contains(forbidden), "{name} has {forbidden}");
            }
        }
    }

    #[test]
    fn numbers_are_grouped_in_thousands() {
        assert_eq!(
            [0, 999, 1000, 1_500_007].map(thousands),
            ["0", "999", "1,000", "1,500,007"]
        );
    }
}
