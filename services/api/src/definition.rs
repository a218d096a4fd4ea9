//! The API as `proto/` defines it: its methods and their routes, read from the protobuf
//! descriptors.

use std::sync::LazyLock;

use hookline_proto::v1::Route;
use prost::Name;
use prost_reflect::{
    DescriptorPool, DynamicMessage, FieldDescriptor, MessageDescriptor, MethodDescriptor,
};

use crate::ApiError;
use crate::error::internal;

pub struct ApiDefinition {
    pub pool: DescriptorPool,
    pub methods: Vec<ApiMethod>,
}

pub struct ApiMethod {
    pub descriptor: MethodDescriptor,
    pub route: Route,
}

impl ApiMethod {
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

    /// The message that a REST body holds.
    pub fn body_type(&self) -> MessageDescriptor {
        self.body_field()
            .and_then(|field| field.kind().as_message().cloned())
            .unwrap_or_else(|| self.descriptor.input())
    }
}

pub fn definition() -> Result<&'static ApiDefinition, ApiError> {
    static DEFINITION: LazyLock<Option<ApiDefinition>> = LazyLock::new(read_definition);
    DEFINITION
        .as_ref()
        .ok_or_else(|| internal("the protobuf descriptors cannot be read"))
}

fn read_definition() -> Option<ApiDefinition> {
    let pool = DescriptorPool::decode(hookline_proto::DESCRIPTORS).ok()?;
    let route_option = pool.get_extension_by_name("hookline.v1.route")?;
    let mut methods = Vec::new();
    for service in pool.services() {
        for descriptor in service.methods() {
            let options = descriptor.options();
            let route = options.get_extension(&route_option);
            let route = route.as_message()?.transcode_to().ok()?;
            methods.push(ApiMethod { descriptor, route });
        }
    }
    Some(ApiDefinition { pool, methods })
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

/// Finds a field by its name in JSON or in protobuf.
pub fn field_named(descriptor: &MessageDescriptor, key: &str) -> Option<FieldDescriptor> {
    descriptor
        .get_field_by_json_name(key)
        .or_else(|| descriptor.get_field_by_name(key))
}
