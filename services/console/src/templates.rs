//! Turns a template and some JSON into a page. Every value is escaped: no filter here marks text as safe.

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use hookline_api::ApiError;
use minijinja::{Environment, UndefinedBehavior, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value as Json, json};

use crate::{Console, assets};

macro_rules! templates {
    ($($name:ident)*) => {
        &[$((concat!(stringify!($name), ".html"), include_str!(concat!("../templates/", stringify!($name), ".html")))),*]
    };
}

const TEMPLATES: &[(&str, &str)] = templates! {
    layout ui inputs tables sign_in trouble
    webhooks webhook_frame webhook webhook_form secret test replay
    deliveries delivery
    overview clients client client_form keys dead_letters audit
};

pub fn environment(base: &str) -> Environment<'static> {
    let mut environment = Environment::new();
    environment.set_loader(|name| {
        Ok(TEMPLATES
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, text)| text.to_string()))
    });
    environment.set_undefined_behavior(UndefinedBehavior::Chainable);
    // With it, an error would quote the page's values, and so put a secret in the log.
    environment.set_debug(false);
    environment.add_global("base", base);
    environment.add_global("version", assets::VERSION.as_str());
    environment.add_filter("segment", escape_segment);
    environment.add_filter("thousands", thousands);
    environment.add_filter("whole", |text: &str| {
        text.parse::<u64>().unwrap_or_default()
    });
    environment.add_filter("sentence", sentence);
    environment.add_filter("utc", utc);
    environment.add_filter("decoded", decoded);
    environment.add_filter("reason", |status: u16| {
        StatusCode::from_u16(status)
            .ok()
            .and_then(|status| status.canonical_reason())
            .unwrap_or_default()
    });
    environment.add_filter("json_tokens", |text: &str| {
        value_of(json!(crate::json::laid_out(text)))
    });
    environment
}

impl Console {
    pub(crate) fn render(&self, name: &str, context: Json) -> Response {
        match self
            .templates
            .get_template(name)
            .and_then(|template| template.render(value_of(context)))
        {
            Ok(page) => Html(page).into_response(),
            Err(error) => {
                tracing::error!("a console page cannot be rendered: {error:#}");
                (
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "The page failed, and Hookline has logged why.",
                )
                    .into_response()
            }
        }
    }

    pub(crate) fn trouble(&self, error: &ApiError, frame: Json) -> Response {
        let status = error.code.rest().1;
        let context = merge(
            frame,
            json!({ "status": status.as_u16(), "message": error.message }),
        );
        (status, self.render("trouble.html", context)).into_response()
    }
}

/// The members of both objects.
pub fn merge(mut object: Json, more: Json) -> Json {
    if let (Json::Object(object), Json::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

/// An error for a form. `filters[2]` and `headers.X-Key` have the `group` `filters` and `headers`, and a `part`.
pub fn problem(error: &ApiError) -> Json {
    let field = error.field.as_deref().unwrap_or_default();
    let (group, part) = field.split_once(['.', '[']).unwrap_or((field, ""));
    let text = error
        .message
        .strip_prefix(&format!("{field}: "))
        .unwrap_or(&error.message);
    json!({ "field": field, "group": group, "part": part.trim_end_matches(']'), "text": text })
}

/// For one segment of a path, or one value in a query.
pub fn escape_segment(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, ESCAPED).to_string()
}

fn value_of(json: Json) -> Value {
    match json {
        Json::Null => Value::UNDEFINED,
        Json::Bool(flag) => flag.into(),
        Json::Number(number) => number
            .as_i64()
            .map_or_else(|| number.as_f64().into(), Value::from),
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

/// The API's messages are fragments, in lower case.
fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    let first: String = letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .collect();
    format!(
        "{first}{}{}",
        letters.as_str(),
        if text.ends_with(['.', '?']) { "" } else { "." }
    )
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
