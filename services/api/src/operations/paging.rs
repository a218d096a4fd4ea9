//! Divides lists into pages.
//!
//! A page token names the last item of a page and not a position, so a list that grows between two
//! calls skips and repeats nothing. The tokens for webhooks and deliveries fit in 64 characters,
//! which is all that programs written for MoeGo's API allow.

use std::cmp::Reverse;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_ledger::{Cursor, Page};
use hookline_model::Timestamp;
use hookline_proto::v1::Pagination;

use crate::ApiError;
use crate::error::invalid;

const DEFAULT_SIZE: usize = 20;
const MAX_SIZE: usize = 500;
/// A token for the registry's lists holds a time in microseconds or an offset, and both are below
/// this. The bound refuses most text that merely happens to be base64.
const TOKEN_NUMBER_BOUND: i64 = 1 << 56;

/// The size of the page, and the item that the page before it ended with. `parse` reads a token.
pub fn size_and_start<T>(
    pagination: Option<Pagination>,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<(usize, Option<T>), ApiError> {
    let pagination = pagination.unwrap_or_default();
    let size = match usize::try_from(pagination.page_size) {
        Ok(0) => DEFAULT_SIZE,
        Ok(size) => size.min(MAX_SIZE),
        Err(_) => return Err(invalid("pagination.pageSize", "must not be negative")),
    };
    // Programs written for MoeGo's API ask for the first page with the token "1".
    if matches!(pagination.page_token.as_str(), "" | "1") {
        return Ok((size, None));
    }
    match parse(&pagination.page_token) {
        Some(last) => Ok((size, Some(last))),
        None => Err(invalid(
            "pagination.pageToken",
            "is not the `nextPageToken` of an earlier page",
        )),
    }
}

/// The `nextPageToken` of one of the ledger's lists, which is empty on the last page.
pub fn ledger_token(next: Option<Cursor>) -> String {
    next.map(|cursor| cursor.to_string()).unwrap_or_default()
}

/// The token for an item of one of the registry's lists, which are ordered by a number and an id.
pub fn registry_token(number: i64, id: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode([&number.to_be_bytes(), id.as_bytes()].concat())
}

pub fn parse_registry_token(token: &str) -> Option<(i64, String)> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(token).ok()?;
    let (number, id) = bytes.split_first_chunk()?;
    let number = i64::from_be_bytes(*number);
    if !(0..TOKEN_NUMBER_BOUND).contains(&number) {
        return None;
    }
    Some((number, str::from_utf8(id).ok()?.into()))
}

pub fn ledger_page(pagination: Option<Pagination>) -> Result<Page, ApiError> {
    let (size, after) = size_and_start(pagination, |token| token.parse::<Cursor>().ok())?;
    Ok(Page { size, after })
}

/// One page of what the registry holds, and the next page's token. `key` gives an item's creation
/// time and id.
pub fn newest_first<'a, T: Copy>(
    items: impl Iterator<Item = T>,
    pagination: Option<Pagination>,
    key: impl Fn(T) -> (Option<prost_types::Timestamp>, &'a str),
) -> Result<(Vec<T>, String), ApiError> {
    let order = |item| {
        let (created, id) = key(item);
        (Timestamp::from(created.unwrap_or_default()).micros(), id)
    };
    let (size, after) = size_and_start(pagination, parse_registry_token)?;
    let is_after_last_page = |item: &T| match &after {
        Some((time, id)) => order(*item) < (*time, id),
        None => true,
    };
    let mut page: Vec<_> = items.filter(is_after_last_page).collect();
    let has_more = page.len() > size;
    if has_more {
        // The newest are picked out first, so that only one page is sorted and not the whole list.
        page.select_nth_unstable_by_key(size, |item| Reverse(order(*item)));
        page.truncate(size);
    }
    page.sort_unstable_by_key(|item| Reverse(order(*item)));
    let mut next_page_token = String::new();
    if has_more && let Some(last) = page.last() {
        let (time, id) = order(*last);
        next_page_token = registry_token(time, id);
    }
    Ok((page, next_page_token))
}
