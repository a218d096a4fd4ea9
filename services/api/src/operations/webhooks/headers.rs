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
