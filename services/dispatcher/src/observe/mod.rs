//! The dispatcher's metrics, spans and log lines, made of the values that the machine hands out.
//!
//! A failed attempt is told by its outcome and status alone: its error text, like its URL, is for the
//! endpoint's owner, and stays in the delivery log.

mod attempt;
mod names;
mod queue;

pub use self::attempt::{end_attempt, start_attempt};
