//! The `thingsboard` uplink, against Mosquitto behind a stand-in for the server.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
    time::Instant,
};

use jiff::Timestamp;
use multidrop_tests::{
    SERIAL_BUS, Site, StandIn, code_block, eventually, free_port,
    stand_in::{Rules, Verdict},
};
use rumqttc::{Packet, PubAck, Publish, QoS};
use serde_json::{Value, json};

use crate::cloud_side::{CloudSide, DEVICES, simulate};

const TOKEN: &str = "gateway-access-token";
const LARGEST: usize = 512;
const POINTS_A_SECOND: f64 = 40.0;

struct Server {
    /// The data points that are left, and when. They outlast a connection.
    allowance: Arc<Mutex<(f64, Instant)>>,
    connected: HashSet<String>,
}

fn stand_in(broker_port: u16) -> StandIn {
    let allowance = Arc::new(Mutex::new((POINTS_A_SECOND, Instant::now())));
    let rules = move |_: &_| Server { allowance: allowance.clone(), connected: HashSet::new() };
    StandIn::start(broker_port, None, rules)
}

impl Server {
    /// The data points in a message, or the rule that it breaks.
    fn read(&mut self, publish: &mut Publish) -> Result<usize, &'static str> {
        if publish.qos != QoS::AtLeastOnce
            || publish.topic.len() + publish.payload.len() + 4 > LARGEST
        {
            return Err("QoS or size");
        }
        let body: Value = serde_json::from_slice(&publish.payload).map_err(|_| "JSON")?;
        let count = |values: &Value| values.as_object().map(|values| values.len()).ok_or("shape");
        let device = || body["device"].as_str().ok_or("shape");
        match publish.topic.as_str() {
            "v1/gateway/connect" => drop(self.connected.insert(device()?.into())),
            "v1/gateway/disconnect" => drop(self.connected.remove(device()?)),
            "v1/gateway/telemetry" | "v1/gateway/attributes" => {
                let (name, data) =
                    body.as_object().and_then(|it| it.iter().next()).ok_or("shape")?;
                // Stricter than the server, which would create the device with the default profile.
                if !self.connected.contains(name) {
                    return Err("not connected");
                }
                return count(if publish.topic.ends_with("telemetry") {
                    &data[0]["values"]
                } else {
                    data
                });
            }
            "v1/devices/me/telemetry" | "v1/devices/me/attributes" => return count(&body),
            // A broker would echo the reply to the gateway, which the server does not.
            "v1/gateway/rpc" => publish.topic = "replies".into(),
            topic
                if topic.starts_with("v1/devices/me/rpc/request/")
                    && body["method"] == "getSessionLimits" =>
            {
                let limits = json!({
                    "maxPayloadSize": LARGEST,
                    "maxInflightMessages": 100,
                    "rateLimits": { "messages": null },
                    "gatewayRateLimits": { "telemetryDataPoints": format!("{POINTS_A_SECOND}:1") },
                });
                publish.topic = topic.replace("request", "response");
                publish.payload = limits.to_string().into();
            }
            _ => return Err("topic"),
        }
        Ok(0)
    }

    fn affords(&self, points: usize) -> bool {
        let (left, at) = &mut *self.allowance.lock().unwrap();
        let earned =
            std::mem::replace(at, Instant::now()).elapsed().as_secs_f64() * POINTS_A_SECOND;
        *left = (*left + earned).min(POINTS_A_SECOND) - points as f64;
        *left >= 0.0
    }
}

impl Rules for Server {
    fn judge(&mut self, packet: &mut Packet) -> Verdict {
        match packet {
            Packet::Connect(it) if it.login.as_ref().is_none_or(|it| it.username != TOKEN) => {
                Verdict::Drop("login".into())
            }
            Packet::Publish(publish) => match self.read(publish) {
                Ok(points) if self.affords(points) => Verdict::Pass,
                Ok(_) => {
                    Verdict::AnswerAndDrop(Packet::PubAck(PubAck::new(publish.pkid)), "rate".into())
                }
                Err(rule) => Verdict::Drop(rule.into()),
            },
            _ => Verdict::Pass,
        }
    }
}

#[test]
fn a_backlog_arrives_whole_under_the_limits_and_rpc_works_after_a_reconnect() {
    let port = free_port();
    let server = stand_in(port);
    let url = format!("mqtt://127.0.0.1:{}", server.port);
    let table = code_block("docs/thingsboard.md", "toml", 0)
        .replace("mqtts://thingsboard.example:8883", &url);
    assert!(table.contains(&url));
    let table = format!("{table}version = '3.1.1'");
    let site = Site::with_broker(port, &[&table, SERIAL_BUS, DEVICES]);
    let (mut devices, mut cloud) = (simulate(&site), CloudSide::start(&site));
    let mut bridge = site.run_with(&[("THINGSBOARD_TOKEN", TOKEN), ("MULTIDROP_LOG", "trace")]);
    cloud.seen.await_output(&["gateway/attributes", "site-io", r#""driver":"th3018""#]);
    cloud.seen.await_output(&["gateway/telemetry", "site-hall", "temperature"]);

    // The outage lasts until more data points wait than the server takes at once.
    server.refuse();
    let before = cloud.messages("hall/state").len();
    eventually("a backlog", || (cloud.messages("hall/state").len() > before + 16).then_some(()));
    server.admit();
    let readings = cloud.messages("hall/state");
    eventually("every reading, under its own time", || {
        let telemetry = cloud.messages("gateway/telemetry");
        let arrived = |(_, state): &(_, Value)| {
            let time: Timestamp = state["time"].as_str().unwrap().parse().unwrap();
            let expected = json!([{ "ts": time.as_millisecond(), "values": state["values"] }]);
            telemetry.iter().any(|(_, body)| body["site-hall"] == expected)
        };
        readings.iter().all(arrived).then_some(())
    });

    let rpc = r#"{"device":"site-io","data":{"id":7,"method":"set.ao5","params":37.5}}"#;
    cloud.publish("v1/gateway/rpc", rpc);
    cloud.seen.await_output(&[r#"replies {"device":"site-io","id":7,"data":{"ok":true"#]);
    cloud.seen.await_output(&["gateway/telemetry", r#""ao5":37.5"#]);
    devices.stop();
    cloud.seen.await_output(&["gateway/attributes", "site-hall", r#""online":false"#]);
    cloud.seen.await_output(&["gateway/disconnect", "site-hall"]);
    assert!(!bridge.stop().stderr.contains(TOKEN));
    assert_eq!(server.violations(), [""; 0]);
}

#[test]
fn the_stand_in_drops_a_client_that_breaks_a_rule() {
    let site = Site::new(&[]);
    let (cloud, server) = (CloudSide::start(&site), stand_in(site.mqtt_port));
    let many = (0..41).map(|n| (n.to_string(), n)).collect::<Value>().to_string();
    let long = json!({ "a": "x".repeat(LARGEST) }).to_string();
    for (user, payload) in [("other", "{}"), (TOKEN, "{"), (TOKEN, &long), (TOKEN, &many)] {
        cloud
            .publish_at(server.port, &["-u", user, "-t", "v1/devices/me/telemetry", "-m", payload]);
    }
    assert_eq!(server.violations(), ["login", "JSON", "QoS or size", "rate"]);
    assert_eq!(cloud.messages("telemetry"), []);
}
