//! Lists the event types in the operator's catalogue.

use hookline_proto::v1;

use crate::{Api, ApiError, Caller};

pub async fn list(
    api: &Api,
    _: &Caller,
    _: v1::ListEventTypesRequest,
) -> Result<v1::ListEventTypesResponse, ApiError> {
    let event_types = api
        .policy
        .catalogue
        .iter()
        .map(|(name, entry)| v1::EventType {
            name: name.into(),
            description: entry.description.clone(),
            example: entry.example.clone().unwrap_or_default(),
            thin: entry.thin.clone().unwrap_or_default(),
        });
    Ok(v1::ListEventTypesResponse {
        event_types: event_types.collect(),
    })
}
