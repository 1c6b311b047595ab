//! A profile is read. If it is accepted, its device is polled and written to.

use multidrop_plugin_api::{
    File, Setup,
    host::{Job, Table},
};

use crate::{
    Protocol,
    protocol::ADDRESS,
    tamper::Choices,
    wire::{Line, allowed_value},
};

thread_local! {
    static MODBUS: Table = Table::linked(multidrop_modbus::entry).expect("our drivers load");
}

pub fn run(name: &str, text: &str) {
    let protocol = Protocol::ModbusRtu;
    let mut setup = Setup::serial(protocol.name(), ADDRESS);
    setup.options.insert("profile".into(), name.into());
    setup.files.insert("profile".into(), File::new(name, text));
    let Ok(mut line) = MODBUS.with(|table| Line::open(table, &setup, protocol, Choices(&[])))
    else {
        return;
    };
    for (index, point) in line.description.points.clone().iter().enumerate() {
        for pick in [0, 255].into_iter().filter(|_| point.writable) {
            line.run(&Job::Write(vec![(index, allowed_value(point, pick))]));
        }
    }
    line.run(&Job::Poll { all: true });
}
