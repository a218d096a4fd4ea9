//! The fields for limits, which the forms of a client and of a webhook share.

use hookline_api::ApiError;
use hookline_proto::v1;

use super::values::invalid;
use crate::form_fields::FormFields;

/// Each limit with the name of its field. Reading and writing both use this one list.
fn by_field(limits: &mut v1::Limits) -> [(&'static str, &mut Option<u32>); 5] {
    [
        ("limits.maxWebhooks", &mut limits.max_webhooks),
        ("limits.perMinute", &mut limits.per_minute),
        ("limits.perDay", &mut limits.per_day),
        ("limits.perMonth", &mut limits.per_month),
        ("limits.concurrency", &mut limits.concurrency),
    ]
}

/// `None` if every field is empty. A number may have separators, as in 50,000.
pub fn read(form: &FormFields) -> Result<Option<v1::Limits>, ApiError> {
    let mut limits = v1::Limits::default();
    for (field, limit) in by_field(&mut limits) {
        if !form.has(field) {
            continue;
        }
        let Ok(number) = form.get(field).replace([',', '_', ' '], "").parse() else {
            return Err(invalid(
                field,
                "must be a whole number, at most 4,294,967,295",
            ));
        };
        *limit = Some(number);
    }
    if limits == v1::Limits::default() {
        return Ok(None);
    }
    Ok(Some(limits))
}

pub fn write(form: &mut FormFields, limits: Option<v1::Limits>) {
    for (field, limit) in by_field(&mut limits.unwrap_or_default()) {
        if let Some(limit) = limit {
            form.add(field, limit);
        }
    }
}
