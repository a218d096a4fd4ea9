//! The form of a webhook. Saving it as it was shown changes nothing.

use std::collections::{BTreeMap, HashSet};

use hookline_api::{ApiError, from_json, to_json};
use hookline_model::json::nests_deeper_than;
use hookline_proto::v1;
use serde_json::{Value, json};

use super::limits;
use super::values::{duration, invalid, lines, optional_duration, spell_duration};
use crate::form_fields::FormFields;

/// What the form sets. A webhook's other fields keep their value.
pub const FIELDS: [&str; 11] = [
    "name",
    "endpoint_url",
    "event_types",
    "organizations",
    "headers",
    "filters",
    "timeout",
    "retry",
    "limits",
    "ordered",
    "verify_ssl",
];
/// What is typed for no retries at all, since an empty field means the dialect's schedule.
const NO_RETRIES: &str = "none";

/// `offered` are the organizations that have a checkbox.
pub fn read(form: &FormFields, offered: &[v1::Organization]) -> Result<v1::Webhook, ApiError> {
    let mut seen = HashSet::new();
    let types = form.all("eventTypes").chain(lines(form.get("patterns")));
    let organization = |id: &str| {
        let known = offered
            .iter()
            .find(|organization| organization.id == id)
            .cloned();
        known.unwrap_or_else(|| v1::Organization {
            id: id.into(),
            ..Default::default()
        })
    };
    Ok(v1::Webhook {
        name: form.get("name").into(),
        endpoint_url: form.get("endpointUrl").into(),
        event_types: types
            .filter(|name| seen.insert(*name))
            .map(String::from)
            .collect(),
        organizations: form.all("organizations").map(organization).collect(),
        headers: headers(form)?,
        filters: filters(form)?,
        secret_token: form.get("secretToken").into(),
        dialect: form.get("dialect").into(),
        timeout: optional_duration(form, "timeout")?,
        retry: retry(form.get("retry"))?,
        limits: limits::read(form)?,
        ordered: form.has("ordered"),
        verify_ssl: Some(form.has("verifySsl")),
        ..Default::default()
    })
}

/// An event type that `has_checkbox` is ticked, and any other is written among the patterns.
pub fn write(
    webhook: &v1::Webhook,
    has_checkbox: impl Fn(&str) -> bool,
) -> Result<FormFields, ApiError> {
    let mut form = FormFields::default();
    form.add("name", &webhook.name);
    form.add("endpointUrl", &webhook.endpoint_url);
    form.add("dialect", &webhook.dialect);
    let (ticked, patterns): (Vec<_>, Vec<_>) = webhook
        .event_types
        .iter()
        .map(String::as_str)
        .partition(|name| has_checkbox(name));
    for name in ticked {
        form.add("eventTypes", name);
    }
    form.add("patterns", patterns.join("\n"));
    for organization in &webhook.organizations {
        form.add("organizations", &organization.id);
    }
    for (name, header) in &webhook.headers {
        for value in &header.values {
            form.add("headerName", name);
            form.add("headerValue", value);
        }
    }
    for filter in &webhook.filters {
        form.add("filterPath", &filter.path);
        form.add("filterOp", filter.op().as_str_name());
        let value = to_json(filter)?.get("value").map(spell_value);
        form.add("filterValue", value.unwrap_or_default());
    }
    if let Some(timeout) = webhook.timeout {
        form.add("timeout", spell_duration(timeout));
    }
    if let Some(retry) = &webhook.retry {
        form.add("retry", spell_retry(retry));
    }
    limits::write(&mut form, webhook.limits);
    for (name, is_on) in [
        ("ordered", webhook.ordered),
        ("verifySsl", webhook.verify_ssl != Some(false)),
    ] {
        form.add(name, if is_on { "on" } else { "" });
    }
    Ok(form)
}

fn headers(form: &FormFields) -> Result<BTreeMap<String, v1::HeaderValues>, ApiError> {
    let mut headers = BTreeMap::<_, v1::HeaderValues>::new();
    for row in form.all("headerName").zip(form.all("headerValue")) {
        match row {
            ("", "") => {}
            ("", _) => return Err(invalid("headers", "a value needs a name")),
            (name, value) => headers
                .entry(name.to_owned())
                .or_default()
                .values
                .push(value.into()),
        }
    }
    Ok(headers)
}

