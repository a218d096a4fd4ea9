//! The values of the variables that depend on the event alone.

use hookline_model::derived_uuid;
use hookline_model::event::{Event, EventTime};
use uuid::Uuid;

use crate::variable::{Variable, VariableValue};

/// Any variable that is not the event's is `null`.
pub fn of_event(event: &Event, variable: Variable) -> VariableValue<'_> {
    match variable {
        Variable::EventId => VariableValue::text(&event.id),
        Variable::EventType => VariableValue::text(&event.r#type),
        Variable::EventSubject => VariableValue::text(&event.subject),
        Variable::EventAccount | Variable::EventAccountNumber => variable.read(&event.account_id),
        Variable::EventUuid => VariableValue::text(uuid_of(event).to_string()),
        Variable::EventTimeUtc => VariableValue::text(EventTime::of(event).utc()),
        Variable::EventTimeLocal => VariableValue::text(EventTime::of(event).local()),
        Variable::EventSeconds => VariableValue::json(EventTime::of(event).seconds().to_string()),
        Variable::EventData | Variable::Data => published(&event.data),
        Variable::EventPrevious => published(&event.previous),
        _ => VariableValue::NULL,
    }
}

fn published(json: &[u8]) -> VariableValue<'_> {
    match str::from_utf8(json) {
        Ok("") | Err(_) => VariableValue::NULL,
        Ok(json) => VariableValue::json(json),
    }
}

/// The id itself if it is a UUID, with or without `evt_`, and otherwise one derived from it.
///
/// An id is unique only within its account, type and source, while receivers drop repeats by the
/// UUID alone. So all four go into a derived one.
fn uuid_of(event: &Event) -> Uuid {
    let written = event.id.strip_prefix("evt_").unwrap_or(&event.id);
    if let Ok(uuid) = written.parse::<uuid::fmt::Hyphenated>() {
        return uuid.into();
    }
    derived_uuid(&[
        event.account_id.as_bytes(),
        event.r#type.as_bytes(),
        event.source.as_bytes(),
        event.id.as_bytes(),
    ])
}
