//! Finds the line of a mistake, also inside a string that spans several.

use std::time::Duration;

use hookline_model::text::{explain_unknown_key, line_at};
use serde::de::DeserializeOwned;
use toml::Spanned;

use super::DialectError;
use crate::template::Mistake;

/// A string of the file, and where it stands.
pub type Text = Spanned<String>;

/// The text of a dialect file.
pub struct Source<'a>(pub &'a str);

impl Source<'_> {
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, DialectError> {
        toml::from_str(self.0).map_err(|error| {
            let cause = explain_unknown_key(error.message());
            let cause = cause
                .replace("unknown variant", "unknown value")
                .replace("missing field", "missing key");
            self.error_at(error.span().map_or(0, |span| span.start), cause)
        })
    }

    pub fn duration(&self, text: &Text) -> Result<Duration, DialectError> {
        humantime::parse_duration(text.get_ref()).map_err(|_| {
            self.error(
                text,
                format!(
                    r#"{:?} is not a duration: write it like "30s", "5m", "2h" or "5d""#,
                    text.get_ref()
                ),
            )
        })
    }

    pub fn error(&self, text: &Text, cause: impl Into<String>) -> DialectError {
        self.error_at(text.span().start, cause.into())
    }

    pub fn error_within(&self, text: &Text, mistake: Mistake) -> DialectError {
        let characters = text
            .get_ref()
            .char_indices()
            .take_while(|(at, _)| *at < mistake.offset)
            .count();
        let written = self.0.get(text.span()).unwrap_or_default();
        self.error_at(
            text.span().end - from_character(written, characters).len(),
            mistake.cause,
        )
    }

    fn error_at(&self, offset: usize, cause: String) -> DialectError {
        let line = line_at(self.0.as_bytes(), offset);
        // These come along when text is pasted from a page, and nobody can see them.
        let is_invisible =
            |c: &char| !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
        let invisible = self
            .0
            .lines()
            .nth(line - 1)
            .and_then(|text| text.chars().find(is_invisible));
        let hint = invisible.map(|c| {
            format!(
                " (the line holds the invisible character U+{:04X})",
                u32::from(c)
            )
        });
        DialectError {
            line,
            cause: cause + &hint.unwrap_or_default(),
        }
    }
}

/// What is left of a TOML string, as it is written, from a given character of its value on.
fn from_character(written: &str, index: usize) -> &str {
    let has_escapes = written.starts_with('"');
    let Some(inside) = written
        .strip_prefix(r#"""""#)
        .or_else(|| written.strip_prefix("'''"))
    else {
        return written;
    };
    let mut rest = inside.strip_prefix('\n').unwrap_or(inside);
    for seen in 0..=index {
        // A backslash at the end of a line swallows the whitespace after it.
        while let Some(after) = rest
            .strip_prefix('\\')
            .filter(|it| has_escapes && it.starts_with(['\n', ' ', '\t']))
        {
            rest = after.trim_ascii_start();
        }
        let length = match rest.as_bytes() {
            _ if seen == index => 0,
            [b'\\', b'U', ..] if has_escapes => 10,
            [b'\\', b'u', ..] if has_escapes => 6,
            [b'\\', b'x', ..] if has_escapes => 4,
            [b'\\', ..] if has_escapes => 2,
            _ => rest.chars().next().map_or(0, char::len_utf8),
        };
        rest = rest.get(length..).unwrap_or_default();
    }
    rest
}
