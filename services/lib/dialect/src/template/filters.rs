//! The filters that Hookline adds to MiniJinja's own.

use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::{Environment, Error, Value};

use super::error::UnsuitableValue;
use super::output::{self, GAP, close_gaps, percent_encode};
use super::value::{self, to_json, to_text};
use crate::js;

pub const NAMES: [&str; 5] = ["js", "members", "base64", "tojson", "urlencode"];

pub fn add_to(engine: &mut Environment<'_>) {
    engine.add_filter("js", js_form);
    engine.add_filter("members", members);
    engine.add_filter("base64", base64);
    engine.add_filter("tojson", tojson);
    engine.add_filter("urlencode", urlencode);
}

fn js_form(value: &Value) -> Result<Value, Error> {
    let json = to_json(value)?;
    let json = if json.contains(GAP) {
        close_gaps(&json).into()
    } else {
        json
    };
    let form = js::form(&json).ok_or(UnsuitableValue("`js` needs JSON"))?;
    Ok(value::verbatim(&form))
}

fn members(value: &Value) -> Result<Value, Error> {
    let json = to_json(value)?;
    if json == "null" {
        return Ok(Value::from_safe_string(String::new()));
    }
    let inside = json
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'))
        .ok_or(UnsuitableValue("`members` needs an object"))?;
    Ok(Value::from_safe_string(inside.trim_ascii().to_owned()))
}

fn base64(value: &Value) -> Result<String, Error> {
    Ok(BASE64_STANDARD.encode(to_text(value)?.as_bytes()))
}

fn tojson(value: &Value) -> Result<Value, Error> {
    // A string that is marked as JSON already is quoted like any other.
    let unmarked = value.as_str().map_or_else(|| value.clone(), Value::from);
    Ok(Value::from_safe_string(to_json(&unmarked)?.into_owned()))
}

fn urlencode(state: &minijinja::State<'_, '_>, value: &Value) -> Result<Value, Error> {
    let encoded = percent_encode(&to_text(value)?);
    // A link encodes every value that is not marked as done.
    Ok(if state.name() == output::URL {
        Value::from_safe_string(encoded)
    } else {
        encoded.into()
    })
}
