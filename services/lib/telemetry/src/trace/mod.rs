//! Spans.
//!
//! An event's trace crosses topics, processes and restarts as the `traceparent` in its records. So
//! every span starts from a [`Parent`], and never from whichever span is current. Where the sampler
//! does not want the trace there is no span, and the caller spends nothing on describing one.
//!
//! - Work that begins and ends in this process has a [`WorkSpan`]. That is a span of `tracing`, which
//!   tracing-opentelemetry exports, so the log lines written inside it name its trace.
//! - A wait or a burst may have begun in another process. It is a [`PastSpan`], which is made
//!   afterwards and given its times outright.

mod attributes;
mod ids;
mod parent;
mod past;
mod provider;
mod w3c;
mod work;

pub use opentelemetry::trace::SpanKind;

pub use self::attributes::Describe;
pub use self::parent::{Parent, start_internal};
pub use self::past::PastSpan;
pub use self::provider::{TraceOptions, is_on, own_topic};
pub(crate) use self::provider::{flush, install, layer};
pub use self::work::{WorkSpan, end_after_write};
