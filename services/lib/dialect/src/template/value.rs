//! JSON as a template sees it. An object or array is opened only when a template looks inside, one
//! level at a time, and is written with the bytes that it came with.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use hookline_model::event::MAX_DEPTH;
use hookline_model::json::{Members, Raw};
use indexmap::IndexMap;
use minijinja::value::{Enumerator, Object, ObjectRepr, ValueKind};
use minijinja::{Error, Value};

use super::error::UnsuitableValue;
use crate::js;

/// Keeps the bytes even of a lone string or number. Only `null` becomes `none`.
pub fn verbatim(json: &str) -> Value {
    if json == "null" {
        Value::from(())
    } else {
        Value::from_object(Json::new(json.into(), 0..json.len()))
    }
}

/// Strings and numbers become ones that a template can compute with.
pub fn parsed(json: &str) -> Value {
    scalar(json).unwrap_or_else(|| verbatim(json))
}

/// `None` also for a number that would lose its digits or overflow.
fn scalar(json: &str) -> Option<Value> {
    match json.bytes().next()? {
        b'{' | b'[' => None,
        b'"' => Some(string(json).into()),
        b'n' => Some(().into()),
        b't' => Some(true.into()),
        b'f' => Some(false.into()),
        _ if json.contains(['.', 'e', 'E']) => json
            .parse()
            .ok()
            .filter(|float: &f64| float.is_finite())
            .map(Value::from),
        _ => json
            .parse::<i64>()
            .map(Value::from)
            .or_else(|_| json.parse::<i128>().map(Value::from))
            .ok(),
    }
}

fn string(quoted: &str) -> Cow<'_, str> {
    match quoted.get(1..quoted.len() - 1) {
        Some(plain) if !plain.contains('\\') => plain.into(),
        _ => String::from_utf16_lossy(&js::code_units(quoted).unwrap_or_default()).into(),
    }
}

/// One value of a document, by where its text lies. Its members or elements are read on first use.
#[derive(Debug)]
struct Json {
    document: Arc<str>,
    range: Range<usize>,
    members: OnceLock<IndexMap<String, Value>>,
    elements: OnceLock<Vec<Value>>,
}

impl Json {
    fn new(document: Arc<str>, range: Range<usize>) -> Self {
        Self {
            document,
            range,
            members: OnceLock::new(),
            elements: OnceLock::new(),
        }
    }

    fn text(&self) -> &str {
        &self.document[self.range.clone()]
    }

    fn members(&self) -> &IndexMap<String, Value> {
        self.members.get_or_init(|| {
            let Members(members) = Members::parse(self.text()).unwrap_or_default();
            members
                .into_iter()
                .map(|(name, value)| (string(name.text()).into_owned(), self.child(value)))
                .collect()
        })
    }

    fn elements(&self) -> &[Value] {
        self.elements.get_or_init(|| {
            let elements = Raw::parse(self.text())
                .ok()
                .and_then(Raw::as_array)
                .unwrap_or_default();
            elements
                .into_iter()
                .map(|element| self.child(element))
                .collect()
        })
    }

    /// The value of a slice of this document, which shares its text.
    fn child(&self, slice: Raw<'_>) -> Value {
        scalar(slice.text()).unwrap_or_else(|| {
            let start = slice.text().as_ptr().addr() - self.document.as_ptr().addr();
            Value::from_object(Self::new(
                self.document.clone(),
                start..start + slice.text().len(),
            ))
        })
    }
}

impl Object for Json {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        match self.text().bytes().next() {
            Some(b'{') => ObjectRepr::Map,
            Some(b'[') => ObjectRepr::Seq,
            _ => ObjectRepr::Plain,
        }
    }

    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        match self.repr() {
            ObjectRepr::Map => self.members().get(key.as_str()?).cloned(),
            _ => self.elements().get(key.as_usize()?).cloned(),
        }
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        match self.repr() {
            ObjectRepr::Map => Enumerator::Values(self.members().keys().map(Value::from).collect()),
            ObjectRepr::Seq => Enumerator::Seq(self.elements().len()),
            _ => Enumerator::NonEnumerable,
        }
    }

    fn is_true(self: &Arc<Self>) -> bool {
        match self.text().strip_prefix(['{', '[']) {
            Some(inside) => !inside.trim_ascii_start().starts_with(['}', ']']),
            None => scalar(self.text()).is_none_or(|scalar| scalar.is_true()),
        }
    }

    fn render(self: &Arc<Self>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

/// Strings as they are, nothing for what is missing or `null`, and the rest as JSON.
pub fn to_text(value: &Value) -> Result<Cow<'_, str>, Error> {
    match value.as_str() {
        Some(text) => Ok(text.into()),
        None if value.is_undefined() || value.is_none() => Ok("".into()),
        None => to_json(value),
    }
}

/// A safe string, such as a macro's output, is JSON already.
pub fn to_json(value: &Value) -> Result<Cow<'_, str>, Error> {
    if let Some(json) = as_written(value) {
        return Ok(json.into());
    }
    let mut out = String::new();
    push_json(&mut out, value, 0)?;
    Ok(out.into())
}

/// The text of a value that is JSON already.
fn as_written(value: &Value) -> Option<&str> {
    if let Some(json) = value.downcast_object_ref::<Json>() {
        return Some(json.text());
    }
    if value.is_safe() {
        value.as_str()
    } else {
        None
    }
}

fn push_json(out: &mut String, value: &Value, depth: usize) -> Result<(), Error> {
    if let Some(json) = as_written(value) {
        out.push_str(json);
        return Ok(());
    }
    if depth > MAX_DEPTH {
        return Err(UnsuitableValue("a value nests too deeply").into());
    }
    match value.kind() {
        ValueKind::Undefined | ValueKind::None => out.push_str("null"),
        ValueKind::Bool => out.push_str(if value.is_true() { "true" } else { "false" }),
        ValueKind::Number if value.is_integer() => out.push_str(&value.to_string()),
        ValueKind::Number => out.push_str(&js::number(value.clone().try_into()?)),
        ValueKind::String => js::push_string(out, value.as_str().unwrap_or_default()),
        ValueKind::Seq | ValueKind::Iterable => {
            out.push('[');
            for (index, element) in value.try_iter()?.enumerate() {
                if index > 0 {
                    out.push(',');
                }
                push_json(out, &element, depth + 1)?;
            }
            out.push(']');
        }
        ValueKind::Map => {
            out.push('{');
            for (index, name) in value.try_iter()?.enumerate() {
                if index > 0 {
                    out.push(',');
                }
                js::push_string(out, &to_text(&name)?);
                out.push(':');
                push_json(out, &value.get_item(&name)?, depth + 1)?;
            }
            out.push('}');
        }
        _ => return Err(UnsuitableValue("a value cannot be written as JSON").into()),
    }
    Ok(())
}
