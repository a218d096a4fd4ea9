//! What goes into a statement and comes out of one: integers and bytes, and never NULL.

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};

#[derive(Clone, Debug)]
pub enum Value {
    Int(i64),
    Blob(Bytes),
}

impl Value {
    pub fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(*int),
            Self::Blob(_) => None,
        }
    }

    pub fn as_blob(&self) -> Option<&[u8]> {
        match self {
            Self::Int(_) => None,
            Self::Blob(blob) => Some(blob),
        }
    }
}

/// A statement's parameters, from `$1` on, or the columns of a row that is to be inserted.
#[derive(Clone, Debug)]
pub struct Values(pub Vec<Value>);

macro_rules! values {
    ($($value:expr),* $(,)?) => {
        $crate::sql::Values(vec![$($crate::sql::Value::from($value)),*])
    };
}
pub(crate) use values;

macro_rules! value_from {
    ($($value:ident: $type:ty => $converted:expr,)*) => {
        $(impl From<$type> for Value {
            fn from($value: $type) -> Self {
                $converted
            }
        })*
    };
}

value_from! {
    int: i64 => Self::Int(int),
    int: i32 => Self::Int(int.into()),
    count: usize => Self::Int(count.try_into().unwrap_or(i64::MAX)),
    time: Timestamp => Self::Int(time.micros()),
    blob: Bytes => Self::Blob(blob),
    text: &str => Self::Blob(Bytes::copy_from_slice(text.as_bytes())),
    id: DeliveryId => Self::Blob(id.to_bytes()),
    id: WebhookId => Self::Blob(id.to_bytes()),
}
