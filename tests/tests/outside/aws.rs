//! The `aws` uplink with the config and policy of its page, against a stand-in for IoT Core.

mod rules;

use std::{collections::BTreeMap, fs, net::TcpListener};

use multidrop_tests::{
    Authority, FIVE_DEVICES, Mosquitto, Process, SERIAL_BUS, Site, StandIn, Version, Watcher,
    code_block, eventually, free_port, stand_in::Tls,
};
use serde_json::Value;

use self::rules::{Account, IotCore};

const ENDPOINT: &str = "example-ats.iot.eu-west-1.amazonaws.com";
const METER: &str =
    "[devices.meter]\ndriver = '42xdl'\nlink = 'bus'\naddress = 1\ninterval = '40ms'";

fn block(language: &str) -> String {
    code_block("docs/aws.md", language, 0).replace("boiler-room", "site")
}

struct Cloud {
    site: Site,
    stand_in: StandIn,
    _broker: Process,
}

impl Cloud {
    /// `tables` go on from the page's uplink. If they ask for ALPN, the stand-in plays port 443.
    fn new(tables: &[&str]) -> Self {
        let (authority, port) = (Authority::new("amazon"), free_port());
        let tls = Tls {
            identity: authority.issue("localhost"),
            client_authority: Some(authority.cert()),
            alpn: &["x-amzn-mqtt-ca"],
        };
        let account = Account::new(&block("json"), tables.contains(&"alpn = true"));
        let stand_in = StandIn::start(port, Some(tls), move |peer| IotCore::new(&account, peer));
        let uplink = block("toml");
        assert!(uplink.contains(ENDPOINT));
        let uplink = uplink.replace(ENDPOINT, &format!("localhost:{}", stand_in.port));
        let site = Site::with_uplinks(port, &format!("{uplink}ca = 'ca.pem'"), tables);
        let thing = authority.issue("thing");
        for (from, to) in
            [(thing.cert, "thing.crt"), (thing.key, "thing.key"), (authority.cert(), "ca.pem")]
        {
            fs::copy(from, site.path(to)).unwrap();
        }
        let _broker = Mosquitto::new(&site).start();
        Self { site, stand_in, _broker }
    }

    #[track_caller]
    fn assert_no_violation(&self) {
        assert_eq!(self.stand_in.violations(), [""; 0]);
    }
}

fn await_gateway(mqtt: &mut Watcher, state: &str) {
    mqtt.until("availability", |payload| payload["state"] == state);
}

