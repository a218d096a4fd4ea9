//! A webhook's custom headers. What is saved can be sent, so nothing unsendable ever enters a queue.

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

pub fn refuse(name: &str, problem: &str) -> ApiError {
    invalid(
        &format!("headers.{}", format!("{name:.100}").escape_debug()),
        problem,
    )
}

pub fn to_map(headers: &[Header]) -> BTreeMap<String, HeaderValues> {
    let mut map = BTreeMap::<_, HeaderValues>::new();
    headers.iter().for_each(|header| {
        map.entry(header.name.clone())
            .or_default()
            .values
            .push(header.value.clone())
    });
    map
}

/// Two spellings of a name are one header. A masked value stands for the stored one in its place.
pub fn from_map(
    given: BTreeMap<String, HeaderValues>,
    stored: &[Header],
) -> Result<Vec<Header>, ApiError> {
    let mut headers = Vec::<Header>::new();
    for (name, HeaderValues { values }) in given {
        let parsed = HeaderName::try_from(&name).map_err(|_| {
            refuse(
                &name,
                "is not a header name: use letters, digits and dashes",
            )
        })?;
        if parsed == CONTENT_TYPE || RESERVED_HEADERS.contains(&parsed.as_str()) {
            return Err(refuse(&name, "is reserved: Hookline sets it itself"));
        }
        let same_name = |header: &&Header| header.name.eq_ignore_ascii_case(&name);
        for mut value in values {
            if value == MASK {
                let kept = stored
                    .iter()
                    .filter(same_name)
                    .nth(headers.iter().filter(same_name).count());
                value = kept
                    .ok_or_else(|| {
                        refuse(&name, "is masked, but no value is stored: give the value")
                    })?
                    .value
                    .clone();
            }
            if value.trim() != value
                || !value
                    .bytes()
                    .all(|byte| matches!(byte, b' '..=b'~' | b'\t'))
            {
                return Err(refuse(
                    &name,
                    "a value must be printable ASCII, with no line break and no space at either end",
                ));
            }
            headers.push(Header {
                name: headers
                    .iter()
                    .find(same_name)
                    .map_or(&name, |first| &first.name)
                    .clone(),
                value,
            });
            if headers.len() > MAX_LINES
                || headers
                    .iter()
                    .map(|header| header.name.len() + header.value.len())
                    .sum::<usize>()
                    > MAX_BYTES
            {
                return Err(invalid(
                    "headers",
                    format!(
                        "are past the limit of {MAX_LINES} lines or {} KiB",
                        MAX_BYTES >> 10
                    ),
                ));
            }
        }
    }
    Ok(headers)
}
