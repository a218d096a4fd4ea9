//! Reads and writes messages in the proto3 JSON mapping. An error names the field at fault, and
//! does not quote a string of the wrong type, which may be a secret.

use hookline_model::event::MAX_DEPTH;
use hookline_model::json::nests_deeper_than;
use hookline_model::text;
use prost::Name;
use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, SerializeOptions};
use serde_json::Value;

use crate::definition::{descriptor_of, field_named, to_dynamic};
use crate::error::{internal, invalid};
use crate::{ApiError, Code};

const TIME_FORM: &str =
    "must be RFC 3339, such as 2026-04-06T14:00:00+02:00, with its `+` as it is and not as %2B";

/// A message as the REST API writes it: with `false` and `0` written out.
pub fn to_json<M: Name>(message: &M) -> Result<Value, ApiError> {
    write_json(&to_dynamic(message)?, serde_json::value::Serializer)
}

/// A message as the REST API reads it.
pub fn from_json<M: Name + Default>(json: Value) -> Result<M, ApiError> {
    read_json(descriptor_of::<M>()?, json)?
        .transcode_to()
        .map_err(internal)
}

pub fn write_json<S: serde::Serializer>(
    message: &DynamicMessage,
    serializer: S,
) -> Result<S::Ok, ApiError> {
    let options = SerializeOptions::new().skip_default_fields(false);
    message
        .serialize_with_options(serializer, &options)
        .map_err(internal)
}

/// An empty body is an empty object.
pub fn parse_body(body: &[u8]) -> Result<Value, ApiError> {
    let refuse = |problem: String| Code::InvalidArgument.because(format!("the body {problem}"));
    let text = text::decode(body).map_err(|error| refuse(format!("cannot be read: {error}")))?;
    if nests_deeper_than(text.as_bytes(), MAX_DEPTH) {
        return Err(refuse(format!(
            "nests deeper than the limit of {MAX_DEPTH} levels"
        )));
    }
    let text = if text.trim().is_empty() { "{}" } else { &text };
    match serde_json::from_str(text) {
        Ok(object @ Value::Object(_)) => Ok(object),
        Ok(_) => Err(refuse("must be a JSON object".into())),
        Err(error) => Err(refuse(format!("is not JSON: {error}"))),
    }
}

pub fn read_json(
    descriptor: MessageDescriptor,
    mut json: Value,
) -> Result<DynamicMessage, ApiError> {
    prepare(&descriptor, &mut json, "")?;
    let mut track = serde_path_to_error::Track::new();
    let read = DynamicMessage::deserialize(
        descriptor,
        serde_path_to_error::Deserializer::new(json, &mut track),
    );
    read.map_err(|error| {
        let path = track.path().to_string();
        if path.ends_with("Time") || path.ends_with("_time") {
            invalid(&path, TIME_FORM)
        } else {
            invalid(&path, without_value(&error.to_string()))
        }
    })
}

/// Readies JSON for the protobuf reader. It refuses an unknown key, suggesting the nearest known
/// one, and wraps a lone enum value in the list that its field wants. `path` leads to `json`.
fn prepare(descriptor: &MessageDescriptor, json: &mut Value, path: &str) -> Result<(), ApiError> {
    // The well-known types have JSON forms of their own, whose keys are not fields.
    if descriptor.package_name() == "google.protobuf" {
        return Ok(());
    }
    let Value::Object(members) = json else {
        return Ok(());
    };
    for (key, value) in members {
        let path = format!("{path}{key:.100}");
        let Some(field) = field_named(descriptor, key) else {
            let known: Vec<_> = descriptor.fields().collect();
            let suggestion = text::suggestion(key, known.iter().map(|field| field.json_name()));
            return Err(invalid(&path, format!("unknown field{suggestion}")));
        };
        match field.kind() {
            Kind::Enum(_) if field.is_list() && value.is_string() => {
                *value = vec![value.take()].into()
            }
            Kind::Message(inner) if field.is_list() => {
                if let Value::Array(items) = value {
                    for (index, item) in items.iter_mut().enumerate() {
                        prepare(&inner, item, &format!("{path}[{index}]."))?;
                    }
                }
            }
            Kind::Message(inner) if !field.is_map() => prepare(&inner, value, &format!("{path}."))?,
            _ => {}
        }
    }
    Ok(())
}

/// Takes the value out of serde's message. serde quotes a string of the wrong type, and that string
/// may be a secret.
fn without_value(message: &str) -> String {
    if let Some((before, _)) = message.split_once("string \"")
        && let Some((_, after)) = message.rsplit_once("\", expected")
    {
        return format!("{before}a string, expected{after}");
    }
    format!("{message:.300}")
}

#[cfg(test)]
mod tests {
    use hookline_proto::v1;
    use serde_json::json;

    use super::*;

    fn refusal(json: Value) -> String {
        from_json::<v1::Webhook>(json).unwrap_err().message
    }

    #[test]
    fn a_mistake_is_named_by_its_path_and_never_quotes_a_secret() {
        assert_eq!(
            refusal(json!({"limits": {"perMinut": 1}})),
            "limits.perMinut: unknown field; did you mean `perMinute`?"
        );
        assert!(
            refusal(json!({"headers": {"X-Key": {"values": [5]}}}))
                .starts_with("headers.X-Key.values[0]: ")
        );
        let wrong_shape = refusal(json!({"headers": {"Authorization": "Bearer marker"}}));
        assert!(
            wrong_shape.starts_with("headers.Authorization: ") && !wrong_shape.contains("marker"),
            "{wrong_shape}"
        );
    }

    #[test]
    fn snake_case_and_a_lone_status_are_accepted() {
        let filter: v1::DeliveryFilter =
            from_json(json!({"event_id": "7", "status": "SKIPPED"})).unwrap();
        assert_eq!(
            to_json(&filter).unwrap(),
            json!({"eventTypes": [], "status": ["SKIPPED"], "eventId": "7"})
        );
    }
}
