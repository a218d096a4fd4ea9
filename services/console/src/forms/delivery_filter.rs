//! The form that says which deliveries to list or to replay.

use hookline_api::ApiError;
use hookline_model::Timestamp;
use hookline_proto::v1;
use hookline_proto::v1::webhook_delivery::Status;

use super::values::{invalid, lines};
use crate::form_fields::FormFields;

pub fn read(form: &FormFields) -> Result<v1::DeliveryFilter, ApiError> {
    let mut filter = v1::DeliveryFilter {
        event_types: lines(form.get("type")).map(String::from).collect(),
        event_id: form.get("event").into(),
        ..Default::default()
    };
    match form.get("status") {
        "" => {}
        "failed" => filter.success = Some(false),
        name => {
            let status =
                Status::from_str_name(name).ok_or_else(|| invalid("status", "is not a status"))?;
            filter.push_status(status);
        }
    }
    let start = optional_time(form, "from")?;
    let end = optional_time(form, "until")?;
    if let (Some(start), Some(end)) = (start, end)
        && end <= start
    {
        return Err(invalid("until", "must be later than the start"));
    }
    filter.delivery_time = Some(v1::Interval {
        start_time: start.map(Into::into),
        end_time: end.map(Into::into),
    });
    Ok(filter)
}

/// A browser's field for a time sends no zone, and the console's times are all in UTC.
fn optional_time(form: &FormFields, field: &str) -> Result<Option<Timestamp>, ApiError> {
    if !form.has(field) {
        return Ok(None);
    }
    match format!("{}Z", form.get(field)).parse() {
        Ok(time) => Ok(Some(time)),
        Err(_) => Err(invalid(field, "must be a time such as 2026-04-06T14:00")),
    }
}
