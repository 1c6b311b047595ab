//! Turns a device's values into its `state` payload. This runs a million times a second, for each
//! point, so keys are prepared once and numbers never pass through a float.

use std::{io::Write, sync::Arc};

use bytes::Bytes;
use jiff::{Timestamp, fmt::temporal::DateTimePrinter};
use multidrop_plugin_api::{Decimal, Fault, Point, Value};
use serde_json::Value as Json;
use tokio::time::Instant;

/// One published reading of one device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    pub device: Arc<str>,
    pub seq: u64,
    /// When the reply arrived, as the payload gives it.
    pub time: Timestamp,
    /// The same moment on the monotonic clock.
    pub at: Instant,
    /// A [`State`](super::payload::State) in JSON.
    pub payload: Bytes,
}

/// A point's newest value.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub value: Value,
    pub at: Instant,
}

/// Writes the payloads of either the readings or the settings of one device.
#[derive(Debug)]
pub struct Renderer {
    /// Each point's index, and the length of its key. Small, and the keys in one piece, as what
    /// this costs is mostly the fetching of them from memory.
    keys: Vec<(u16, u16)>,
    /// All keys, with quotes and colons.
    key_text: Vec<u8>,
    /// The length of the last payload, to allocate the next in one go.
    expected_len: usize,
}

impl Renderer {
    pub fn new(points: &[Point], settings: bool) -> Self {
        let chosen = points.iter().enumerate().filter(|(_, point)| point.setting == settings);
        let (mut keys, mut key_text) = (Vec::new(), Vec::new());
        for (index, point) in chosen {
            let start = key_text.len();
            write_json(&mut key_text, &point.name);
            key_text.push(b':');
            let small = |number| u16::try_from(number).expect("points and names have limits");
            keys.push((small(index), small(key_text.len() - start)));
        }
        Self { keys, key_text, expected_len: 0 }
    }

    /// The indexes of the points that it writes.
    pub fn points(&self) -> impl Iterator<Item = usize> {
        self.keys.iter().map(|(index, _)| usize::from(*index))
    }

    fn keyed_points(&self) -> impl Iterator<Item = (&[u8], usize)> {
        let mut rest = &self.key_text[..];
        self.keys.iter().map(move |&(index, len)| {
            let key;
            (key, rest) = rest.split_at(len.into());
            (key, index.into())
        })
    }

    /// `time` and `at` are one moment; samples from before it are listed in `times`.
    pub fn render(
        &mut self,
        points: &[Point],
        samples: &[Sample],
        seq: u64,
        time: Timestamp,
        at: Instant,
    ) -> Bytes {
        let mut out = Vec::with_capacity(self.expected_len + 32);
        out.extend_from_slice(b"{\"time\":");
        write_time(&mut out, time);
        out.extend_from_slice(b",\"seq\":");
        out.extend_from_slice(itoa::Buffer::new().format(seq).as_bytes());
        out.extend_from_slice(b",\"values\":{");
        let (mut any_fault, mut any_older) = (false, false);
        for (key, index) in self.keyed_points() {
            let sample = &samples[index];
            any_fault |= matches!(sample.value, Value::Fault(_));
            any_older |= sample.at != at;
            out.extend_from_slice(key);
            write_value(&mut out, &points[index], &sample.value);
            out.push(b',');
        }
        close_object(&mut out);
        if any_fault {
            self.write_map(
                &mut out,
                "faults",
                samples,
                |sample| match sample.value {
                    Value::Fault(fault) => Some(fault),
                    _ => None,
                },
                |out, fault: Fault| write_json(out, fault.name()),
            );
        }
        if any_older {
            let time_of =
                |sample: &Sample| time.checked_sub(at - sample.at).ok().filter(|_| sample.at != at);
            self.write_map(&mut out, "times", samples, time_of, write_time);
        }
        out.push(b'}');
        self.expected_len = out.len();
        out.into()
    }

