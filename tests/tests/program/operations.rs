//! What a service manager, a log collector and a shell get from the bridge.

use std::{
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
    process,
};

use multidrop_tests::{
    FIVE_DEVICES, PATIENCE, SERIAL_BUS, Signal, Site, assert_mentions, eventually,
};
use serde_json::Value;

/// Plays systemd's end of `NOTIFY_SOCKET`.
struct Manager(UnixDatagram);

impl Manager {
    fn new(socket: UnixDatagram) -> Self {
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    fn next(&self) -> String {
        let mut message = [0; 256];
        let length = self.0.recv(&mut message).unwrap();
        String::from_utf8(message[..length].into()).unwrap()
    }
}

#[test]
fn systemd_hears_of_start_reload_and_stop() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let path = site.path("notify");
    let systemd = Manager::new(UnixDatagram::bind(&path).unwrap());
    // The watchdog is another process's, so no feeding comes between these messages.
    let mut bridge = site.run_with(&[
        ("NOTIFY_SOCKET", path.to_str().unwrap()),
        ("WATCHDOG_USEC", "30000"),
        ("WATCHDOG_PID", &process::id().to_string()),
    ]);
    assert_eq!(systemd.next(), "READY=1");

    for outcome in ["reloaded:", "not reloaded"] {
        bridge.signal(Signal::HUP);
        assert!(systemd.next().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(systemd.next(), "READY=1");
        bridge.await_log(&[outcome]);
        site.write("site.toml", "broken");
    }
    bridge.stop();
    assert_eq!(systemd.next(), "STOPPING=1");
}

#[test]
fn the_watchdog_is_fed_and_a_deaf_manager_holds_nothing_up() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let name = format!("multidrop-test-{}", site.mqtt_port);
    let address = SocketAddr::from_abstract_name(&name).unwrap();
    let systemd = Manager::new(UnixDatagram::bind_addr(&address).unwrap());
    let _devices = site.simulate();
    let mut bridge =
        site.run_with(&[("NOTIFY_SOCKET", &format!("@{name}")), ("WATCHDOG_USEC", "30000")]);
    assert_eq!(systemd.next(), "READY=1");
    for _ in 0..3 {
        assert_eq!(systemd.next(), "WATCHDOG=1");
    }

    bridge.await_log(&["cannot tell systemd"]);
    let mut mqtt = site.watch();
    mqtt.online("io");
    assert_eq!(mqtt.command("io/set/relay1", "ON")["ok"], true);
    bridge.stop();
}

fn records(log: &str) -> Vec<Value> {
    log.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn a_json_log_has_one_object_a_line_and_names_the_link() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let mut bridge = site.run_with(&[("MULTIDROP_LOG_FORMAT", "json")]);
    eventually("the missing port's warning", || bridge.log().contains("/tty").then_some(()));
    let records = records(&bridge.stop().stderr);
    let about = |text| records.iter().find(|it| it["message"].as_str().unwrap().contains(text));
    let start = about("runs; devices: 5").unwrap();
    assert_eq!(start["level"], "INFO");
    start["timestamp"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert_mentions(&about("/tty").unwrap()["spans"].to_string(), &["\"bus\""]);
}

#[test]
fn a_json_log_has_the_fatal_error_too() {
    let site = Site::new(&["nonsense = 1"]);
    let said = site.multidrop(&["run", "site.toml", "--log-format", "json"]).exited_with(2);
    let [record] = &records(&said.stderr)[..] else { panic!("{}", said.stderr) };
    assert_eq!(record["level"], "ERROR");
    assert_mentions(record["message"].as_str().unwrap(), &["nonsense", "site.toml:"]);
}

#[test]
fn a_misspelt_log_level_is_pointed_out() {
    let site = Site::new(&["nonsense = 1"]);
    let mut bridge = site.run_with(&[("MULTIDROP_LOG", "verbose")]);
    bridge.await_log(&["WARN", "MULTIDROP_LOG", "\"verbose\" is not a level", "debug"]);
}

#[test]
fn bash_completes_commands_and_options() {
    let site = Site::new(&[]);
    site.write("script", site.multidrop(&["completions", "bash"]).succeeded().stdout);
    let complete = |before: &str, word: &str| {
        let script = format!(
            "source ./script; COMP_WORDS=({before} '{word}'); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _multidrop multidrop '{word}' ''; echo \"${{COMPREPLY[*]}}\""
        );
        site.spawn("bash", &["-c", &script]).finish().succeeded().stdout
    };
    assert_eq!(complete("multidrop", "ch"), "check\n");
    assert_eq!(complete("multidrop check", "--j"), "--json\n");
    assert_eq!(complete("multidrop", "wor"), "\n");
}

#[test]
fn every_command_but_the_hidden_one_has_a_man_page() {
    let site = Site::new(&[]);
    assert_mentions(&site.multidrop(&["man"]).succeeded().stdout, &[".TH multidrop 1", "SIGHUP"]);
    site.multidrop(&["man", "--out", "man1"]).succeeded();
    assert!(site.path("man1/multidrop-plugin-test.1").exists());
    assert!(!site.path("man1/multidrop-worker.1").exists());
}
