//! What the tests share: callers, messages written as JSON, and a registry that needs no log.

use hookline_model::Timestamp;
use hookline_proto::log::fact::Kind;
use hookline_proto::{log, v1};
use hookline_registry::{Applied, Registry};
use prost::Name;
use serde_json::Value;

use crate::auth::hash_key;
use crate::{ApiError, Caller, CallerRole, Code, from_json};

/// 2026-04-06T12:00:00Z.
pub const NOON: Timestamp = Timestamp::from_seconds(1_775_476_800);

/// The holder of the client key `key_1`.
pub fn client(id: &str) -> Caller {
    Caller::new(CallerRole::Client(id.into()), "key_1")
}

pub fn publisher(client: Option<&str>) -> Caller {
    Caller::new(CallerRole::Publisher(client.map(Into::into)), "key_2")
}

pub fn message<M: Name + Default>(json: Value) -> M {
    from_json(json).unwrap()
}

/// Asserts that a call was refused with exactly this code and this message.
#[track_caller]
pub fn assert_refused<T>(result: Result<T, ApiError>, code: Code, message: &str) {
    let Err(error) = result else {
        panic!("it was accepted, and not refused with: {message}");
    };
    assert_eq!((error.code, error.message.as_str()), (code, message));
}

#[track_caller]
pub fn assert_invalid<T>(result: Result<T, ApiError>, message: &str) {
    assert_refused(result, Code::InvalidArgument, message);
}

/// Applies a fact about `client`, as if it had been read from the log.
pub fn record(registry: &mut Registry, client: &str, kind: Kind) {
    let fact = log::Fact {
        client_id: client.into(),
        based_on: registry.version(&client.into()),
        kind: Some(kind),
        ..Default::default()
    };
    let applied = registry.apply(registry.next_offset(), fact).unwrap();
    assert_eq!(applied, Applied::Yes);
}

/// A registry in which these clients were created at [`NOON`].
pub fn registry_with(clients: &[&str]) -> Registry {
    let mut registry = Registry::default();
    for id in clients {
        create_client(&mut registry, id, NOON);
    }
    registry
}

pub fn create_client(registry: &mut Registry, id: &str, now: Timestamp) {
    let client = v1::Client {
        id: id.into(),
        created_time: Some(now.into()),
        ..Default::default()
    };
    record(registry, id, Kind::ClientPut(client));
}

pub fn delete_client(registry: &mut Registry, id: &str) {
    record(registry, id, Kind::ClientDeleted(log::ClientDeleted {}));
}

pub fn store_key(registry: &mut Registry, key: &str, settings: v1::Key) {
    let client = settings.client_id.clone();
    let stored = log::Key {
        settings: Some(settings),
        sha256: hash_key(key).into(),
    };
    record(registry, &client, Kind::KeyCreated(stored));
}
