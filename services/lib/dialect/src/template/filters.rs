//! The filters that Hookline adds, and how a value is written into a body or a link.

use std::borrow::Cow;
use std::fmt::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use minijinja::{Environment, Error, ErrorKind, Value};

use super::value::{self, to_json, to_text};
use crate::js;

pub const NAMES: [&str; 5] = ["js", "members", "base64", "tojson", "urlencode"];

/// Marks where `members` had nothing to write, until [`close_gaps`]. JSON never holds it bare.
pub const GAP: char = '\0';

/// A value that does not suit what was asked of it. The text is ours, so it is safe to show.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unfit(pub &'static str);

impl From<Unfit> for Error {
    fn from(unfit: Unfit) -> Self {
        Self::new(ErrorKind::InvalidOperation, unfit.0).with_source(unfit)
    }
}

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
    Ok(value::verbatim(
        &js::form(&json).ok_or(Unfit("`js` needs JSON"))?,
    ))
}

fn members(value: &Value) -> Result<Value, Error> {
    let json = to_json(value)?;
    let inside = json
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'))
        .or((json == "null").then_some(""));
    Ok(Value::from_safe_string(
        inside
            .ok_or(Unfit("`members` needs an object"))?
            .trim_ascii()
            .to_owned(),
    ))
}

fn base64(value: &Value) -> Result<String, Error> {
    Ok(BASE64_STANDARD.encode(to_text(value)?.as_bytes()))
}

fn tojson(value: &Value) -> Result<Value, Error> {
    let unmarked = value.as_str().map_or_else(|| value.clone(), Value::from);
    Ok(Value::from_safe_string(to_json(&unmarked)?.into_owned()))
}

fn urlencode(state: &minijinja::State<'_, '_>, value: &Value) -> Result<Value, Error> {
    let encoded = percent_encode(&to_text(value)?);
    // A link encodes every value that is not marked as done.
    Ok(if state.name() == super::program::URL {
        Value::from_safe_string(encoded)
    } else {
        encoded.into()
    })
}

pub fn in_body(value: &Value) -> Result<Cow<'_, str>, Error> {
    to_json(value).map(|json| {
        if json.is_empty() {
            GAP.to_string().into()
        } else {
            json
        }
    })
}

/// Drops each gap with one comma beside it, so `{"a":1,GAP}` and `{GAP,"a":1}` are both JSON.
pub fn close_gaps(body: &str) -> String {
    let mut pieces = body.split(GAP);
    let mut out = pieces.next().unwrap_or_default().to_owned();
    for mut piece in pieces {
        match out.trim_ascii_end().strip_suffix(',') {
            Some(before) => out.truncate(before.len()),
            None => piece = piece.trim_ascii_start().strip_prefix(',').unwrap_or(piece),
        }
        out.push_str(piece);
    }
    out
}

/// A value is one segment of a link. If it is missing, or would climb the path, there is no link.
pub fn in_link(value: &Value) -> Result<Cow<'_, str>, Error> {
    match to_text(value)? {
        text if value.is_safe() => Ok(text),
        text if matches!(&*text, "" | "." | "..") => {
            Err(Unfit("a value of the link is missing").into())
        }
        text => Ok(percent_encode(&text).into()),
    }
}

fn percent_encode(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            out.push(byte.into());
        } else {
            _ = write!(out, "%{byte:02X}");
        }
    }
    out
}
