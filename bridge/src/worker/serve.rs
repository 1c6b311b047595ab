//! The driver's end of a channel: a thread that makes the calls of one device.

use std::{
    io::{self, BufReader, Read, Write},
    os::unix::net::UnixStream,
    sync::Arc,
    thread::{self, JoinHandle},
};

use multidrop_plugin_api::host::{Instance, Table};
use serde::Serialize;

use super::{
    message::{self, HEADER, LONGEST_DOCUMENT, Reply, Request},
    system_clock,
};

/// Twice what the ABI promises a call.
const STACK: usize = 1 << 20;

/// A driver, or why there is none.
pub type Loaded = Result<Arc<Table>, String>;

pub fn spawn(driver: Loaded, socket: UnixStream) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name("driver".into()).stack_size(STACK).spawn(move || {
        // It ends when the host hangs up. The socket outlives the device, so that the host can
        // tell when `close` has returned.
        let Err(_) = serve(&driver, &socket);
    })
}

fn serve(driver: &Loaded, mut socket: &UnixStream) -> io::Result<std::convert::Infallible> {
    let mut reader = BufReader::with_capacity(512, socket);
    let (mut received, mut sending, mut device) = (Vec::new(), Vec::new(), None);
    loop {
        let mut header = [0; HEADER];
        reader.read_exact(&mut header)?;
        let length = u32::from_le_bytes(header) as usize;
        if length > LONGEST_DOCUMENT {
            return Err(io::ErrorKind::InvalidData.into());
        }
        received.resize(length, 0);
        reader.read_exact(&mut received)?;
        let request: Request = postcard::from_bytes(&received).map_err(io::Error::other)?;

        let longest = request.asked().longest_reply();
        message::encode(&answer(driver, &mut device, request), &mut sending);
        if sending.len() - HEADER > longest {
            let reason = format!("the driver reported more than {longest} bytes at once");
            message::encode(&Reply::Failed(reason), &mut sending);
        }
        socket.write_all(&sending)?;
    }
}

fn answer(driver: &Loaded, device: &mut Option<Instance>, request: Request) -> Reply {
    let table = match driver {
        Ok(table) => table,
        Err(reason) => return Reply::Failed(reason.clone()),
    };
    match (request, device) {
        (Request::Manifest, _) => {
            Reply::Manifest { json: json(table.manifest()), can_simulate: table.can_simulate() }
        }
        (Request::Open(setup), device) => {
            match serde_json::from_str(setup).map(|setup| table.open(&setup)) {
                Ok(Ok((instance, description))) => {
                    *device = Some(instance);
                    Reply::Opened(json(&description))
                }
                Ok(Err(refusal)) => Reply::Refused(refusal),
                Err(error) => Reply::Failed(format!("the device's setup is malformed: {error}")),
            }
        }
        (_, None) => Reply::Failed("the device is not open".into()),
        (Request::Start { start_by: Some(by), .. }, _) if system_clock() > by => Reply::TooLate,
        (Request::Start { now, job, .. }, Some(device)) => Reply::Step(device.start(now, &job)),
        (Request::Resume { now, reply }, Some(device)) => {
            Reply::Step(device.resume(now, reply.as_deref().map_err(|error| &**error)))
        }
        (Request::Explain { protocol, request, reply }, Some(device)) => {
            Reply::Explained(device.explain(protocol, request, reply))
        }
        (Request::Scan(bytes), Some(device)) => Reply::Scan(device.scan(bytes)),
        (Request::Hear(bytes), Some(device)) => {
            device.hear(bytes).map_or_else(|error| Reply::Failed(error.message), Reply::Heard)
        }
    }
}

fn json(document: &impl Serialize) -> String {
    serde_json::to_string(document).expect("it is plain data")
}
