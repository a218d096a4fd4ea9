//! Logs go to standard error: readable on a terminal, and one JSON object a line elsewhere.
//!
//! A line that is written inside a span names that span and its trace.

use std::fmt;
use std::io::{self, IsTerminal};

use opentelemetry::Context;
use opentelemetry::trace::{SpanContext, TraceContextExt};
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::{FilterExt, filter_fn};
use tracing_subscriber::fmt::format::{self, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::trace;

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

#[derive(Clone, Copy)]
enum Format {
    Colored,
    Plain,
    Json,
}

fn init(default_filter: &str, format: Format) {
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
    let readable = format::format().with_target(false);
    let lines = match format {
        Format::Colored => {
            let inner = readable.with_ansi(is_color_wanted());
            lines.event_format(NamingTrace { inner, format }).boxed()
        }
        Format::Plain => {
            let inner = readable.with_ansi(false);
            lines.event_format(NamingTrace { inner, format }).boxed()
        }
        Format::Json => {
            let inner = format::json().flatten_event(true);
            let lines = lines.json();
            lines.event_format(NamingTrace { inner, format }).boxed()
        }
    };
    let wanted = EnvFilter::try_from_default_env().unwrap_or_else(|_| default_filter.into());
    let allowed = filter_fn(may_be_logged).with_max_level_hint(Level::TRACE);
    tracing_subscriber::registry()
        .with(lines.with_filter(wanted.and(allowed)))
        .with(trace::layer())
        .init();
}

fn is_color_wanted() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Below `info`, libraries print the requests and the SQL parameters that they are given.
fn may_be_logged(line: &Metadata<'_>) -> bool {
    let is_discreet = *line.level() <= Level::INFO
        || line.target().starts_with("hookline")
        || line.target() == "librdkafka";
    is_discreet && !line.is_span()
}

/// Adds `span_id` and `trace_id` to the lines of another format.
struct NamingTrace<F> {
    inner: F,
    format: Format,
}

impl<S, N, F> FormatEvent<S, N> for NamingTrace<F>
where
    S: Subscriber + for<'span> LookupSpan<'span>,
    N: for<'writer> FormatFields<'writer> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let current = Context::current();
        if !current.has_active_span() {
            return self.inner.format_event(context, writer, event);
        }
        let mut line = String::new();
        self.inner
            .format_event(context, Writer::new(&mut line), event)?;
        let ids = ids_to_add(event, current.span().span_context());
        write_with_fields(&mut writer, &line, &ids, self.format)
    }
}

/// A line about one event gives `trace_id` itself, so that it has one even where no span is recorded.
fn ids_to_add(event: &Event<'_>, span: &SpanContext) -> Vec<(&'static str, String)> {
    let mut ids = vec![("span_id", span.span_id().to_string())];
    if event.metadata().fields().field("trace_id").is_none() {
        ids.push(("trace_id", span.trace_id().to_string()));
    }
    ids
}

/// The values are hex digits, which need no escaping.
fn write_with_fields(
    writer: &mut Writer<'_>,
    line: &str,
    fields: &[(&str, String)],
    format: Format,
) -> fmt::Result {
    let line = line.trim_end();
    match format {
        Format::Json => {
            writer.write_str(line.strip_suffix('}').unwrap_or(line))?;
            for (name, value) in fields {
                write!(writer, r#","{name}":"{value}""#)?;
            }
            writeln!(writer, "}}")
        }
        Format::Colored | Format::Plain => {
            writer.write_str(line)?;
            for (name, value) in fields {
                write!(writer, " {name}={value}")?;
            }
            writeln!(writer)
        }
    }
}