    fn write_map<T>(
        &self,
        out: &mut Vec<u8>,
        name: &str,
        samples: &[Sample],
        pick: impl Fn(&Sample) -> Option<T>,
        write: impl Fn(&mut Vec<u8>, T),
    ) {
        let _ = write!(out, ",\"{name}\":{{");
        for (key, index) in self.keyed_points() {
            if let Some(entry) = pick(&samples[index]) {
                out.extend_from_slice(key);
                write(out, entry);
                out.push(b',');
            }
        }
        close_object(out);
    }
}

/// A value as it appears in payloads.
pub fn to_json(point: &Point, value: &Value) -> Json {
    let mut text = Vec::new();
    write_value(&mut text, point, value);
    serde_json::from_slice(&text).unwrap_or(Json::Null)
}

fn close_object(out: &mut Vec<u8>) {
    out.pop_if(|last| *last == b',');
    out.push(b'}');
}

fn write_time(out: &mut Vec<u8>, time: Timestamp) {
    const MILLISECONDS: DateTimePrinter = DateTimePrinter::new().precision(Some(3));
    out.push(b'"');
    MILLISECONDS.print_timestamp(&time, &mut *out).expect("a Vec takes every write");
    out.push(b'"');
}

fn write_json(out: &mut Vec<u8>, value: impl serde::Serialize) {
    serde_json::to_writer(out, &value).expect("a Vec takes every write");
}

#[inline]
fn write_value(out: &mut Vec<u8>, point: &Point, value: &Value) {
    match value {
        Value::Decimal(number) => write_decimal(out, *number),
        Value::Bool(on) => write_json(out, on),
        Value::F32(number) => write_json(out, number),
        Value::F64(number) => write_json(out, number),
        Value::Choice(index) => write_json(out, point.choices.get(*index as usize)),
        Value::Text(text) => write_json(out, text),
        _ => out.extend_from_slice(b"null"),
    }
}

#[inline]
fn write_decimal(out: &mut Vec<u8>, number: Decimal) {
    let Ok(magnitude) = u64::try_from(number.digits().unsigned_abs()) else {
        return out.extend_from_slice(number.to_string().as_bytes());
    };
    if number.digits() < 0 {
        out.push(b'-');
    }
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(magnitude).as_bytes();
    let places = usize::from(number.places());
    if places == 0 {
        return out.extend_from_slice(digits);
    }
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    out.push(b'.');
    out.resize(out.len() + places - fraction.len(), b'0');
    out.extend_from_slice(fraction);
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn numbers_have_the_devices_own_digits() {
        let cases = [
            (Value::decimal(234, 1), "23.4"),
            (Value::decimal(-5, 2), "-0.05"),
            (Value::decimal(23773, 2), "237.73"),
            (Value::decimal(0, 1), "0.0"),
            (Value::decimal(u64::MAX, 0), "18446744073709551615"),
            (Value::F32(f32::from_bits(0x4411_B333)), "582.8"),
        ];
        for (value, text) in cases {
            let mut out = Vec::new();
            write_value(&mut out, &Point::number("x"), &value);
            assert_eq!(String::from_utf8(out).unwrap(), text);
        }
    }

    #[test]
    fn a_reading_lists_its_faults_and_its_older_values_and_no_settings() {
        let points = [
            Point::number("ch1"),
            Point::number("ch2"),
            Point::text("note"),
            Point::bool("lock").setting(),
        ];
        let earlier = Instant::now();
        let at = earlier + Duration::from_secs(60);
        let samples = [
            Sample { value: Value::decimal(234, 1), at },
            Sample { value: Fault::OpenCircuit.into(), at },
            Sample { value: Value::Text("a\"b".into()), at: earlier },
            Sample { value: true.into(), at },
        ];
        let time = "2026-12-21T08:00:00.123456Z".parse().unwrap();
        assert_eq!(
            Renderer::new(&points, false).render(&points, &samples, 41, time, at),
            r#"{"time":"2026-12-21T08:00:00.123Z","seq":41,"values":{"ch1":23.4,"ch2":null,"note":"a\"b"},"faults":{"ch2":"open_circuit"},"times":{"note":"2026-12-21T07:59:00.123Z"}}"#
        );
    }
}
