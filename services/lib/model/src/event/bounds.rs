//! How large an event may be.

pub const MAX_EVENT_BYTES: usize = 1 << 20;
/// Counting the event's own object, so its `data` may nest one level less.
pub const MAX_DEPTH: usize = 128;
pub const MAX_IDENTIFIER_BYTES: usize = 512;
pub const MAX_ORGANIZATIONS: usize = 100;
