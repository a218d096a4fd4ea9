//! Lanes, which let three indexes answer every filter without reading a row that does not match.
//!
//! A lane holds the deliveries that no filter but time can tell apart: those of one status and
//! event type, successes or not, and tests or not. Each delivery is in one lane of the whole ledger, one of its client
//! and one of its webhook, and each of the three is indexed by lane and then by place. So a filter is
//! a choice of lanes, and a page is a merge of their ends. Its cost follows the number of lanes and
//! the size of the page, and not the number of deliveries.

use bytes::Bytes;
use hookline_model::WebhookId;
use hookline_proto::StoredError;
use hookline_proto::v1::webhook_delivery::Status;

use crate::LedgerError;
use crate::sql::{Transaction, values};

/// This byte is in no UTF-8 text and starts no lane, so it can end a client's id, and it sorts after
/// every lane of a scope.
const BEYOND: u8 = 0xff;
/// Twice what an event may have, and well within what PostgreSQL can index.
const MAX_KEY_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexLane<'a> {
    pub status: Status,
    /// As the filter `success` has it. A delivery that is still to be tried has none.
    pub success: Option<bool>,
    pub test: bool,
    pub event_type: &'a str,
}

/// Whose deliveries a lane holds. Each scope has its own column and index.
#[derive(Clone, Copy, Debug)]
pub enum LaneScope<'a> {
    Everyone,
    Client(&'a str),
    Webhook(WebhookId),
}

/// As much of `text` as goes into an index.
pub fn indexed(text: &str) -> &str {
    let end = (0..=text.len().min(MAX_KEY_BYTES)).rfind(|end| text.is_char_boundary(*end));
    &text[..end.unwrap_or_default()]
}

impl LaneScope<'_> {
    pub fn column(self) -> &'static str {
        match self {
            Self::Everyone => "lane",
            Self::Client(_) => "client_lane",
            Self::Webhook(_) => "webhook_lane",
        }
    }

    /// What all of the scope's keys start with, and no other key of its column.
    pub fn prefix(self) -> Vec<u8> {
        let mut prefix = Vec::with_capacity(64);
        match self {
            Self::Everyone => {}
            Self::Client(client) => prefix.extend(client.bytes().chain([BEYOND])),
            Self::Webhook(webhook) => prefix.extend_from_slice(webhook.as_bytes()),
        }
        prefix
    }

    pub fn key(self, lane: IndexLane) -> Bytes {
        let success = match lane.success {
            None => 0,
            Some(false) => 1,
            Some(true) => 2,
        };
        let mut key = self.prefix();
        key.extend_from_slice(&[lane.status as u8, success, lane.test.into()]);
        key.extend_from_slice(indexed(lane.event_type).as_bytes());
        key.into()
    }

    pub fn lane(self, key: &[u8]) -> Result<IndexLane<'_>, StoredError> {
        let read = || {
            let (&[status, success, test], event_type) =
                key.strip_prefix(&*self.prefix())?.split_first_chunk()?;
            Some(IndexLane {
                status: Status::try_from(i32::from(status)).ok()?,
                success: match success {
                    0 => None,
                    2 => Some(true),
                    _ => Some(false),
                },
                test: test != 0,
                event_type: str::from_utf8(event_type).ok()?,
            })
        };
        read().ok_or_else(|| StoredError::field("lane"))
    }

    /// The keys of the lanes that hold a delivery. It hops through the index, with one look for each.
    pub async fn keys(self, transaction: &mut Transaction) -> Result<Vec<Bytes>, LedgerError> {
        let column = self.column();
        // Backwards, because what retention has removed lingers in PostgreSQL at the start of a lane.
        let sql = format!(
            "WITH RECURSIVE hops (found) AS (
               SELECT $2
               UNION ALL
               SELECT (SELECT {column} FROM deliveries WHERE {column} > $1 AND {column} < found
                       ORDER BY {column} DESC LIMIT 1)
               FROM hops WHERE found IS NOT NULL)
             SELECT found FROM hops WHERE found < $2"
        );
        let start = Bytes::from(self.prefix());
        let end = Bytes::from([self.prefix(), vec![BEYOND]].concat());
        let found = transaction.query(&sql, values![start, end]).await?;
        found.read(|row| row.blob("found"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LANE: IndexLane = IndexLane {
        status: Status::Retrying,
        success: Some(false),
        test: true,
        event_type: "a.b",
    };

    #[test]
    fn a_key_keeps_its_bytes_between_releases_and_reads_back() {
        let key = LaneScope::Client("12").key(LANE);
        assert_eq!(key, &b"12\xff\x02\x01\x01a.b"[..]);
        assert_eq!(LaneScope::Client("12").lane(&key).unwrap(), LANE);
    }

    #[test]
    fn a_client_has_no_lane_of_one_whose_id_starts_with_its_own() {
        assert!(
            !LaneScope::Client("123")
                .key(LANE)
                .starts_with(&LaneScope::Client("12").prefix())
        );
    }

    #[test]
    fn overlong_text_is_cut_between_characters() {
        assert_eq!(indexed(&"€".repeat(400)), "€".repeat(341));
    }
}
