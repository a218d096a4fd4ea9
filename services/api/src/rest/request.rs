//! Makes a method's request out of what a REST call has: the id in its path, and its JSON body.

use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, Value as FieldValue};
use serde_json::Value;

use crate::ApiError;
use crate::definition::{ApiMethod, field_named};
use crate::error::{internal, invalid};
use crate::json::read_json;

pub fn build(
    method: &ApiMethod,
    id_in_path: Option<String>,
    json: Value,
) -> Result<DynamicMessage, ApiError> {
    let sent = sent_paths(&method.body_type(), &json);
    let body = read_json(method.body_type(), json)?;
    if let Some(in_path) = &id_in_path
        && let Some(field) = body.get_field_by_name("id")
        && let Some(in_body) = field.as_str()
        && !in_body.is_empty()
        && in_body != in_path
    {
        return Err(invalid("id", "differs from the id in the path"));
    }
    let mut request = match method.body_field() {
        Some(field) => {
            let mut request = DynamicMessage::new(method.descriptor.input());
            request.set_field(&field, FieldValue::Message(body));
            request
        }
        None => body,
    };
    if let Some(id) = id_in_path {
        request
            .try_set_field_by_name("id", FieldValue::String(id))
            .map_err(internal)?;
    }
    // JSON can tell an empty list from one that was left out, and protobuf cannot.
    if let Some(allowed) = request.get_field_by_name_mut("allow_no_event_types") {
        *allowed = FieldValue::Bool(sent.iter().any(|path| path == "event_types"));
    }
    if let Some(FieldValue::Message(mask)) = request.get_field_by_name_mut("update_mask") {
        mask.transcode_from(&prost_types::FieldMask { paths: sent })
            .map_err(internal)?;
    }
    Ok(request)
}

/// An update's field mask: the keys that were sent. Each limit counts as a key of its own, so that
/// setting one keeps the others.
fn sent_paths(descriptor: &MessageDescriptor, json: &Value) -> Vec<String> {
    let mut paths = Vec::new();
    let Value::Object(members) = json else {
        return paths;
    };
    for (key, value) in members {
        let Some(field) = field_named(descriptor, key) else {
            continue;
        };
        // Generated clients write `null` for a boolean that was not set. That must not reset it,
        // which would resume a paused webhook.
        if value.is_null() && field.kind() == Kind::Bool {
            continue;
        }
        let limits = match field.kind() {
            Kind::Message(inner) if field.name() == "limits" => sent_paths(&inner, value),
            _ => Vec::new(),
        };
        if limits.is_empty() {
            paths.push(field.name().to_owned());
        } else {
            paths.extend(limits.iter().map(|name| format!("limits.{name}")));
        }
    }
    paths
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1;
    use serde_json::json;

    use super::*;
    use crate::definition::definition;
    use crate::fixtures::assert_invalid;

    fn request<M: prost::Message + Default>(
        name: &str,
        id: Option<&str>,
        body: Value,
    ) -> Result<M, ApiError> {
        let methods = &definition()?.methods;
        let method = methods
            .iter()
            .find(|method| method.descriptor.name() == name);
        let request = build(method.unwrap(), id.map(String::from), body)?;
        Ok(request.transcode_to().unwrap())
    }

    fn update(body: Value) -> Result<v1::UpdateWebhookRequest, ApiError> {
        request("UpdateWebhook", Some("whk_1"), body)
    }

    fn mask_of(body: Value) -> Vec<String> {
        update(body).unwrap().update_mask.unwrap().paths
    }

    #[test]
    fn the_keys_that_were_sent_are_the_mask_even_if_their_values_are_empty() {
        let body = json!({"name": "", "eventTypes": [], "ordered": false, "retry": null});
        assert_eq!(mask_of(body), ["name", "event_types", "ordered", "retry"]);
    }

    #[test]
    fn a_null_boolean_is_left_out_so_that_it_cannot_resume_a_webhook() {
        assert_eq!(mask_of(json!({"isActive": null, "name": "a"})), ["name"]);
    }

    #[test]
    fn each_limit_is_masked_alone_and_no_limits_means_all_of_them() {
        let body = json!({"limits": {"perDay": 1, "concurrency": null}});
        assert_eq!(mask_of(body), ["limits.per_day", "limits.concurrency"]);
        assert_eq!(mask_of(json!({"limits": {}})), ["limits"]);
        assert_eq!(mask_of(json!({"limits": null})), ["limits"]);
    }

    #[test]
    fn the_body_may_repeat_the_id_in_the_path_but_not_name_another() {
        assert_eq!(update(json!({})).unwrap().id, "whk_1");
        assert_eq!(update(json!({"id": "whk_1"})).unwrap().id, "whk_1");
        assert_invalid(
            update(json!({"id": "whk_2"})),
            "id: differs from the id in the path",
        );
    }

    #[test]
    fn a_new_webhook_may_have_no_event_types_only_if_the_empty_list_was_sent() {
        let create =
            |body| request::<v1::CreateWebhookRequest>("CreateWebhook", None, body).unwrap();
        assert!(create(json!({"eventTypes": []})).allow_no_event_types);
        assert!(!create(json!({})).allow_no_event_types);
    }
}
