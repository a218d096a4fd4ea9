//! Says what is wrong with a TOML file in its author's words, and not in the parser's or in Rust's.
//!
//! It rewords the libraries' messages, and the tests of the settings and of the dialect files hold it
//! to what they really say. A value of the wrong type or in broken syntax is never quoted, since it
//! may be a secret.

use crate::text::explain_unknown_key;

const CURLY_QUOTES: [char; 8] = ['“', '”', '„', '‟', '‘', '’', '«', '»'];
const STRAIGHTEN_QUOTES: &str =
    "curly quotes, as a word processor types them: replace them with straight ones (\")";
const NEEDS_QUOTES: &str = "the value cannot be read: put text in quotes, as in \"30s\", and write a number or \
    a switch as 50000, true or false";
const BACKSLASH: &str =
    "a backslash in double quotes starts an escape: double it, or put the text in single quotes";
const NOT_CLOSED: &str = "the text has no closing quote";
const LEADING_ZERO: &str = "a number cannot start with 0: leave that out, or put text in quotes";
const TOO_LARGE: &str = "the number is too large";

/// A part of one of the parser's messages, and what is said in place of that message.
const SYNTAX_MISTAKES: [(&str, &str); 17] = [
    ("string values must be quoted", NEEDS_QUOTES),
    ("invalid boolean", NEEDS_QUOTES),
    ("invalid float", NEEDS_QUOTES),
    ("missing opening quote", "the text has no opening quote"),
    ("invalid basic string", NOT_CLOSED),
    ("invalid literal string", NOT_CLOSED),
    ("invalid multi-line", NOT_CLOSED),
    ("missing escaped value", BACKSLASH),
    ("unicode value digits", BACKSLASH),
    ("too large", TOO_LARGE),
    ("overflow", TOO_LARGE),
    // serde calls a number that is too large for TOML an `i128` or a `u128`.
    ("128, expected", TOO_LARGE),
    ("leading zero", LEADING_ZERO),
    (
        "key with no value",
        "write a setting as `key = value`, and start a comment with #",
    ),
    (
        "unexpected key or value",
        "something follows the value: put a list in [brackets], and no comma in a number",
    ),
    (
        "missing comma between array",
        "a comma is missing between the items of a list",
    ),
    ("unclosed array", "the list has no closing `]`"),
];

/// Rewords the `message` that reading `file` gave about the byte at `offset`, and names the key there.
pub fn explain_at(file: &str, offset: usize, message: &str) -> String {
    let before = file.get(..offset).unwrap_or(file);
    let line_start = before.rfind('\n').map_or(0, |end| end + 1);
    let (lines_above, rest) = file.split_at(line_start);
    let line = rest.lines().next().unwrap_or_default();

    if line.starts_with("```") {
        return "``` marks a block of code in Markdown, and is no part of it: delete the line"
            .into();
    }
    // These come once the syntax has been read, so the line's characters are all in their place.
    let has_valid_syntax = ["unknown ", "missing field", "invalid type"]
        .iter()
        .any(|start| message.starts_with(start));
    let cause = match stray_character(line) {
        Some(stray) if !has_valid_syntax => stray,
        _ => explain_syntax(message) + &invisible_hint(line),
    };
    // These name their own key, and a missing one is blamed on a line that holds another.
    if message.starts_with("unknown field") || message.starts_with("missing field") {
        return cause;
    }
    // What looks like a key there is a part of the text, which may be a secret.
    if ends_inside_long_text(lines_above) {
        return cause;
    }
    match (table_above(lines_above), key_of(line)) {
        (Some(table), Some(key)) => format!("{table}.{key}: {cause}"),
        (None, Some(key)) => format!("{key}: {cause}"),
        (_, None) => cause,
    }
}

/// Whether these lines open a text in triple quotes, and do not close it.
fn ends_inside_long_text(lines: &str) -> bool {
    ["\"\"\"", "'''"]
        .iter()
        .any(|quotes| lines.matches(quotes).count() % 2 == 1)
}

fn explain_syntax(message: &str) -> String {
    let is_about_a_value = message.starts_with("invalid type") || message.starts_with("unknown ");
    if is_about_a_value && !message.ends_with("any valid TOML value") {
        return explain_value(message);
    }
    match SYNTAX_MISTAKES
        .iter()
        .find(|(part, _)| message.contains(part))
    {
        Some((_, plain)) => plain.to_string(),
        None => explain_value(message),
    }
}

/// Rewords serde's message about a value that does not fit, such as "invalid type: string "5", expected u32".
pub fn explain_value(message: &str) -> String {
    if let Some(rest) = message.strip_prefix("invalid type: ")
        && let Some((found, expected)) = rest.rsplit_once(", expected ")
    {
        return wrong_type(found, Kind::expected_as(expected));
    }
    if message.starts_with("invalid value: ") || message.starts_with("invalid length ") {
        let expected = message.rsplit(", expected ").next().unwrap_or_default();
        return match Kind::expected_as(expected) {
            Kind::WholeNumber => "the number is out of range".into(),
            wanted => format!("must be {}", wanted.in_words()),
        };
    }
    // This is how toml refuses anything but text for a choice among words.
    if message.starts_with("wanted ") {
        return format!("must be {}", Kind::Text.in_words());
    }
    explain_unknown_key(message)
        .replace("unknown variant", "unknown value")
        .replace("missing field", "missing key")
}

#[derive(Clone, Copy)]
enum Kind {
    WholeNumber,
    Switch,
    Duration,
    Text,
    List,
    Table,
}

