//! Turns registers into values, and values into registers. A coil counts as a register of 0 or 1.

use std::ops::RangeInclusive;

use multidrop_plugin_api::{Decimal, Error, Fault, Result, Value};

use crate::{
    scaling::{Exact, Scaling},
    spec::{Kind, Order},
};

/// The powers of ten that a scale register may hold. SunSpec's "not implemented" is outside them.
const POWERS: RangeInclusive<i32> = -18..=18;

/// What a point's registers mean.
#[derive(Clone, Debug)]
pub struct Codec {
    pub kind: Kind,
    pub order: Order,
    pub registers: u16,
    pub bit: Option<u8>,
    /// `None` if the raw value is the value.
    pub scaling: Option<Scaling>,
    /// Bit patterns that are no reading.
    pub invalid: Vec<u64>,
    /// The bit pattern of each choice.
    pub states: Vec<u64>,
}

impl Codec {
    /// The raw values of an integer type.
    pub fn raw_range(&self) -> Option<RangeInclusive<i128>> {
        let size = || 1i128 << (16 * self.registers);
        match self.kind {
            Kind::I16 | Kind::I32 | Kind::I64 => Some(-size() / 2..=size() / 2 - 1),
            Kind::U16 | Kind::U32 | Kind::U64 => Some(0..=size() - 1),
            Kind::Bcd => Some(0..=10_000i128.pow(self.registers.into()) - 1),
            Kind::Bool | Kind::F32 | Kind::F64 | Kind::String => None,
        }
    }

    pub fn is_on_off(&self) -> bool {
        self.kind == Kind::Bool || self.bit.is_some()
    }

    /// The power of ten in a scale register, if it holds one.
    pub fn power(&self, word: u16) -> Option<i32> {
        Some(self.swapped(word).cast_signed().into()).filter(|power| POWERS.contains(power))
    }

    /// The value in `words`, with its scale multiplied by ten to the `power`.
    #[inline]
    pub fn decode(&self, words: &[u16], power: i32) -> Value {
        if self.kind == Kind::String {
            return self.text(words);
        }
        let bits = self.join(words);
        let value = match self.bit {
            _ if self.invalid.contains(&bits) => None,
            Some(bit) => self.on_off(bits >> bit & 1 == 1),
            None if self.kind == Kind::Bool => self.on_off(bits != 0),
            None if self.states.is_empty() => self.number(bits, power),
            None => self.state(bits),
        };
        value.unwrap_or(Value::Fault(Fault::Invalid))
    }

    /// Puts `value` into `words`. For a `bit`, their other bits stay.
    pub fn encode(&self, value: &Value, power: i32, words: &mut [u16]) -> Result {
        let bits = match value {
            Value::Text(text) => return self.put_text(text, words),
            Value::Bool(on) => Some(u64::from(*on)),
            Value::Choice(index) => self.states.get(*index as usize).copied(),
            number => self.raw_bits(number, self.scaling.unwrap_or(Scaling::NONE).shifted(power)),
        };
        let bits = bits.ok_or_else(|| Error::out_of_range("its registers cannot hold that"))?;
        let others = |bit: u8| self.join(words) & !(1 << bit);
        self.split(self.bit.map_or(bits, |bit| others(bit) | bits << bit), words);
        Ok(())
    }

    pub fn swapped(&self, word: u16) -> u16 {
        if matches!(self.order, Order::Badc | Order::Dcba) { word.swap_bytes() } else { word }
    }

    fn low_word_first(&self) -> bool {
        matches!(self.order, Order::Cdab | Order::Dcba)
    }

    fn join(&self, words: &[u16]) -> u64 {
        let append = |bits: u64, word: &u16| bits << 16 | u64::from(self.swapped(*word));
        if self.low_word_first() {
            words.iter().rfold(0, append)
        } else {
            words.iter().fold(0, append)
        }
    }

    fn split(&self, bits: u64, words: &mut [u16]) {
        for (place, word) in words.iter_mut().enumerate() {
            *word = self.swapped((bits >> (16 * place)) as u16);
        }
        if !self.low_word_first() {
            words.reverse();
        }
    }

