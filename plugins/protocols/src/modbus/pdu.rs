//! Requests and responses as protocol data units: a function code and its data.

use std::fmt;

use super::Exception;

/// Set in a reply's function code when the reply is an exception.
pub(super) const EXCEPTION_FLAG: u8 = 0x80;
/// The bytes in the longest PDU.
pub(super) const MAX_LEN: usize = 253;
/// A function code, an address, and a count or value: every request starts so, and the reply to a
/// write repeats it.
const HEAD_LEN: usize = 5;
const COIL_ON: u16 = 0xFF00;

/// One of a device's four tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Bits that can be written. Function 01 reads them.
    Coil = 0x01,
    /// Bits that cannot. Function 02 reads them.
    Discrete = 0x02,
    /// Registers that can be written. Function 03 reads them.
    Holding = 0x03,
    /// Registers that cannot. Function 04 reads them.
    Input = 0x04,
}

impl Table {
    /// It holds bits, not registers.
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// The most that the standard lets one request read.
    pub fn max_read(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }

    /// The bytes that `count` of its entries take.
    pub(super) fn data_len(self, count: usize) -> usize {
        if self.holds_bits() { count.div_ceil(8) } else { count * 2 }
    }

    pub(super) fn entry(self) -> &'static str {
        match self {
            Self::Coil => "coil",
            Self::Discrete => "discrete input",
            Self::Holding => "holding register",
            Self::Input => "input register",
        }
    }
}

/// What a client asks of a device. It displays in words.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Functions 01 to 04.
    Read {
        /// What to read from.
        table: Table,
        /// The first entry.
        address: u16,
        /// How many, up to [`Table::max_read`].
        count: u16,
    },
    /// Function 05.
    WriteCoil {
        /// The coil.
        address: u16,
        /// Its new state.
        value: bool,
    },
    /// Function 06.
    WriteRegister {
        /// The holding register.
        address: u16,
        /// Its new value.
        value: u16,
    },
    /// Function 0F.
    WriteCoils {
        /// The first coil.
        address: u16,
        /// Up to 1968 new states.
        values: Vec<bool>,
    },
    /// Function 10 (16 in decimal).
    WriteRegisters {
        /// The first holding register.
        address: u16,
        /// Up to 123 new values.
        values: Vec<u16>,
    },
}

/// What a device answers when it does as asked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Response {
    /// The coils or discrete inputs that were read.
    Bits(Vec<bool>),
    /// The registers that were read.
    Registers(Vec<u16>),
    /// The write is acknowledged.
    Written,
}

impl Response {
    /// Serves a read of `count` registers at `address` from a `block` of them that starts at
    /// `first`, and refuses one that reaches outside it.
    pub fn from_block(
        first: u16,
        block: &[u16],
        address: u16,
        count: u16,
    ) -> Result<Self, Exception> {
        address
            .checked_sub(first)
            .and_then(|skipped| block.get(skipped.into()..)?.get(..count.into()))
            .map(|words| Self::Registers(words.to_vec()))
            .ok_or(Exception::ILLEGAL_ADDRESS)
    }
}

impl Request {
    /// Its function code.
    pub fn function(&self) -> u8 {
        match self {
            Self::Read { table, .. } => *table as u8,
            Self::WriteCoil { .. } => 0x05,
            Self::WriteRegister { .. } => 0x06,
            Self::WriteCoils { .. } => 0x0F,
            Self::WriteRegisters { .. } => 0x10,
        }
    }

    /// The table that it touches, the first address there, and how many entries.
    pub fn span(&self) -> (Table, u16, usize) {
        match self {
            Self::Read { table, address, count } => (*table, *address, usize::from(*count)),
            Self::WriteCoil { address, .. } => (Table::Coil, *address, 1),
            Self::WriteRegister { address, .. } => (Table::Holding, *address, 1),
            Self::WriteCoils { address, values } => (Table::Coil, *address, values.len()),
            Self::WriteRegisters { address, values } => (Table::Holding, *address, values.len()),
        }
    }

    /// Refuses what the standard does not allow, as a device would.
    pub(super) fn check(&self) -> Result<(), Exception> {
        let (table, address, count) = self.span();
        let most = match self {
            Self::WriteCoils { .. } => 1968,
            Self::WriteRegisters { .. } => 123,
            _ => table.max_read().into(),
        };
        if !(1..=most).contains(&count) {
            Err(Exception::ILLEGAL_VALUE)
        } else if usize::from(address) + count > 0x1_0000 {
            Err(Exception::ILLEGAL_ADDRESS)
        } else {
            Ok(())
        }
    }

    pub(super) fn head(&self) -> [u8; HEAD_LEN] {
        let (_, address, count) = self.span();
        let last = match self {
            Self::WriteCoil { value, .. } => COIL_ON * u16::from(*value),
            Self::WriteRegister { value, .. } => *value,
            _ => count as u16,
        };
        let ([a, b], [c, d]) = (address.to_be_bytes(), last.to_be_bytes());
        [self.function(), a, b, c, d]
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut pdu = self.head().to_vec();
        match self {
            Self::WriteCoils { values, .. } => push_bits(&mut pdu, values),
            Self::WriteRegisters { values, .. } => push_registers(&mut pdu, values),
            _ => {}
        }
        pdu
    }

