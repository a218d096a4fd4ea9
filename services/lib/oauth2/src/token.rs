//! A token, and how long it is good for.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_model::Timestamp;
use serde_json::Value;

/// It has no `Debug`, since `value` is a secret.
pub struct AccessToken {
    pub value: String,
    expires_in: Option<Duration>,
}

/// How a caller works out when a token ends.
#[derive(Clone, Copy, Debug)]
pub struct LifetimeRule {
    /// The life of a token that does not say.
    pub assumed: Duration,
    /// The most that is believed of a token that does.
    pub longest: Option<Duration>,
    pub expiry_claim: ExpiryClaim,
}

/// What to make of the `exp` claim of a token that is a JWT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiryClaim {
    /// The token is taken to be opaque.
    Ignored,
    /// The token ends at the claim if that comes first. Some issuers hand one token out again and
    /// again, each time with its whole life in `expires_in`.
    Heeded,
}

impl AccessToken {
    /// The token in an endpoint's JSON answer. `expires_in` may be a number, or a number in a string.
    pub fn from_answer(answer: &Value) -> Option<Self> {
        let seconds = match &answer["expires_in"] {
            Value::String(text) => text.parse().ok(),
            other => other.as_u64(),
        };
        Some(Self {
            value: answer["access_token"].as_str()?.to_owned(),
            expires_in: seconds.map(Duration::from_secs),
        })
    }

    /// When the token ends. The caller decides how much sooner to fetch the next.
    pub fn expires_at(&self, received_at: Timestamp, rule: LifetimeRule) -> Timestamp {
        let answered = self.expires_in.map(|life| received_at + life);
        let claimed = match rule.expiry_claim {
            ExpiryClaim::Ignored => None,
            ExpiryClaim::Heeded => self.claimed_end(),
        };
        let end = match (answered, claimed) {
            (Some(answered), Some(claimed)) => answered.min(claimed),
            (Some(end), None) | (None, Some(end)) => end,
            (None, None) => received_at + rule.assumed,
        };
        match rule.longest {
            Some(longest) => end.min(received_at + longest),
            None => end,
        }
    }

    /// The signature is not checked, since the claim only says when to ask for another token.
    fn claimed_end(&self) -> Option<Timestamp> {
        let encoded = self.value.split('.').nth(1)?;
        let json = BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?;
        let claims: Value = serde_json::from_slice(&json).ok()?;
        claims["exp"].as_i64().map(Timestamp::from_seconds)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const OPAQUE: LifetimeRule = LifetimeRule {
        assumed: Duration::from_secs(300),
        longest: Some(Duration::from_secs(3600)),
        expiry_claim: ExpiryClaim::Ignored,
    };
    const JWT: LifetimeRule = LifetimeRule {
        longest: None,
        expiry_claim: ExpiryClaim::Heeded,
        ..OPAQUE
    };

    /// The end, in seconds, of a token that was received at second 1000.
    fn end(token: &str, expires_in: Value, rule: LifetimeRule) -> i64 {
        let answer = json!({"access_token": token, "expires_in": expires_in});
        let token = AccessToken::from_answer(&answer).unwrap();
        token
            .expires_at(Timestamp::from_seconds(1000), rule)
            .seconds()
    }

    #[test]
    fn a_life_is_a_number_or_a_number_in_a_string() {
        assert_eq!(end("t", json!(60), OPAQUE), 1060);
        assert_eq!(end("t", json!("60"), OPAQUE), 1060);
        assert_eq!(end("t", json!(0), OPAQUE), 1000);
    }

    #[test]
    fn a_life_that_is_missing_or_unreadable_is_assumed() {
        for life in [Value::Null, json!(-1), json!(1.5), json!("soon")] {
            assert_eq!(end("t", life, OPAQUE), 1300);
        }
    }

    #[test]
    fn a_life_is_cut_to_the_longest_if_the_rule_has_one() {
        assert_eq!(end("t", json!(u64::MAX), OPAQUE), 4600);
        assert_eq!(end("t", json!(86_400), JWT), 87_400);
    }

    #[test]
    fn a_claim_that_is_heeded_ends_a_token_if_it_comes_first() {
        let jwt = format!("e30.{}.", BASE64_URL_SAFE_NO_PAD.encode(r#"{"exp":1500}"#));
        assert_eq!(end(&jwt, json!(600), JWT), 1500);
        assert_eq!(end(&jwt, json!(60), JWT), 1060);
        assert_eq!(end(&jwt, Value::Null, JWT), 1500);
        assert_eq!(end(&jwt, json!(600), OPAQUE), 1600);
        assert_eq!(end("not.a.jwt", json!(600), JWT), 1600);
    }
}
