//! How a program's values are written: as JSON in a body, encoded in a link, and elsewhere as text.

use std::borrow::Cow;
use std::fmt::Write;

use minijinja::{Error, Output, State, Value};

use super::error::UnsuitableValue;
use super::value::{to_json, to_text};
use crate::variable::Placement;

// MiniJinja tells a formatter or a filter the name of the template that is running, so a program is
// named for how its values are written.
pub const JSON: &str = "json";
pub const URL: &str = "url";
const TEXT: &str = "text";

/// Marks where `members` had nothing to write, until [`close_gaps`]. JSON never holds it bare.
pub const GAP: char = '\0';

pub fn program_name(placement: Placement) -> &'static str {
    match placement {
        Placement::Body => JSON,
        Placement::Link => URL,
        _ => TEXT,
    }
}

pub fn write_value(
    out: &mut Output<'_>,
    state: &mut State<'_, '_>,
    value: &Value,
) -> Result<(), Error> {
    let text = match state.name() {
        JSON => in_body(value)?,
        URL => in_link(value)?,
        _ => to_text(value)?,
    };
    Ok(out.write_str(&text)?)
}

fn in_body(value: &Value) -> Result<Cow<'_, str>, Error> {
    let json = to_json(value)?;
    if json.is_empty() {
        return Ok(GAP.to_string().into());
    }
    Ok(json)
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
fn in_link(value: &Value) -> Result<Cow<'_, str>, Error> {
    match to_text(value)? {
        text if value.is_safe() => Ok(text),
        text if matches!(&*text, "" | "." | "..") => {
            Err(UnsuitableValue("a value of the link is missing").into())
        }
        text => Ok(percent_encode(&text).into()),
    }
}

pub fn percent_encode(text: &str) -> String {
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
