//! How one more edit changes a burst.

use std::mem;
use std::time::Duration;

use hookline_model::Timestamp;
use hookline_proto::StoredError;
use hookline_proto::log::{Burst, Edit, Envelope};
use hookline_proto::v1::Event;

/// A trace gets links to this many of the events that were collapsed.
const MAX_LINKS: usize = 32;

/// The latest event, by its time and then by its position, stands for the burst. It takes the
/// `previous` of the earliest, so that the two together span the whole change.
pub fn absorb(open: Option<Burst>, edit: Edit, now: Timestamp) -> Result<Burst, StoredError> {
    let mut new = edit
        .envelope
        .ok_or_else(|| StoredError::field("envelope"))?;
    let new_time = time_of(event_of(&mut new)?);
    let mut burst = open.unwrap_or(Burst {
        earliest_event_time: new_time.0,
        opened_at: now.micros(),
        ..Burst::default()
    });
    burst.latest = Some(match burst.latest.take() {
        None => Envelope {
            collapsed_count: 1,
            ..new
        },
        Some(mut held) => {
            let is_earliest = new_time.0 < burst.earliest_event_time;
            burst.earliest_event_time = burst.earliest_event_time.min(new_time.0);
            let previous = event_of(if is_earliest { &mut new } else { &mut held })?
                .previous
                .clone();
            let collapsed_count = held.collapsed_count.saturating_add(1);
            let mut collapsed_traces = mem::take(&mut held.collapsed_traces);
            let (mut latest, replaced) = if new_time >= time_of(event_of(&mut held)?) {
                (new, held)
            } else {
                (held, new)
            };
            if !replaced.traceparent.is_empty() && collapsed_traces.len() < MAX_LINKS {
                collapsed_traces.push(replaced.traceparent);
            }
            event_of(&mut latest)?.previous = previous;
            Envelope {
                collapsed_count,
                collapsed_traces,
                ..latest
            }
        }
    });
    let at_the_latest =
        Timestamp::from_micros(burst.opened_at) + Duration::from_micros(edit.max_wait_micros);
    burst.settles_at = (now + Duration::from_micros(edit.quiet_micros))
        .min(at_the_latest)
        .micros();
    Ok(burst)
}

fn event_of(envelope: &mut Envelope) -> Result<&mut Event, StoredError> {
    envelope
        .event
        .as_mut()
        .ok_or_else(|| StoredError::field("event"))
}

/// Microseconds, and then the nanoseconds that those leave out.
fn time_of(event: &Event) -> (i64, i32) {
    let time = event.time.unwrap_or_default();
    (Timestamp::from(time).micros(), time.nanos)
}
