//! The checks that clients and webhooks share. Each takes the name that the field has in JSON, so
//! that its error can say which one is at fault.

use std::time::Duration;

use hookline_model::event::MAX_IDENTIFIER_BYTES;
use hookline_model::{LimitOverrides, text};
use hookline_proto::v1::organization::Type;
use hookline_proto::v1::{Limits, Organization};

use crate::ApiError;
use crate::error::invalid;

const MAX_ORGANIZATIONS: usize = 1000;
/// An id that starts with one of these is of that type.
const TYPE_PREFIXES: [(&str, Type); 3] = [
    ("biz_", Type::Business),
    ("cop_", Type::Company),
    ("ent_", Type::Enterprise),
];

/// A name or an id: short, and on one line.
pub fn label(field: &str, text: &str) -> Result<(), ApiError> {
    if text.len() > MAX_IDENTIFIER_BYTES {
        return Err(invalid(
            field,
            format!("is longer than the limit of {MAX_IDENTIFIER_BYTES} bytes"),
        ));
    }
    if text.contains(char::is_control) {
        return Err(invalid(field, "holds a control character"));
    }
    Ok(())
}

pub fn required_label(field: &str, text: &str) -> Result<(), ApiError> {
    if text.is_empty() {
        return Err(invalid(field, "must not be empty"));
    }
    label(field, text)
}

pub fn at_most<T>(field: &str, items: &[T], limit: usize) -> Result<(), ApiError> {
    if items.len() > limit {
        return Err(invalid(
            field,
            format!("has more entries than the limit of {limit}"),
        ));
    }
    Ok(())
}

/// The name of a plan or a dialect. It may be empty, which means that the default is inherited.
pub fn one_of<'a>(
    field: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Result<(), ApiError> {
    let known: Vec<_> = known.collect();
    if name.is_empty() || known.contains(&name) {
        return Ok(());
    }
    let suggestion = text::suggestion(name, known);
    Err(invalid(
        field,
        format!("there is none called `{name:.100}`{suggestion}"),
    ))
}

pub fn duration(
    field: &str,
    given: prost_types::Duration,
    longest: Duration,
) -> Result<Duration, ApiError> {
    match Duration::try_from(given) {
        Ok(duration) if duration <= longest => Ok(duration),
        _ => Err(invalid(
            field,
            format!("must be from 0s to {}s", longest.as_secs()),
        )),
    }
}

/// A limit of zero on requests would let nothing through, ever.
pub fn limits(limits: Option<Limits>) -> Result<(), ApiError> {
    match LimitOverrides::from(limits).first_zero() {
        Some(name) => Err(invalid(&format!("limits.{name}"), "must be at least 1")),
        None => Ok(()),
    }
}

/// Checks each organization, and fills in its type where its id implies one.
pub fn organizations(organizations: &mut [Organization]) -> Result<(), ApiError> {
    at_most("organizations", organizations, MAX_ORGANIZATIONS)?;
    for organization in organizations {
        required_label("organizations.id", &organization.id)?;
        let Ok(given) = Type::try_from(organization.r#type) else {
            return Err(invalid(
                "organizations.type",
                "must be BUSINESS, COMPANY or ENTERPRISE",
            ));
        };
        for (prefix, implied) in TYPE_PREFIXES {
            if !organization.id.starts_with(prefix) {
                continue;
            }
            if given != Type::Unspecified && given != implied {
                let name = implied.as_str_name();
                let problem = format!("an id that starts with {prefix} is of type {name}");
                return Err(invalid("organizations.type", problem));
            }
            organization.set_type(implied);
        }
    }
    Ok(())
}
