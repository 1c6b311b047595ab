//! Driver for any Modbus device, from a list of its points.

mod cadence;
mod check;
mod codec;
mod declared;
mod driver;
mod identify;
mod options;
mod plan;
mod point;
pub mod profile;
mod reader;
mod scaling;
mod simulator;
pub mod spec;
mod survey;
mod writer;

multidrop_plugin_api::export_driver!("modbus", driver::Modbus, simulator::SimulatedModbus);
