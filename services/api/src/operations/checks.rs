//! The checks that clients and webhooks share.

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
        Err(invalid(field, "holds a control character"))
    } else {
        Ok(())
    }
}

pub fn required_label(field: &str, text: &str) -> Result<(), ApiError> {
    if text.is_empty() {
        Err(invalid(field, "must not be empty"))
    } else {
        label(field, text)
    }
}

pub fn at_most<T>(field: &str, items: &[T], limit: usize) -> Result<(), ApiError> {
    if items.len() > limit {
        Err(invalid(
            field,
            format!("has more entries than the limit of {limit}"),
        ))
    } else {
        Ok(())
    }
}

/// Empty, which inherits, or one of `known`.
pub fn one_of<'a>(
    field: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Result<(), ApiError> {
    let known: Vec<_> = known.collect();
    match name.is_empty() || known.contains(&name) {
        true => Ok(()),
        false => Err(invalid(
            field,
            format!(
                "there is none called `{name:.100}`{}",
                text::suggestion(name, known)
            ),
        )),
    }
}

pub fn duration(
    field: &str,
    given: prost_types::Duration,
    longest: Duration,
) -> Result<Duration, ApiError> {
    let within = Duration::try_from(given)
        .ok()
        .filter(|duration| *duration <= longest);
    within.ok_or_else(|| invalid(field, format!("must be from 0s to {}s", longest.as_secs())))
}

pub fn limits(limits: Option<Limits>) -> Result<(), ApiError> {
    LimitOverrides::from(limits)
        .first_zero()
        .map_or(Ok(()), |name| {
            Err(invalid(&format!("limits.{name}"), "must be at least 1"))
        })
}

/// Also fills in a type that the id implies.
pub fn organizations(organizations: &mut [Organization]) -> Result<(), ApiError> {
    at_most("organizations", organizations, MAX_ORGANIZATIONS)?;
    for organization in organizations {
        required_label("organizations.id", &organization.id)?;
        let given = Type::try_from(organization.r#type).map_err(|_| {
            invalid(
                "organizations.type",
                "must be BUSINESS, COMPANY or ENTERPRISE",
            )
        })?;
        if let Some((prefix, implied)) = TYPE_PREFIXES
            .into_iter()
            .find(|(prefix, _)| organization.id.starts_with(prefix))
        {
            if given != Type::Unspecified && given != implied {
                return Err(invalid(
                    "organizations.type",
                    format!(
                        "an id that starts with {prefix} is of type {}",
                        implied.as_str_name()
                    ),
                ));
            }
            organization.set_type(implied);
        }
    }
    Ok(())
}
