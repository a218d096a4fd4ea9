//! Looks into JSON without rewriting it, so that every value keeps its bytes.
//!
//! Nothing here recurses, and numbers and strings are only decoded on request, so `1e999` or a lone
//! surrogate in one place does not make the rest unreadable.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// One valid JSON value, as it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Raw<'a>(&'a str);

impl<'a> Raw<'a> {
    pub const NULL: Raw<'static> = Raw("null");

    /// Checks the syntax, and leaves out the whitespace around the value.
    pub fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str::<&RawValue>(text).map(|raw| Self(raw.get()))
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        Self::parse(str::from_utf8(bytes).ok()?).ok()
    }

    pub fn text(self) -> &'a str {
        self.0
    }

    pub fn is_null(self) -> bool {
        self == Raw::NULL
    }

    pub fn is_number(self) -> bool {
        self.0
            .starts_with(|first: char| first == '-' || first.is_ascii_digit())
    }

    /// The content of a string.
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        let inner = self.0.strip_prefix('"')?.strip_suffix('"')?;
        if inner.contains('\\') {
            serde_json::from_str(self.0).ok().map(Cow::Owned)
        } else {
            Some(inner.into())
        }
    }

    /// The content of a string, or the digits of an integer of any size.
    pub fn as_identifier(self) -> Option<Cow<'a, str>> {
        let is_integer = self.is_number() && !self.0.contains(['.', 'e', 'E']);
        if is_integer {
            Some(self.0.into())
        } else {
            self.as_str()
        }
    }

    pub fn as_object(self) -> Option<Members<'a>> {
        if !self.0.starts_with('{') {
            return None;
        }
        Members::parse(self.0).ok()
    }

    pub fn as_array(self) -> Option<Vec<Raw<'a>>> {
        if !self.0.starts_with('[') {
            return None;
        }
        let elements: Vec<&RawValue> = serde_json::from_str(self.0).ok()?;
        Some(elements.into_iter().map(|raw| Raw(raw.get())).collect())
    }

    /// The value at a JSON pointer (RFC 6901).
    pub fn pointer(self, pointer: &str) -> Option<Raw<'a>> {
        let mut value = self;
        for token in pointer.split('/').skip(1) {
            value = match value.as_object() {
                Some(members) => members.get(&token.replace("~1", "/").replace("~0", "~"))?,
                None => *value.as_array()?.get(token.parse::<usize>().ok()?)?,
            };
        }
        Some(value)
    }
}

/// An object's names and values, in order.
#[derive(Clone, Debug, Default)]
pub struct Members<'a>(pub Vec<(Raw<'a>, Raw<'a>)>);

impl<'a> Members<'a> {
    pub fn parse(text: &'a str) -> serde_json::Result<Self> {
        let mut deserializer = serde_json::Deserializer::from_str(text);
        let members = deserializer.deserialize_map(Self::default())?;
        deserializer.end()?;
        Ok(members)
    }

    /// If the name is given more than once, its last value.
    pub fn get(&self, name: &str) -> Option<Raw<'a>> {
        self.0
            .iter()
            .rfind(|(key, _)| key.as_str().is_some_and(|key| key == name))
            .map(|(_, value)| *value)
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            self.0.push((Raw(name.get()), Raw(value.get())));
        }
        Ok(self)
    }
}

/// Whether arrays and objects nest more than `limit` deep. The text need not be valid JSON.
pub fn nests_deeper_than(text: &[u8], limit: usize) -> bool {
    // Text with no more opening brackets than the limit cannot pass it, and counting them is quick.
    if memchr::memchr2_iter(b'[', b'{', text).nth(limit).is_none() {
        return false;
    }
    let mut depth = 0usize;
    let mut in_string = false;
    let mut escaped = false;
    for &byte in text {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > limit {
            return true;
        }
    }
    false
}

/// Whether the text is a JSON pointer, or empty for the whole value.
pub fn is_pointer(text: &str) -> bool {
    (text.is_empty() || text.starts_with('/'))
        && text
            .split('~')
            .skip(1)
            .all(|rest| rest.starts_with(['0', '1']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pointer_finds_the_bytes_as_written() {
        let value =
            Raw::parse(r#" {"\ud800": 1e999, "a/b": [0, {"\u006e": 1.10}], "x": 1, "x": 2} "#)
                .unwrap();
        assert_eq!(value.pointer("/a~1b/1/n").unwrap().text(), "1.10");
        assert_eq!(value.pointer("/x").unwrap().text(), "2");
        assert_eq!(value.pointer(""), Some(value));
        assert_eq!(value.pointer("/a~1b/2"), None);
    }

    #[test]
    fn brackets_in_strings_do_not_nest() {
        assert!(!nests_deeper_than(br#"["[[\"[[", [], []]"#, 2));
        assert!(nests_deeper_than(br#"["\\", [[]]]"#, 2));
    }
}
