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
