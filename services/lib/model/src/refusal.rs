//! Why a delivery ended without a request.
//!
//! The dispatcher, the ledger and the API pass a [`Refusal`] between them as a value. It is stored
//! as the sentence that its client reads in the delivery log, and only this file writes or reads
//! that form. The sentences are therefore a stored format: add new ones, and never reword one.

use std::fmt;

use hookline_proto::v1::webhook_delivery::Status;

use crate::time::Timestamp;

/// What the stored form of every [`Refusal::OverLimit`] begins with.
const OVER_LIMIT: &str = "RESOURCE_EXHAUSTED: ";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the webhook was deleted")]
    WebhookDeleted,
    #[error("the webhook was inactive")]
    WebhookInactive,
    #[error("the client may no longer see this event")]
    GrantWithdrawn,
    #[error("it could not be delivered within seven days")]
    Expired,
    /// A test or a redelivery was in flight at a handover, and was not settled in time.
    #[error("the dispatcher that was sending it stopped, so its outcome is unknown")]
    OutcomeUnknown,
    #[error("{0}")]
    OverLimit(ReachedLimit),
    /// One that a later release has stored.
    #[error("{0}")]
    Other(String),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReachedLimit {
    #[error(
        "the quota of {} requests a {} is used up until {}",
        .0.limit, .0.period, .0.resets_at
    )]
    Quota(UsedUpQuota),
    #[error("the limit of {0} requests a minute leaves no room within 10 s")]
    PerMinute(u32),
    #[error("no request could be started within 10 s, since too many are in flight")]
    InFlight,
    #[error(
        "the webhook's backlog is at its limit of {0} deliveries; replay this once it has drained"
    )]
    BacklogDeliveries(u32),
    #[error("the webhook's backlog is at its limit of {0} MiB; replay this once it has drained")]
    BacklogMebibytes(u64),
    /// One that a later release has stored.
    #[error("{0}")]
    Other(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UsedUpQuota {
    pub period: QuotaPeriod,
    pub limit: u32,
    pub resets_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuotaPeriod {
    Day,
    Month,
}

impl fmt::Display for QuotaPeriod {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Day => "day",
            Self::Month => "month",
        })
    }
}

impl Refusal {
    /// The status in which it leaves its delivery.
    pub fn status(&self) -> Status {
        match self {
            Self::WebhookDeleted | Self::WebhookInactive | Self::GrantWithdrawn => Status::Skipped,
            Self::Expired => Status::Expired,
            Self::OutcomeUnknown | Self::OverLimit(_) | Self::Other(_) => Status::Rejected,
        }
    }

    pub fn to_stored(&self) -> String {
        match self {
            Self::OverLimit(limit) => format!("{OVER_LIMIT}{limit}"),
            other => other.to_string(),
        }
    }
}

/// Reads the stored form. Any text is some refusal, and is stored again as it was.
impl From<&str> for Refusal {
    fn from(stored: &str) -> Self {
        if let Some(sentence) = stored.strip_prefix(OVER_LIMIT) {
            return Self::OverLimit(ReachedLimit::from_sentence(sentence));
        }
        let known = [
            Self::WebhookDeleted,
            Self::WebhookInactive,
            Self::GrantWithdrawn,
            Self::Expired,
            Self::OutcomeUnknown,
        ];
        known
            .into_iter()
            .find(|refusal| refusal.to_string() == stored)
            .unwrap_or_else(|| Self::Other(stored.to_owned()))
    }
}

impl ReachedLimit {
    /// Makes each limit that has the sentence's number and time, and takes the one that gives the
    /// same sentence. So each sentence is written only once, above.
    fn from_sentence(sentence: &str) -> Self {
        let mut candidates = vec![Self::InFlight];
        let number = sentence.split(' ').find_map(|word| word.parse().ok());
        let last_word = sentence.rsplit(' ').next().unwrap_or_default();
        if let Some(limit) = number {
            candidates.push(Self::PerMinute(limit));
            candidates.push(Self::BacklogDeliveries(limit));
            candidates.push(Self::BacklogMebibytes(limit.into()));
            if let Ok(resets_at) = last_word.parse() {
                for period in [QuotaPeriod::Day, QuotaPeriod::Month] {
                    candidates.push(Self::Quota(UsedUpQuota {
                        period,
                        limit,
                        resets_at,
                    }));
                }
            }
        }
        candidates
            .into_iter()
            .find(|limit| limit.to_string() == sentence)
            .unwrap_or_else(|| Self::Other(sentence.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_stored_as(refusal: Refusal, stored: &str) {
        assert_eq!(Refusal::from(stored), refusal);
        assert_eq!(refusal.to_stored(), stored);
    }

    fn assert_limit_stored_as(limit: ReachedLimit, sentence: &str) {
        let stored = format!("RESOURCE_EXHAUSTED: {sentence}");
        assert_stored_as(Refusal::OverLimit(limit), &stored);
    }

    #[test]
    fn every_refusal_that_a_release_has_stored_reads_as_its_value() {
        assert_stored_as(Refusal::WebhookDeleted, "the webhook was deleted");
        assert_stored_as(Refusal::WebhookInactive, "the webhook was inactive");
        assert_stored_as(
            Refusal::GrantWithdrawn,
            "the client may no longer see this event",
        );
        assert_stored_as(
            Refusal::Expired,
            "it could not be delivered within seven days",
        );
        assert_stored_as(
            Refusal::OutcomeUnknown,
            "the dispatcher that was sending it stopped, so its outcome is unknown",
        );
    }

    #[test]
    fn every_limit_that_a_release_has_stored_reads_with_its_figures() {
        let quota = |period, limit| {
            ReachedLimit::Quota(UsedUpQuota {
                period,
                limit,
                resets_at: "2027-02-01T00:00:00Z".parse().unwrap(),
            })
        };
        assert_limit_stored_as(
            quota(QuotaPeriod::Day, 5),
            "the quota of 5 requests a day is used up until 2027-02-01T00:00:00Z",
        );
        assert_limit_stored_as(
            quota(QuotaPeriod::Month, u32::MAX),
            "the quota of 4294967295 requests a month is used up until 2027-02-01T00:00:00Z",
        );
        assert_limit_stored_as(
            ReachedLimit::PerMinute(500),
            "the limit of 500 requests a minute leaves no room within 10 s",
        );
        assert_limit_stored_as(
            ReachedLimit::InFlight,
            "no request could be started within 10 s, since too many are in flight",
        );
        assert_limit_stored_as(
            ReachedLimit::BacklogDeliveries(250_000),
            "the webhook's backlog is at its limit of 250000 deliveries; replay this once it has drained",
        );
        assert_limit_stored_as(
            ReachedLimit::BacklogMebibytes(1024),
            "the webhook's backlog is at its limit of 1024 MiB; replay this once it has drained",
        );
    }

    #[test]
    fn what_a_later_release_stored_keeps_its_words_and_whether_it_is_a_limit() {
        assert_stored_as(Refusal::Other("it was held".into()), "it was held");
        assert_limit_stored_as(
            ReachedLimit::Other("only 3 tests an hour".into()),
            "only 3 tests an hour",
        );
    }
}
