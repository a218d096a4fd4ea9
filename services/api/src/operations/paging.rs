//! Pages. A token names the last item and not a position, so a list that grows skips and repeats nothing.
//! Those of webhooks and deliveries fit the 64 characters that programs written for MoeGo allow.

use std::cmp::Reverse;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_ledger::{Cursor, Page};
use hookline_model::Timestamp;
use hookline_proto::v1::{Interval, Pagination};

use crate::ApiError;
use crate::error::invalid;

const DEFAULT_SIZE: usize = 20;
const MAX_SIZE: usize = 500;

/// The size of the page, and what the last one ended with.
pub fn read<T>(
    pagination: Option<Pagination>,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<(usize, Option<T>), ApiError> {
    let Pagination {
        page_size,
        page_token,
    } = pagination.unwrap_or_default();
    let size = match usize::try_from(page_size)
        .map_err(|_| invalid("pagination.pageSize", "must not be negative"))?
    {
        0 => DEFAULT_SIZE,
        size => size.min(MAX_SIZE),
    };
    if matches!(page_token.as_str(), "" | "1") {
        return Ok((size, None));
    }
    let last = parse(&page_token);
    Ok((
        size,
        Some(last.ok_or_else(|| {
            invalid(
                "pagination.pageToken",
                "is not the `nextPageToken` of an earlier page",
            )
        })?),
    ))
}

pub fn token(last: Option<impl ToString>) -> String {
    last.map(|last| last.to_string()).unwrap_or_default()
}

/// The text of a place in one of the registry's lists.
pub fn place(number: i64, id: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode([&number.to_be_bytes(), id.as_bytes()].concat())
}

pub fn parse_place(text: &str) -> Option<(i64, String)> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
    let (number, id) = bytes.split_first_chunk()?;
    Some((i64::from_be_bytes(*number), str::from_utf8(id).ok()?.into()))
        .filter(|(number, _)| (0..1 << 56).contains(number))
}

pub fn ledger_page(pagination: Option<Pagination>) -> Result<Page, ApiError> {
    read(pagination, |text| text.parse::<Cursor>().ok()).map(|(size, after)| Page { size, after })
}

/// One page of what the registry holds, and the next page's token. `key` gives an item's creation time and id.
pub fn newest_first<'a, T: Copy>(
    items: impl Iterator<Item = T>,
    pagination: Option<Pagination>,
    key: impl Fn(T) -> (Option<prost_types::Timestamp>, &'a str),
) -> Result<(Vec<T>, String), ApiError> {
    let order = |item| {
        let (created, id) = key(item);
        (Timestamp::from(created.unwrap_or_default()).micros(), id)
    };
    let (size, after) = read(pagination, parse_place)?;
    let mut page: Vec<_> = items
        .filter(|item| {
            after
                .as_ref()
                .is_none_or(|(time, id)| order(*item) < (*time, id))
        })
        .collect();
    let has_more = page.len() > size;
    if has_more {
        page.select_nth_unstable_by_key(size, |item| Reverse(order(*item)));
        page.truncate(size);
    }
    page.sort_unstable_by_key(|item| Reverse(order(*item)));
    let last = page
        .last()
        .filter(|_| has_more)
        .map(|last| order(*last))
        .map(|(time, id)| place(time, id));
    Ok((page, token(last)))
}

/// The start, inclusive, and the end, exclusive.
pub fn bounds(
    field: &str,
    interval: Option<Interval>,
) -> Result<(Option<Timestamp>, Option<Timestamp>), ApiError> {
    let Interval {
        start_time,
        end_time,
    } = interval.unwrap_or_default();
    match (
        start_time.map(Timestamp::from),
        end_time.map(Timestamp::from),
    ) {
        (Some(start), Some(end)) if end < start => {
            Err(invalid(field, "endTime is before startTime"))
        }
        bounds => Ok(bounds),
    }
}
