//! The parameters that are offered as settings: those in the manual, and those a user declares.

use std::fmt;

use multidrop_plugin_api::{Point, Setup, SetupError};
use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, Unexpected, Visitor, value::MapAccessDeserializer},
};

use crate::{
    map::{MAX_DIGITS, USUAL_PASSWORD, parameter::*},
    options::Options,
    tc_ascii,
};

const MOST_DECLARED: usize = 256;
/// A register is twice the address, and has 16 bits.
const LAST_IN_MODBUS: u16 = 0x7FFF;
const KNOWN: [(&str, u16, &str); 2] = [
    ("alarm1_setpoint", ALARM1_SETPOINT, "Set point of alarm 1"),
    ("ch1_range_high", CH1_RANGE_HIGH, "Top of channel 1's range"),
];

/// A parameter's address, or a table that says more.
#[derive(Clone, Copy, Debug, JsonSchema)]
#[schemars(untagged)]
pub enum Declared {
    Address(u16),
    Table(Details),
}

/// A parameter, and how it may be written.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Details {
    /// Its address in the recorder's parameter table, not its Modbus register.
    address: u16,
    /// The least that may be written.
    min: Option<f64>,
    /// The most that may be written.
    max: Option<f64>,
    /// The password of its group, if that is not 1111.
    #[schemars(range(max = MAX_DIGITS))]
    password: Option<u32>,
    /// It can cut the recorder off or wipe it, so a write needs the device's `commissioning`.
    #[serde(default)]
    commissioning: bool,
}

// By hand, as an untagged enum's errors name neither the key nor the cause.
impl<'de> Deserialize<'de> for Declared {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm)
    }
}

struct EitherForm;

impl<'de> Visitor<'de> for EitherForm {
    type Value = Declared;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an address up to 0xFFFF, such as 0x92, or a table with an `address`")
    }

    fn visit_u64<E: de::Error>(self, address: u64) -> Result<Declared, E> {
        let too_high = |_| E::invalid_value(Unexpected::Unsigned(address), &self);
        address.try_into().map(Declared::Address).map_err(too_high)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Declared, A::Error> {
        Details::deserialize(MapAccessDeserializer::new(table)).map(Declared::Table)
    }
}

pub struct Parameter {
    pub name: String,
    pub address: u16,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub password: u32,
    pub commissioning: bool,
}

/// The manual's parameters, then the user's. Declaring one of the former replaces it.
pub fn all(setup: &Setup<Options>) -> Result<Vec<Parameter>, SetupError> {
    let declared = &setup.options.parameters;
    if declared.len() > MOST_DECLARED {
        let message = format!("declare {MOST_DECLARED} parameters at most, not {}", declared.len());
        return Err(SetupError::at("parameters", message));
    }
    let known = KNOWN
        .into_iter()
        .filter(|(name, ..)| !declared.contains_key(*name))
        .map(|(name, address, _)| (name, Declared::Address(address)));
    known
        .chain(declared.iter().map(|(name, declared)| (name.as_str(), *declared)))
        .map(|(name, declared)| {
            let parameter = Parameter::new(name, declared);
            match parameter.flaw(&setup.protocol) {
                Some(flaw) => Err(objection(name, flaw)),
                None => Ok(parameter),
            }
        })
        .collect()
}

/// An error at one entry of the `parameters` option.
pub fn objection(name: &str, message: &str) -> SetupError {
    SetupError::at_keys(["parameters", name], message)
}

impl Parameter {
    fn new(name: &str, declared: Declared) -> Self {
        let Details { address, min, max, password, commissioning } = match declared {
            Declared::Address(address) => Details { address, ..Details::default() },
            Declared::Table(details) => details,
        };
        let password = password.unwrap_or(USUAL_PASSWORD);
        Self { name: name.into(), address, min, max, password, commissioning }
    }

    pub fn allows(&self, value: f64) -> bool {
        self.min.is_none_or(|min| value >= min) && self.max.is_none_or(|max| value <= max)
    }

    pub fn point(&self) -> Point {
        let mut point = Point::number(&self.name).setting().writable();
        point.label = self.known().map(|(.., label)| label.into());
        (point.min, point.max, point.commissioning) = (self.min, self.max, self.commissioning);
        point
    }

    fn known(&self) -> Option<(&'static str, u16, &'static str)> {
        KNOWN.into_iter().find(|(name, ..)| *name == self.name)
    }

    fn flaw(&self, protocol: &str) -> Option<&'static str> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-".contains(&byte);
        Some(if matches!(&*self.name, "" | "id" | "expires") || !self.name.bytes().all(is_plain) {
            "a name is letters, digits, `_` and `-`, and neither `id` nor `expires`"
        } else if self.known().is_some_and(|(_, address, _)| address != self.address) {
            "this name belongs to a parameter at another address; choose another"
        } else if self.address == PASSWORD {
            "address 0 is the password, which the driver sets itself; give a parameter a `password`"
        } else if matches!(self.address, ZERO | UNZERO) {
            "this address holds no value; use the actions `zero` and `unzero`"
        } else if self.address > LAST_IN_MODBUS && protocol != tc_ascii::PROTOCOL {
            "Modbus reaches addresses up to 0x7FFF; give the parameter's address, not its register"
        } else if self.min.is_some_and(|min| !self.allows(min)) {
            "`min` must not be above `max`"
        } else if self.password > MAX_DIGITS.unsigned_abs() {
            "a `password` has five digits at most"
        } else {
            return None;
        })
    }
}
