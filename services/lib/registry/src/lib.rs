//! Clients, keys and webhooks, as the fold of one ordered log of facts.
//!
//! Every role follows that log into memory through a [`Follower`]. Kafka has no conditional append,
//! so each fact names the version of its client that it was checked against, the [`Registry`]
//! ignores a stale one in the same way everywhere, and a writer reads its fact back before it
//! answers. Two replicas can therefore never admit a 51st webhook, or the same URL twice.

mod fold;
mod follower;
mod layout;
mod seal;
mod terms;
mod writer;

pub use fold::{Applied, AuditEntry, Registry, Tenant};
pub use follower::{Follower, SharedRegistry};
pub use seal::{Keyring, SealError};
pub use terms::{Policy, Terms};
pub use writer::Proposal;
