//! The dispatcher's decisions for one partition: which request starts when, and what its end means.
//!
//! Each active webhook has a `Queue`, whose deliveries lie in the partition's state. So memory
//! follows the number of active webhooks and never the backlog, and the input never waits for an
//! endpoint.
//!
//! Start reading at `dispatcher`. Then follow a delivery:
//!
//! 1. `intake` puts it in its queue, unless it is a duplicate or the backlog is full.
//! 2. `turn` picks it when the `agenda` gives its queue a turn.
//! 3. `start` sends it, if every one of the `gates` is open.
//! 4. `settle` hears how the request ended, asks for a `verdict`, and carries that out.
//! 5. `finish` takes it out of the queue for good.

mod agenda;
mod changes;
mod dispatcher;
mod finish;
mod gates;
mod intake;
mod journal;
mod keys;
mod observation;
mod own_event;
mod position;
mod queue;
mod recently_finished;
mod request;
mod resources;
mod settle;
mod slots;
mod start;
mod step;
#[cfg(test)]
mod tests;
mod turn;
mod verdict;

pub use self::dispatcher::Dispatcher;
pub use self::observation::{Milestone, Observation};
pub use self::queue::{EndpointState, QueueStatus};
pub use self::request::{Action, EndedRequest, Request};
pub use self::resources::{Bounds, SharedResources};
pub use self::slots::Slots;