    fn on_off(&self, on: bool) -> Option<Value> {
        if self.states.is_empty() { Some(on.into()) } else { self.state(on.into()) }
    }

    fn state(&self, bits: u64) -> Option<Value> {
        self.states.iter().position(|state| *state == bits).map(|index| Value::Choice(index as u32))
    }

    #[inline]
    fn number(&self, bits: u64, power: i32) -> Option<Value> {
        let scaling = self.scaling.map(|scaling| scaling.shifted(power));
        let raw = match (self.kind, scaling) {
            (Kind::F32, None) => return Some(f32::from_bits(bits as u32).into()),
            (Kind::F64, None) => return Some(f64::from_bits(bits).into()),
            (Kind::F32, Some(scaling)) => {
                let raw = Exact::of_float(f32::from_bits(bits as u32))?;
                return Some((scaling.nearest(raw) as f32).into());
            }
            (Kind::F64, Some(scaling)) => {
                return Some(scaling.nearest(Exact::of_float(f64::from_bits(bits))?).into());
            }
            (Kind::I16, _) => (bits as i16).into(),
            (Kind::I32, _) => (bits as i32).into(),
            (Kind::I64, _) => (bits as i64).into(),
            (Kind::Bcd, _) => from_bcd(bits)?,
            _ => bits.into(),
        };
        match scaling {
            None => Some(Decimal::new(raw, 0).into()),
            Some(scaling) => Some(match scaling.apply(Exact::whole(raw)) {
                Some(exact) => exact.into(),
                None => scaling.nearest(Exact::whole(raw)).into(),
            }),
        }
    }

    fn raw_bits(&self, value: &Value, scaling: Scaling) -> Option<u64> {
        let Some(range) = self.raw_range() else {
            let mut raw = value.as_f64()?;
            if self.scaling.is_some() {
                // Fifteen digits leave out the noise of the division.
                raw = format!("{:.14e}", scaling.undo_roughly(raw)).parse().ok()?;
            }
            return match self.kind {
                Kind::F32 => (raw as f32).is_finite().then(|| (raw as f32).to_bits().into()),
                _ => raw.is_finite().then(|| raw.to_bits()),
            };
        };
        let exact = match value {
            Value::Decimal(number) => Exact::from(*number),
            other => Exact::of_float(other.as_f64()?)?,
        };
        let raw = scaling.undo(exact).filter(|raw| range.contains(raw))?;
        match self.kind {
            Kind::Bcd => u64::from_str_radix(&raw.to_string(), 16).ok(),
            _ => Some(raw as u64),
        }
    }

    /// Text ends at its first NUL, and may be padded with spaces.
    fn text(&self, words: &[u16]) -> Value {
        let bytes = words.iter().flat_map(|word| self.swapped(*word).to_be_bytes());
        match String::from_utf8(bytes.take_while(|byte| *byte != 0).collect()) {
            Ok(mut text) => {
                text.truncate(text.trim_end_matches(' ').len());
                Value::Text(text)
            }
            Err(_) => Fault::Invalid.into(),
        }
    }

    fn put_text(&self, text: &str, words: &mut [u16]) -> Result {
        if text.len() > words.len() * 2 {
            return Err(Error::out_of_range(format!("it holds {} bytes", words.len() * 2)));
        }
        if text.contains('\0') || text.ends_with(' ') {
            return Err(Error::bad_request("a NUL or a final space would be read as padding"));
        }
        let mut bytes = text.bytes();
        let mut next = || bytes.next().unwrap_or(0);
        words.fill_with(|| self.swapped(u16::from_be_bytes([next(), next()])));
        Ok(())
    }
}

fn from_bcd(bits: u64) -> Option<i128> {
    let mut digits = (0..16).rev().map(|place| bits >> (4 * place) & 0xF);
    digits.try_fold(0, |number, digit| (digit < 10).then(|| number * 10 + i128::from(digit)))
}
