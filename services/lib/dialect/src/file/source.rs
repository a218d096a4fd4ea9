//! Finds the line of a mistake, also inside a string that spans several.

use std::time::Duration;

use hookline_model::text::line_at;
use hookline_model::toml_mistakes;
use serde::de::DeserializeOwned;
use toml::Spanned;

use super::error::DialectError;
use crate::template::TemplateMistake;

/// A string of the file, and where it stands.
pub type SpannedText = Spanned<String>;

/// The text of a dialect file.
pub struct FileText<'a>(pub &'a str);

impl FileText<'_> {
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, DialectError> {
        toml::from_str(self.0).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            DialectError {
                line: line_at(self.0.as_bytes(), offset),
                cause: toml_mistakes::explain_at(self.0, offset, error.message()),
            }
        })
    }

    pub fn duration(&self, text: &SpannedText) -> Result<Duration, DialectError> {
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

    pub fn error(&self, text: &SpannedText, cause: impl Into<String>) -> DialectError {
        self.error_at(text.span().start, cause.into())
    }

    /// An error at the line on which a mistake inside the string stands.
    pub fn error_within(&self, text: &SpannedText, mistake: TemplateMistake) -> DialectError {
        let characters = text
            .get_ref()
            .char_indices()
            .take_while(|(at, _)| *at < mistake.offset)
            .count();
        let written = self.0.get(text.span()).unwrap_or_default();
        let rest = from_character(written, characters);
        self.error_at(text.span().end - rest.len(), mistake.cause)
    }

    fn error_at(&self, offset: usize, mut cause: String) -> DialectError {
        let line = line_at(self.0.as_bytes(), offset);
        let text = self.0.lines().nth(line - 1).unwrap_or_default();
        if let Some(invisible) = text.chars().find(|c| toml_mistakes::is_invisible(*c)) {
            let code = u32::from(invisible);
            cause += &format!(" (the line holds the invisible character U+{code:04X})");
        }
        DialectError { line, cause }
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
        while has_escapes
            && let Some(after) = rest.strip_prefix('\\')
            && after.starts_with(['\n', ' ', '\t'])
        {
            rest = after.trim_ascii_start();
        }
        if seen == index {
            break;
        }
        let length = match rest.as_bytes() {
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
