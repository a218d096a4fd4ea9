//! The framing of every stored value: one byte of format version, then a message.
//!
//! A release that meets a version it does not know must stop. Skipping the value would lose it.

use bytes::{Buf, Bytes};
use prost::Message;

use crate::log;

const VERSION: u8 = 1;

/// Why a stored value could not be read.
#[derive(Debug, thiserror::Error)]
pub enum StoredError {
    #[error(
        "it has format version {0}, and this release reads version {VERSION}: upgrade Hookline"
    )]
    Version(u8),
    #[error("it is of a kind that this release does not know: upgrade Hookline")]
    UnknownKind,
    #[error("it is damaged: {0}")]
    Damaged(String),
}

impl StoredError {
    /// The error for a field that is missing or malformed.
    pub fn field(name: &str) -> Self {
        Self::Damaged(format!("its {name} is missing or malformed"))
    }
}

/// A message that is kept in a topic, a changelog or the ledger.
pub trait Stored: Message + Default {
    fn to_stored(&self) -> Bytes {
        let mut stored = Vec::with_capacity(1 + self.encoded_len());
        stored.push(VERSION);
        self.encode_raw(&mut stored);
        stored.into()
    }

    /// The message's `bytes` fields share the memory of `stored`.
    fn from_stored(mut stored: Bytes) -> Result<Self, StoredError> {
        match stored.try_get_u8() {
            Ok(VERSION) => {
                Self::decode(stored).map_err(|error| StoredError::Damaged(error.to_string()))
            }
            Ok(other) => Err(StoredError::Version(other)),
            Err(_) => Err(StoredError::Damaged("it is empty".into())),
        }
    }
}

impl Stored for log::Attempt {}
impl Stored for log::Burst {}
impl Stored for log::DeadLetter {}
impl Stored for log::Delivery {}
impl Stored for log::Dispatch {}
impl Stored for log::Edit {}
impl Stored for log::Envelope {}
impl Stored for log::Fact {}
impl Stored for log::Finished {}
impl Stored for log::Ownership {}
impl Stored for log::Report {}
impl Stored for log::Secrets {}
impl Stored for log::Standing {}
impl Stored for log::Ticket {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_starts_with_its_format_version() {
        let stored = log::Ownership { released: true }.to_stored();
        assert_eq!(stored.as_ref(), [1, 0x08, 1]);
        assert!(log::Ownership::from_stored(stored).unwrap().released);
    }

    #[test]
    fn a_later_version_is_refused() {
        let error = log::Ownership::from_stored(Bytes::from_static(&[2, 0x08, 1])).unwrap_err();
        assert!(matches!(error, StoredError::Version(2)));
    }
}
