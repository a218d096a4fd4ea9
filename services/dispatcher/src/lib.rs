//! Queues, limits, signs, sends and retries deliveries. It is the only role that calls customers.
//!
//! [`machine`] decides, with no clock or socket, and `send` makes the requests that it asks for.

pub mod machine;
mod observe;
mod send;
mod service;

pub use send::{Egress, EgressError, Sender, check_client_certificate};
pub use service::{Service, slots_for_open_files};
