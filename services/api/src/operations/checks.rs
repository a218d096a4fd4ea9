//! The checks that clients and webhooks share. Each takes the name that the field has in JSON, so
//! that its error can say which one is at fault.

use std::time::Duration;

use hookline_model::event::MAX_IDENTIFIER_BYTES;
use hookline_model::{LimitOverrides, non_negative_duration, text};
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
    match non_negative_duration(given) {
        Some(duration) if duration <= longest => Ok(duration),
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

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::fixtures::{assert_invalid, message};

    fn type_after_check(organization: Value) -> Result<Type, ApiError> {
        let mut list = [message::<Organization>(organization)];
        organizations(&mut list)?;
        Ok(list[0].r#type())
    }

    #[test]
    fn a_label_has_at_most_512_bytes_however_few_letters_those_are() {
        assert_eq!(label("name", &"é".repeat(256)), Ok(()));
        assert_invalid(
            label("name", &format!("{}a", "é".repeat(256))),
            "name: is longer than the limit of 512 bytes",
        );
    }

    #[test]
    fn a_label_holds_no_control_character() {
        for text in ["a\nb", "a\tb", "\0", "\u{7f}", "\u{85}"] {
            assert_invalid(label("name", text), "name: holds a control character");
        }
    }

    #[test]
    fn only_a_required_label_may_not_be_empty() {
        assert_eq!(label("name", ""), Ok(()));
        assert_invalid(required_label("id", ""), "id: must not be empty");
        assert_invalid(required_label("id", "\n"), "id: holds a control character");
    }

    #[test]
    fn a_name_is_known_or_empty_and_a_near_miss_gets_a_suggestion() {
        let plan = |name| one_of("plan", name, ["free", "business"].into_iter());
        assert_eq!(plan("free"), Ok(()));
        assert_eq!(plan(""), Ok(()));
        assert_invalid(
            plan("Free"),
            "plan: there is none called `Free`; did you mean `free`?",
        );
        assert_invalid(plan("xyz"), "plan: there is none called `xyz`");
    }

    #[test]
    fn a_duration_runs_from_zero_to_its_limit_and_not_a_nanosecond_further() {
        let minute = Duration::from_secs(60);
        let check =
            |seconds, nanos| duration("overlap", prost_types::Duration { seconds, nanos }, minute);
        assert_eq!(check(0, 0), Ok(Duration::ZERO));
        assert_eq!(check(60, 0), Ok(minute));
        for (seconds, nanos) in [(60, 1), (0, -1), (-1, 0), (i64::MAX, 0), (i64::MIN, 0)] {
            assert_invalid(check(seconds, nanos), "overlap: must be from 0s to 60s");
        }
    }

    #[test]
    fn no_limit_on_requests_may_be_zero_but_a_client_may_have_no_webhooks() {
        for name in ["perMinute", "perDay", "perMonth", "concurrency"] {
            assert_eq!(limits(Some(message(json!({name: 1})))), Ok(()));
            assert_invalid(
                limits(Some(message(json!({name: 0})))),
                &format!("limits.{name}: must be at least 1"),
            );
        }
        assert_eq!(limits(Some(message(json!({"maxWebhooks": 0})))), Ok(()));
        assert_eq!(limits(None), Ok(()));
    }

    #[test]
    fn an_organizations_type_is_filled_in_where_its_id_implies_one() {
        for (id, expected) in [
            ("biz_1", Type::Business),
            ("cop_1", Type::Company),
            ("ent_1", Type::Enterprise),
            ("1", Type::Unspecified),
        ] {
            assert_eq!(type_after_check(json!({"id": id})), Ok(expected));
        }
        assert_eq!(
            type_after_check(json!({"id": "1", "type": "COMPANY"})),
            Ok(Type::Company)
        );
    }

    #[test]
    fn an_organization_needs_an_id_and_a_type_that_does_not_contradict_it() {
        assert_invalid(
            type_after_check(json!({})),
            "organizations.id: must not be empty",
        );
        assert_invalid(
            type_after_check(json!({"id": "biz_1", "type": "COMPANY"})),
            "organizations.type: an id that starts with biz_ is of type BUSINESS",
        );
        assert_invalid(
            type_after_check(json!({"id": "1", "type": 99})),
            "organizations.type: must be BUSINESS, COMPANY or ENTERPRISE",
        );
    }

    #[test]
    fn a_list_has_at_most_1000_organizations() {
        let mut list = vec![message::<Organization>(json!({"id": "1"})); 1001];
        assert_eq!(organizations(&mut list[..1000]), Ok(()));
        assert_invalid(
            organizations(&mut list),
            "organizations: has more entries than the limit of 1000",
        );
    }
}
