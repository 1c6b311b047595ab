//! A strict device that has the declared points, the gaps that may be read, and nothing else.

use std::{collections::BTreeMap, time::Duration};

use multidrop_plugin_api::{Point, Setup, SetupError, Simulator, Value};
use multidrop_protocols::{
    drift::Drift,
    modbus::{Exception, Request, Response, Server, Table},
};

use crate::{
    codec::Codec,
    declared::Declared,
    options::Options,
    plan::Limits,
    point::{Mapping, Span},
    spec::Kind,
};

/// What every scale register holds.
const POWER: i16 = -1;
/// The time for which a bit or a state stays as it is.
const DWELL: Duration = Duration::from_secs(10);

pub struct SimulatedModbus {
    servers: Vec<Server>,
    memory: Memory,
}

struct Memory {
    limits: Limits,
    /// The content of each of the limits' runs.
    words: Vec<Vec<u16>>,
    moving: Vec<Mapping>,
    /// The entries that take writes, each with its only function if it has one.
    writable: BTreeMap<(Table, u16), Option<u8>>,
    seed: u32,
}

impl Simulator for SimulatedModbus {
    type Options = Options;

    fn open(setup: Setup<Options>) -> Result<Self, SetupError> {
        let Declared { points, mappings, limits, .. } = Declared::new(&setup)?;
        let mut memory = Memory {
            words: limits.runs.iter().map(|run| vec![0; run.count.into()]).collect(),
            limits,
            moving: Vec::new(),
            writable: BTreeMap::new(),
            seed: setup.address,
        };
        // Writable points last, as they must start within their range.
        let mut declared: Vec<_> = points.iter().zip(&mappings).collect();
        declared.sort_by_key(|(point, _)| point.writable);
        for (point, mapping) in &declared {
            let _ = mapping.codec.encode(
                &first_value(point, mapping),
                power(mapping),
                memory.of(mapping.span),
            );
            for address in mapping.span.addresses().filter(|_| point.writable) {
                memory.writable.insert((mapping.span.table, address), mapping.write_function);
            }
        }
        for mapping in &mappings {
            if let Some(span) = mapping.exponent {
                memory.of(span)[0] = mapping.codec.swapped(POWER.cast_unsigned());
            }
        }
        let exponents: Vec<_> = mappings.iter().filter_map(|mapping| mapping.exponent).collect();
        for (point, mapping @ Mapping { span, codec, .. }) in declared {
            let stays = point.setting
                || codec.kind == Kind::String
                || span.addresses().any(|at| memory.writable.contains_key(&(span.table, at)))
                || exponents.iter().any(|exponent| span.contains(*exponent));
            if !stays {
                // It moves by raw values, whatever they are scaled to.
                let codec = Codec { scaling: None, ..codec.clone() };
                memory.moving.push(Mapping { codec, ..mapping.clone() });
            }
        }
        Ok(Self { servers: Server::on_each_port(&setup)?, memory })
    }

    fn respond(&mut self, port: usize, now: Duration, request: &[u8]) -> Option<Vec<u8>> {
        self.servers.get(port)?.respond(request, |request| self.memory.serve(request, now))
    }
}

fn power(mapping: &Mapping) -> i32 {
    mapping.exponent.map_or(0, |_| POWER.into())
}

fn first_value(point: &Point, mapping: &Mapping) -> Value {
    match mapping.codec.kind {
        Kind::String => {
            Value::Text("SIMULATED".chars().take(usize::from(mapping.span.count) * 2).collect())
        }
        _ if !point.choices.is_empty() => Value::Choice(0),
        _ if mapping.codec.is_on_off() => false.into(),
        _ => Value::F64(point.min.unwrap_or(0.0).max(0.0).min(point.max.unwrap_or(f64::MAX))),
    }
}

impl Memory {
    fn serve(&mut self, request: &Request, now: Duration) -> Result<Response, Exception> {
        let (table, address, count) = request.span();
        let span = Span { table, address, count: count as u16 };
        if span.count > self.limits.block(table) {
            return Err(Exception::ILLEGAL_VALUE);
        }
        let written = match request {
            Request::Read { .. } => return self.read(span, now),
            Request::WriteCoil { value, .. } => vec![u16::from(*value)],
            Request::WriteRegister { value, .. } => vec![*value],
            Request::WriteCoils { values, .. } => values.iter().map(|on| u16::from(*on)).collect(),
            Request::WriteRegisters { values, .. } => values.clone(),
            _ => return Err(Exception::ILLEGAL_FUNCTION),
        };
        for address in span.addresses() {
            let only = self.writable.get(&(table, address)).ok_or(Exception::ILLEGAL_ADDRESS)?;
            if only.is_some_and(|function| function != request.function()) {
                return Err(Exception::ILLEGAL_FUNCTION);
            }
        }
        self.find(span).ok_or(Exception::ILLEGAL_ADDRESS)?.copy_from_slice(&written);
        Ok(Response::Written)
    }

    fn read(&mut self, span: Span, now: Duration) -> Result<Response, Exception> {
        let moving = std::mem::take(&mut self.moving);
        for mapping in moving.iter().filter(|mapping| span.contains(mapping.span)) {
            let seed = self.seed + u32::from(mapping.span.address);
            let step = (now.as_secs() / DWELL.as_secs()) as usize + seed as usize;
            let value = match mapping.codec.states.len() {
                0 if mapping.codec.is_on_off() => Value::Bool(step % 2 == 1),
                0 => Value::decimal(Drift::around(230.0, 40.0).seed(seed).tenths(now), 1),
                states => Value::Choice((step % states) as u32),
            };
            let _ = mapping.codec.encode(&value, 0, self.of(mapping.span));
        }
        self.moving = moving;
        let words = self.find(span).ok_or(Exception::ILLEGAL_ADDRESS)?;
        Ok(match span.table.holds_bits() {
            true => Response::Bits(words.iter().map(|word| *word != 0).collect()),
            false => Response::Registers(words.to_vec()),
        })
    }

    fn find(&mut self, span: Span) -> Option<&mut [u16]> {
        let index = self.limits.runs.iter().position(|run| run.contains(span))?;
        let offset = usize::from(span.address - self.limits.runs[index].address);
        Some(&mut self.words[index][offset..][..span.count.into()])
    }

    fn of(&mut self, declared: Span) -> &mut [u16] {
        self.find(declared).expect("the runs cover every declared register")
    }
}