    pub(super) fn decode(pdu: &[u8]) -> Result<Self, Exception> {
        match request_len(pdu) {
            Length::Known(len) if len == pdu.len() => {}
            Length::Unknown => return Err(Exception::ILLEGAL_FUNCTION),
            _ => return Err(Exception::ILLEGAL_VALUE),
        }
        let address = u16::from_be_bytes([pdu[1], pdu[2]]);
        let last = u16::from_be_bytes([pdu[3], pdu[4]]);
        let data = pdu.get(HEAD_LEN + 1..).unwrap_or_default();
        let read = |table| Self::Read { table, address, count: last };
        let request = match pdu[0] {
            0x01 => read(Table::Coil),
            0x02 => read(Table::Discrete),
            0x03 => read(Table::Holding),
            0x04 => read(Table::Input),
            0x05 if matches!(last, 0 | COIL_ON) => Self::WriteCoil { address, value: last != 0 },
            0x06 => Self::WriteRegister { address, value: last },
            0x0F if counts_agree(pdu) => {
                Self::WriteCoils { address, values: bits(data, last.into()) }
            }
            0x10 if counts_agree(pdu) => Self::WriteRegisters { address, values: registers(data) },
            _ => return Err(Exception::ILLEGAL_VALUE),
        };
        request.check().map(|()| request)
    }

    /// The length of the PDU that grants it.
    pub(super) fn response_len(&self) -> usize {
        match self {
            Self::Read { table, count, .. } => 2 + table.data_len(usize::from(*count)),
            _ => HEAD_LEN,
        }
    }

    /// The PDU grants or refuses this very request.
    pub(super) fn is_answered_by(&self, pdu: &[u8]) -> bool {
        match (self, pdu) {
            (_, &[function, _]) => function == self.function() | EXCEPTION_FLAG,
            (Self::Read { .. }, &[function, len, ref data @ ..]) => {
                function == self.function()
                    && usize::from(len) == data.len()
                    && pdu.len() == self.response_len()
            }
            (Self::Read { .. }, _) => false,
            _ => pdu == self.head(),
        }
    }

    pub(super) fn encode_response(&self, response: &Response) -> Vec<u8> {
        let mut pdu = vec![self.function()];
        match response {
            Response::Bits(values) => push_bits(&mut pdu, values),
            Response::Registers(values) => push_registers(&mut pdu, values),
            Response::Written => pdu.extend(&self.head()[1..]),
        }
        pdu
    }

    /// `None` if the PDU is no answer to this request.
    pub(super) fn decode_response(&self, pdu: &[u8]) -> Option<Result<Response, Exception>> {
        self.is_answered_by(pdu).then(|| match self {
            _ if pdu[0] & EXCEPTION_FLAG != 0 => Err(Exception(pdu[1])),
            Self::Read { table, count, .. } if table.holds_bits() => {
                Ok(Response::Bits(bits(&pdu[2..], usize::from(*count))))
            }
            Self::Read { .. } => Ok(Response::Registers(registers(&pdu[2..]))),
            _ => Ok(Response::Written),
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if matches!(self, Self::Read { .. }) { "read" } else { "write" };
        match self.span() {
            (table, address, 1) => write!(f, "{verb} {} {address}", table.entry()),
            (table, address, count) => {
                write!(f, "{verb} {count} {}s from {address}", table.entry())
            }
        }
    }
}

/// What the first bytes of a PDU say of its length.
pub(super) enum Length {
    Known(usize),
    NeedsMore,
    /// They are not those of a function that we have.
    Unknown,
}

pub(super) fn request_len(start: &[u8]) -> Length {
    match start {
        [0x01..=0x06, ..] => Length::Known(HEAD_LEN),
        [0x0F | 0x10, _, _, _, _, len, ..] => Length::Known(HEAD_LEN + 1 + usize::from(*len)),
        [] | [0x0F | 0x10, ..] => Length::NeedsMore,
        _ => Length::Unknown,
    }
}

/// False for the start of a write whose byte count does not fit its count of entries.
pub(super) fn counts_agree(start: &[u8]) -> bool {
    let &[function @ (0x0F | 0x10), _, _, high, low, len, ..] = start else { return true };
    let table = if function == 0x0F { Table::Coil } else { Table::Holding };
    table.data_len(u16::from_be_bytes([high, low]).into()) == usize::from(len)
}

pub(super) fn response_len(start: &[u8]) -> Length {
    match start {
        [] | [0x01..=0x04] => Length::NeedsMore,
        [0x01..=0x04, len @ 1..=250, ..] => Length::Known(2 + usize::from(*len)),
        [0x05 | 0x06 | 0x0F | 0x10, ..] => Length::Known(HEAD_LEN),
        [0x81..=0x86 | 0x8F | 0x90, ..] => Length::Known(2),
        _ => Length::Unknown,
    }
}

fn push_bits(pdu: &mut Vec<u8>, values: &[bool]) {
    let pack = |bits: &[bool]| bits.iter().rfold(0, |byte, bit| byte << 1 | u8::from(*bit));
    pdu.push(values.len().div_ceil(8) as u8);
    pdu.extend(values.chunks(8).map(pack));
}

fn push_registers(pdu: &mut Vec<u8>, values: &[u16]) {
    pdu.push((values.len() * 2) as u8);
    pdu.extend(values.iter().flat_map(|value| value.to_be_bytes()));
}

fn bits(data: &[u8], count: usize) -> Vec<bool> {
    (0..count).map(|bit| data[bit / 8] >> (bit % 8) & 1 == 1).collect()
}

fn registers(data: &[u8]) -> Vec<u16> {
    data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
}
