//! What the machine tells of its deliveries, for metrics, spans and log lines. No decision depends on it.

use bytes::Bytes;
use hookline_model::{DeliveryId, Refusal, WebhookId};
use hookline_proto::v1::webhook_delivery::Status;

pub struct Observation {
    pub webhook: WebhookId,
    pub delivery: DeliveryId,
    /// Still encoded, since only a trace that is recorded or a log line needs what is in it.
    pub envelope: Bytes,
    pub milestone: Milestone,
}

pub enum Milestone {
    Queued,
    DroppedAsDuplicate,
    /// The status is unspecified for a redelivery that leaves its delivery as it was.
    Finished {
        status: Status,
        /// `None` if it was an attempt that finished it.
        refusal: Option<Refusal>,
    },
}
