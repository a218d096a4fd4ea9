//! The one stateful runtime, on which the debouncer and the dispatcher run.
//!
//! It gives a [`Machine`] for each partition these guarantees:
//!
//! - State changes, outputs and the input's offset are committed together or not at all.
//! - An action, which the log cannot fence, starts only within [`LEASE`] of the start of a commit
//!   that the group accepted. A new owner waits that long, unless the partition was released.
//! - Any doubt about ownership takes one path: drop everything and restore.
//!
//! [`Runtime`] decides all this and is handed the time. [`run`] gives it a thread and a clock.

mod clock;
mod cycle;
mod driver;
mod inbox;
mod machine;
mod observations;
mod observe;
mod owned;

use std::time::Duration;

pub use cycle::{Runtime, RuntimeStatus};
pub use driver::{Driver, Reply, run};
pub use machine::{Machine, Step, Takeover};
pub use observations::Observations;
pub use observe::Observed;
pub use owned::{Effect, MachineAddress};

/// How long after the start of an accepted commit its owner may start actions.
pub const LEASE: Duration = Duration::from_secs(2);
