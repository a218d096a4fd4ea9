//! Applies an update's field mask: the list of the fields that a call sets. A field in the mask
//! takes the given value, or is cleared if none is given. Every other field keeps its value.

use prost::Name;
use prost_reflect::{DynamicMessage, MessageDescriptor, ReflectMessage, Value};
use prost_types::FieldMask;

use crate::ApiError;
use crate::definition::{field_named, to_dynamic};
use crate::error::{internal, invalid};

/// The fields that a call sets, and their new values.
pub struct MaskedUpdate {
    given: DynamicMessage,
    /// Each is a field's name in protobuf, or one limit, as in `limits.per_day`.
    paths: Vec<String>,
}

impl MaskedUpdate {
    /// Without a mask, it sets the fields that `given` has. With the mask `*`, it sets all fields.
    pub fn new(given: &impl Name, mask: Option<FieldMask>) -> Result<Self, ApiError> {
        let given = to_dynamic(given)?;
        let descriptor = given.descriptor();
        let asked = mask.unwrap_or_default().paths;
        let mut paths = Vec::new();
        if asked.is_empty() {
            paths.extend(given.fields().map(|(field, _)| field.name().to_owned()));
        } else if asked == ["*"] {
            paths.extend(descriptor.fields().map(|field| field.name().to_owned()));
        } else {
            for path in asked {
                let Some(known) = protobuf_path(&descriptor, &path) else {
                    return Err(invalid(
                        "updateMask",
                        format!("`{path:.100}` is not a field"),
                    ));
                };
                paths.push(known);
            }
        }
        Ok(Self { given, paths })
    }

    /// Whether it sets this field, or any part of it.
    pub fn sets(&self, field: &str) -> bool {
        self.paths
            .iter()
            .any(|path| path.split('.').next() == Some(field))
    }

    pub fn apply<M: Name + Default>(&self, current: &M) -> Result<M, ApiError> {
        let mut updated = to_dynamic(current)?;
        for path in &self.paths {
            let Some((outer, inner)) = path.split_once('.') else {
                copy_field(&self.given, &mut updated, path);
                continue;
            };
            if let Some(Value::Message(to)) = updated.get_field_by_name_mut(outer)
                && let Some(Value::Message(from)) = self.given.get_field_by_name(outer).as_deref()
            {
                copy_field(from, to, inner);
            }
        }
        updated.transcode_to().map_err(internal)
    }
}

/// Spells a path as protobuf does, whether it came that way or as in JSON. Only `limits` has parts
/// that a path may name.
fn protobuf_path(descriptor: &MessageDescriptor, path: &str) -> Option<String> {
    let Some((outer, inner)) = path.split_once('.') else {
        return Some(field_named(descriptor, path)?.name().to_owned());
    };
    if outer != "limits" {
        return None;
    }
    let limits = field_named(descriptor, outer)?.kind();
    let limit = field_named(limits.as_message()?, inner)?;
    Some(format!("limits.{}", limit.name()))
}

fn copy_field(from: &DynamicMessage, to: &mut DynamicMessage, field: &str) {
    if from.has_field_by_name(field)
        && let Some(value) = from.get_field_by_name(field)
    {
        to.set_field_by_name(field, value.into_owned());
    } else {
        to.clear_field_by_name(field);
    }
}

