//! What a state holds, and how a change to it is written down.

use bytes::Bytes;

/// A key and its value.
pub(super) type Entry = (Vec<u8>, Bytes);

/// A key and its new value, or `None` where it was deleted.
pub type Change = (Vec<u8>, Option<Bytes>);