fn filters(form: &FormFields) -> Result<Vec<v1::Filter>, ApiError> {
    let rows = form
        .all("filterPath")
        .zip(form.all("filterOp"))
        .zip(form.all("filterValue"));
    let mut filters = Vec::new();
    for ((path, op), text) in rows {
        if path.is_empty() && text.is_empty() {
            continue;
        }
        let mut filter = json!({ "path": path, "op": op });
        if !text.is_empty() {
            filter["value"] = match as_json(text) {
                // A prefix is text even if it looks like a number.
                Some(value) if op != "PREFIX" || value.is_string() => value,
                _ => text.into(),
            };
        }
        filters.push(from_json(filter).map_err(|error| invalid("filters", error))?);
    }
    Ok(filters)
}

/// Reads a filter's value as JSON. `None` means that it is to be taken as plain text.
fn as_json(text: &str) -> Option<Value> {
    if nests_deeper_than(text.as_bytes(), 2) {
        return None;
    }
    serde_json::from_str(text).ok()
}

/// Text gets quotes only where it would be read back as something else.
fn spell_value(value: &Value) -> String {
    let is_plain =
        |text: &str| !text.is_empty() && text.trim() == text && !text.contains(char::is_control);
    match value {
        Value::String(text) if is_plain(text) && as_json(text).is_none() => text.clone(),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(spell_as_json).collect();
            format!("[{}]", items.join(", "))
        }
        other => spell_as_json(other),
    }
}

/// Protobuf holds every number as a float, and this writes 42 as it was typed and not as 42.0.
fn spell_as_json(value: &Value) -> String {
    match value.as_f64() {
        Some(number) => number.to_string(),
        None => value.to_string(),
    }
}

fn spell_retry(retry: &v1::Retry) -> String {
    if retry.delays.is_empty() {
        return NO_RETRIES.into();
    }
    let delays: Vec<_> = retry.delays.iter().copied().map(spell_duration).collect();
    delays.join(", ")
}

fn retry(text: &str) -> Result<Option<v1::Retry>, ApiError> {
    let delays = match text {
        "" => return Ok(None),
        NO_RETRIES => vec![],
        _ => text
            .split(',')
            .map(|delay| duration("retry", delay))
            .collect::<Result<_, _>>()?,
    };
    Ok(Some(v1::Retry { delays }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_saved_as_it_was_shown_changes_nothing() {
        let values = json!([
            "paid",
            "42",
            42,
            0.5,
            "",
            " x",
            "a\nb",
            true,
            null,
            ["a", 1]
        ]);
        let filters = values
            .as_array()
            .unwrap()
            .iter()
            .map(|value| json!({"path": "/a", "op": "EQ", "value": value}));
        for retry in [
            json!(null),
            json!({"delays": []}),
            json!({"delays": ["0.500s", "5400s"]}),
        ] {
            let webhook: v1::Webhook = from_json(json!({
                "name": "Trips", "endpointUrl": "https://example.com/?a=b", "eventTypes": ["trip.created", "booking.*"],
                "organizations": [{"id": "biz_1", "type": "COMPANY"}], "headers": {"X-Key": {"values": ["1", ""]}},
                "filters": filters.clone().chain([json!({"path": "/b", "op": "CHANGED"})]).collect::<Vec<_>>(),
                "timeout": "90s", "retry": retry, "limits": {"perDay": 7}, "ordered": true, "verifySsl": false,
            }))
            .unwrap();
            let form = write(&webhook, |name| name == "trip.created").unwrap();
            assert_eq!(read(&form, &webhook.organizations).unwrap(), webhook);
        }
    }

    #[test]
    fn a_misspelt_value_names_its_field() {
        for (typed, field) in [
            ("timeout=soon", "timeout"),
            ("retry=5s,,1m", "retry"),
            ("limits.perDay=-1", "limits.perDay"),
            ("headerName=&headerValue=x", "headers"),
        ] {
            assert_eq!(
                read(&FormFields::parse(typed.as_bytes()), &[])
                    .unwrap_err()
                    .field
                    .as_deref(),
                Some(field)
            );
        }
    }
}
