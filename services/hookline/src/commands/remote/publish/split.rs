//! Finds the events in text that comes in pieces: objects one after another, or in arrays. It holds
//! one event at most, and changes nothing in it but its line endings. Nothing here does I/O.

use hookline_model::event::{self, EventError, MAX_DEPTH, MAX_EVENT_BYTES};
use hookline_model::json::Raw;
use memchr::memchr2;

/// A checked event, as it was written.
#[derive(Debug, PartialEq, Eq)]
pub struct CheckedEvent {
    pub line: usize,
    pub text: String,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct BadEvent {
    pub line: usize,
    pub problem: String,
}

#[derive(Default)]
pub struct Splitter {
    line_ends: usize,
    is_after_return: bool,
    /// The line on which the open array began.
    array: Option<usize>,
    open: Option<UnfinishedEvent>,
    /// After broken syntax there is no telling where the next event starts.
    pub is_lost: bool,
}

/// An event whose end has not come yet.
#[derive(Default)]
struct UnfinishedEvent {
    line: usize,
    text: String,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Splitter {
    pub fn line(&self) -> usize {
        self.line_ends + 1
    }

    pub fn feed(&mut self, piece: &str) -> Vec<Result<CheckedEvent, BadEvent>> {
        let mut found = Vec::new();
        let mut chars = piece.chars();
        while !self.is_lost {
            if let Some(open) = &mut self.open {
                chars = open.take_plain_text(chars.as_str()).chars();
            }
            let Some(c) = chars.next() else { break };
            // CR, LF and the two together each count as one line feed.
            let is_end_of_crlf = self.is_after_return && c == '\n';
            self.is_after_return = c == '\r';
            if is_end_of_crlf {
                continue;
            }
            let c = if c == '\r' { '\n' } else { c };
            if self.open.is_some() {
                found.extend(self.within_event(c));
            } else if let Err(bad) = self.between_events(c) {
                found.push(Err(bad));
            }
            if c == '\n' {
                self.line_ends += 1;
            }
        }
        found
    }

    /// What is wrong with ending here.
    pub fn end(&self) -> Option<BadEvent> {
        match (&self.open, self.array) {
            (Some(open), _) => Some(open.broken("the input ends inside this event")),
            (None, Some(line)) => Some(BadEvent {
                line,
                problem: "the array is never closed: is the input cut short?".into(),
            }),
            (None, None) => None,
        }
    }

    fn between_events(&mut self, c: char) -> Result<(), BadEvent> {
        match (c, self.array) {
            ('{', _) => {
                self.open = Some(UnfinishedEvent {
                    line: self.line(),
                    text: c.into(),
                    depth: 1,
                    ..UnfinishedEvent::default()
                })
            }
            ('[', None) => self.array = Some(self.line()),
            (']', Some(_)) => self.array = None,
            // Files that were joined keep their byte-order marks. U+001E separates the records of a
            // JSON text sequence, and U+001A ends a DOS file.
            (',' | '\u{feff}' | '\u{1e}' | '\u{1a}', _) => {}
            _ if c.is_whitespace() => {}
            _ => {
                self.is_lost = true;
                let problem =
                    format!("an event is a JSON object and starts with '{{', but here is {c:?}");
                return Err(BadEvent {
                    line: self.line(),
                    problem,
                });
            }
        }
        Ok(())
    }

    /// Gives the event, or what is wrong with it, if `c` decides that.
    fn within_event(&mut self, c: char) -> Option<Result<CheckedEvent, BadEvent>> {
        let open = self.open.as_mut()?;
        open.push(c);
        let problem = match open.depth {
            0 => return self.open.take().map(|open| self.check(open)),
            _ if open.is_in_string && c == '\n' => "a string is not closed on its line".into(),
            depth if depth > MAX_DEPTH => EventError::TooDeep.to_string(),
            _ if open.text.len() > MAX_EVENT_BYTES => EventError::TooLarge.to_string(),
            _ => return None,
        };
        self.is_lost = true;
        Some(Err(open.broken(&problem)))
    }

    fn check(&mut self, whole: UnfinishedEvent) -> Result<CheckedEvent, BadEvent> {
        let Err(error) = event::from_json(&whole.text) else {
            return Ok(CheckedEvent {
                line: whole.line,
                text: whole.text,
            });
        };
        self.is_lost = matches!(error, EventError::Malformed { .. });
        Err(whole.broken(&error.to_string()))
    }
}

impl UnfinishedEvent {
    /// Most of an event is the inside of strings, which needs no look at each character. Returns the rest.
    fn take_plain_text<'a>(&mut self, text: &'a str) -> &'a str {
        if !self.is_in_string || self.is_escaped || self.text.len() > MAX_EVENT_BYTES {
            return text;
        }
        let bytes = text.as_bytes();
        let quote_or_escape = memchr2(b'"', b'\\', bytes).unwrap_or(bytes.len());
        let line_end = memchr2(b'\n', b'\r', &bytes[..quote_or_escape]);
        let (plain, rest) = text.split_at(line_end.unwrap_or(quote_or_escape));
        self.text.push_str(plain);
        rest
    }