#[test]
fn readings_availability_and_commands_pass_the_minimal_policy_on_port_443() {
    let cloud = Cloud::new(&["alpn = true", SERIAL_BUS, FIVE_DEVICES]);
    let mut mqtt = cloud.site.watch();
    let (devices, mut bridge) = (cloud.site.simulate(), cloud.site.run());
    await_gateway(&mut mqtt, "online");
    mqtt.online("io");
    assert_eq!(mqtt.command("io/set", r#"{"relay1":true}"#)["ok"], true);
    for level in [12.5, 25.0, 37.5] {
        assert_eq!(mqtt.command("io/set/ao5", level)["ok"], true);
    }
    mqtt.shows("io", "ao5", 37.5);
    assert_eq!(mqtt.command("io/call/nothing", "{}")["error"]["code"], "unknown_point");
    // The command's topic is as long as AWS allows, so that of its result is too long.
    mqtt.publish(&format!("{}/set", "x".repeat(256 - "multidrop/site//set".len())), "{}", false);
    bridge.await_log(&["dropped", "256 bytes"]);
    drop(devices);
    mqtt.offline("io");
    bridge.stop();
    await_gateway(&mut mqtt, "offline");
    cloud.assert_no_violation();
    assert_eq!(cloud.stand_in.connects().len(), 1);
}

#[test]
fn a_read_only_uplink_runs_no_command() {
    let cloud = Cloud::new(&["commands = false", SERIAL_BUS, FIVE_DEVICES]);
    let mut mqtt = cloud.site.watch();
    let _running = (cloud.site.simulate(), cloud.site.run());
    await_gateway(&mut mqtt, "online");
    mqtt.online("io");
    mqtt.publish("io/set/relay1", true, false);
    mqtt.message("io/set/relay1");
    mqtt.drain("io/state");
    for _ in 0..3 {
        assert_eq!(mqtt.next("io/state")["values"]["relay1"], false);
    }
    assert!(mqtt.drain("io/result").is_empty());
    cloud.assert_no_violation();
}

#[test]
fn a_dead_uplink_delays_no_other_and_its_backlog_keeps_to_the_rate() {
    // Connections to this one open, and are never answered.
    let (mute, home) = (TcpListener::bind(("127.0.0.1", free_port())).unwrap(), free_port());
    let others = format!(
        "[uplinks.mute]\nplatform = 'mqtt'\nurl = 'mqtt://{}'\n[mqtt]\nurl = 'mqtt://127.0.0.1:{home}'",
        mute.local_addr().unwrap()
    );
    let cloud = Cloud::new(&[&others, SERIAL_BUS, METER]);
    let home_site = Site::with_broker(home, &[]);
    let _home_broker = Mosquitto::new(&home_site).start();
    let (mut near, mut far) = (Watcher::connect(Version::V5, home, "site"), cloud.site.watch());
    let _running = (cloud.site.simulate(), cloud.site.run());
    await_gateway(&mut near, "online");
    far.next("meter/state");

    cloud.stand_in.refuse();
    near.drain("meter/state");
    let seq = |reading: &Value| reading["seq"].as_u64().unwrap();
    let mut at_home: Vec<_> = (0..250).map(|_| near.next("meter/state")).collect();
    at_home.dedup();
    assert!(cloud.stand_in.refused() > 0);
    // What was held back would have come as history, and left a gap here.
    assert!(at_home.windows(2).all(|pair| seq(&pair[1]) == seq(&pair[0]) + 1));

    cloud.stand_in.admit();
    let (mut in_cloud, mut late) = (BTreeMap::new(), 0);
    eventually("the backlog", || {
        let history = far.drain("meter/history");
        late += history.len();
        for message in history.into_iter().chain(far.drain("meter/state")) {
            let reading: Value = serde_json::from_slice(&message.payload).unwrap();
            in_cloud.insert(seq(&reading), reading);
        }
        at_home.iter().all(|reading| in_cloud.contains_key(&seq(reading))).then_some(())
    });
    assert!(late > 200, "only {late} came as history");
    for reading in &at_home {
        assert_eq!(&in_cloud[&seq(reading)], reading);
    }
    cloud.assert_no_violation();
}

#[test]
fn a_description_past_128_kib_arrives_reduced() {
    let device = "[devices.big]\ndriver = 'modbus'\nlink = 'bus'\naddress = 1\nprofile = 'big.csv'";
    let cloud = Cloud::new(&[SERIAL_BUS, device]);
    let rows = (1..=1000).map(|n| format!("temperature_of_zone_{n},{},°C\n", 30_000 + n));
    cloud.site.write("big.csv", format!("name,register,unit\n{}", rows.collect::<String>()));
    let mut mqtt = cloud.site.watch();
    let _bridge = cloud.site.run();
    let description = mqtt.next("big/description");
    assert_eq!(description["reduced"], true);
    assert_eq!(description["points"]["temperature_of_zone_1000"]["unit"], "°C");
    await_gateway(&mut mqtt, "online");
    cloud.assert_no_violation();
}

#[test]
fn the_stand_in_stops_a_client_that_breaks_a_rule() {
    const ID: &str = "--cert thing.crt --key thing.key -i multidrop-site";
    const STATE: &str = "-t multidrop/site/io/state";
    for (tables, arguments, violation) in [
        ("", format!("{STATE} -n"), "no certificate"),
        ("alpn = true", format!("{ID} {STATE} -n"), "no ALPN"),
        ("", format!("{ID} -t multidrop/site/io/set -n"), "forbids iot:Publish"),
        ("", format!("{ID} -t multidrop/site/io/result -n -r"), "forbids iot:RetainPublish"),
        ("", format!("{ID} -t multidrop/site/1/2/3/4/5/6/state -n"), "7 slashes"),
        ("", format!("{ID} {STATE} -f huge"), "128 KiB"),
        ("", format!("{ID} {STATE} -m 1 -r --repeat 20"), "retains too often"),
        ("", format!("{ID} {STATE} -m 1 -q 0 --repeat 5000"), "100 messages a second"),
    ] {
        let cloud = Cloud::new(&[tables]);
        cloud.site.write("huge", vec![b' '; 128 * 1024 + 1]);
        let port = cloud.stand_in.port;
        let arguments = format!("-h localhost -p {port} --cafile ca.pem -q 1 {arguments}");
        let mut client = cloud.site.spawn("mosquitto_pub", &Vec::from_iter(arguments.split(' ')));
        let found = eventually(violation, || cloud.stand_in.violations().into_iter().next());
        assert!(found.contains(violation), "{found}");
        // What comes too fast is only discarded.
        if !arguments.contains("--repeat") {
            client.await_log(&["Error"]);
        }
    }
}
