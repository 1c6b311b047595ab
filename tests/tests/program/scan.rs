//! `multidrop scan`, on a simulated line.

use std::{io::Read, net::TcpListener};

use multidrop_tests::{FIVE, FIVE_DEVICES, SERIAL_BUS, Signal, Site, assert_mentions, build};
use serde_json::{Value, json};

/// The timeout allows for a simulator on a busy machine.
const SCAN: [&str; 7] = ["scan", "--serial", "tty", "--protocol", "modbus-rtu", "--timeout", "2s"];

#[test]
fn the_mixed_line_becomes_a_config_that_passes_check() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    site.install("th3018");
    let _devices = site.simulate();
    let narrowed = ["--baud=9600", "--addresses=1-5", "--plugin-dir=plugins"];
    let config = site.multidrop(&[&SCAN[..], &narrowed].concat()).succeeded().stdout;

    for (index, (_, driver)) in FIVE.iter().enumerate() {
        assert_mentions(&config, &[&format!("\n[devices.{driver}-{}]", index + 1)]);
    }
    assert_mentions(&config, &["# Guessed: ", "plugin_dirs = "]);
    site.write("found.toml", config);
    site.multidrop(&["check", "found.toml"]).succeeded();
}

#[test]
fn json_has_each_device_and_the_config() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let _devices = site.simulate();
    let narrowed = ["--baud=9600", "--format=8N1", "--addresses=5", "--json"];
    let said = site.multidrop(&[&SCAN[..], &narrowed].concat()).succeeded().stdout;
    let mut found: Value = serde_json::from_str(&said).unwrap();

    site.write("found.toml", found["config"].take().as_str().unwrap());
    let checked = site.multidrop(&["check", "found.toml"]).succeeded();
    assert_mentions(&checked.stdout, &["device th3018-5"]);
    assert!(found["devices"][0]["guesses"]["channels"].take().is_string());
    let channels = ["input", "input", "input", "input", "ao", "ao", "input", "input"];
    let device = json!({
        "driver": "th3018", "protocol": "modbus-rtu", "address": 5, "baud": 9600, "format": "8N1",
        "confidence": "likely", "model": "TH3018", "firmware": "1.0",
        "options": {"channels": channels}, "guesses": {"channels": null}, "warnings": [],
    });
    assert_eq!(
        found,
        json!({"complete": true, "devices": [device], "warnings": [], "config": null})
    );
}

#[test]
fn a_request_that_is_not_marked_as_a_read_is_never_sent() {
    let site = Site::new(&[]);
    build::c_library("faulty.c", &site.path("plugins/libmultidrop_faulty.so"));
    // Returns the scan's warnings, and all that a silent server got.
    let scan = |fault: &str| {
        site.write("fault", fault);
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let tcp = format!("--tcp={}", server.local_addr().unwrap());
        let arguments = ["scan", &tcp, "--protocol=faulty", "--plugin-dir=plugins", "--json"];
        let found: Value =
            serde_json::from_str(&site.multidrop(&arguments).succeeded().stdout).unwrap();
        let mut sent = String::new();
        // The bridge hangs up with a reset, which comes after the bytes.
        let _ = server.accept().unwrap().0.read_to_string(&mut sent);
        (found["warnings"].to_string(), sent)
    };
    assert_eq!(scan(""), ("[]".into(), "<faulty?>".into()));

    let (warnings, sent) = scan("identify write");
    assert_mentions(&warnings, &["The driver faulty failed", "marked as reads"]);
    assert_eq!(sent, "");
}

#[test]
fn a_scan_holds_its_port_and_prints_what_it_has_on_ctrl_c() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let _devices = site.simulate();
    let mut scan = site.spawn(build::multidrop(), &SCAN);
    scan.await_log(&["Found", "address 1"]);

    let second = site.multidrop(&SCAN).exited_with(1);
    assert_mentions(&second.stderr, &["is busy", "a running multidrop"]);
    assert_eq!(second.stdout, "");

    scan.signal(Signal::INT);
    assert_mentions(&scan.finish().succeeded().stdout, &["cut short", "\n[devices.th485-1]"]);
}

#[test]
fn bad_arguments_name_the_cure() {
    let site = Site::new(&[]);
    for (argument, cure) in [
        ("--addresses=9-1", "rising range"),
        ("--addresses=5000", "no loaded driver has such an address"),
        ("--protocol=morse", "modbus-rtu"),
        ("--timeout=1h", "1ms to 10s"),
    ] {
        let refused = site.multidrop(&["scan", "--serial", "tty", argument]).exited_with(2);
        assert_mentions(&refused.stderr, &[cure]);
    }
}
