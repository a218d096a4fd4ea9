//! Applies an update's field mask.

use prost::Name;
use prost_reflect::{DynamicMessage, ReflectMessage};
use prost_types::FieldMask;

use crate::ApiError;
use crate::definition::{field_named, to_dynamic};
use crate::error::{internal, invalid};

/// The fields that a call sets, and their new values.
pub struct Update {
    given: DynamicMessage,
    /// Each a field's name, or two with a dot between.
    paths: Vec<String>,
}

impl Update {
    /// Without a mask, the fields that are set. With `*`, all of them.
    pub fn new(given: &impl Name, mask: Option<FieldMask>) -> Result<Self, ApiError> {
        let (given, paths) = (to_dynamic(given)?, mask.unwrap_or_default().paths);
        let descriptor = given.descriptor();
        let paths = match &paths[..] {
            [] => given
                .fields()
                .map(|(field, _)| field.name().to_owned())
                .collect(),
            [all] if all == "*" => descriptor
                .fields()
                .map(|field| field.name().to_owned())
                .collect(),
            _ => {
                let canonical = |path: &String| {
                    let Some((outer, inner)) = path.split_once('.') else {
                        return Some(field_named(&descriptor, path)?.name().to_owned());
                    };
                    let outer =
                        field_named(&descriptor, outer).filter(|field| field.name() == "limits")?;
                    Some(format!(
                        "limits.{}",
                        field_named(outer.kind().as_message()?, inner)?.name()
                    ))
                };
                let unknown = |path| invalid("updateMask", format!("`{path:.100}` is not a field"));
                paths
                    .iter()
                    .map(|path| canonical(path).ok_or_else(|| unknown(path)))
                    .collect::<Result<_, _>>()?
            }
        };
        Ok(Self { given, paths })
    }

    pub fn sets(&self, field: &str) -> bool {
        self.paths
            .iter()
            .any(|path| path.split('.').next() == Some(field))
    }

    pub fn apply<M: Name + Default>(&self, current: &M) -> Result<M, ApiError> {
        let mut updated = to_dynamic(current)?;
        for path in &self.paths {
            match path.split_once('.') {
                None => copy(&self.given, &mut updated, path),
                Some((outer, inner)) => {
                    let from = self.given.get_field_by_name(outer);
                    let to = updated
                        .get_field_by_name_mut(outer)
                        .and_then(|value| value.as_message_mut());
                    if let Some((from, to)) =
                        from.as_ref().and_then(|value| value.as_message()).zip(to)
                    {
                        copy(from, to, inner);
                    }
                }
            }
        }
        updated.transcode_to().map_err(internal)
    }
}

fn copy(from: &DynamicMessage, to: &mut DynamicMessage, field: &str) {
    match from
        .get_field_by_name(field)
        .filter(|_| from.has_field_by_name(field))
    {
        Some(value) => to.set_field_by_name(field, value.into_owned()),
        None => to.clear_field_by_name(field),
    }
}

/// For the audit trail: the names of the fields that differ, and none of their values.
pub fn summary<M: Name>(before: &M, after: &M) -> Result<String, ApiError> {
    let (before, after) = (to_dynamic(before)?, to_dynamic(after)?);
    let fields = before.descriptor().fields().collect::<Vec<_>>();
    let changed = fields.iter().filter(|field| {
        field.name() != "updated_time" && before.get_field(field) != after.get_field(field)
    });
    Ok(
        match changed
            .map(|field| field.json_name())
            .collect::<Vec<_>>()
            .join(", ")
        {
            names if names.is_empty() => "changed nothing".into(),
            names => format!("changed {names}"),
        },
    )
}
