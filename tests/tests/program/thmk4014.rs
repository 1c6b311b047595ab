//! The THMK-4014 in each of its protocols and modes.

use multidrop_tests::{SERIAL_BUS, Site, assert_mentions};

const POLLED: [(&str, &str); 5] = [
    ("factory", ""),
    ("plain", "checksum = false"),
    ("fast", "protocol = 'modbus-rtu'\nbaud = 187500"),
    ("ascii", "protocol = 'modbus-ascii'"),
    ("siemens", "protocol = 'ppi'"),
];

fn device(id: &str, address: usize, keys: &str) -> String {
    format!("[devices.{id}]\ndriver = 'thmk4014'\nlink = 'bus'\naddress = {address}\n{keys}\n")
}

#[test]
fn every_protocol_is_polled_on_one_line() {
    let devices: String =
        POLLED.iter().zip(10..).map(|((id, keys), address)| device(id, address, keys)).collect();
    let site = Site::new(&[SERIAL_BUS, &devices]);
    let (_devices, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    for (id, _) in POLLED {
        let furnace = mqtt.next(&format!("{id}/state"))["values"]["ch1"].as_f64().unwrap();
        assert!((800.0..900.0).contains(&furnace), "{id}: {furnace}");
    }
    mqtt.until("factory/description", |description| description["firmware"] == "A1.01");
}

#[test]
fn a_module_in_master_mode_is_online_while_it_pushes() {
    let keys = "protocol = 'ppi'\nmode = 'listen'\nword_address = 100\ninterval = '400ms'";
    let site = Site::new(&[SERIAL_BUS, &device("furnace", 2, keys)]);
    let (mut module, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("furnace");
    let first = mqtt.next("furnace/state");
    mqtt.until("furnace/state", |state| state["values"] != first["values"]);
    module.stop();
    mqtt.offline("furnace");
    let _module = site.simulate();
    mqtt.online("furnace");
}

#[test]
fn the_factory_protocol_cannot_listen() {
    let site = Site::new(&[SERIAL_BUS, &device("furnace", 2, "mode = 'listen'")]);
    let refused = site.multidrop(&["run", "site.toml"]).exited_with(2);
    assert_mentions(&refused.stderr, &["no master mode", "modbus-rtu"]);
}
