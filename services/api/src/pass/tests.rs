use hookline_proto::log::KeyRevoked;
use hookline_proto::log::fact::Kind;
use serde_json::{Value, json};

use super::PassPurpose::{Link, Session};
use super::*;
use crate::fixtures::{
    NOON, assert_refused, client, create_client, delete_client, message, publisher, record,
    registry_with, store_key,
};

const OPERATOR_KEY: &str = "the operator key";
const SECOND: Duration = Duration::from_secs(1);

/// The client `acme` has the keys `key_1` and `key_2`. Passes are issued at noon.
struct Installation {
    registry: Registry,
    operator_key: &'static str,
    now: Timestamp,
}

impl Installation {
    fn new() -> Self {
        let mut registry = registry_with(&["acme", "globex"]);
        for id in ["key_1", "key_2"] {
            let settings = json!({"id": id, "role": "CLIENT", "clientId": "acme"});
            store_key(&mut registry, &format!("secret of {id}"), message(settings));
        }
        Self {
            registry,
            operator_key: OPERATOR_KEY,
            now: NOON,
        }
    }

    fn issue(&self, holder: &Caller, purpose: PassPurpose) -> Result<String, ApiError> {
        issue(holder, purpose, self.now, self.operator_key, &self.registry)
    }

    fn holder_of(&self, pass: &str, purpose: PassPurpose) -> Option<Caller> {
        holder_of(pass, purpose, self.now, self.operator_key, &self.registry)
    }

    fn accepts(&self, pass: &str, purpose: PassPurpose) -> bool {
        self.holder_of(pass, purpose).is_some()
    }

    fn revoke(&mut self, id: &str) {
        let revoked = Kind::KeyRevoked(KeyRevoked { id: id.into() });
        record(&mut self.registry, "acme", revoked);
    }
}

fn visitor_by_link() -> Caller {
    Caller::new(CallerRole::Client("acme".into()), LINK_ACTOR)
}

/// The pass with one claim changed, and its signature as it was.
fn with_claim(pass: &str, name: &str, value: Value) -> String {
    let (claims, signature) = pass.split_once('.').unwrap();
    let claims = BASE64_URL_SAFE_NO_PAD.decode(claims).unwrap();
    let mut claims: Value = serde_json::from_slice(&claims).unwrap();
    claims[name] = value;
    let claims = BASE64_URL_SAFE_NO_PAD.encode(claims.to_string());
    format!("{claims}.{signature}")
}

#[test]
fn a_pass_stands_for_the_caller_that_it_was_issued_to() {
    let hookline = Installation::new();
    for caller in [Caller::operator(), client("acme"), visitor_by_link()] {
        let pass = hookline.issue(&caller, Session).unwrap();
        let holder = hookline.holder_of(&pass, Session).unwrap();
        assert_eq!(holder.role, caller.role);
        assert_eq!(holder.actor, caller.actor);
    }
}

/// Replicas of two releases serve side by side during an upgrade, and must take each other's
/// passes.
#[test]
fn the_form_of_a_pass_does_not_change() {
    let pass = Installation::new()
        .issue(&Caller::operator(), Link)
        .unwrap();
    assert_eq!(
        pass,
        "eyJwdXJwb3NlIjoiTGluayIsImV4cGlyZXNfYXQiOjE3NzU0Nzc3MDAsImFjdG9yIjoib3\
         BlcmF0b3IiLCJjbGllbnQiOm51bGx9.liyaoOvH7Eq2szOxpCwBLemTPIUoKnYQOujmS3FVfew"
    );
}

#[test]
fn a_link_lasts_15_minutes_and_a_session_8_hours() {
    for (purpose, minutes) in [(Link, 15), (Session, 8 * 60)] {
        let mut hookline = Installation::new();
        let pass = hookline.issue(&client("acme"), purpose).unwrap();
        let end = NOON + Duration::from_secs(minutes * 60);

        hookline.now = end - Duration::from_micros(1);
        assert!(hookline.accepts(&pass, purpose), "{purpose:?}");
        hookline.now = end;
        assert!(!hookline.accepts(&pass, purpose), "{purpose:?}");
    }
}

