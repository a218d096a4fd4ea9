//! Describes the REST API in OpenAPI 3.1, from the same definition that serves it.

use hookline_proto::v1::route::Access;
use prost_reflect::{FieldDescriptor, FileDescriptor, Kind, MessageDescriptor};
use serde_json::{Map, Value, json};

use crate::definition::{ApiMethod, definition};
use crate::{ApiError, Code};

const OUTPUT_ONLY: &str = "Output only.";

pub fn openapi() -> Result<Value, ApiError> {
    let mut schemas = Schemas(Map::new());
    let mut paths = json!({});
    for method in &definition()?.methods {
        for (index, (verb, path)) in method.paths().enumerate() {
            // A method's second route is an alias, and OpenAPI wants every id to be different.
            let suffix = if index == 0 { "" } else { "Alias" };
            let id = format!("{}{suffix}", method.descriptor.name());
            paths[path][verb.to_lowercase()] = operation(method, &id, verb, path, &mut schemas);
        }
    }
    let names = Code::ALL.map(Code::name);
    let properties = json!({
        "code": { "type": "integer" },
        "status": { "type": "string", "enum": names },
        "message": { "type": "string" },
    });
    let error = json!({
        "type": "object",
        "required": ["code", "status", "message"],
        "properties": properties,
    });
    schemas.0.insert("Error".into(), error);
    schemas.0.sort_keys();
    let mut errors = Map::new();
    for name in names {
        let response = json!({ "description": name, "content": content(&reference("Error")) });
        errors.insert(name.to_owned(), response);
    }
    let key_scheme = json!({
        "type": "http",
        "scheme": "bearer",
        "description": "The operator key, a client key or a publisher key.",
    });
    Ok(json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Hookline",
            "version": env!("CARGO_PKG_VERSION"),
            "license": { "name": "Apache-2.0", "identifier": "Apache-2.0" },
        },
        "security": [{ "key": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "key": key_scheme },
            "responses": errors,
            "schemas": schemas.0,
        },
    }))
}

fn operation(method: &ApiMethod, id: &str, verb: &str, path: &str, schemas: &mut Schemas) -> Value {
    let descriptor = &method.descriptor;
    let (keys, success) = match method.route.access() {
        Access::Client => ("the operator key or a client key", "200"),
        Access::Publisher => ("the operator key or a publisher key", "202"),
        Access::Operator | Access::Unspecified => ("the operator key", "200"),
    };
    let purpose = comment(&descriptor.parent_file(), descriptor.path());
    let response = content(&schemas.message(&descriptor.output()));
    let mut operation = json!({
        "operationId": id,
        "tags": [descriptor.parent_service().name()],
        "description": format!("{purpose} Needs {keys}."),
        "responses": { success: { "description": "Done.", "content": response } },
    });
    for code in Code::ALL {
        operation["responses"][code.http_status().as_str()] =
            json!({ "$ref": format!("#/components/responses/{}", code.name()) });
    }
    if path.contains("{id}") {
        operation["parameters"] = json!([
            { "name": "id", "in": "path", "required": true, "schema": { "type": "string" } },
        ]);
    }
    if matches!(verb, "POST" | "PUT") {
        let required = method.body_field().is_some() || method.route.access() == Access::Publisher;
        let body = content(&schemas.message(&method.body_type()));
        operation["requestBody"] = json!({ "required": required, "content": body });
    }
    operation
}

/// The schemas of the messages that have been referred to so far, by name.
struct Schemas(Map<String, Value>);

impl Schemas {
    /// A well-known type is described in place. Any other message is added, and referred to.
    fn message(&mut self, message: &MessageDescriptor) -> Value {
        match message.full_name() {
            "google.protobuf.Timestamp" => {
                return json!({ "type": "string", "format": "date-time" });
            }
            "google.protobuf.Duration" => {
                return json!({
                    "type": "string",
                    "pattern": r"^-?[0-9]+(\.[0-9]{1,9})?s$",
                    "examples": ["30s"],
                });
            }
            "google.protobuf.Value" => return json!({}),
            "hookline.v1.Event" => {
                self.0.insert("Event".into(), event_schema());
            }
            _ if self.0.contains_key(message.name()) => {}
            _ => {
                let properties: Map<_, _> = message
                    .fields()
                    .map(|field| (field.json_name().to_owned(), self.field(&field)))
                    .collect();
                let mut schema = json!({
                    "type": "object",
                    "additionalProperties": false,
                    "properties": properties,
                });
                describe(&mut schema, comment(&message.parent_file(), message.path()));
                self.0.insert(message.name().into(), schema);
            }
        }
        reference(message.name())
    }

