//! A webhook's conditions on an event's data.

use std::cmp::Ordering;

use hookline_proto::v1::filter::Op;
use hookline_proto::v1::{Event, Filter};
use prost_types::Value;
use prost_types::value::Kind;

use crate::json::Raw;

/// A value that is missing satisfies only `NE`, `EXISTS false` and, if it used to be there,
/// `CHANGED`. Numbers compare as numbers and strings as strings, never one with the other.
pub fn filter_holds(filter: &Filter, event: &Event) -> bool {
    let find = |json| Raw::from_bytes(json).and_then(|json| json.pointer(&filter.path));
    let found = find(&event.data);
    let wanted = filter.value.as_ref().and_then(|value| value.kind.as_ref());
    let order = || compare(found?, wanted?);
    match (filter.op(), wanted) {
        (Op::Eq, _) => order() == Some(Ordering::Equal),
        (Op::Ne, _) => order() != Some(Ordering::Equal),
        (Op::Gt, _) => order().is_some_and(Ordering::is_gt),
        (Op::Ge, _) => order().is_some_and(Ordering::is_ge),
        (Op::Lt, _) => order().is_some_and(Ordering::is_lt),
        (Op::Le, _) => order().is_some_and(Ordering::is_le),
        (Op::In, Some(Kind::ListValue(list))) => {
            let order_to = |Value { kind }: &Value| compare(found?, kind.as_ref()?);
            list.values
                .iter()
                .any(|value| order_to(value) == Some(Ordering::Equal))
        }
        (Op::Prefix, Some(Kind::StringValue(prefix))) => found
            .and_then(Raw::as_str)
            .is_some_and(|text| text.starts_with(prefix)),
        (Op::Exists, Some(Kind::BoolValue(false))) => found.is_none(),
        (Op::Exists, _) => found.is_some(),
        (Op::Changed, _) => !same(found, find(&event.previous)),
        (Op::In | Op::Prefix | Op::Unspecified, _) => false,
    }
}

fn compare(found: Raw<'_>, wanted: &Kind) -> Option<Ordering> {
    match wanted {
        Kind::NullValue(_) => found.is_null().then_some(Ordering::Equal),
        Kind::BoolValue(wanted) => Some(found.text().parse::<bool>().ok()?.cmp(wanted)),
        Kind::StringValue(wanted) => Some(found.as_str()?.as_ref().cmp(wanted)),
        // Large ids are compared exactly, so that 2^53 + 1 is not taken for 2^53.
        Kind::NumberValue(wanted) => match found.text().parse::<i128>() {
            Ok(integer) if wanted.fract() == 0.0 => Some(integer.cmp(&(*wanted as i128))),
            _ => found.text().parse::<f64>().ok()?.partial_cmp(wanted),
        },
        Kind::StructValue(_) | Kind::ListValue(_) => None,
    }
}

/// Whitespace, key order, escapes and the spelling of a number make no difference.
fn same(new: Option<Raw<'_>>, old: Option<Raw<'_>>) -> bool {
    let parse = |raw: Option<Raw<'_>>| serde_json::from_str::<serde_json::Value>(raw?.text()).ok();
    if new == old {
        return true;
    }
    match (parse(new), parse(old)) {
        (Some(new), Some(old)) => same_value(&new, &old),
        _ => false,
    }
}

fn same_value(new: &serde_json::Value, old: &serde_json::Value) -> bool {
    use serde_json::Value::{Array, Number, Object};
    match (new, old) {
        (Number(new), Number(old)) if new.is_f64() || old.is_f64() => new.as_f64() == old.as_f64(),
        (Array(new), Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(a, b)| same_value(a, b))
        }
        (Object(new), Object(old)) => {
            new.len() == old.len()
                && new
                    .iter()
                    .all(|(key, a)| old.get(key).is_some_and(|b| same_value(a, b)))
        }
        _ => new == old,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATA: &str = r#"{"status":"paid","total":1050,"id":9007199254740993,"vip":true,"note":null,
        "seats":2.0,"guest":{"a":1,"b":2},"added":1}"#;
    const PREVIOUS: &str = r#"{"status":"pending","seats":2,"guest":{"b":2, "a":1},"removed":1}"#;

    fn holds(path: &str, op: Op, value: impl Into<Value>) -> bool {
        let filter = Filter {
            path: path.into(),
            op: op.into(),
            value: Some(value.into()),
        };
        filter_holds(
            &filter,
            &Event {
                data: DATA.into(),
                previous: PREVIOUS.into(),
                ..Event::default()
            },
        )
    }

    #[test]
    fn values_compare_within_their_own_type() {
        assert!(holds("/status", Op::Eq, "paid"));
        assert!(holds("/vip", Op::Eq, true));
        assert!(holds("/note", Op::Eq, Kind::NullValue(0)));
        assert!(holds("/seats", Op::Eq, 2));
        assert!(!holds("/total", Op::Eq, "1050"));
        assert!(!holds("/status", Op::Gt, 1));
        assert!(
            holds("/total", Op::Gt, 999.5)
                && holds("/total", Op::Ge, 1050)
                && !holds("/total", Op::Gt, 1050)
        );
        assert!(holds("/status", Op::Lt, "pending") && holds("/total", Op::Le, 1050));
        assert!(holds("/status", Op::Prefix, "pa") && !holds("/total", Op::Prefix, "10"));
        assert!(holds(
            "/status",
            Op::In,
            vec![Value::from("due"), Value::from("paid")]
        ));
    }

    #[test]
    fn a_large_id_is_not_rounded() {
        assert!(!holds("/id", Op::Eq, 9_007_199_254_740_992.0));
    }

    #[test]
    fn a_missing_value_is_only_unequal() {
        assert!(
            holds("/none", Op::Ne, 1)
                && holds("/none", Op::Exists, false)
                && holds("/note", Op::Exists, true)
        );
        assert!(
            ![Op::Eq, Op::Lt, Op::Ge, Op::Exists, Op::Changed]
                .into_iter()
                .any(|op| holds("/none", op, 1))
        );
    }

    #[test]
    fn a_change_is_one_of_meaning() {
        assert!(
            ["/status", "/added", "/removed"]
                .into_iter()
                .all(|path| holds(path, Op::Changed, true))
        );
        assert!(
            !["/seats", "/guest"]
                .into_iter()
                .any(|path| holds(path, Op::Changed, true))
        );
    }
}
