//! Lays JSON out for reading. Only white space changes: order, numbers and escapes stay as they
//! were sent.

use hookline_model::json::nests_deeper_than;
use serde::Serialize;
use serde::de::IgnoredAny;

/// Past these, the indentation and the markup would dwarf the text.
const MAX_BYTES: usize = 64 << 10;
const MAX_DEPTH: usize = 24;

/// What decides the colour of a piece of JSON.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum JsonTokenKind {
    Key,
    Text,
    Literal,
    Punctuation,
}

/// The text as tokens, with line breaks and indentation added to the punctuation. `None` if it is
/// not JSON, or is too large or too deep.
pub fn laid_out(text: &str) -> Option<Vec<(JsonTokenKind, String)>> {
    if text.len() > MAX_BYTES || nests_deeper_than(text.as_bytes(), MAX_DEPTH) {
        return None;
    }
    serde_json::from_str::<IgnoredAny>(text).ok()?;
    let mut tokens = Vec::new();
    let mut depth = 0_usize;
    let mut rest = text.trim();
    let new_line = |depth: usize| format!("\n{}", "  ".repeat(depth));
    while !rest.is_empty() {
        let (token, after) = rest.split_at(token_length(rest));
        rest = after.trim_start();
        tokens.push(match token {
            "{" | "[" if rest.starts_with(['}', ']']) => {
                let (end, after) = rest.split_at(1);
                rest = after.trim_start();
                (JsonTokenKind::Punctuation, format!("{token}{end}"))
            }
            "{" | "[" => {
                depth += 1;
                (
                    JsonTokenKind::Punctuation,
                    format!("{token}{}", new_line(depth)),
                )
            }
            "}" | "]" => {
                depth = depth.saturating_sub(1);
                (
                    JsonTokenKind::Punctuation,
                    format!("{}{token}", new_line(depth)),
                )
            }
            "," => (JsonTokenKind::Punctuation, format!(",{}", new_line(depth))),
            ":" => (JsonTokenKind::Punctuation, ": ".into()),
            _ if rest.starts_with(':') => (JsonTokenKind::Key, token.into()),
            _ if token.starts_with('"') => (JsonTokenKind::Text, token.into()),
            _ => (JsonTokenKind::Literal, token.into()),
        });
    }
    Some(tokens)
}

/// The length in bytes of the token that `json` starts with.
fn token_length(json: &str) -> usize {
    if json.starts_with('"') {
        let mut is_escaped = false;
        for (index, byte) in json.bytes().enumerate().skip(1) {
            if byte == b'"' && !is_escaped {
                return index + 1;
            }
            is_escaped = byte == b'\\' && !is_escaped;
        }
        return json.len();
    }
    // A literal runs up to the next punctuation or space, and punctuation is one byte long.
    json.find(|letter: char| "{}[],:".contains(letter) || letter.is_whitespace())
        .unwrap_or(json.len())
        .max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_white_space_changes() {
        let tokens = laid_out(r#" {"z":1.10,"a\"{":[ ],"é":["\\",1e400 ]}"#).unwrap();
        let text: String = tokens.into_iter().map(|(_, text)| text).collect();
        assert_eq!(
            text,
            "{\n  \"z\": 1.10,\n  \"a\\\"{\": [],\n  \"é\": [\n    \"\\\\\",\n    1e400\n  ]\n}"
        );
    }

    #[test]
    fn what_is_cut_short_or_too_deep_is_left_alone() {
        for text in [
            "",
            "<html>",
            r#"{"cut": "sho"#,
            &format!("{}{}", "[".repeat(30), "]".repeat(30)),
        ] {
            assert_eq!(laid_out(text), None);
        }
    }
}
