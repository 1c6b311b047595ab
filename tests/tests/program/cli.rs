//! Exit codes, and what the commands say of a config.

use std::{fs, net::TcpListener};

use multidrop_tests::{FIVE_DEVICES, SERIAL_BUS, Site, assert_mentions};
use serde_json::Value;

/// `check`, `run` and `simulate` all refuse this device, and point at the line with `culprit`.
#[track_caller]
fn refused(device: &str, culprit: &str, hints: &[&str]) {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES, "[devices.attic]", device]);
    let config = fs::read_to_string(site.path("site.toml")).unwrap();
    let lines: Vec<_> = config.lines().collect();
    let line = lines.iter().rposition(|line| line.contains(culprit)).unwrap() + 1;
    for command in ["check", "run", "simulate"] {
        let said = site.multidrop(&[command, "site.toml"]).exited_with(2);
        assert_eq!(said.stdout, "");
        assert_mentions(&said.stderr, &[&format!("site.toml:{line}")]);
        assert_mentions(&said.stderr, hints);
    }
}

#[test]
fn an_unknown_name_is_shown_with_the_nearest_known_one() {
    refused("driver = 'th458'\nlink = 'bus'\naddress = 9", "th458", &["th485"]);
    refused("driver = 'th485'\naddress = 9\nlink = 'buss'", "buss", &["`bus`"]);
    let typo = "driver = 'th485'\nlink = 'bus'\naddress = 9\nintervall = '5s'";
    refused(typo, "intervall", &["`interval`"]);
}

#[test]
fn an_address_outside_the_drivers_range_is_refused() {
    refused("driver = 'th485'\nlink = 'bus'\naddress = 64", "64", &["63"]);
}

#[test]
fn two_devices_that_would_answer_the_same_frame_are_refused() {
    refused("driver = 'th485'\nlink = 'bus'\naddress = 4", "address = 4", &["recorder"]);
}

#[test]
fn bad_arguments_and_a_missing_config_exit_with_2() {
    let site = Site::new(&[]);
    assert_mentions(&site.multidrop(&["run", "nope.toml"]).exited_with(2).stderr, &["nope.toml"]);
    site.multidrop(&["demo", "--mqtt-port", "70000"]).exited_with(2);
}

#[test]
fn check_lists_the_points_without_a_port() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let said = site.multidrop(&["check", "site.toml"]).succeeded();
    assert_mentions(&said.stdout, &["hall", "humidity", "ch16", "relay1", "ao6"]);
}

#[test]
fn drivers_are_listed_under_a_key() {
    let said = Site::new(&[]).multidrop(&["drivers", "--json"]).succeeded();
    let listed: Value = serde_json::from_str(&said.stdout).unwrap();
    let th485 = listed["drivers"].as_array().unwrap().iter().find(|it| it["name"] == "th485");
    assert_eq!(th485.unwrap()["simulator"], true);
}

#[test]
fn a_broker_port_in_use_exits_with_1() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let _squatter = TcpListener::bind(("127.0.0.1", site.mqtt_port)).unwrap();
    assert_mentions(&site.run().finish().exited_with(1).stderr, &[&site.mqtt_port.to_string()]);
}
