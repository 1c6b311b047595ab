//! The wall clock, which on a small gateway may start at 1970 and be set at any time.

use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};

/// No clock that has been set shows a time before this code was written.
const EARLIEST_TRUE_TIME: Timestamp = Timestamp::constant(1_767_225_600, 0);
/// The wall clock and the monotonic one are slewed together, so more than this is a step.
const LEAST_STEP_MS: u64 = 1000;

pub fn is_set(now: Timestamp) -> bool {
    now >= EARLIEST_TRUE_TIME
}

/// A stored time, in Unix seconds. One that an unset clock gave may be of any age, so it is taken
/// to be `now` once the clock is set.
pub fn stored_second(second: i64, now: Timestamp) -> i64 {
    if second < EARLIEST_TRUE_TIME.as_second() && is_set(now) { now.as_second() } else { second }
}

/// A `seq` to go on from with no record of the last: the time in milliseconds is beyond any count.
pub fn unused_seq(now: Timestamp) -> u64 {
    now.max(EARLIEST_TRUE_TIME).as_millisecond().unsigned_abs()
}

/// Whether two times of one moment, this far apart, mean that the clock was set in between.
pub fn is_step(difference_ms: i64) -> bool {
    difference_ms.unsigned_abs() >= LEAST_STEP_MS
}

/// Moves a reading's payload to `time`, its `times` too. It is edited as text, which keeps every
/// digit of its values.
pub fn restamp(payload: &Bytes, time: Timestamp) -> Bytes {
    let restamped = || {
        let rest = str::from_utf8(payload).ok()?.strip_prefix("{\"time\":\"")?;
        let (stamped, rest) = rest.split_once('"')?;
        let shift = time.as_millisecond() - stamped.parse::<Timestamp>().ok()?.as_millisecond();
        if shift == 0 {
            return None;
        }
        // In a text value its quotes would be escaped, so this can only be the key.
        let Some((middle, times)) = rest.rsplit_once(",\"times\":{") else {
            return Some(format!("{{\"time\":\"{time:.3}\"{rest}"));
        };
        // Between its quotes are a key, a colon, a time and a comma, over and over.
        let shifted = times.split('"').enumerate().map(|(index, piece)| match index % 4 {
            3 => Some(format!(
                "{:.3}",
                piece
                    .parse::<Timestamp>()
                    .ok()?
                    .checked_add(SignedDuration::from_millis(shift))
                    .ok()?
            )),
            _ => Some(piece.into()),
        });
        let times = shifted.collect::<Option<Vec<String>>>()?.join("\"");
        Some(format!("{{\"time\":\"{time:.3}\"{middle},\"times\":{{{times}"))
    };
    restamped().map_or_else(|| payload.clone(), Bytes::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn restamping_moves_every_time_and_nothing_else() {
        let payload = r#"{"time":"1970-01-01T00:01:00.000Z","seq":1,"values":{"a":1844674407370955.1615,"times":",\"times\":{"},"times":{"a":"1970-01-01T00:00:30.500Z"}}"#;
        let moved = r#"{"time":"2026-12-21T08:00:00.000Z","seq":1,"values":{"a":1844674407370955.1615,"times":",\"times\":{"},"times":{"a":"2026-12-21T07:59:30.500Z"}}"#;
        assert_eq!(restamp(&payload.into(), "2026-12-21T08:00:00Z".parse().unwrap()), moved);
    }
}
