//! Reads and spells the kinds of value that several forms have.

use hookline_api::{ApiError, Code};
use hookline_model::{from_proto_duration, to_proto_duration};

use crate::form_fields::FormFields;

pub fn invalid(field: &str, problem: impl std::fmt::Display) -> ApiError {
    Code::InvalidArgument.about(field, problem)
}

/// The lines of a text area, trimmed and without the empty ones.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty())
}

pub fn duration(field: &str, text: &str) -> Result<prost_types::Duration, ApiError> {
    let Ok(duration) = humantime::parse_duration(text.trim()) else {
        let problem = format!("`{text:.40}` is not a time span such as 30s, 5m or 24h");
        return Err(invalid(field, problem));
    };
    Ok(to_proto_duration(duration))
}

pub fn optional_duration(
    form: &FormFields,
    field: &str,
) -> Result<Option<prost_types::Duration>, ApiError> {
    match form.get(field) {
        "" => Ok(None),
        text => Ok(Some(duration(field, text)?)),
    }
}

pub fn spell_duration(duration: prost_types::Duration) -> String {
    humantime::format_duration(from_proto_duration(duration)).to_string()
}
