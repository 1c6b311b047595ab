//! What a point can hold.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::abi::*;

/// A point's value, or the reason that it has none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Value {
    /// Not known.
    Fault(Fault),
    /// On or off.
    Bool(bool),
    /// A number with exactly the device's digits.
    Decimal(Decimal),
    /// A float, published with the fewest digits that identify it.
    F32(f32),
    /// A float of double width.
    F64(f64),
    /// An index into the point's choices.
    Choice(u32),
    /// Free text.
    Text(String),
}

impl Value {
    /// `digits` with a decimal point `places` from the right: `decimal(234, 1)` is 23.4.
    pub fn decimal(digits: impl Into<i128>, places: u8) -> Self {
        Self::Decimal(Decimal::new(digits.into(), places))
    }

    /// The number, if this is one.
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Decimal(number) => Some(number.to_f64()),
            Self::F32(number) => Some(f64::from(*number)),
            Self::F64(number) => Some(*number),
            _ => None,
        }
    }

    /// The number's digits, rounded to `places`: 2.46 to one place is 25. `None` if this is no
    /// number, or does not fit `T`.
    pub fn to_digits<T: TryFrom<i128>>(&self, places: u8) -> Option<T> {
        let digits = match self {
            Self::Decimal(number) => number.rounded(places)?,
            other => {
                let scaled = (other.as_f64()? * 10f64.powi(places.into())).round();
                (scaled.abs() < 1e38).then_some(scaled as i128)?
            }
        };
        digits.try_into().ok()
    }

    /// On or off, if this is either.
    pub fn as_bool(&self) -> Option<bool> {
        match self {
            Self::Bool(on) => Some(*on),
            _ => None,
        }
    }

    /// The index into the point's choices, if this is one.
    pub fn as_choice(&self) -> Option<usize> {
        match self {
            Self::Choice(index) => Some(*index as usize),
            _ => None,
        }
    }
}

impl From<Fault> for Value {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<bool> for Value {
    fn from(on: bool) -> Self {
        Self::Bool(on)
    }
}

impl From<Decimal> for Value {
    fn from(number: Decimal) -> Self {
        Self::Decimal(number)
    }
}

/// Infinities and NaN become [`Fault::Invalid`].
impl From<f32> for Value {
    fn from(number: f32) -> Self {
        if number.is_finite() { Self::F32(number) } else { Fault::Invalid.into() }
    }
}

/// Infinities and NaN become [`Fault::Invalid`].
impl From<f64> for Value {
    fn from(number: f64) -> Self {
        if number.is_finite() { Self::F64(number) } else { Fault::Invalid.into() }
    }
}

/// Why a point has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[repr(u32)]
#[non_exhaustive]
pub enum Fault {
    /// The device gave something that is no reading.
    Invalid = MD_FAULT_INVALID,
    /// The sensor is missing, or its wire is broken.
    OpenCircuit = MD_FAULT_OPEN_CIRCUIT,
    /// The sensor is shorted.
    ShortCircuit = MD_FAULT_SHORT_CIRCUIT,
    /// The signal is below what can be measured.
    UnderRange = MD_FAULT_UNDER_RANGE,
    /// The signal is above what can be measured.
    OverRange = MD_FAULT_OVER_RANGE,
    /// The channel is switched off.
    Disabled = MD_FAULT_DISABLED,
    /// The device would not give this point.
    Unreadable = MD_FAULT_UNREADABLE,
}

impl Fault {
    /// Every fault that this version knows.
    pub const ALL: &[Self] = &[
        Self::Invalid,
        Self::OpenCircuit,
        Self::ShortCircuit,
        Self::UnderRange,
        Self::OverRange,
        Self::Disabled,
        Self::Unreadable,
    ];

    /// Its name in a payload's `faults`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::OpenCircuit => "open_circuit",
            Self::ShortCircuit => "short_circuit",
            Self::UnderRange => "under_range",
            Self::OverRange => "over_range",
            Self::Disabled => "disabled",
            Self::Unreadable => "unreadable",
        }
    }

    pub(crate) fn from_code(code: i64) -> Self {
        Self::ALL.iter().copied().find(|fault| *fault as i64 == code).unwrap_or(Self::Invalid)
    }
}

