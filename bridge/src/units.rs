//! Quantities as people write them in a config.

use std::{borrow::Cow, fmt, str::FromStr, time::Duration};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de};

const NANOS_PER: [(&str, u64); 7] = [
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("m", 60_000_000_000),
    ("min", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
];

/// Ten years: far beyond any use, and safe to add to an `Instant`.
const LONGEST: Duration = Duration::from_secs(3650 * 86_400);

/// A duration written as a number and a unit, such as `"300ms"` or `"0.56s"`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct HumanDuration(pub Duration);

impl FromStr for HumanDuration {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || {
            format!(
                "{text:?} is not a duration; write a number and a unit (us, ms, s, m, h, d), such as \"300ms\" or \"2s\""
            )
        };
        let unit_at = text.find(char::is_alphabetic).ok_or_else(malformed)?;
        let (number, unit) = text.split_at(unit_at);
        let number: f64 = number.trim().parse().map_err(|_| malformed())?;
        let (_, nanos) =
            NANOS_PER.iter().find(|(name, _)| *name == unit.trim()).ok_or_else(malformed)?;
        if number < 0.0 {
            return Err(malformed());
        }
        match Duration::from_nanos((number * *nanos as f64).round() as u64) {
            duration if duration <= LONGEST => Ok(Self(duration)),
            _ => Err(format!("{text:?} is too long; the limit is \"3650d\"")),
        }
    }
}

impl fmt::Display for HumanDuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.as_nanos();
        let whole = |per: u64| nanos >= u128::from(per) && nanos.is_multiple_of(u128::from(per));
        match NANOS_PER[..3].iter().find(|(_, per)| whole(*per)) {
            Some((unit, per)) => write!(f, "{}{unit}", nanos / u128::from(*per)),
            None if self.0.as_secs() > 0 => write!(f, "{}s", self.0.as_millis() as f64 / 1e3),
            None => write!(f, "{}ms", self.0.as_micros() as f64 / 1e3),
        }
    }
}

impl<'de> Deserialize<'de> for HumanDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl de::Visitor<'_> for Text {
            type Value = HumanDuration;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a duration in quotes, with its unit, such as \"300ms\" or \"2s\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<HumanDuration, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Text)
    }
}

impl JsonSchema for HumanDuration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "pattern": r"^[0-9]*\.?[0-9]+ ?(us|ms|s|m|min|h|d)$|\$\{",
            "examples": ["300ms", "2s"],
        })
    }
}

/// A size written as a number and a unit, such as `"256MB"` or `"1.5GiB"`, or in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

const BYTES_PER: [(&str, u64); 7] = [
    ("b", 1),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
];

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = serde_json::Value::deserialize(deserializer)?;
        let with_unit = || {
            let text = written.as_str()?;
            let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
            let (_, bytes) =
                BYTES_PER.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
            let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0)?;
            Some((number * *bytes as f64) as u64)
        };
        written.as_u64().or_else(with_unit).map(Self).ok_or_else(|| {
            de::Error::custom("write a size as a number and a unit (kB, MB, GB, KiB, MiB, GiB), such as \"256MB\"")
        })
    }
}

impl JsonSchema for ByteSize {
    fn schema_name() -> Cow<'static, str> {
        "Size".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "integer"], "examples": ["256MB"] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_back_as_they_are_written() {
        for text in ["1.75ms", "300ms", "2s", "1.5s", "90s", "10m", "2h", "30d"] {
            assert_eq!(text.parse::<HumanDuration>().unwrap().to_string(), text);
        }
        assert_eq!("0.56 s".parse(), Ok(HumanDuration(Duration::from_millis(560))));
    }

    #[test]
    fn a_size_is_in_bytes_or_has_a_unit() {
        let size = |json| serde_json::from_str(json).ok().map(|ByteSize(bytes)| bytes);
        assert_eq!(size("4096"), Some(4096));
        assert_eq!(size(r#""256MB""#), Some(256_000_000));
        assert_eq!(size(r#""1.5 kib""#), Some(1536));
        for json in ["-1", "1.5", r#""256""#, r#""MB""#, r#""-1MB""#, r#""1TB""#] {
            assert_eq!(size(json), None, "{json}");
        }
    }

    #[test]
    fn what_is_no_duration_is_refused() {
        for text in ["", "300", "ms", "-1s", "1 fortnight", "1e9s", "NaNs", "99999d"] {
            assert!(text.parse::<HumanDuration>().is_err(), "{text}");
        }
    }
}
