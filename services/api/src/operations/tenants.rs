//! Finds a client and its webhooks in the registry, for the operations that name one.

use hookline_registry::{Registry, Tenant};

use crate::ApiError;
use crate::error::not_found;

/// It does not ask whether the caller may see this client.
pub fn tenant<'a>(registry: &'a Registry, id: &str) -> Result<&'a Tenant, ApiError> {
    registry.tenant(id).ok_or_else(|| not_found("client"))
}
