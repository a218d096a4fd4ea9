//! Between what people type and the API's messages. Only spelling is checked here: the rules are the
//! API's. A field has the API's name for it, so that an error from either finds its place.

pub mod client;
pub mod webhook;

use hookline_api::{ApiError, Code};
use hookline_model::{Timestamp, from_proto_duration, to_proto_duration};
use hookline_proto::v1;
use hookline_proto::v1::webhook_delivery::Status;

use crate::fields::Fields;

fn invalid(field: &str, problem: impl std::fmt::Display) -> ApiError {
    Code::InvalidArgument.about(field, problem)
}

fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty())
}

fn duration(field: &str, text: &str) -> Result<prost_types::Duration, ApiError> {
    let parsed = humantime::parse_duration(text.trim()).map(to_proto_duration);
    parsed.map_err(|_| {
        invalid(
            field,
            format!("`{text:.40}` is not a time span such as 30s, 5m or 24h"),
        )
    })
}

pub fn optional_duration(
    form: &Fields,
    field: &str,
) -> Result<Option<prost_types::Duration>, ApiError> {
    form.has(field)
        .then(|| duration(field, form.get(field)))
        .transpose()
}

fn spell(duration: prost_types::Duration) -> String {
    humantime::format_duration(from_proto_duration(duration)).to_string()
}

fn limit_fields(limits: &mut v1::Limits) -> [(&'static str, &mut Option<u32>); 5] {
    [
        ("limits.maxWebhooks", &mut limits.max_webhooks),
        ("limits.perMinute", &mut limits.per_minute),
        ("limits.perDay", &mut limits.per_day),
        ("limits.perMonth", &mut limits.per_month),
        ("limits.concurrency", &mut limits.concurrency),
    ]
}

fn read_limits(form: &Fields) -> Result<Option<v1::Limits>, ApiError> {
    let mut limits = v1::Limits::default();
    for (field, limit) in limit_fields(&mut limits)
        .into_iter()
        .filter(|(field, _)| form.has(field))
    {
        let number = form.get(field).replace([',', '_', ' '], "").parse();
        *limit = Some(
            number.map_err(|_| invalid(field, "must be a whole number, at most 4,294,967,295"))?,
        );
    }
    Ok(Some(limits).filter(|limits| *limits != v1::Limits::default()))
}

fn write_limits(form: &mut Fields, limits: Option<v1::Limits>) {
    for (field, limit) in limit_fields(&mut limits.unwrap_or_default()) {
        limit.iter().for_each(|limit| form.add(field, limit));
    }
}

/// Which deliveries to list or to replay.
pub fn delivery_filter(form: &Fields) -> Result<v1::DeliveryFilter, ApiError> {
    let time = |field| {
        let time = form.has(field).then(|| {
            format!("{}Z", form.get(field))
                .parse::<Timestamp>()
                .map(Into::into)
        });
        time.transpose()
            .map_err(|_| invalid(field, "must be a time such as 2026-04-06T14:00"))
    };
    let (success, status) = match form.get("status") {
        "" => (None, vec![]),
        "failed" => (Some(false), vec![]),
        name => (
            None,
            vec![
                Status::from_str_name(name)
                    .ok_or_else(|| invalid("status", "is not a status"))?
                    .into(),
            ],
        ),
    };
    let (start_time, end_time) = (time("from")?, time("until")?);
    if start_time
        .zip(end_time)
        .is_some_and(|(start, end)| Timestamp::from(end) <= Timestamp::from(start))
    {
        return Err(invalid("until", "must be later than the start"));
    }
    Ok(v1::DeliveryFilter {
        event_types: lines(form.get("type")).map(String::from).collect(),
        event_id: form.get("event").into(),
        delivery_time: Some(v1::Interval {
            start_time,
            end_time,
        }),
        success,
        status,
    })
}
