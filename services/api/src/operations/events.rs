//! Publishing. An event is written as any producer might write it, and the router takes it from
//! there.

use std::collections::HashSet;

use bytes::Bytes;
use hookline_model::Client;
use hookline_model::event::{self, Event, EventError, PROTOBUF, TraceContext};
use hookline_proto::v1;
use hookline_stream::{Outgoing, Topic};
use hookline_telemetry::metrics::EVENTS_PUBLISHED;
use hookline_telemetry::trace::{self, Describe, Parent};
use prost::Message;

use super::checks;
use super::tenants::tenant;
use crate::error::invalid;
use crate::{Api, ApiError, Caller, CallerRole, Code};

const MAX_BATCH: usize = 1000;

pub async fn publish_one(
    api: &Api,
    caller: &Caller,
    request: v1::PublishEventRequest,
) -> Result<v1::PublishEventResponse, ApiError> {
    let event = event::check(request.event.unwrap_or_default())?;
    let ids = append(api, caller, vec![(event, TraceContext::default())]).await?;
    Ok(v1::PublishEventResponse { id: ids.concat() })
}

pub async fn publish_batch(
    api: &Api,
    caller: &Caller,
    request: v1::PublishEventsRequest,
) -> Result<v1::PublishEventsResponse, ApiError> {
    let events = check_each(request.events, |event| {
        Ok((event::check(event)?, TraceContext::default()))
    })?;
    Ok(v1::PublishEventsResponse {
        ids: append(api, caller, events).await?,
    })
}

/// Checks a whole batch, naming the first bad event by its index.
pub fn check_each<T, U>(
    events: Vec<T>,
    check: impl Fn(T) -> Result<U, EventError>,
) -> Result<Vec<U>, ApiError> {
    checks::at_most("events", &events, MAX_BATCH)?;
    events
        .into_iter()
        .enumerate()
        .map(|(index, event)| {
            check(event).map_err(|error| invalid(&format!("events[{index}]"), error))
        })
        .collect()
}

/// Checks the events of a key that publishes for one client. An event reaches every client that was
/// granted its account or one of its organizations, so each of those must be this client's.
fn check_all_belong_to(client: &Client, events: &[(Event, TraceContext)]) -> Result<(), ApiError> {
    let own: HashSet<_> = client.grants().chain([client.id.as_str()]).collect();
    let mut named = events
        .iter()
        .flat_map(|(event, _)| event.organizations.iter().chain([&event.account_id]));
    match named.find(|id| !own.contains(id.as_str())) {
        Some(id) => Err(Code::PermissionDenied.because(format!(
            "the key publishes for {}, and not for {id}",
            client.id
        ))),
        None => Ok(()),
    }
}

/// Returns the ids of the events, which have been checked, once they are durable. An event with no
/// trace of its own joins the call's.
pub async fn append(
    api: &Api,
    caller: &Caller,
    events: Vec<(Event, TraceContext)>,
) -> Result<Vec<String>, ApiError> {
    if let CallerRole::Publisher(Some(client)) = &caller.role {
        let registry = api.registry.read();
        check_all_belong_to(&tenant(&registry, client.as_str())?.client, &events)?;
    }
    let mut ids = Vec::new();
    let mut records = Vec::new();
    let mut spans = Vec::new();
    for (mut event, own_trace) in events {
        if event.id.is_empty() {
            event.id = uuid::Uuid::new_v4().to_string();
        }
        let TraceContext {
            mut traceparent,
            tracestate,
        } = if own_trace.traceparent.is_empty() {
            caller.trace.clone()
        } else {
            own_trace
        };
        if let Some(parent) = Parent::of(&traceparent, &tracestate) {
            let span = parent.start_sending(&trace::own_topic(Topic::Events.name()));
            traceparent = span.traceparent();
            spans.push(span.about(&event));
        }
        let headers = [
            ("content-type", Bytes::from(PROTOBUF)),
            ("traceparent", traceparent.into()),
            ("tracestate", tracestate.into()),
        ];
        records.push(Outgoing {
            topic: Topic::Events,
            key: format!("{} {}", event.account_id, event.subject).into(),
            value: event.encode_to_vec().into(),
            headers: headers
                .into_iter()
                .filter(|(_, value)| !value.is_empty())
                .map(|(name, value)| (name.into(), value))
                .collect(),
        });
        ids.push(event.id);
    }
    let written = api.log.append(records).await;
    trace::end_after_write(spans, &written);
    written?;
    EVENTS_PUBLISHED.add(ids.len() as u64);
    Ok(ids)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fixtures::{assert_invalid, assert_refused, message};

    /// Checks a batch from a key of `acme`, which has been granted `biz_1`.
    fn check_for_acme(accounts_and_organizations: &[(&str, &[&str])]) -> Result<(), ApiError> {
        let acme = Client::new(message(
            json!({"id": "acme", "organizations": [{"id": "biz_1"}]}),
        ));
        let mut events = Vec::new();
        for (account, organizations) in accounts_and_organizations {
            let event = message(json!({"accountId": account, "organizations": organizations}));
            events.push((event, TraceContext::default()));
        }
        check_all_belong_to(&acme, &events)
    }

    #[test]
    fn a_clients_publisher_may_name_its_account_and_its_grants() {
        let events: [(_, &[_]); 3] = [("acme", &[]), ("acme", &["biz_1"]), ("biz_1", &[])];
        assert_eq!(check_for_acme(&events), Ok(()));
    }

    #[test]
    fn one_foreign_account_or_organization_refuses_the_whole_batch() {
        assert_refused(
            check_for_acme(&[("acme", &[]), ("globex", &["biz_1"])]),
            Code::PermissionDenied,
            "the key publishes for acme, and not for globex",
        );
        assert_refused(
            check_for_acme(&[("acme", &["biz_1", "biz_2"])]),
            Code::PermissionDenied,
            "the key publishes for acme, and not for biz_2",
        );
    }

    #[test]
    fn a_batch_holds_at_most_1000_events() {
        assert_eq!(check_each(vec![(); 1000], Ok).unwrap().len(), 1000);
        assert_invalid(
            check_each(vec![(); 1001], Ok),
            "events: has more entries than the limit of 1000",
        );
    }
}
