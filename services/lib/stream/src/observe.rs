//! The span of a restore, on either back end.

use hookline_telemetry::trace::{self, Describe};

use crate::{Group, StreamError};

/// Runs a restore inside its span, so that what it logs names the trace.
pub fn traced_restore(
    group: Group,
    partitions: usize,
    restore: impl FnOnce() -> Result<(), StreamError>,
) -> Result<(), StreamError> {
    let span = trace::start_internal("restore")
        .with("hookline.group", group.name())
        .with("hookline.partitions", partitions as i64);
    let restored = span.in_scope(restore);
    if restored.is_err() {
        span.mark_failed("restore");
    }
    span.end();
    restored
}
