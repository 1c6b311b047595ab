//! SIGHUP, and the retained topics of devices that are gone.

use std::fs;

use multidrop_tests::{FIVE_DEVICES, SERIAL_BUS, Signal, Site, Watcher};

fn await_clearing(mqtt: &mut Watcher, device: &str) {
    for leaf in ["state", "settings", "availability", "description"] {
        while !mqtt.message(&format!("{device}/{leaf}")).payload.is_empty() {}
    }
}

#[test]
fn a_bad_config_is_reported_and_a_good_one_applied() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let (_devices, mut bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("io");

    site.edit("site.toml", "[devices.hall]", "[devices.lobby]\nintervall = '1s'");
    bridge.signal(Signal::HUP);
    bridge.await_log(&["not reloaded"]);
    bridge.await_log(&["did you mean `interval`?"]);
    assert_eq!(mqtt.command("io/set/relay1", "ON")["ok"], true);

    site.edit("site.toml", "intervall", "interval");
    bridge.signal(Signal::HUP);
    bridge.await_log(&["added 1, restarted 0, removed 1, untouched 4"]);
    mqtt.online("lobby");
    await_clearing(&mut mqtt, "hall");
}

#[test]
fn a_device_that_was_removed_while_the_bridge_was_stopped_is_cleared() {
    // The embedded broker forgets all with its bridge, so another gateway's serves.
    let host = Site::new(&[]);
    host.edit("site.toml", "id = 'site'", "id = 'host'");
    let _broker = host.run();
    let site = Site::with_broker(host.mqtt_port, &[SERIAL_BUS, FIVE_DEVICES]);
    let (_devices, mut bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.next("tanks/settings");
    bridge.stop().succeeded();

    site.edit("site.toml", "[devices.tanks]", "[devices.vats]");
    let _bridge = site.run();
    await_clearing(&mut mqtt, "tanks");

    let mut newcomer = site.watch();
    newcomer.next("vats/description");
    assert!(
        newcomer.drain("tanks/description").is_empty() && newcomer.drain("tanks/state").is_empty()
    );
}

#[test]
fn a_changed_profile_and_a_replaced_library_restart_their_devices() {
    let meter =
        "[devices.meter]\ndriver = 'modbus'\nlink = 'bus'\naddress = 9\nprofile = 'meter.csv'";
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES, meter]);
    site.write("meter.csv", "name,table,address,type\npower,holding,0,u16\n");
    site.install("th485");
    let (_devices, mut bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("meter");
    mqtt.online("hall");

    site.edit("meter.csv", "power", "watts");
    // Another file, as an installer would put in place, with the same code and a longer tail.
    let library = site.path("plugins/libmultidrop_th485.so");
    let replacement = [fs::read(&library).unwrap(), vec![0]].concat();
    fs::remove_file(&library).unwrap();
    fs::write(&library, replacement).unwrap();
    bridge.signal(Signal::HUP);
    bridge.await_log(&["added 0, restarted 2, removed 0, untouched 4"]);
    mqtt.until("meter/state", |state| state["values"]["watts"].is_number());
    mqtt.drain("hall/state");
    mqtt.live("hall/state");
}
