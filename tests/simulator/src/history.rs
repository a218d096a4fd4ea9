//! All that happened in a run. The world writes it, and it is all that the judge may look at.
//! Every time in it is the true time, whatever a process's own clock said.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Context;
use bytes::Bytes;
use hookline_model::{DeliveryId, Timestamp, WebhookId};
use hookline_proto::Stored;
use hookline_proto::log::{DeadLetter, Envelope, Report};
use hookline_proto::v1::webhook_delivery::Status;
use hookline_stream::{Offset, Partition, Topic};

use crate::broker::{Broker, MemberId};
use crate::faults::{Fault, StatefulRole};
use crate::process::ProcessFault;
use crate::workload::UserAction;

#[derive(Clone, Default)]
pub struct History {
    /// In the order in which they happened.
    pub actions: Vec<(Timestamp, UserAction)>,
    /// In the order in which they happened.
    pub faults: Vec<(Timestamp, Fault)>,
    /// In the order in which they were started, which need not be the order of their arrival.
    pub requests: Vec<SeenRequest>,
    /// For each dispatcher, when it crashed, froze, lost its session or had its clock set.
    pub disruptions: Vec<Vec<Timestamp>>,
    /// For each member, the start of its last commit that took effect.
    pub committed_up_to: Vec<Timestamp>,
    /// The last status that the log shows, by webhook and event id.
    pub statuses: BTreeMap<(WebhookId, String), Status>,
    /// Where each record that became a dead letter lies in its topic.
    pub dead_letters: BTreeSet<(Partition, Offset)>,
}

/// One request, as the endpoint saw it.
#[derive(Clone, Debug)]
pub struct SeenRequest {
    pub arrived_at: Timestamp,
    pub webhook: WebhookId,
    pub delivery: DeliveryId,
    pub event_id: String,
    pub succeeded: bool,
    pub origin: RequestOrigin,
}

/// What only the simulator knows of a request's sender.
#[derive(Clone, Copy, Debug)]
pub struct RequestOrigin {
    /// Dispatchers are numbered from 0 in the order in which they were started.
    pub dispatcher: usize,
    pub member: MemberId,
    /// When the sender decided on the request.
    pub decided_at: Timestamp,
    /// When the sender was given the webhook's partition.
    pub assigned_at: Timestamp,
}

/// A fault that set a process's clock.
pub struct ClockStep {
    pub at: Timestamp,
    pub skew_seconds: i64,
}

impl History {
    /// Fills in what the log shows, once the run has ended.
    pub fn read_log(&mut self, broker: &Broker) -> anyhow::Result<()> {
        self.read_statuses(broker)?;
        for record in broker.all_records(Topic::DeadLetters) {
            let letter: DeadLetter = record.decode()?;
            self.dead_letters.insert((letter.partition, letter.offset));
        }
        self.committed_up_to = broker.committed_up_to();
        Ok(())
    }

    fn read_statuses(&mut self, broker: &Broker) -> anyhow::Result<()> {
        // Only the change that queues a delivery holds its event, so later ones look it up here.
        let mut event_of_delivery = BTreeMap::<Bytes, String>::new();
        for record in broker.all_records(Topic::Attempts) {
            let report: Report = record.decode()?;
            for change in report.changes {
                if !change.queued.is_empty() {
                    let envelope = Envelope::from_stored(change.queued.clone())?;
                    let event = envelope.event.unwrap_or_default();
                    event_of_delivery.insert(change.delivery_id.clone(), event.id);
                }
                if change.status() != Status::Unspecified {
                    let event_id = event_of_delivery
                        .get(&change.delivery_id)
                        .context("a delivery's record does not start with its event")?;
                    let webhook = WebhookId::from_stored(&report.webhook_id)?;
                    self.statuses
                        .insert((webhook, event_id.clone()), change.status());
                }
            }
        }
        Ok(())
    }

    /// The steps of the clocks of one role's processes, earliest first.
    pub fn clock_steps(&self, of_role: StatefulRole) -> Vec<ClockStep> {
        let mut steps = Vec::new();
        for &(at, fault) in &self.faults {
            if let Fault::Process { role, fault, .. } = fault
                && let ProcessFault::ClockStep { skew_seconds } = fault
                && role == of_role
            {
                steps.push(ClockStep { at, skew_seconds });
            }
        }
        steps
    }
}
