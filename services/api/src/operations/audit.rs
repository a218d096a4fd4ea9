//! The audit trail, which is the registry's own log.

use hookline_proto::v1;
use hookline_registry::AuditEntry;

use super::paging;
use crate::{Api, ApiError, Caller};

pub async fn list(
    api: &Api,
    _: &Caller,
    request: v1::ListAuditEntriesRequest,
) -> Result<v1::ListAuditEntriesResponse, ApiError> {
    let (size, after) = paging::read(request.pagination, |text| {
        Some(paging::parse_place(text)?.0)
    })?;
    let registry = api.registry.read();
    let earlier = &registry.audit()[..registry
        .audit()
        .partition_point(|entry| after.is_none_or(|after| entry.offset < after))];
    let mut entries = earlier
        .iter()
        .rev()
        .filter(|entry| request.client_id.is_empty() || entry.client.as_str() == request.client_id);
    let page: Vec<_> = entries.by_ref().take(size).collect();
    let next_page_token = paging::token(
        entries
            .next()
            .and(page.last())
            .map(|last| paging::place(last.offset, "")),
    );
    Ok(v1::ListAuditEntriesResponse {
        entries: page.into_iter().map(view).collect(),
        next_page_token,
    })
}

fn view(entry: &AuditEntry) -> v1::AuditEntry {
    v1::AuditEntry {
        time: Some(entry.time.into()),
        actor: entry.actor.to_string(),
        action: entry.action.into(),
        client_id: entry.client.to_string(),
        resource_id: entry.resource.to_string(),
        summary: entry.summary.to_string(),
    }
}
