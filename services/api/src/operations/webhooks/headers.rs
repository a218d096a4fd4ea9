//! A webhook's custom headers, between the API's map and the list that is stored. A header that
//! could not be sent is refused here, so that it never fails a delivery.

use std::collections::BTreeMap;

use hookline_dialect::RESERVED_HEADERS;
use hookline_model::MASK;
use hookline_proto::log::secrets::Header;
use hookline_proto::v1::HeaderValues;
use http::HeaderName;
use http::header::CONTENT_TYPE;

use crate::ApiError;
use crate::error::invalid;

const MAX_LINES: usize = 50;
const MAX_BYTES: usize = 16 << 10;

/// An error about one header. Its name is shortened and escaped, since it may be any text.
pub fn invalid_header(name: &str, problem: &str) -> ApiError {
    let short_name = format!("{name:.100}");
    invalid(&format!("headers.{}", short_name.escape_debug()), problem)
}

pub fn to_map(headers: &[Header]) -> BTreeMap<String, HeaderValues> {
    let mut map = BTreeMap::<_, HeaderValues>::new();
    for header in headers {
        let entry = map.entry(header.name.clone()).or_default();
        entry.values.push(header.value.clone());
    }
    map
}

/// Checks the headers that a call gives. Names that differ only in case are one header, under the
/// first spelling. A header's nth value, if it is masked, stands for its nth value in `stored`.
pub fn from_map(
    given: BTreeMap<String, HeaderValues>,
    stored: &[Header],
) -> Result<Vec<Header>, ApiError> {
    let mut headers = Vec::<Header>::new();
    for (name, HeaderValues { values }) in given {
        check_name(&name)?;
        let has_this_name = |header: &&Header| header.name.eq_ignore_ascii_case(&name);
        for mut value in values {
            if value == MASK {
                let position = headers.iter().filter(has_this_name).count();
                let Some(kept) = stored.iter().filter(has_this_name).nth(position) else {
                    let problem = "is masked, but no value is stored: give the value";
                    return Err(invalid_header(&name, problem));
                };
                value = kept.value.clone();
            }
            check_value(&name, &value)?;
            let first_spelling = match headers.iter().find(has_this_name) {
                Some(first) => first.name.clone(),
                None => name.clone(),
            };
            headers.push(Header {
                name: first_spelling,
                value,
            });
            // Checking after each line bounds the work that a huge map can cause.
            check_size(&headers)?;
        }
    }
    Ok(headers)
}

fn check_name(name: &str) -> Result<(), ApiError> {
    let Ok(parsed) = HeaderName::try_from(name) else {
        let problem = "is not a header name: use letters, digits and dashes";
        return Err(invalid_header(name, problem));
    };
    if parsed == CONTENT_TYPE || RESERVED_HEADERS.contains(&parsed.as_str()) {
        return Err(invalid_header(name, "is reserved: Hookline sets it itself"));
    }
    Ok(())
}

fn check_value(name: &str, value: &str) -> Result<(), ApiError> {
    let is_printable = value
        .bytes()
        .all(|byte| matches!(byte, b' '..=b'~' | b'\t'));
    if !is_printable || value.trim() != value {
        return Err(invalid_header(
            name,
            "a value must be printable ASCII, with no line break and no space at either end",
        ));
    }
    Ok(())
}

fn check_size(headers: &[Header]) -> Result<(), ApiError> {
    let bytes: usize = headers
        .iter()
        .map(|header| header.name.len() + header.value.len())
        .sum();
    if headers.len() > MAX_LINES || bytes > MAX_BYTES {
        let kib = MAX_BYTES >> 10;
        let problem = format!("are past the limit of {MAX_LINES} lines or {kib} KiB");
        return Err(invalid("headers", problem));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::fixtures::assert_invalid;

    /// Reads `{"Name": ["value"]}` against the stored lines, and gives the lines that would be
    /// sent.
    fn lines(given: Value, stored: &[&str]) -> Result<Vec<String>, ApiError> {
        let given: BTreeMap<String, Vec<String>> = serde_json::from_value(given).unwrap();
        let given = given
            .into_iter()
            .map(|(name, values)| (name, HeaderValues { values }));
        let mut stored_headers = Vec::new();
        for line in stored {
            let (name, value) = line.split_once(": ").unwrap();
            stored_headers.push(Header {
                name: name.into(),
                value: value.into(),
            });
        }
        let headers = from_map(given.collect(), &stored_headers)?;
        Ok(headers
            .iter()
            .map(|header| format!("{}: {}", header.name, header.value))
            .collect())
    }

    #[test]
    fn two_spellings_of_a_name_are_one_header_and_its_values_keep_their_order() {
        let given = json!({"X-Key": ["2", "1"], "x-key": ["3"], "X-None": []});
        assert_eq!(
            lines(given, &[]).unwrap(),
            ["X-Key: 2", "X-Key: 1", "X-Key: 3"]
        );
    }

    #[test]
    fn a_masked_value_keeps_the_stored_one_in_its_position() {
        let stored = ["X-Other: 0", "X-Key: 1", "X-Key: 2"];
        let given = json!({"x-key": ["new", MASK]});
        assert_eq!(lines(given, &stored).unwrap(), ["x-key: new", "x-key: 2"]);
    }

    #[test]
    fn a_masked_value_never_takes_another_headers_or_another_positions() {
        assert_invalid(
            lines(json!({"X-Renamed": [MASK]}), &["X-Key: 1"]),
            "headers.X-Renamed: is masked, but no value is stored: give the value",
        );
        assert_invalid(
            lines(json!({"X-Key": [MASK, MASK]}), &["X-Key: 1"]),
            "headers.X-Key: is masked, but no value is stored: give the value",
        );
    }

    #[test]
    fn a_name_that_http_forbids_is_refused_and_shown_escaped() {
        for (name, shown) in [("", ""), ("X Key", "X Key"), ("X\r\nY", r"X\r\nY")] {
            assert_invalid(
                lines(json!({name: ["1"]}), &[]),
                &format!("headers.{shown}: is not a header name: use letters, digits and dashes"),
            );
        }
    }

    #[test]
    fn a_header_that_hookline_sets_is_refused_in_any_case() {
        for name in ["Content-Type", "HOST", "content-length", "Traceparent"] {
            assert_invalid(
                lines(json!({name: ["1"]}), &[]),
                &format!("headers.{name}: is reserved: Hookline sets it itself"),
            );
        }
    }

    #[test]
    fn a_value_is_printable_ascii_with_no_space_at_its_ends_and_is_never_quoted() {
        let given = json!({"A": ["", "a b\t~"]});
        assert_eq!(lines(given, &[]).unwrap(), ["A: ", "A: a b\t~"]);
        for value in ["a\r\nB: 1", " a", "a\t", "é", "\u{7f}"] {
            assert_invalid(
                lines(json!({"A": [value]}), &[]),
                "headers.A: a value must be printable ASCII, with no line break and no space at either end",
            );
        }
    }

    #[test]
    fn there_are_at_most_50_lines_and_16_kib_of_names_and_values() {
        let too_much = "headers: are past the limit of 50 lines or 16 KiB";
        assert_eq!(lines(json!({"A": vec!["1"; 50]}), &[]).unwrap().len(), 50);
        assert_invalid(
            lines(json!({"A": vec!["1"; 50], "B": ["1"]}), &[]),
            too_much,
        );

        let value = "x".repeat(16 * 1024 - 1);
        assert_eq!(lines(json!({"A": [value]}), &[]).unwrap().len(), 1);
        assert_invalid(lines(json!({"AB": [value]}), &[]), too_much);
    }
}