    fn field(&mut self, field: &FieldDescriptor) -> Value {
        let mut schema = match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                let value = self.kind(entry.map_entry_value_field().kind());
                json!({ "type": "object", "additionalProperties": value })
            }
            kind if field.is_list() => json!({ "type": "array", "items": self.kind(kind) }),
            kind => self.kind(kind),
        };
        describe(&mut schema, comment(&field.parent_file(), field.path()));
        schema
    }

    fn kind(&mut self, kind: Kind) -> Value {
        match kind {
            Kind::Message(message) => self.message(&message),
            Kind::Enum(values) => {
                let names: Vec<_> = values
                    .values()
                    .map(|value| value.name().to_owned())
                    .collect();
                json!({ "type": "string", "enum": names })
            }
            Kind::Bool => json!({ "type": "boolean" }),
            Kind::String => json!({ "type": "string" }),
            Kind::Bytes => json!({ "type": "string", "format": "byte" }),
            Kind::Double | Kind::Float => json!({ "type": "number" }),
            Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => {
                json!({ "type": "integer", "format": "int32" })
            }
            Kind::Uint32 | Kind::Fixed32 => {
                json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX })
            }
            Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 | Kind::Uint64 | Kind::Fixed64 => {
                json!({ "type": "string", "pattern": "^-?[0-9]+$" })
            }
        }
    }
}

/// This schema is written out, because the publish routes do not follow the proto3 mapping.
fn event_schema() -> Value {
    let identifier =
        |description| json!({ "type": ["string", "integer"], "description": description });
    json!({
        "type": "object",
        "description": "A domain event, of at most 1 MiB and 128 levels. Other members are ignored.",
        "required": ["type", "accountId", "data"],
        "properties": {
            "id": identifier("Random when absent. Publishing the same id again within an hour sends nothing."),
            "type": { "type": "string", "minLength": 1, "examples": ["trip.updated"] },
            "accountId": identifier("The account that the event belongs to."),
            "organizations": { "type": "array", "items": { "type": ["string", "integer"] }, "maxItems": 100 },
            "subject": identifier("The resource that changed. Bursts are collapsed per subject."),
            "time": { "type": ["string", "number"], "description": "RFC 3339, or Unix seconds or milliseconds." },
            "data": { "description": "Any JSON value. It is delivered byte for byte." },
            "previous": { "description": "The resource before the change." },
        },
    })
}

fn describe(schema: &mut Value, comment: String) {
    if comment.starts_with(OUTPUT_ONLY) {
        schema["readOnly"] = true.into();
    }
    if !comment.is_empty() {
        schema["description"] = comment.into();
    }
}

/// The comment above a definition in its `.proto` file, on one line.
fn comment(file: &FileDescriptor, path: &[i32]) -> String {
    let mut locations = file
        .file_descriptor_proto()
        .source_code_info
        .iter()
        .flat_map(|info| &info.location);
    let comment = locations
        .find(|location| location.path == path)
        .map(|location| location.leading_comments());
    comment
        .unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

fn content(schema: &Value) -> Value {
    json!({ "application/json": { "schema": schema } })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_published_file_has_not_drifted() {
        // The path is relative, since a cached test may have been built in another clone.
        let path = "../../docs/openapi.json";
        let current = format!("{:#}\n", super::openapi().unwrap());
        if std::env::var_os("HOOKLINE_REGENERATE").is_some() {
            std::fs::write(path, &current).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == current,
            "docs/openapi.json is out of date: run `make generate`"
        );
    }
}