impl Kind {
    /// From serde's name for what a type expects.
    fn expected_as(name: &str) -> Self {
        match name {
            "u8" | "u16" | "u32" | "u64" | "usize" | "i8" | "i16" | "i32" | "i64" => {
                Self::WholeNumber
            }
            "a boolean" => Self::Switch,
            "a duration" => Self::Duration,
            "a sequence" => Self::List,
            "a map" => Self::Table,
            _ if name.starts_with("struct ") => Self::Table,
            _ => Self::Text,
        }
    }

    fn in_words(self) -> &'static str {
        match self {
            Self::WholeNumber => "a whole number",
            Self::Switch => "true or false",
            Self::Duration => {
                "a duration with its unit, such as \"30s\", \"5m\", \"2h\" or \"15d\""
            }
            Self::Text => "text in quotes",
            Self::List => "a list in [brackets]",
            Self::Table => "a table of keys and values",
        }
    }
}

/// `found` is serde's description of the value, such as `string "5"` or `map`.
fn wrong_type(found: &str, wanted: Kind) -> String {
    let (found_kind, value) = found.split_once(' ').unwrap_or((found, ""));
    let value = value.trim_matches('"').trim();
    let found = match (found_kind, wanted) {
        ("string", Kind::WholeNumber) if value.replace('_', "").parse::<i64>().is_ok() => {
            // A variable has no quotes to take away. It is text only because it is no number in TOML.
            if value.len() > 1 && value.starts_with('0') {
                return "must be a number, which cannot start with 0".into();
            }
            return "must be a number without quotes: take them away".into();
        }
        ("string", Kind::Switch) if matches!(value, "true" | "false") => {
            return "must be true or false without quotes: take them away".into();
        }
        ("map", Kind::List) => {
            return "must be a list, but is one table: a list of tables has [[two brackets]] around each heading".into();
        }
        ("string", _) => "text",
        ("integer", _) => "a number",
        ("floating", _) => "a number with a decimal point",
        ("boolean", _) => "true or false",
        ("sequence", _) => "a list",
        ("map", _) => "a table",
        _ => "something else",
    };
    format!(
        "invalid type: it is {found}, and must be {}",
        wanted.in_words()
    )
}

/// What came along when a value was pasted from a page, such as "the invisible character U+200B".
pub fn pasted_character(value: &str) -> Option<String> {
    if value.starts_with(CURLY_QUOTES) {
        return Some("curly quotes".into());
    }
    value.chars().find(|c| is_invisible(*c)).map(name_invisible)
}

fn invisible_hint(line: &str) -> String {
    match line.chars().find(|c| is_invisible(*c)) {
        Some(c) => format!(" (the line holds {})", name_invisible(c)),
        None => String::new(),
    }
}

/// Explains a character that breaks the line's syntax, though it looks right or cannot be seen at all.
fn stray_character(line: &str) -> Option<String> {
    let mut open_quote = None;
    let mut is_escaped = false;
    for (column, (at, c)) in (1..).zip(line.char_indices()) {
        match open_quote {
            Some(_) if is_escaped => is_escaped = false,
            Some('"') if c == '\\' => is_escaped = true,
            Some(quote) if c == quote => open_quote = None,
            // TOML allows a control character neither in text nor outside it.
            _ if is_invisible(c) && (open_quote.is_none() || c.is_ascii_control()) => {
                let groups_digits = line[..at].ends_with(|c: char| c.is_ascii_digit())
                    && line[at + c.len_utf8()..].starts_with(|c: char| c.is_ascii_digit());
                let mend = if c.is_whitespace() && !groups_digits {
                    "replace it with an ordinary space"
                } else {
                    "delete it"
                };
                return Some(format!(
                    "column {column} holds {}: {mend}",
                    name_invisible(c)
                ));
            }
            Some(_) => {}
            None if c == '#' => return None,
            None if c == '"' || c == '\'' => open_quote = Some(c),
            None if CURLY_QUOTES.contains(&c) => {
                return Some(format!("the line has {STRAIGHTEN_QUOTES}"));
            }
            None => {}
        }
    }
    // A text that is still open was probably meant to be closed by its curly quote.
    if open_quote.is_some() && line.contains(CURLY_QUOTES) {
        return Some(format!("the line has {STRAIGHTEN_QUOTES}"));
    }
    None
}

/// Such characters come along when text is pasted from a page.
pub fn is_invisible(c: char) -> bool {
    let has_no_width = matches!(
        c,
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}'
    );
    let is_ordinary = matches!(c, ' ' | '\t' | '\n' | '\r');
    !is_ordinary && (has_no_width || c.is_whitespace() || c.is_control())
}

fn name_invisible(c: char) -> String {
    let name = match c {
        '\u{a0}' | '\u{202f}' => ", a no-break space",
        '\u{200b}' => ", a zero-width space",
        '\u{feff}' => ", a byte-order mark",
        _ => "",
    };
    format!("the invisible character U+{:04X}{name}", u32::from(c))
}

/// The key that a line sets. A line of base64 also has an `=`, so only what looks like one of our
/// keys, and has a value, counts as a key.
fn key_of(line: &str) -> Option<&str> {
    let (key, value) = line.split_once('=')?;
    let key = key.trim_matches(|c: char| c.is_whitespace() || is_invisible(c));
    let is_name = key
        .chars()
        .all(|c| c.is_ascii_lowercase() || matches!(c, '_' | '.'));
    let has_value = !value.trim_matches(['=', ',', ']', ' ']).is_empty();
    (!key.is_empty() && is_name && has_value).then_some(key)
}

/// The name in the last `[heading]` or `[[heading]]` of these lines, if it looks like one of ours.
fn table_above(lines: &str) -> Option<&str> {
    let (name, _) = lines.lines().rev().find_map(|line| {
        let heading = line.trim_start().strip_prefix('[')?;
        heading.trim_start_matches('[').split_once(']')
    })?;
    Some(name.trim()).filter(|name| name.starts_with(|c: char| c.is_ascii_lowercase()))
}
