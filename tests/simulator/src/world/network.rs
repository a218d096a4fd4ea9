//! Carries each request from the dispatcher that decided on it to its endpoint, and the outcome
//! back. It stands in for the dispatcher's tasks and its HTTP client.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, bail};
use hookline_dispatcher::machine::{Action, Dispatcher, Request};
use hookline_model::{Timestamp, WebhookId};
use hookline_proto::log::Attempt;
use hookline_stream::partition_of;
use hookline_stream::runtime::MachineAddress;
use rand::prelude::*;

use crate::broker::{Broker, PARTITIONS};
use crate::endpoint::EndpointBehaviour;
use crate::history::{RequestOrigin, SeenRequest};
use crate::process::{MemberEffect, Process};

/// A request that has been decided on, and has not ended.
pub struct OpenRequest {
    request: Box<Request>,
    /// Where its outcome is to go.
    address: MachineAddress,
    /// The end of the sender's lease, in true time.
    start_by: Timestamp,
    origin: RequestOrigin,
    /// What its outcome will be. This is set when it starts.
    attempt: Option<Attempt>,
}

/// A request, and when it is next to be passed to [`Network::advance`].
pub type ScheduledRequest = (Timestamp, Box<OpenRequest>);

pub struct Network {
    random: StdRng,
    /// An endpoint that is not listed is healthy.
    behaviours: BTreeMap<WebhookId, EndpointBehaviour>,
    seen: Vec<SeenRequest>,
}

impl Network {
    pub fn new(random: StdRng) -> Self {
        Self {
            random,
            behaviours: BTreeMap::new(),
            seen: Vec::new(),
        }
    }

    pub fn change_endpoint(&mut self, webhook: WebhookId, behaviour: EndpointBehaviour) {
        self.behaviours.insert(webhook, behaviour);
    }

    /// Every request that reached an endpoint, in the order in which they were started.
    pub fn into_seen_requests(self) -> Vec<SeenRequest> {
        self.seen
    }

    /// Takes on a request that a dispatcher has decided on. It starts a moment later, as it does
    /// when its task waits for the CPU, so a fault can come between the decision and the start.
    pub fn accept(
        &mut self,
        MemberEffect { effect, member }: MemberEffect<Action>,
        dispatcher: usize,
        dispatchers: &[Process<Dispatcher>],
        broker: &Broker,
    ) -> anyhow::Result<ScheduledRequest> {
        let Action::Send(request) = effect.action else {
            bail!("a webhook was disabled, which its dialect never does")
        };
        let partition = partition_of(request.terms.webhook.id.as_bytes(), PARTITIONS);
        let assigned_at = broker
            .assigned_at(member, partition)
            .context("a member sent a request for a partition that it was never given")?;
        let open = OpenRequest {
            request,
            address: effect.address,
            start_by: dispatchers[dispatcher].to_true_time(effect.start_by),
            origin: RequestOrigin {
                dispatcher,
                member,
                decided_at: broker.now,
                assigned_at,
            },
            attempt: None,
        };
        let delay = Duration::from_micros(self.random.random_range(0..3000));
        Ok((broker.now + delay, Box::new(open)))
    }

    /// Starts a request, or ends one that has started. Returns it if there is more to come.
    pub fn advance(
        &mut self,
        open: Box<OpenRequest>,
        dispatchers: &mut [Process<Dispatcher>],
        now: Timestamp,
    ) -> Option<ScheduledRequest> {
        let sender = &mut dispatchers[open.origin.dispatcher];
        if let Some(attempt) = open.attempt {
            sender.signal(open.address, open.request.end(Some(attempt)));
            return None;
        }
        if sender.is_dead() {
            return None;
        }
        if now < sender.frozen_until() {
            return Some((sender.frozen_until(), open));
        }
        if now >= open.start_by {
            // The lease has run out, so the request ends without having been sent.
            sender.signal(open.address, open.request.end(None));
            return None;
        }
        Some(self.send(open, now))
    }

    fn send(&mut self, mut open: Box<OpenRequest>, now: Timestamp) -> ScheduledRequest {
        let request = &open.request;
        let webhook = request.terms.webhook.id;
        let behaviour = self.behaviours.get(&webhook).copied().unwrap_or_default();
        let exchange = behaviour.answer(request.terms.timeout(), &mut self.random);
        self.seen.push(SeenRequest {
            arrived_at: now + exchange.arrives_after,
            webhook,
            delivery: request.delivery,
            event_id: request.event.id.clone(),
            succeeded: exchange.attempt.response_status == 200,
            origin: open.origin,
        });
        open.attempt = Some(exchange.attempt);
        (now + exchange.ends_after, open)
    }
}
