//! `Retry-After` is whole seconds or a date, and a wait never outlasts what was asked for.

#![no_main]

use std::time::{Duration, SystemTime};

use hookline_model::{Timestamp, parse_retry_after};

/// In 2027.
const NOW: Timestamp = Timestamp::from_seconds(1_800_000_000);
const MINUTE: Duration = Duration::from_secs(60);

libfuzzer_sys::fuzz_target!(|value: &str| {
    let wait = parse_retry_after(value, NOW);
    assert_eq!(parse_retry_after(&format!(" {value}\t"), NOW), wait);
    let later = parse_retry_after(value, NOW + MINUTE);
    let value = value.trim();
    if !value.is_empty() && value.chars().all(|c| c.is_ascii_digit()) {
        let seconds = value.bytes().fold(0_u64, |sum, digit| {
            sum.saturating_mul(10).saturating_add((digit - b'0').into())
        });
        assert_eq!([wait, later], [Some(Duration::from_secs(seconds)); 2]);
        return;
    }
    // A date stands still while the clock moves on, and means the same in its usual spelling.
    assert_eq!(later, wait.map(|wait| wait.saturating_sub(MINUTE)));
    if let Some(wait) = wait.filter(|wait| !wait.is_zero()) {
        assert!(value.contains(':') && wait.subsec_nanos() == 0);
        let usual =
            httpdate::fmt_http_date(SystemTime::UNIX_EPOCH + (NOW + wait).since(Timestamp::EPOCH));
        assert_eq!(parse_retry_after(&usual, NOW), Some(wait));
    }
});
