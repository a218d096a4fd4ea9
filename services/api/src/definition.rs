//! The API as `proto/` defines it: its methods, their routes, and the proto3 JSON mapping.

use std::sync::LazyLock;

use hookline_model::event::MAX_DEPTH;
use hookline_model::json::nests_deeper_than;
use hookline_model::text;
use hookline_proto::v1::Route;
use prost::Name;
use prost_reflect::{
    DescriptorPool, DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor,
    SerializeOptions,
};
use serde_json::Value;

use crate::error::{internal, invalid};
use crate::{ApiError, Code};

const TIME_FORM: &str =
    "must be RFC 3339, such as 2026-04-06T14:00:00+02:00, with its `+` as it is and not as %2B";

pub struct Definition {
    pub pool: DescriptorPool,
    pub methods: Vec<Method>,
}

pub struct Method {
    pub descriptor: MethodDescriptor,
    pub route: Route,
}

impl Method {
    /// Each HTTP method and path at which it is served.
    pub fn paths(&self) -> impl Iterator<Item = (&str, &str)> {
        self.route
            .http
            .iter()
            .filter_map(|http| http.split_once(' '))
    }

    /// The field of the request that a REST body holds, unless it holds the whole request.
    pub fn body_field(&self) -> Option<FieldDescriptor> {
        self.descriptor.input().get_field_by_name(&self.route.body)
    }

    pub fn body_type(&self) -> MessageDescriptor {
        self.body_field()
            .and_then(|field| field.kind().as_message().cloned())
            .unwrap_or_else(|| self.descriptor.input())
    }
}

pub fn definition() -> Result<&'static Definition, ApiError> {
    static DEFINITION: LazyLock<Option<Definition>> = LazyLock::new(|| {
        let pool = DescriptorPool::decode(hookline_proto::DESCRIPTORS).ok()?;
        let option = pool.get_extension_by_name("hookline.v1.route")?;
        let descriptors = pool
            .services()
            .flat_map(|service| service.methods().collect::<Vec<_>>());
        let methods = descriptors.map(|descriptor| {
            let route = descriptor
                .options()
                .get_extension(&option)
                .as_message()?
                .transcode_to()
                .ok()?;
            Some(Method { descriptor, route })
        });
        Some(Definition {
            methods: methods.collect::<Option<_>>()?,
            pool,
        })
    });
    DEFINITION
        .as_ref()
        .ok_or_else(|| internal("the protobuf descriptors cannot be read"))
}

pub fn descriptor_of<M: Name>() -> Result<MessageDescriptor, ApiError> {
    definition()?
        .pool
        .get_message_by_name(&M::full_name())
        .ok_or_else(|| internal("a message has no descriptor"))
}

pub fn to_dynamic<M: Name>(message: &M) -> Result<DynamicMessage, ApiError> {
    DynamicMessage::decode(descriptor_of::<M>()?, message.encode_to_vec().as_slice())
        .map_err(internal)
}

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
    message
        .serialize_with_options(
            serializer,
            &SerializeOptions::new().skip_default_fields(false),
        )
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
    match serde_json::from_str(if text.trim().is_empty() { "{}" } else { &text }) {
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
        invalid(
            &path,
            if path.ends_with("Time") || path.ends_with("_time") {
                TIME_FORM.into()
            } else {
                without_value(&error.to_string())
            },
        )
    })
}

pub fn field_named(descriptor: &MessageDescriptor, key: &str) -> Option<FieldDescriptor> {
    descriptor
        .get_field_by_json_name(key)
        .or_else(|| descriptor.get_field_by_name(key))
}

/// Refuses an unknown key with the nearest known one, and puts a lone enum value in its list.
fn prepare(descriptor: &MessageDescriptor, json: &mut Value, path: &str) -> Result<(), ApiError> {
    let object = json
        .as_object_mut()
        .filter(|_| descriptor.package_name() != "google.protobuf");
    for (key, value) in object.into_iter().flatten() {
        let path = format!("{path}{key:.100}");
        let Some(field) = field_named(descriptor, key) else {
            let known: Vec<_> = descriptor
                .fields()
                .map(|field| field.json_name().to_owned())
                .collect();
            return Err(invalid(
                &path,
                format!(
                    "unknown field{}",
                    text::suggestion(key, known.iter().map(String::as_str))
                ),
            ));
        };
        match field.kind() {
            Kind::Enum(_) if field.is_list() && value.is_string() => {
                *value = vec![value.take()].into()
            }
            Kind::Message(inner) if field.is_list() => {
                for (index, item) in value.as_array_mut().into_iter().flatten().enumerate() {
                    prepare(&inner, item, &format!("{path}[{index}]."))?;
                }
            }
            Kind::Message(inner) if !field.is_map() => prepare(&inner, value, &format!("{path}."))?,
            _ => {}
        }
    }
    Ok(())
}

/// serde quotes a string of the wrong type, and that string may be a secret.
fn without_value(message: &str) -> String {
    match (
        message.split_once("string \""),
        message.rsplit_once("\", expected"),
    ) {
        (Some((before, _)), Some((_, after))) => format!("{before}a string, expected{after}"),
        _ => format!("{message:.300}"),
    }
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
