//! The S7 protocol data units inside the frames. Numbers are big-endian.

use std::fmt;

use super::Refusal;

/// The bytes in the longest PDU that an S7-200 takes.
pub(super) const MAX_LEN: usize = 240;
pub(super) const READ: u8 = 0x04;
pub(super) const WRITE: u8 = 0x05;
pub(super) const SETUP: u8 = 0xF0;
/// An item's code when it is not a [`Refusal`].
pub(super) const SUCCESS: u8 = 0xFF;
pub(super) const ITEM_LEN: usize = 12;
/// Errors in a reply's header.
pub(super) const UNSUPPORTED: u16 = 0x8104;
pub(super) const BUSY: u16 = 0x8404;
pub(super) const BAD_LENGTH: u16 = 0x8500;

const MAGIC: u8 = 0x32;
const ITEM_START: [u8; 3] = [0x12, 0x0A, 0x10];
const UNIT_BYTE: u8 = 0x02;
/// Block 1 of the area of data blocks.
const V_MEMORY: [u8; 3] = [0x00, 0x01, 0x84];
/// An item's address counts bits, in three bytes.
const MAX_OFFSET: u32 = (1 << 21) - 1;
const MAX_READ: usize = MAX_LEN - 18;
const MAX_WRITE: usize = MAX_LEN - 28;

/// What a master asks of a station's V memory. It displays in words.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Reads bytes.
    Read {
        /// The first byte: 100 is VB100.
        offset: u32,
        /// How many, up to 222.
        len: usize,
    },
    /// Writes bytes.
    Write {
        /// The first byte.
        offset: u32,
        /// Up to 212 new values.
        bytes: Vec<u8>,
    },
}

impl Request {
    /// Serves a read from a `memory` that starts at VB0, and refuses anything else.
    pub fn read_from(&self, memory: &[u8]) -> Result<Vec<u8>, Refusal> {
        let &Self::Read { offset, len } = self else { return Err(Refusal::ACCESS) };
        let bytes = memory.get(offset as usize..).and_then(|rest| rest.get(..len));
        bytes.map(Vec::from).ok_or(Refusal::ADDRESS)
    }

    pub(super) fn function(&self) -> u8 {
        match self {
            Self::Read { .. } => READ,
            Self::Write { .. } => WRITE,
        }
    }

    /// Its PDU, unless it is empty, too long or too far.
    pub(super) fn encode(&self) -> Option<Vec<u8>> {
        let (offset, len, most) = match self {
            Self::Read { offset, len } => (*offset, *len, MAX_READ),
            Self::Write { offset, bytes } => (*offset, bytes.len(), MAX_WRITE),
        };
        if offset > MAX_OFFSET || !(1..=most).contains(&len) {
            return None;
        }
        let mut parameters = vec![self.function(), 1];
        parameters.extend(ITEM_START);
        parameters.push(UNIT_BYTE);
        parameters.extend((len as u16).to_be_bytes());
        parameters.extend(V_MEMORY);
        parameters.extend(&(offset * 8).to_be_bytes()[1..]);
        let data = match self {
            Self::Read { .. } => Vec::new(),
            Self::Write { bytes, .. } => encode_value(0, bytes),
        };
        // Some firmware mangles any other reference.
        Some(Pdu { reference: 0, error: None, parameters: &parameters, data: &data }.encode())
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read { offset, len } => write!(f, "read {len} bytes at VB{offset}"),
            Self::Write { offset, bytes } => write!(f, "write {} bytes at VB{offset}", bytes.len()),
        }
    }
}

/// A request or a reply.
pub(super) struct Pdu<'a> {
    pub reference: u16,
    /// Only a reply has this field, in which 0 is success.
    pub error: Option<u16>,
    pub parameters: &'a [u8],
    pub data: &'a [u8],
}

impl<'a> Pdu<'a> {
    pub fn encode(&self) -> Vec<u8> {
        let kind = match self.error {
            None => 1,
            Some(0) => 3,
            Some(_) => 2,
        };
        let words = [0, self.reference, self.parameters.len() as u16, self.data.len() as u16];
        let mut pdu = vec![MAGIC, kind];
        pdu.extend(words.into_iter().chain(self.error).flat_map(u16::to_be_bytes));
        pdu.extend(self.parameters);
        pdu.extend(self.data);
        pdu
    }

    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let &[MAGIC, kind @ 1..=3, ..] = bytes else { return None };
        let word = |at: usize| Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        let (error, header_len) = if kind == 1 { (None, 10) } else { (Some(word(10)?), 12) };
        let (parameters, data) = bytes.get(header_len..)?.split_at_checked(word(6)?.into())?;
        let pdu = Self { reference: word(4)?, error, parameters, data };
        (data.len() == usize::from(word(8)?)).then_some(pdu)
    }
}

/// The offset and the length, both in bytes, of the V memory that an item names.
pub(super) fn decode_item(item: &[u8; ITEM_LEN]) -> Result<(u32, usize), Refusal> {
    if item[..3] != ITEM_START || item[6..9] != V_MEMORY {
        return Err(Refusal::NO_OBJECT);
    }
    let width = match item[3] {
        UNIT_BYTE => 1,
        0x04 => 2,
        0x06 => 4,
        _ => return Err(Refusal::UNIT),
    };
    let len = width * usize::from(u16::from_be_bytes([item[4], item[5]]));
    let bit = u32::from_be_bytes([0, item[9], item[10], item[11]]);
    if bit.is_multiple_of(8) && len > 0 { Ok((bit / 8, len)) } else { Err(Refusal::ADDRESS) }
}

pub(super) fn encode_value(code: u8, bytes: &[u8]) -> Vec<u8> {
    let kind = if bytes.is_empty() { 0x00 } else { 0x04 };
    [&[code, kind], &((bytes.len() * 8) as u16).to_be_bytes(), bytes].concat()
}

/// Takes the bytes of the first value off `data`, along with any padding.
pub(super) fn take_value<'a>(data: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (&[_code, kind, high, low], rest) = data.split_first_chunk()?;
    let size = usize::from(u16::from_be_bytes([high, low]));
    let len = match kind {
        0x03 => size.div_ceil(8),
        0x04 if size.is_multiple_of(8) => size / 8,
        0x09 => size,
        _ => return None,
    };
    let (bytes, rest) = rest.split_at_checked(len)?;
    *data = rest.get(len % 2..).unwrap_or_default();
    Some(bytes)
}