#[test]
fn a_link_is_no_session_and_a_session_is_no_link() {
    let hookline = Installation::new();
    let link = hookline.issue(&Caller::operator(), Link).unwrap();
    let session = hookline.issue(&Caller::operator(), Session).unwrap();
    assert!(!hookline.accepts(&link, Session));
    assert!(!hookline.accepts(&session, Link));
}

#[test]
fn a_pass_with_any_claim_changed_is_refused() {
    let hookline = Installation::new();
    let pass = hookline.issue(&client("acme"), Link).unwrap();
    // Writing a claim back as it was gives the same pass, so only the changes can matter below.
    assert_eq!(with_claim(&pass, "actor", json!("key_1")), pass);

    for (name, value) in [
        ("client", json!(null)),
        ("client", json!(["globex", NOON.micros()])),
        ("actor", json!("key_2")),
        ("expires_at", json!(i64::MAX)),
    ] {
        let changed = with_claim(&pass, name, value);
        assert!(!hookline.accepts(&changed, Link), "{name}");
    }
    let as_session = with_claim(&pass, "purpose", json!("Session"));
    assert!(!hookline.accepts(&as_session, Session));
}

#[test]
fn a_pass_without_the_whole_of_its_own_signature_is_refused() {
    let hookline = Installation::new();
    let pass = hookline.issue(&Caller::operator(), Link).unwrap();
    let (claims, signature) = pass.split_once('.').unwrap();
    let other = hookline.issue(&client("acme"), Link).unwrap();
    let (_, other_signature) = other.split_once('.').unwrap();
    for broken in [
        String::new(),
        ".".into(),
        claims.into(),
        format!("{claims}."),
        format!("{claims}.{}", &signature[..40]),
        format!("{claims}.{other_signature}"),
        format!("{pass}.{signature}"),
    ] {
        assert!(!hookline.accepts(&broken, Link), "{broken}");
    }
}

#[test]
fn revoking_a_key_ends_its_sessions_and_no_others() {
    let mut hookline = Installation::new();
    let by_key = hookline.issue(&client("acme"), Session).unwrap();
    let by_link = hookline.issue(&visitor_by_link(), Session).unwrap();

    hookline.revoke("key_2");
    assert!(hookline.accepts(&by_key, Session));

    hookline.revoke("key_1");
    assert!(!hookline.accepts(&by_key, Session));
    assert!(hookline.accepts(&by_link, Session));
}

#[test]
fn a_pass_ends_with_its_client_and_does_not_work_for_a_later_one_with_that_id() {
    let mut hookline = Installation::new();
    let pass = hookline.issue(&visitor_by_link(), Link).unwrap();

    delete_client(&mut hookline.registry, "acme");
    assert!(!hookline.accepts(&pass, Link));

    create_client(&mut hookline.registry, "acme", NOON + SECOND);
    assert!(!hookline.accepts(&pass, Link));
}

#[test]
fn changing_the_operator_key_ends_every_pass() {
    for caller in [Caller::operator(), client("acme"), visitor_by_link()] {
        let mut hookline = Installation::new();
        let pass = hookline.issue(&caller, Session).unwrap();
        hookline.operator_key = "a new operator key";
        assert!(!hookline.accepts(&pass, Session), "{}", caller.actor);
    }
}

#[test]
fn no_pass_is_issued_to_a_publisher_or_for_an_unknown_client() {
    let hookline = Installation::new();
    assert_refused(
        hookline.issue(&publisher(Some("acme")), Session),
        Code::PermissionDenied,
        "a publisher key only publishes events",
    );
    assert_refused(
        hookline.issue(&client("initech"), Link),
        Code::NotFound,
        "there is no client with this id",
    );
}
