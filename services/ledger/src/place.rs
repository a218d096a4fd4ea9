//! Where a delivery stands in every list, and the page token that names such a place.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use hookline_model::Timestamp;
use hookline_proto::StoredError;
use hookline_stream::{Offset, Partition};

/// When a delivery was first queued and then, to break ties, where the log says so. It never changes,
/// and no two deliveries share one. Its bytes sort as its fields do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ListPlace {
    pub time: Timestamp,
    pub offset: Offset,
    pub partition: Partition,
    /// Where the change stands among those of its report.
    pub index: u32,
}

impl ListPlace {
    /// Comes after every place.
    pub const END: Bytes = Bytes::from_static(&[0xff; 25]);

    /// Comes after the places before `time`, and before all others.
    pub fn boundary(time: Timestamp) -> Bytes {
        Bytes::copy_from_slice(&sortable(time))
    }

    pub fn to_bytes(self) -> Bytes {
        let Self {
            time,
            offset,
            partition,
            index,
        } = self;
        [
            &sortable(time)[..],
            &offset.to_be_bytes(),
            &partition.to_be_bytes(),
            &index.to_be_bytes(),
        ]
        .concat()
        .into()
    }

    pub fn from_stored(bytes: &[u8]) -> Result<Self, StoredError> {
        let read = || {
            let (time, rest) = bytes.split_first_chunk()?;
            let (offset, rest) = rest.split_first_chunk()?;
            let (partition, index) = rest.split_first_chunk()?;
            Some(Self {
                time: Timestamp::from_micros(i64::from_be_bytes(*time) ^ i64::MIN),
                offset: Offset::from_be_bytes(*offset),
                partition: Partition::from_be_bytes(*partition),
                index: u32::from_be_bytes(index.try_into().ok()?),
            })
        };
        read().ok_or_else(|| StoredError::field("place"))
    }
}

/// With the sign bit flipped, the bytes of a time before the epoch sort before the others.
fn sortable(time: Timestamp) -> [u8; 8] {
    (time.micros() ^ i64::MIN).to_be_bytes()
}

/// Where a page ended. Its text is opaque and safe in a URL, and stays valid through a rebuild.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cursor(pub(crate) ListPlace);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is not the `nextPageToken` of an earlier page")]
pub struct BadCursor;

const CURSOR_VERSION: char = 'a';

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{CURSOR_VERSION}{}", hex::encode(self.0.to_bytes()))
    }
}

impl FromStr for Cursor {
    type Err = BadCursor;

    fn from_str(text: &str) -> Result<Self, BadCursor> {
        let digits = text.strip_prefix(CURSOR_VERSION).ok_or(BadCursor)?;
        let bytes = hex::decode(digits).map_err(|_| BadCursor)?;
        let place = ListPlace::from_stored(&bytes).map_err(|_| BadCursor)?;
        Ok(Self(place))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(micros: i64, offset: Offset, index: u32) -> ListPlace {
        ListPlace {
            time: Timestamp::from_micros(micros),
            offset,
            partition: 3,
            index,
        }
    }

    #[test]
    fn bytes_sort_by_time_and_then_by_the_order_of_the_log() {
        let places = [
            place(-1, 900, 0),
            place(5, 1, 9),
            place(5, 256, 0),
            place(5, 256, 1),
            place(256, 0, 0),
        ];
        assert!(places.map(ListPlace::to_bytes).is_sorted_by(|a, b| a < b));
        let boundary = ListPlace::boundary(Timestamp::from_micros(5));
        assert!(places[0].to_bytes() < boundary && boundary < place(5, 0, 0).to_bytes());
    }

    #[test]
    fn a_cursor_reads_back_and_other_text_is_refused() {
        let cursor = Cursor(place(-7, 8, 9));
        let text = cursor.to_string();
        assert_eq!(text, "a7ffffffffffffff900000000000000080000000300000009");
        assert_eq!(text.parse(), Ok(cursor));
        for other in ["", "1", "é", &text[1..], &text[..47], &format!("{text}00")] {
            assert_eq!(other.parse::<Cursor>(), Err(BadCursor));
        }
    }
}
