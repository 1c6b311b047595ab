//! `read`, `write` and `--trace`.

use std::{
    fs,
    io::{Read, Write},
    net::TcpListener,
    thread,
};

use multidrop_tests::{
    FIVE, FIVE_DEVICES, Finished, SERIAL_BUS, Site, assert_mentions, build, eventually,
};
use serde_json::{Value, json};

fn multidrop(site: &Site, arguments: &str) -> Finished {
    site.multidrop(&arguments.split(' ').collect::<Vec<_>>())
}

fn parsed(finished: &Finished) -> Value {
    serde_json::from_str(&finished.stdout).unwrap()
}

/// The bytes of each traced line with this mark.
fn frames(log: &str, mark: &str) -> Vec<Vec<u8>> {
    let bytes = |rest: &str| {
        let hex = rest.split("  ").next().unwrap().split(' ');
        hex.map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
    };
    log.lines().filter_map(|line| Some(bytes(line.split_once(&format!(" {mark} "))?.1))).collect()
}

/// A site whose `meter`, which has no points, is a Modbus TCP server that answers with `answer`.
fn site_with_server(answer: fn(&[u8; 12]) -> Vec<u8>) -> Site {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let link = format!("[links.lan]\ntcp = '{}'\ntimeout = '2s'", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut connection in listener.incoming().flatten() {
            let mut request = [0; 12];
            while connection.read_exact(&mut request).is_ok() {
                let _ = connection.write_all(&answer(&request));
            }
        }
    });
    Site::new(&[&link, "[devices.meter]\ndriver = 'modbus'\nlink = 'lan'"])
}

#[test]
fn read_shows_every_device_and_writes_nothing() {
    let failsafe = "[devices.io.failsafe]\nafter = '1s'\nvalues = { relay1 = false }";
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES, failsafe]);
    let _devices = site.simulate();
    let written = multidrop(&site, "write site.toml io relay1=on ao5=12.5 --json").succeeded();
    assert_eq!(parsed(&written), json!({"ok": true, "values": {"relay1": true, "ao5": 12.5}}));

    let read = multidrop(&site, "read site.toml --json --trace").succeeded();
    let devices = &parsed(&read)["devices"];
    for (id, _) in FIVE {
        assert_eq!(devices[id]["state"], "online");
    }
    assert_eq!(devices["io"]["values"]["relay1"], true, "a failsafe fired");
    assert_eq!(devices["io"]["settings"]["baud"], "9600");
    let requests = frames(&read.stderr, "->");
    assert!(requests.len() >= 5 && frames(&read.stderr, "<-").len() >= 5, "{}", read.stderr);
    assert!(requests.iter().all(|it| ![5, 6, 15, 16].contains(&it[1])), "{}", read.stderr);

    let table = multidrop(&site, "read site.toml io").succeeded().stdout;
    assert_mentions(&table, &["io (th3018) at 20", "relay1", "12.5", "setting"]);
    assert!(!table.contains("hall") && !site.path("data").exists());
    let raw = multidrop(&site, "read site.toml hall --raw input:0-1").succeeded();
    assert_mentions(&raw.stdout, &["CDAB", "f32"]);
}

#[test]
fn write_keeps_to_the_guards_of_any_command() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES, "wear_limit = 1"]);
    let _devices = site.simulate();
    let refusal = |arguments: &str, code| {
        multidrop(&site, &format!("write site.toml {arguments}")).exited_with(code).stderr
    };
    assert_mentions(&refusal("io ao5=9999", 1), &["error: out_of_range"]);
    assert_mentions(&refusal("io baud=4800", 1), &["error: forbidden"]);
    assert_mentions(&refusal("io --call nothing", 1), &["has no action"]);
    assert_mentions(&refusal("io relay1=on relay1=off", 2), &["given twice"]);
    assert_mentions(&refusal("hal x=1", 2), &["did you mean \"hall\""]);

    multidrop(&site, "write site.toml io ao5_type=0-20mA").succeeded();
    assert_mentions(&refusal("io ao5_type=4-20mA", 1), &["error: wear_limit"]);
    let ledger: Value =
        serde_json::from_slice(&fs::read(site.path("data/ledger.json")).unwrap()).unwrap();
    assert_eq!(ledger["devices"].get("hall"), Some(&Value::Null), "it counts as removed");
}

