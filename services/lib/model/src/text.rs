//! Reads text as people save it, and helps them with what they mistyped.

use std::borrow::Cow;

/// Why some bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TextError {
    #[error("line {line} is not valid UTF-8: save it as UTF-8")]
    Utf8 { line: usize },
    #[error("it looks like UTF-16 but is damaged: save it as UTF-8")]
    Utf16,
    #[error("it is UTF-32: save it as UTF-8")]
    Utf32,
}

/// Decodes UTF-8 or UTF-16, and drops a byte-order mark. UTF-16 without a mark is recognised by the
/// zero byte in its first character, which is ASCII in every format that Hookline reads.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, TextError> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Err(TextError::Utf32),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..0x80, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..0x80, ..] => utf16(bytes, u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(text.trim_start_matches('\u{feff}').into()),
            Err(error) => Err(TextError::Utf8 {
                line: line_at(bytes, error.valid_up_to()),
            }),
        },
    }
}

/// As [`decode`], with every line ended by a line feed alone. For files in which a line ending is
/// never content.
pub fn decode_lines(bytes: &[u8]) -> Result<String, TextError> {
    decode(bytes).map(|text| text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, TextError> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(TextError::Utf16);
    };
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.map(Cow::Owned).map_err(|_| TextError::Utf16)
}

/// The line, counted from 1, on which a byte offset lies.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text[..offset.min(text.len())]).count()
}

/// Such as "; did you mean `per_day`?", or nothing if no known word is near.
pub fn suggestion<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let typed: String = typed
        .chars()
        .take(64)
        .flat_map(char::to_lowercase)
        .collect();
    let scored = known
        .into_iter()
        .map(|word| (strsim::jaro_winkler(&typed, &word.to_lowercase()), word));
    let nearest = scored
        .filter(|(score, _)| *score > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    nearest
        .map(|(_, word)| format!("; did you mean `{word}`?"))
        .unwrap_or_default()
}

/// Rewords serde's "unknown field `x`, expected one of …" to suggest the nearest.
pub fn explain_unknown_key(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let typed = match quoted.next() {
        Some(typed) if message.starts_with("unknown field") => typed,
        _ => return message.to_owned(),
    };
    let known: Vec<_> = quoted.collect();
    let hint = suggestion(typed, known.iter().copied());
    if hint.is_empty() {
        format!(
            "unknown key `{typed}`; the keys here are {}",
            known.join(", ")
        )
    } else {
        format!("unknown key `{typed}`{hint}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let text = "a = \"é😀\"\nb = 1\n";
        let marked = format!("\u{feff}{text}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        for saved in [
            marked.clone().into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ] {
            assert_eq!(decode_lines(&saved).unwrap(), text);
        }
    }

    #[test]
    fn a_legacy_code_page_is_reported_with_its_line() {
        assert_eq!(decode(b"a\nb\xe9\n"), Err(TextError::Utf8 { line: 2 }));
    }

    #[test]
    fn an_unknown_key_gets_the_nearest_or_else_all() {
        let explain = |typed| {
            explain_unknown_key(&format!(
                "unknown field `{typed}`, expected `per_day` or `quiet`"
            ))
        };
        assert_eq!(
            explain("perDay"),
            "unknown key `perDay`; did you mean `per_day`?"
        );
        assert_eq!(
            explain("zzz"),
            "unknown key `zzz`; the keys here are per_day, quiet"
        );
    }
}
