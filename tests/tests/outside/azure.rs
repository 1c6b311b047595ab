//! The `azure` uplink, against Mosquitto behind a stand-in for IoT Hub.

use std::{
    collections::BTreeSet,
    process::Command,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use multidrop_tests::{
    Authority, SERIAL_BUS, Site, StandIn, code_block, eventually, free_port,
    stand_in::{Peer, Rules, Tls, Verdict},
};
use rumqttc::{Connect, Packet, QoS};

use crate::cloud_side::{CloudSide, DEVICES, simulate};

const KEY: &str = "bXVsdGlkcm9w";
const USER: &str = "hub.invalid/edge1/?api-version=2021-04-12";
const EVENTS: &str = "devices/edge1/messages/events/";

struct IotHub {
    certified: bool,
    expiry: Option<Instant>,
}

/// Signed by OpenSSL, with the decoded `KEY`.
fn token(expiry: i64) -> String {
    let resource = "hub.invalid%2Fdevices%2Fedge1";
    let script = r#"printf '%s\n%s' "$0" "$1" | openssl dgst -sha256 -hmac multidrop -binary | openssl base64"#;
    let signed = Command::new("sh").args(["-c", script, resource, &expiry.to_string()]).output();
    let signature = String::from_utf8(signed.unwrap().stdout).unwrap();
    let signature = signature.trim().replace('+', "%2B").replace('/', "%2F").replace('=', "%3D");
    format!("SharedAccessSignature sr={resource}&sig={signature}&se={expiry}")
}

impl IotHub {
    fn new(peer: &Peer) -> Self {
        Self { certified: peer.certificate.is_some(), expiry: None }
    }

    fn admits(&mut self, connect: &Connect) -> Option<()> {
        let login = connect.login.as_ref()?;
        let will_fits = connect.last_will.iter().all(|will| will.topic.starts_with(EVENTS));
        (connect.client_id == "edge1" && login.username == USER).then_some(())?;
        (will_fits && connect.keep_alive <= 1177).then_some(())?;
        if self.certified {
            return login.password.is_empty().then_some(());
        }
        let expiry: i64 = login.password.rsplit_once("&se=")?.1.parse().ok()?;
        let left = u64::try_from(expiry - Timestamp::now().as_second()).ok()?;
        self.expiry = Some(Instant::now() + Duration::from_secs(left));
        (login.password == token(expiry)).then_some(())
    }
}

impl Rules for IotHub {
    fn judge(&mut self, packet: &mut Packet) -> Verdict {
        let known =
            |topic: &str| topic.starts_with(EVENTS) || topic.starts_with("$iothub/methods/res/");
        let broken = match packet {
            Packet::Connect(connect) if self.admits(connect).is_none() => "login",
            Packet::Publish(it) if !known(&it.topic) => "topic",
            Packet::Publish(it) if it.qos == QoS::ExactlyOnce => "QoS 2",
            Packet::Publish(it) if it.topic.len() + it.payload.len() > 256 * 1024 => "size",
            Packet::Subscribe(it)
                if it.filters.iter().any(|it| it.path != "$iothub/methods/POST/#") =>
            {
                "filter"
            }
            _ => return Verdict::Pass,
        };
        Verdict::Drop(broken.into())
    }

    fn deadline(&self) -> Option<(Instant, String)> {
        self.expiry.map(|expiry| (expiry, "the token expired".into()))
    }
}

/// A site with one of the page's configs and `more`, which dials the stand-in.
fn site(index: usize, more: &str, authority: &Authority) -> (Site, StandIn) {
    let identity = authority.issue("localhost");
    let tls = Tls { identity, client_authority: Some(authority.cert()), alpn: &[] };
    let port = free_port();
    let hub = StandIn::start(port, Some(tls), IotHub::new);
    let table = code_block("docs/azure.md", "toml", index)
        .replace("my-hub.azure-devices.net", "hub.invalid");
    let (url, ca) = (format!("mqtts://localhost:{}", hub.port), authority.cert());
    let uplink = format!("{table}url = '{url}'\nca = {ca:?}\n{more}");
    (Site::with_uplinks(port, &uplink, &[SERIAL_BUS, DEVICES]), hub)
}

#[test]
fn no_reading_is_lost_to_a_renewal_or_an_outage_and_methods_work() {
    let (authority, login) = (
        Authority::new("hub"),
        format!("HostName=hub.invalid;DeviceId=edge1;SharedAccessKey={KEY}"),
    );
    let (site, hub) = site(0, "token_lifetime = '20s'", &authority);
    let (_devices, mut cloud) = (simulate(&site), CloudSide::start(&site));
    let mut bridge =
        site.run_with(&[("AZURE_CONNECTION_STRING", &login), ("MULTIDROP_LOG", "trace")]);
    cloud.seen.await_output(&["type=description&device=io", "relay1"]);
    cloud.seen.await_output(&["type=availability&device=io", "online"]);
    for (id, value, status) in [(1, "37.5", 200), (2, "140", 400)] {
        cloud.publish(&format!("$iothub/methods/POST/io.set.ao5/?$rid={id}"), value);
        cloud.seen.await_output(&[&format!("$iothub/methods/res/{status}/?$rid={id}")]);
    }
    cloud.seen.await_output(&["type=state&device=io", r#""ao5":37.5"#]);

    eventually("a renewal", || {
        (cloud.messages("type=description&device=io").len() > 1 && hub.connects().len() > 1)
            .then_some(())
    });
    assert!(!bridge.log().contains("connection lost"));
    hub.refuse();
    cloud.seen.await_output(&["type=availability ", "offline"]);
    eventually("an outage", || (hub.refused() >= 3).then_some(()));
    hub.admit();
    cloud.seen.await_output(&["type=history&device=hall"]);
    eventually("every reading", || {
        let all = cloud.messages("device=hall");
        let readings = all.iter().filter(|(_, body)| body["values"].is_object());
        let seqs = readings.map(|(topic, body)| {
            assert!(topic.ends_with(&body["time"].as_str().unwrap().replace(':', "%3A")));
            body["seq"].as_u64().unwrap()
        });
        let seqs: BTreeSet<_> = seqs.collect();
        (seqs.last()? - seqs.first()? + 1 == seqs.len() as u64).then_some(())
    });
    let log = bridge.stop().stderr;
    assert!(!log.contains(KEY) && !log.contains("SharedAccessSignature"));
    assert_eq!(hub.violations(), [""; 0]);
}

#[test]
fn a_certificate_logs_in() {
    let authority = Authority::new("hub");
    let ((site, hub), ours) = (site(1, "", &authority), authority.issue("edge1"));
    std::fs::copy(&ours.cert, site.path("edge1.pem")).unwrap();
    std::fs::copy(&ours.key, site.path("edge1.key")).unwrap();
    let (_devices, mut cloud, mut bridge) = (simulate(&site), CloudSide::start(&site), site.run());
    cloud.seen.await_output(&["type=state&device=hall", "temperature"]);
    bridge.stop();
    cloud.seen.await_output(&["type=availability&iothub", "offline"]);
    assert!(hub.connects()[0].0.is(&ours));
    assert_eq!(hub.violations(), [""; 0]);
}

#[test]
fn the_stand_in_drops_a_client_that_breaks_a_rule() {
    let site = Site::new(&[]);
    let (cloud, hub) = (CloudSide::start(&site), StandIn::start(site.mqtt_port, None, IotHub::new));
    let good = token(Timestamp::now().as_second() + 600);
    let forged = good.replace("sig=", "sig=A");
    for (token, topic) in [(&*forged, EVENTS), (&token(60), EVENTS), (&good, "other")] {
        cloud.publish_at(
            hub.port,
            &["-i", "edge1", "-u", USER, "-P", token, "-t", topic, "-m", "1"],
        );
    }
    assert_eq!(hub.violations(), ["login", "login", "topic"]);
}