    fn push(&mut self, c: char) {
        self.text.push(c);
        match c {
            _ if self.is_escaped => self.is_escaped = false,
            '\\' => self.is_escaped = self.is_in_string,
            '"' => self.is_in_string = !self.is_in_string,
            '{' | '[' if !self.is_in_string => self.depth += 1,
            '}' | ']' if !self.is_in_string => self.depth -= 1,
            _ => {}
        }
    }

    /// A mistake in the syntax is the likelier cause of anything else, so it is named if there is one.
    fn broken(&self, otherwise: &str) -> BadEvent {
        let problem = match Raw::parse(self.text.trim_end()) {
            Err(error) if !error.is_eof() => self.syntax_problem(&error),
            _ => otherwise.into(),
        };
        BadEvent {
            line: self.line,
            problem,
        }
    }

    /// The parser counts lines from the event's start, and the user from the input's.
    fn syntax_problem(&self, error: &serde_json::Error) -> String {
        let message = error.to_string();
        let cause = message
            .rsplit_once(" at line ")
            .map_or(&*message, |(cause, _)| cause);
        let column = error.column();
        if error.line() == 1 {
            return format!("the event is not JSON: {cause}, {column} bytes in");
        }
        let line = self.line + error.line() - 1;
        format!("the event is not JSON: {cause} on line {line}, column {column}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENT: &str = r#"{"type":"a","accountId":1,"data":{"n": 1.10, "s":"}]\"\\"}}"#;

    /// Each event's line, or its problem. The text is fed a character at a time.
    fn split(text: &str) -> Vec<String> {
        let mut splitter = Splitter::default();
        let mut all = Vec::from_iter(text.chars().flat_map(|c| splitter.feed(&c.to_string())));
        all.extend(splitter.end().filter(|_| !splitter.is_lost).map(Err));
        all.into_iter()
            .map(|one| one.map_or_else(|bad| bad.to_string(), |found| found.line.to_string()))
            .collect()
    }

    #[test]
    fn lines_arrays_and_pretty_objects_give_the_same_events_with_their_lines() {
        assert_eq!(
            split(&format!("\u{feff}{EVENT}\r\n\r\n{EVENT}\r{EVENT}")),
            ["1", "3", "4"]
        );
        assert_eq!(
            split(&format!("[\n{EVENT},\n{EVENT}\n]\n[{EVENT}]")),
            ["2", "3", "5"]
        );
        assert_eq!(
            split(&EVENT.replace(",\"", ",\r\n\"").repeat(2)),
            ["1", "3"]
        );
        assert_eq!(
            Splitter::default().feed(EVENT),
            [Ok(CheckedEvent {
                line: 1,
                text: EVENT.into()
            })]
        );
    }

    #[test]
    fn a_bad_field_hides_no_later_event() {
        assert_eq!(
            split(&format!("{{\"type\":\"a\"}}\n{EVENT}")),
            ["line 1: `accountId` is required", "2"]
        );
    }

    #[test]
    fn broken_syntax_is_blamed_on_the_line_where_its_event_starts() {
        for (broken, problem) in [
            (
                r#"{"type":"a""#,
                "the event is not JSON: expected `,` or `}` on line 3, column 1",
            ),
            (r#"{"type":"a"#, "a string is not closed on its line"),
            (
                "{type:1}",
                "the event is not JSON: key must be a string, 2 bytes in",
            ),
            (
                "7",
                "an event is a JSON object and starts with '{', but here is '7'",
            ),
        ] {
            assert_eq!(
                split(&format!("{EVENT}\n{broken}\n{EVENT}\n")),
                ["1".into(), format!("line 2: {problem}")]
            );
        }
    }

    #[test]
    fn input_that_is_cut_short_is_reported() {
        assert_eq!(
            split(&EVENT[..20]),
            ["line 1: the input ends inside this event"]
        );
        assert_eq!(
            split(&format!("[{EVENT},")),
            [
                "1",
                "line 1: the array is never closed: is the input cut short?"
            ]
        );
    }

    #[test]
    fn an_event_past_a_limit_is_refused_before_its_end() {
        for (start, rest, limit) in [
            (r#"{"data":"#, "[", "128 levels"),
            (r#"{"data":""#, "x", "1 MiB"),
        ] {
            let (mut splitter, piece) = (Splitter::default(), rest.repeat(MAX_EVENT_BYTES));
            let found = Vec::from_iter(
                [start, &piece, &piece]
                    .into_iter()
                    .flat_map(|piece| splitter.feed(piece)),
            );
            assert!(
                matches!(&found[..], [Err(bad)] if bad.problem.contains(limit)),
                "{found:?}"
            );
        }
    }
}