/// A line for the audit trail: the names of the fields that differ, and none of their values.
pub fn audit_summary<M: Name>(before: &M, after: &M) -> Result<String, ApiError> {
    let before = to_dynamic(before)?;
    let after = to_dynamic(after)?;
    let mut changed = Vec::new();
    for field in before.descriptor().fields() {
        if field.name() != "updated_time" && before.get_field(&field) != after.get_field(&field) {
            changed.push(field.json_name().to_owned());
        }
    }
    if changed.is_empty() {
        return Ok("changed nothing".into());
    }
    Ok(format!("changed {}", changed.join(", ")))
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1::Webhook;
    use serde_json::json;

    use super::*;
    use crate::fixtures::{assert_invalid, message};

    fn current() -> Webhook {
        message(json!({
            "name": "Trips", "eventTypes": ["trip.*"], "ordered": true, "isActive": true,
            "headers": {"X-Old": {"values": ["1"]}}, "limits": {"perMinute": 10, "perDay": 100},
        }))
    }

    fn update(given: serde_json::Value, paths: &[&str]) -> Result<MaskedUpdate, ApiError> {
        let paths = paths.iter().map(|path| path.to_string()).collect();
        MaskedUpdate::new(&message::<Webhook>(given), Some(FieldMask { paths }))
    }

    fn updated(given: serde_json::Value, paths: &[&str]) -> Webhook {
        update(given, paths).unwrap().apply(&current()).unwrap()
    }

    #[test]
    fn only_the_fields_in_the_mask_change() {
        let given = json!({"name": "New", "eventTypes": ["other"]});
        assert_eq!(
            updated(given, &["name"]),
            Webhook {
                name: "New".into(),
                ..current()
            }
        );
    }

    #[test]
    fn a_field_that_is_in_the_mask_but_not_given_is_cleared() {
        let expected = Webhook {
            ordered: false,
            is_active: None,
            limits: None,
            ..current()
        };
        assert_eq!(
            updated(json!({}), &["ordered", "is_active", "limits"]),
            expected
        );
    }

    #[test]
    fn without_a_mask_the_given_fields_change_and_an_empty_one_counts_as_not_given() {
        // `isActive` is optional in protobuf, so there `false` is a value. `ordered` is not.
        let given = json!({"name": "", "ordered": false, "isActive": false});
        assert_eq!(
            updated(given, &[]),
            Webhook {
                is_active: Some(false),
                ..current()
            }
        );
        assert_eq!(updated(json!({}), &[]), current());
    }

    #[test]
    fn a_star_replaces_everything() {
        let given = json!({"name": "New"});
        assert_eq!(updated(given.clone(), &["*"]), message(given));
    }

    #[test]
    fn a_list_or_a_map_is_replaced_and_not_merged() {
        let given = json!({"eventTypes": ["booking.*"], "headers": {"X-New": {"values": ["2"]}}});
        let webhook = updated(given, &["event_types", "headers"]);
        assert_eq!(webhook.event_types, ["booking.*"]);
        assert_eq!(Vec::from_iter(webhook.headers.keys()), ["X-New"]);
    }

    #[test]
    fn one_limit_is_set_or_cleared_without_touching_the_others() {
        let given = json!({"limits": {"perDay": 7, "concurrency": 1}});
        for path in ["limits.per_day", "limits.perDay"] {
            let limits = updated(given.clone(), &[path]).limits;
            assert_eq!(limits, Some(message(json!({"perMinute": 10, "perDay": 7}))));
        }
        let limits = updated(json!({}), &["limits.per_day"]).limits;
        assert_eq!(limits, Some(message(json!({"perMinute": 10}))));
    }

    #[test]
    fn one_limit_can_be_set_where_there_were_none() {
        let given = json!({"limits": {"perDay": 7}});
        let update = update(given.clone(), &["limits.per_day"]).unwrap();
        assert_eq!(update.apply(&Webhook::default()), Ok(message(given)));
    }

    #[test]
    fn a_path_that_is_not_a_field_or_a_limit_is_refused() {
        for path in [
            "nmae",
            "",
            "*",
            "limits.",
            "limits.perWeek",
            "oauth2.client_id",
        ] {
            assert_invalid(
                update(json!({}), &["name", path]),
                &format!("updateMask: `{path}` is not a field"),
            );
        }
    }

    #[test]
    fn an_update_sets_a_field_if_it_sets_any_part_of_it() {
        let update = update(json!({"name": "New"}), &["limits.perDay", "eventTypes"]).unwrap();
        assert!(update.sets("limits"));
        assert!(update.sets("event_types"));
        assert!(!update.sets("name"));
    }

    #[test]
    fn the_audit_trail_gets_the_names_of_changed_fields_and_no_values() {
        let after = Webhook {
            name: "New".into(),
            secret_token: "sesame".into(),
            ..current()
        };
        assert_eq!(
            audit_summary(&current(), &after).unwrap(),
            "changed name, secretToken"
        );
    }

    #[test]
    fn a_new_time_of_update_is_no_change() {
        let after = Webhook {
            updated_time: Some(crate::fixtures::NOON.into()),
            ..current()
        };
        assert_eq!(
            audit_summary(&current(), &after).unwrap(),
            "changed nothing"
        );
    }
}
