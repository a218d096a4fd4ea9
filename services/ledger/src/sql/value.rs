//! What goes into a statement and comes out of one: integers and bytes, and never NULL.

use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};

#[derive(Clone, Debug)]
pub enum Value {
    Int(i64),
    Blob(Bytes),
}

/// A statement's parameters, or one row of its answer.
#[derive(Clone, Debug)]
pub struct Values(pub Vec<Value>);

macro_rules! values {
    ($($value:expr),* $(,)?) => {
        $crate::sql::Values(vec![$($crate::sql::Value::from($value)),*])
    };
}
pub(crate) use values;

/// A column of the other type, which the schema rules out, reads as zero or as empty.
impl Values {
    pub fn int(&self, column: usize) -> i64 {
        match self.0.get(column) {
            Some(Value::Int(int)) => *int,
            _ => 0,
        }
    }

    pub fn blob(&self, column: usize) -> Bytes {
        match self.0.get(column) {
            Some(Value::Blob(blob)) => blob.clone(),
            _ => Bytes::new(),
        }
    }
}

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
