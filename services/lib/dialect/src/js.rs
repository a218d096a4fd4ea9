//! The JavaScript form of some JSON: exactly what `JSON.stringify(JSON.parse(text))` gives.
//!
//! It has a reader of its own because JavaScript accepts what serde refuses (`1e999`, half a
//! surrogate pair). Time and memory are linear in the text, apart from sorting integer keys.

use std::borrow::Cow;
use std::fmt::Write;

use hookline_model::event::MAX_DEPTH;
use hookline_model::json::{Raw, nests_deeper_than};
use indexmap::IndexMap;

/// `None` if the text is not JSON, or nests deeper than an event inside any envelope would.
pub fn form(text: &str) -> Option<String> {
    if nests_deeper_than(text.as_bytes(), 2 * MAX_DEPTH) {
        return None;
    }
    let mut scanner = Scanner {
        rest: Raw::parse(text).ok()?.text(),
    };
    let value = scanner.value()?;
    let mut out = String::with_capacity(text.len());
    value.write(&mut out);
    Some(out)
}

/// Scalars and names are already spelled as JavaScript spells them.
enum JsValue<'a> {
    Scalar(Cow<'a, str>),
    Array(Vec<JsValue<'a>>),
    Object(Vec<(Cow<'a, str>, JsValue<'a>)>),
}

impl JsValue<'_> {
    fn write(&self, out: &mut String) {
        match self {
            Self::Scalar(text) => out.push_str(text),
            Self::Array(elements) => {
                out.push('[');
                for (index, element) in elements.iter().enumerate() {
                    if index > 0 {
                        out.push(',');
                    }
                    element.write(out);
                }
                out.push(']');
            }
            Self::Object(members) => {
                out.push('{');
                for (index, (name, value)) in members.iter().enumerate() {
                    if index > 0 {
                        out.push(',');
                    }
                    out.push_str(name);
                    out.push(':');
                    value.write(out);
                }
                out.push('}');
            }
        }
    }
}

/// Reads text that is known to be JSON, so commas and colons tell it nothing.
struct Scanner<'a> {
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    fn value(&mut self) -> Option<JsValue<'a>> {
        if self.eat('[') {
            let mut elements = Vec::new();
            while !self.eat(']') {
                elements.push(self.value()?);
            }
            Some(JsValue::Array(elements))
        } else if self.eat('{') {
            // A repeated name keeps its first place and takes its last value.
            let mut members = IndexMap::new();
            while !self.eat('}') {
                members.insert(self.string()?, self.value()?);
            }
            let mut members = Vec::from_iter(members);
            members.sort_by_key(|(name, _)| array_index(name).unwrap_or(u32::MAX));
            Some(JsValue::Object(members))
        } else if self.rest.starts_with('"') {
            self.string().map(JsValue::Scalar)
        } else {
            let end = self
                .rest
                .find([',', ']', '}', ' ', '\t', '\n', '\r'])
                .unwrap_or(self.rest.len());
            respell_word(self.take(end)?).map(JsValue::Scalar)
        }
    }

    /// Moves on to the next token, and past it if it is this bracket.
    fn eat(&mut self, bracket: char) -> bool {
        self.rest = self
            .rest
            .trim_start_matches([',', ':', ' ', '\t', '\n', '\r']);
        let Some(rest) = self.rest.strip_prefix(bracket) else {
            return false;
        };
        self.rest = rest;
        true
    }

    fn take(&mut self, length: usize) -> Option<&'a str> {
        let (taken, rest) = self.rest.split_at_checked(length)?;
        self.rest = rest;
        Some(taken)
    }

    fn string(&mut self) -> Option<Cow<'a, str>> {
        let mut end = 1;
        let mut has_escapes = false;
        loop {
            match self.rest.as_bytes().get(end)? {
                b'"' => break,
                b'\\' => {
                    has_escapes = true;
                    end += 2;
                }
                _ => end += 1,
            }
        }
        let quoted = self.take(end + 1)?;
        Some(if has_escapes {
            quote(code_units(quoted)?).into()
        } else {
            quoted.into()
        })
    }
}

/// JavaScript lists these names first, in ascending order. 2³² − 1 is not one, and sorts with the rest.
fn array_index(quoted: &str) -> Option<u32> {
    let name = quoted.get(1..quoted.len() - 1)?;
    if name == "0" || name.starts_with(|first| matches!(first, '1'..='9')) {
        name.parse().ok()
    } else {
        None
    }
}

/// A number, `true`, `false` or `null`, as JavaScript writes it. Up to 15 digits fit a double exactly.
fn respell_word(word: &str) -> Option<Cow<'_, str>> {
    let is_small_natural = word.len() <= 15 && word.bytes().all(|byte| byte.is_ascii_digit());
    if is_small_natural || matches!(word, "true" | "false" | "null") {
        return Some(word.into());
    }
    word.parse().ok().map(|float| number(float).into())
}

/// A number as `JSON.stringify` writes it.
pub fn number(float: f64) -> String {
    if float.is_finite() {
        ryu_js::Buffer::new().format_finite(float).to_owned()
    } else {
        "null".to_owned()
    }
}

/// The content of a JSON string as JavaScript holds it: UTF-16 in which a surrogate may stand alone.
pub fn code_units(quoted: &str) -> Option<Vec<u16>> {
    let mut rest = quoted.strip_prefix('"')?.strip_suffix('"')?;
    let mut units = Vec::with_capacity(rest.len());
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (unit, length) = match escape.bytes().next()? {
            b'u' => (u16::from_str_radix(escape.get(1..5)?, 16).ok()?, 5),
            b'b' => (0x08, 1),
            b't' => (0x09, 1),
            b'n' => (0x0A, 1),
            b'f' => (0x0C, 1),
            b'r' => (0x0D, 1),
            itself => (itself.into(), 1),
        };
        units.push(unit);
        rest = escape.get(length..)?;
    }
    units.extend(rest.encode_utf16());
    Some(units)
}

fn quote(units: Vec<u16>) -> String {
    let mut out = String::with_capacity(units.len() + 2);
    out.push('"');
    for decoded in char::decode_utf16(units) {
        match decoded {
            Ok(c) => push_escaped(&mut out, c),
            Err(alone) => _ = write!(out, "\\u{:04x}", alone.unpaired_surrogate()),
        }
    }
    out.push('"');
    out
}

/// Appends text as a JSON string, spelled as JavaScript spells it.
pub fn push_string(out: &mut String, text: &str) {
    out.push('"');
    if text
        .bytes()
        .any(|byte| matches!(byte, ..0x20 | b'"' | b'\\'))
    {
        for c in text.chars() {
            push_escaped(out, c);
        }
    } else {
        out.push_str(text);
    }
    out.push('"');
}

fn push_escaped(out: &mut String, c: char) {
    match c {
        '"' | '\\' => out.extend(['\\', c]),
        '\x08' => out.push_str("\\b"),
        '\t' => out.push_str("\\t"),
        '\n' => out.push_str("\\n"),
        '\x0C' => out.push_str("\\f"),
        '\r' => out.push_str("\\r"),
        ..' ' => _ = write!(out, "\\u{:04x}", u32::from(c)),
        _ => out.push(c),
    }
}
