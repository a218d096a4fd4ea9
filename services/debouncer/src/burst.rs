//! How one more edit changes a burst.

use std::mem;
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::StoredError;
use hookline_proto::log::{Burst, Edit, Envelope};
use hookline_proto::v1::Event;

/// A trace gets links to this many of the events that were collapsed.
const MAX_LINKS: usize = 32;

/// When an event happened. The order of the fields makes an earlier time compare as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ExactTime {
    micros: i64,
    /// The nanoseconds within the second, which tell apart the events of one microsecond.
    nanos: i32,
}

/// Adds an edit to the burst that is `open`, or opens one with it, and sets when the burst settles.
pub fn absorb(open: Option<Burst>, edit: Edit, now: Timestamp) -> Result<Burst, StoredError> {
    let mut new = edit
        .envelope
        .ok_or_else(|| StoredError::field("envelope"))?;
    let new_time = time_of(&new)?;
    let mut burst = open.unwrap_or(Burst {
        earliest_event_time: new_time.micros,
        opened_at: now.micros(),
        ..Burst::default()
    });
    let latest = match burst.latest.take() {
        None => Envelope {
            collapsed_count: 1,
            ..new
        },
        Some(mut held) => {
            // The burst keeps the `previous` of its earliest event, so that it spans the whole change.
            let earliest = if new_time.micros < burst.earliest_event_time {
                burst.earliest_event_time = new_time.micros;
                &mut new
            } else {
                &mut held
            };
            let previous = event_of(earliest)?.previous.clone();
            let mut latest = collapse(held, new)?;
            event_of(&mut latest)?.previous = previous;
            latest
        }
    };
    burst.latest = Some(latest);
    let once_quiet = now + Duration::from_micros(edit.quiet_micros);
    let at_the_latest =
        Timestamp::from_micros(burst.opened_at) + Duration::from_micros(edit.max_wait_micros);
    burst.settles_at = once_quiet.min(at_the_latest).micros();
    Ok(burst)
}

/// The later of the two events stands for both, and of two with the same time, that is the new one.
fn collapse(mut held: Envelope, new: Envelope) -> Result<Envelope, StoredError> {
    let collapsed_count = held.collapsed_count.saturating_add(1);
    let mut collapsed_traces = mem::take(&mut held.collapsed_traces);
    let (latest, replaced) = if time_of(&new)? >= time_of(&held)? {
        (new, held)
    } else {
        (held, new)
    };
    if !replaced.traceparent.is_empty() && collapsed_traces.len() < MAX_LINKS {
        collapsed_traces.push(replaced.traceparent);
    }
    Ok(Envelope {
        collapsed_count,
        collapsed_traces,
        ..latest
    })
}

fn event_of(envelope: &mut Envelope) -> Result<&mut Event, StoredError> {
    envelope
        .event
        .as_mut()
        .ok_or_else(|| StoredError::field("event"))
}

fn time_of(envelope: &Envelope) -> Result<ExactTime, StoredError> {
    let event = envelope
        .event
        .as_ref()
        .ok_or_else(|| StoredError::field("event"))?;
    let time = event.time.unwrap_or_default();
    Ok(ExactTime {
        micros: Timestamp::from(time).micros(),
        nanos: time.nanos,
    })
}
