//! Lists the records that could not be read as events, and publishes one again once it is mended.

use std::collections::BTreeMap;

use hookline_model::event::{self, Headers};
use hookline_model::{Timestamp, derived_uuid};
use hookline_proto::{log, v1};

use super::{events, paging};
use crate::error::{invalid, not_found};
use crate::{Api, ApiError, Caller};

pub async fn list(
    api: &Api,
    _: &Caller,
    request: v1::ListDeadLettersRequest,
) -> Result<v1::ListDeadLettersResponse, ApiError> {
    let page = api
        .ledger
        .dead_letters(paging::ledger_page(request.pagination)?)
        .await?;
    Ok(v1::ListDeadLettersResponse {
        dead_letters: page.items.into_iter().map(view).collect(),
        next_page_token: paging::ledger_token(page.next),
    })
}

fn view((id, letter): (i64, log::DeadLetter)) -> v1::DeadLetter {
    let log::DeadLetter {
        topic,
        partition,
        offset,
        reason,
        key,
        value,
        truncated,
        ..
    } = letter;
    let mut headers = BTreeMap::<_, v1::HeaderValues>::new();
    for header in letter.headers {
        headers
            .entry(header.name)
            .or_default()
            .values
            .push(String::from_utf8_lossy(&header.value).into_owned());
    }
    let created_time = Some(Timestamp::from_micros(letter.time).into());
    v1::DeadLetter {
        id: id.to_string(),
        topic,
        partition,
        offset,
        reason,
        created_time,
        key,
        headers,
        value,
        truncated,
    }
}

/// An event with no id gets one from the dead letter's topic, partition and offset, so that
/// republishing it twice sends it once.
pub async fn republish(
    api: &Api,
    caller: &Caller,
    request: v1::RepublishDeadLetterRequest,
) -> Result<v1::PublishEventResponse, ApiError> {
    let id = request.id.parse().map_err(|_| not_found("dead letter"))?;
    let letter = api
        .ledger
        .dead_letter(id)
        .await?
        .ok_or_else(|| not_found("dead letter"))?;
    if letter.truncated && request.value.is_empty() {
        return Err(invalid(
            "value",
            "is required, since the record was too large to keep",
        ));
    }
    let mut headers = Vec::new();
    for header in letter.headers {
        headers.push((header.name, header.value));
    }
    for (name, value) in request.headers {
        headers.push((name, value.into()));
    }
    let value = if request.value.is_empty() {
        letter.value
    } else {
        request.value
    };
    let read = event::from_record(Some(&value), Headers(&headers))
        .map_err(|error| invalid("value", error))?;
    let (mut event, trace) = read.ok_or_else(|| invalid("value", "is not an event"))?;
    if event.id.is_empty() {
        event.id = derived_uuid(&[
            letter.topic.as_bytes(),
            &letter.partition.to_be_bytes(),
            &letter.offset.to_be_bytes(),
        ])
        .to_string();
    }
    if event.time.is_none() && letter.published_at > 0 {
        event.time = Some(Timestamp::from_micros(letter.published_at).into());
    }
    let ids = events::append(api, caller, vec![(event, trace)]).await?;
    Ok(v1::PublishEventResponse { id: ids.concat() })
}
