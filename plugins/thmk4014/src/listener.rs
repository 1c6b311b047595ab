//! Plays the PLC to which a module in master mode writes its values.

use multidrop_plugin_api::{Framed, Heard, SetupError};
use multidrop_protocols::{
    modbus::{self, Exception, Incoming, Response},
    ppi::{self, Refusal},
};

use crate::{
    CHANNELS,
    station::{Station, no_master_mode},
    tenths,
};

pub struct Listener {
    plc: Plc,
    word_address: u16,
}

enum Plc {
    Modbus(modbus::Server),
    Ppi(ppi::Slave),
}

impl Listener {
    pub fn new(station: Station, word_address: u16) -> Result<Self, SetupError> {
        let plc = match station {
            Station::Evoc(_) => return Err(no_master_mode()),
            Station::Modbus(server) => Plc::Modbus(server),
            Station::Ppi(station) => Plc::Ppi(ppi::Slave::new(station)),
        };
        Ok(Self { plc, word_address })
    }

    /// Deals with the start of `received`, and returns the tenths of a degree if that is a push.
    pub fn hear(&mut self, received: &[u8]) -> (Heard, Option<Vec<i32>>) {
        let found = match &self.plc {
            Plc::Modbus(server) => Incoming::find(server.framing, received),
            Plc::Ppi(_) => ppi::Slave::find(received),
        };
        let frame = match found {
            Framed::Incomplete => return (Heard::incomplete(), None),
            Framed::Skip(len) | Framed::Corrupt(len) => return (Heard::skip(len), None),
            Framed::Complete(len) => &received[..len],
        };
        let mut pushed = None;
        let reply = match &mut self.plc {
            Plc::Modbus(server) => server.respond(frame, |request| {
                pushed = Some(modbus_push(request, self.word_address)?);
                Ok(Response::Written)
            }),
            Plc::Ppi(slave) => slave.respond(frame, |request| {
                pushed = Some(ppi_push(request, self.word_address)?);
                Ok(Vec::new())
            }),
        };
        (Heard::answer(frame.len(), reply.unwrap_or_default()), pushed)
    }
}

fn modbus_push(request: &modbus::Request, word_address: u16) -> Result<Vec<i32>, Exception> {
    let modbus::Request::WriteRegisters { address, values } = request else {
        return Err(Exception::ILLEGAL_FUNCTION);
    };
    if *address != word_address || values.len() > CHANNELS.into() {
        return Err(Exception::ILLEGAL_ADDRESS);
    }
    Ok(tenths::from_words(values))
}

fn ppi_push(request: &ppi::Request, word_address: u16) -> Result<Vec<i32>, Refusal> {
    let ppi::Request::Write { offset, bytes } = request else { return Err(Refusal::ACCESS) };
    if *offset != u32::from(word_address) || bytes.len() > usize::from(CHANNELS) * 2 {
        return Err(Refusal::ADDRESS);
    }
    if !bytes.len().is_multiple_of(2) {
        return Err(Refusal::SIZE);
    }
    Ok(tenths::from_bytes(bytes))
}