/// A decimal number held as its digits, so that 23.4 never becomes 23.400000000000002.
///
/// Digits that fit neither an `i64` nor a `u64` reach the host as the nearest `f64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(i128, u8)", into = "(i128, u8)")]
// An `i128`'s own alignment would make every `Value` half as large again.
#[repr(Rust, packed(8))]
pub struct Decimal {
    digits: i128,
    places: u8,
}

impl Decimal {
    /// `digits` with a decimal point `places` from the right. Places beyond 18 are rounded away.
    #[inline]
    pub fn new(digits: i128, places: u8) -> Self {
        const MOST: u8 = MD_MAX_PLACES as u8;
        let exact = Self { digits, places };
        if places <= MOST {
            exact
        } else {
            Self { digits: exact.rounded(MOST).unwrap_or(0), places: MOST }
        }
    }

    /// The number without its decimal point.
    pub fn digits(self) -> i128 {
        self.digits
    }

    /// How many digits follow the decimal point.
    pub fn places(self) -> u8 {
        self.places
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        self.digits as f64 / 10f64.powi(self.places.into())
    }

    /// The digits at another number of places, with halves rounded away from zero.
    pub fn rounded(self, places: u8) -> Option<i128> {
        let factor = 10i128.checked_pow(places.abs_diff(self.places).into())?;
        if places >= self.places {
            return self.digits.checked_mul(factor);
        }
        Some(self.digits.checked_add(self.digits.signum() * (factor / 2))? / factor)
    }
}

impl From<(i128, u8)> for Decimal {
    fn from((digits, places): (i128, u8)) -> Self {
        Self::new(digits, places)
    }
}

impl From<Decimal> for (i128, u8) {
    fn from(number: Decimal) -> Self {
        (number.digits, number.places)
    }
}

/// Reads a sign, digits and at most one point, as in `+0123.5`, `-4` or `10.`.
impl FromStr for Decimal {
    type Err = crate::Error;

    fn from_str(text: &str) -> crate::Result<Self> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let plain = fraction.bytes().all(|byte| byte.is_ascii_digit());
        match (format!("{whole}{fraction}").parse(), u8::try_from(fraction.len())) {
            (Ok(digits), Ok(places)) if plain => Ok(Self::new(digits, places)),
            _ => Err(crate::Error::garbled(format!("{text:?} is not a number"))),
        }
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.digits < 0 { "-" } else { "" };
        let (magnitude, one) = (self.digits.unsigned_abs(), 10u128.pow(self.places.into()));
        match usize::from(self.places) {
            0 => write!(f, "{sign}{magnitude}"),
            places => write!(f, "{sign}{}.{:0places$}", magnitude / one, magnitude % one),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_keep_the_digits_that_they_were_given() {
        for (text, shown) in [
            ("+0123.5", "123.5"),
            ("-0.05", "-0.05"),
            ("+00010.", "10"),
            ("-.5", "-0.5"),
            ("18446744073709551615", "18446744073709551615"),
        ] {
            assert_eq!(text.parse::<Decimal>().unwrap().to_string(), shown);
        }
        for text in ["", ".", "+", "1.2.3", ".-5", "1e3", " 1"] {
            assert!(text.parse::<Decimal>().is_err(), "{text}");
        }
    }

    #[test]
    fn digits_are_rounded_and_never_wrapped() {
        assert_eq!(Value::decimal(246, 2).to_digits::<i16>(1), Some(25));
        assert_eq!(Value::decimal(-245, 2).to_digits::<i16>(1), Some(-25));
        assert_eq!(Value::F64(-2.5).to_digits::<i16>(1), Some(-25));
        assert_eq!(Value::decimal(4000, 0).to_digits::<i16>(1), None);
        assert_eq!(Value::F64(1e300).to_digits::<i128>(0), None);
    }
}
