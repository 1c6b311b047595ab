//! One request and its reply, as a driver asks for them.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

/// A request, and how the host should treat it. The defaults are the cautious ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Exchange {
    /// The bytes to send.
    pub request: Vec<u8>,
    /// Sending it twice does no harm, so the host may retry it.
    pub repeatable: bool,
    /// Keep the line for this job's next exchange, for two seconds in all, delays included.
    /// Others may get a turn in between if this one fails.
    pub hold: bool,
    /// No reply is expected.
    pub one_way: bool,
    /// How well the reply can be told from a late one.
    pub tag: ReplyTag,
    /// How long to wait before sending. More than ten seconds counts as ten.
    pub delay: Duration,
    /// The least time to allow for the reply to start. The same limit holds.
    pub timeout: Duration,
    /// A baud rate in place of the configured one, for a device that was just given a new one.
    pub baud: Option<u32>,
    /// A character format in place of the configured one.
    pub format: Option<Format>,
}

impl Exchange {
    /// A request that changes nothing in the device, which the host may therefore retry.
    pub fn read(request: impl Into<Vec<u8>>) -> Self {
        Self { repeatable: true, ..Self::once(request) }
    }

    /// A request that the host sends once and no more.
    pub fn once(request: impl Into<Vec<u8>>) -> Self {
        Self { request: request.into(), ..Self::default() }
    }

    /// Says what the reply carries that ties it to this request.
    pub fn tagged(self, tag: ReplyTag) -> Self {
        Self { tag, ..self }
    }

    /// Keeps the line for this job's next exchange.
    pub fn holding(self) -> Self {
        Self { hold: true, ..self }
    }
}

/// What a reply carries that ties it to its request. The less it is, the more care the host
/// takes after a timeout, lest the late reply be taken for another's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ReplyTag {
    /// Nothing.
    #[default]
    None,
    /// The device's address, as in Modbus RTU.
    Address,
    /// A transaction number, as in Modbus TCP.
    Number,
}

/// What a run of received bytes starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framed {
    /// Could be the reply, but more bytes must come.
    Incomplete,
    /// This many bytes are the reply, and it is sound.
    Complete(usize),
    /// This many bytes are noise, or a frame that is not the reply. When in doubt, skip one.
    Skip(usize),
    /// This many bytes are the reply, but it is damaged.
    Corrupt(usize),
}

/// A serial character's format, written as in `8N1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Format {
    /// 5 to 8.
    pub data_bits: u8,
    /// The parity bit, if there is one.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

/// A serial character's parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
#[non_exhaustive]
pub enum Parity {
    /// No parity bit.
    None = b'N',
    /// Even.
    Even = b'E',
    /// Odd.
    Odd = b'O',
}

impl Format {
    /// Bits on the wire for each character, start bit included.
    pub fn bits(self) -> u32 {
        u32::from(1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits)
    }

    pub(crate) fn to_abi(self) -> [u8; 4] {
        let digit = |bits| b'0'.saturating_add(bits);
        [digit(self.data_bits), self.parity as u8, digit(self.stop_bits), 0]
    }

    pub(crate) fn from_letters(letters: &[u8]) -> Option<Self> {
        let &[data @ b'5'..=b'8', parity, stop @ b'1'..=b'2'] = letters else { return None };
        let parity = [Parity::None, Parity::Even, Parity::Odd]
            .into_iter()
            .find(|known| *known as u8 == parity.to_ascii_uppercase())?;
        Some(Self { data_bits: data - b'0', parity, stop_bits: stop - b'0' })
    }
}

/// `8N1`.
impl Default for Format {
    fn default() -> Self {
        Self { data_bits: 8, parity: Parity::None, stop_bits: 1 }
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::from_letters(text.as_bytes()).ok_or_else(|| {
            format!("{text:?} is not a format; write data bits (5 to 8), parity (N, E or O) and stop bits (1 or 2), such as \"8N1\"")
        })
    }
}

impl TryFrom<String> for Format {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Format> for String {
    fn from(format: Format) -> Self {
        format.to_string()
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.data_bits, char::from(self.parity as u8), self.stop_bits)
    }
}
