//! The `js` filter takes all JSON and nothing else, keeps its meaning, and has nothing left to change in its own output.

#![no_main]

// The module is private to its crate, whose template engine is of no use here.
#[allow(dead_code)]
#[path = "../../services/lib/dialect/src/js.rs"]
mod js;

use hookline_model::event::MAX_DEPTH;
use hookline_model::json::{Raw, nests_deeper_than};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let form = js::form(text);
    assert_eq!(
        form.is_some(),
        Raw::parse(text).is_ok() && !nests_deeper_than(text.as_bytes(), 2 * MAX_DEPTH)
    );
    let Some(form) = form else { return };
    assert_eq!(js::form(&form).as_ref(), Some(&form));
    assert!(!form.contains(|c| c < ' '), "{form:?}");
    // serde refuses some of what JavaScript reads, such as 1e999.
    if let Ok(before) = serde_json::from_str(text) {
        assert!(
            same(&before, &serde_json::from_str(&form).unwrap()),
            "{form}"
        );
    }
});

/// As JavaScript sees it, where every number is a double.
fn same(before: &Value, after: &Value) -> bool {
    match (before, after) {
        (Value::Number(before), Value::Number(after)) => before.as_f64() == after.as_f64(),
        (Value::Array(before), Value::Array(after)) => {
            before.len() == after.len() && before.iter().zip(after).all(|(a, b)| same(a, b))
        }
        (Value::Object(before), Value::Object(after)) => {
            before.len() == after.len()
                && before
                    .iter()
                    .all(|(key, a)| after.get(key).is_some_and(|b| same(a, b)))
        }
        _ => before == after,
    }
}
