//! The compact forms in which an attempt keeps its body and headers.

use memchr::memmem;

use crate::log::Attempt;

impl Attempt {
    /// Records `body`. If the body holds the event's `data` unchanged, only the place of `data` is
    /// kept, since the event is stored with the delivery anyway.
    pub fn set_request_body(&mut self, body: &[u8], data: &[u8]) {
        let found = find(body, data);
        self.data_offset = found.and_then(|offset| u32::try_from(offset).ok());
        self.request_body = match self.data_offset {
            Some(offset) => {
                let before = &body[..offset as usize];
                let after = &body[offset as usize + data.len()..];
                [before, after].concat().into()
            }
            None => body.to_vec().into(),
        };
    }

    /// The exact bytes that were sent, given the event's `data`.
    pub fn exact_request_body(&self, data: &[u8]) -> Vec<u8> {
        if let Some(offset) = self.data_offset
            && let Some((before, after)) = self.request_body.split_at_checked(offset as usize)
        {
            [before, data, after].concat()
        } else {
            self.request_body.to_vec()
        }
    }
}

/// Where `data` first lies in `body`. Preparing to search for all of `data` costs ten times what
/// the search itself does, so the first match of its first 16 bytes is tried before that.
fn find(body: &[u8], data: &[u8]) -> Option<usize> {
    let start_of_data = &data[..data.len().min(16)];
    let likely = memmem::find(body, start_of_data)?;
    if body[likely..].starts_with(data) {
        Some(likely)
    } else {
        memmem::find(body, data)
    }
}

/// Adds one header to a block of `Name: value` lines. HTTP allows no line feed in either part.
pub fn push_header_line(block: &mut String, name: &str, value: &str) {
    block.extend([name, ": ", value, "\n"]);
}

/// The names and values in a block of header lines.
pub fn header_lines(block: &str) -> impl Iterator<Item = (&str, &str)> {
    block
        .split_terminator('\n')
        .filter_map(|line| line.split_once(": "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_is_rebuilt_exactly_whether_or_not_it_holds_the_data() {
        let data = br#"{"a": 1.10}"#;
        for (body, kept) in [
            (r#"{"data":{"a": 1.10},"n":1}"#, 15),
            (r#"{"data":{"a":1.1}}"#, 18),
        ] {
            let mut attempt = Attempt::default();
            attempt.set_request_body(body.as_bytes(), data);
            assert_eq!(attempt.request_body.len(), kept);
            assert_eq!(attempt.exact_request_body(data), body.as_bytes());
        }
    }

    #[test]
    fn data_is_found_behind_something_that_starts_like_it() {
        let lookalike = r#"{"a long first key":1}"#;
        let data = r#"{"a long first key":2}"#;
        assert_eq!(
            find([lookalike, data].concat().as_bytes(), data.as_bytes()),
            Some(lookalike.len())
        );
        assert_eq!(find(lookalike.as_bytes(), data.as_bytes()), None);
    }

    #[test]
    fn header_lines_keep_order_repeats_and_empty_values() {
        let headers = [("A", "x: y"), ("B", ""), ("A", "z")];
        let mut block = String::new();
        for (name, value) in headers {
            push_header_line(&mut block, name, value);
        }
        assert_eq!(header_lines(&block).collect::<Vec<_>>(), headers);
    }
}