#[test]
fn raw_decodes_the_registers_of_a_device_without_points() {
    let site = site_with_server(|request| {
        assert_eq!(request[7..], [3, 0, 16, 0, 4]);
        [&request[..4], &[0, 11, 1, 3, 8, 0, 0, 0x42, 0x48, 0xFF, 0xFE, 0x12, 0x34]].concat()
    });
    let read = multidrop(&site, "read site.toml meter --raw holding:0x10-19 --json").succeeded();
    let registers = &parsed(&read)["devices"]["meter"]["holding"];
    assert_eq!(registers["16"]["f32"]["CDAB"], 50.0);
    assert_eq!(registers["16"]["u64"]["ABCD"], 0x4248_FFFE_1234_u64);
    assert_eq!(registers["17"]["string"]["BADC"], "HB");
    assert_eq!(registers["18"]["i16"], json!({"ABCD": -2, "BADC": -257}));
    assert_eq!(registers["19"]["bcd"]["ABCD"], 1234);
    let table = multidrop(&site, "read site.toml meter --raw holding:16-19").succeeded().stdout;
    let row = table.lines().find(|line| line.contains("f32")).unwrap();
    assert_mentions(row, &["0000 4248", " 50.0 "]);
}

#[test]
fn a_trace_shows_what_came_in_place_of_a_reply() {
    let site = site_with_server(|_| b"login: ".to_vec());
    let read = multidrop(&site, "read site.toml meter --raw coil:0 --trace").exited_with(1);
    assert_eq!(frames(&read.stderr, "<-")[0], b"login: ");
    assert_mentions(&read.stderr, &["lan meter !! bytes came back", "error: offline: meter"]);
    assert_mentions(&read.stdout, &["meter (modbus) is offline"]);
}

#[test]
fn pushes_are_traced_and_watched() {
    let oven = "[devices.oven]\ndriver = 'thmk4014'\nlink = 'bus'\naddress = 2\nprotocol = 'modbus-rtu'\nmode = 'listen'";
    let site = Site::new(&[SERIAL_BUS, oven]);
    let _devices = site.simulate();
    let mut read =
        site.spawn(build::multidrop(), &["read", "site.toml", "--watch", "--json", "--trace"]);
    eventually("two readings", || (read.stdout().matches("\"values\"").count() >= 2).then_some(()));
    let log = read.stop().stderr;
    assert!(!frames(&log, "<-").is_empty() && !frames(&log, "->").is_empty(), "{log}");
}

#[test]
fn a_running_bridge_is_named_as_the_holder_of_its_port() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let _devices = site.simulate();
    let mut bridge = site.spawn(build::multidrop(), &["run", "site.toml", "--trace"]);
    bridge.await_log(&["bus io <- 05 "]);
    for command in ["read site.toml", "read site.toml --watch", "write site.toml io relay1=on"] {
        let refused = multidrop(&site, command).exited_with(1);
        assert_mentions(&refused.stderr, &["a running bridge holds", "stop it first"]);
    }
    // Exchanges take turns, so one that a visit had spoiled has failed before the second from now.
    let replies = || frames(&bridge.log(), "<-").len();
    let so_far = replies();
    eventually("two more replies", || (replies() >= so_far + 2).then_some(()));
    assert!(!bridge.log().contains(" !! "), "the bridge lost an exchange");
}

#[test]
fn a_terminal_that_takes_nothing_stops_neither_polls_nor_commands() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let _devices = site.simulate();
    // Standard error is a pipe that is full from the start, and that nobody reads.
    let script = "mkfifo pipe && exec 3<>pipe; dd if=/dev/zero of=pipe bs=1 oflag=nonblock; \
                  exec \"$0\" run site.toml --trace 2>&3";
    let _bridge = site.spawn("sh", &["-c", script, build::multidrop().to_str().unwrap()]);
    let mut mqtt = site.watch();
    mqtt.online("io");
    assert_eq!(mqtt.command("io/set", r#"{"ao5":12.5}"#)["ok"], true);
    mqtt.shows("io", "ao5", 12.5);
}
