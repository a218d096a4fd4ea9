//! A time that may be absent, which the stored records give as 0.

use hookline_model::Timestamp;

pub fn restore(micros: i64) -> Option<Timestamp> {
    if micros == 0 {
        return None;
    }
    Some(Timestamp::from_micros(micros))
}

pub fn save(time: Option<Timestamp>) -> i64 {
    time.map_or(0, Timestamp::micros)
}
