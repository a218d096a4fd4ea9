//! Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere.
//!
//! Spans do not pass through here, so no log level can break a trace.

use std::io::{self, IsTerminal};

use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// `RUST_LOG` replaces `default_filter`.
pub fn init_logs(default_filter: &str) {
    if io::stderr().is_terminal() {
        init(default_filter, Format::Colored);
    } else {
        init(default_filter, Format::Json);
    }
}

/// As [`init_logs`], but written for a person even when standard error is a file or a pipe.
pub fn init_readable_logs(default_filter: &str) {
    if io::stderr().is_terminal() {
        init(default_filter, Format::Colored);
    } else {
        init(default_filter, Format::Plain);
    }
}

enum Format {
    Colored,
    Plain,
    Json,
}

fn init(default_filter: &str, format: Format) {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| default_filter.into());
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
    let lines = match format {
        Format::Colored => lines.with_target(false).boxed(),
        Format::Plain => lines.with_target(false).with_ansi(false).boxed(),
        Format::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .with(filter_fn(is_discreet))
        .init();
}

/// Below `info`, libraries print the requests and the SQL parameters that they are given.
fn is_discreet(line: &Metadata<'_>) -> bool {
    *line.level() <= Level::INFO
        || line.target().starts_with("hookline")
        || line.target() == "librdkafka"
}
