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
    let (size, after) = paging::size_and_start(request.pagination, paging::parse_registry_token)?;
    let registry = api.registry.read();
    // The registry keeps its entries oldest first, and the list gives them newest first.
    let mut earlier = registry.audit();
    if let Some((last_listed, _)) = after {
        earlier = &earlier[..earlier.partition_point(|entry| entry.offset < last_listed)];
    }
    let mut entries = earlier
        .iter()
        .rev()
        .filter(|entry| request.client_id.is_empty() || entry.client.as_str() == request.client_id);
    let page: Vec<_> = entries.by_ref().take(size).collect();
    let has_more = entries.next().is_some();
    let next_page_token = match page.last() {
        Some(last) if has_more => paging::registry_token(last.offset, ""),
        _ => String::new(),
    };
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
