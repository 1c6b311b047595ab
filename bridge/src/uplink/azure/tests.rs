use std::sync::atomic::{AtomicI64, Ordering};

use serde_json::Value;
use tokio::time::{advance, sleep};

use super::*;
use crate::{
    hub::{Hub, payload::CommandResult},
    mqtt::{self, BadSetting, Oversized, fake::FakeNetwork},
    uplink::{
        Uplink,
        platforms::{Options as _, Site},
        tests::bench::installation,
    },
};

const LOGIN: &str = "HostName=hub.azure-devices.net;DeviceId=edge1;SharedAccessKey=bXVsdGlkcm9w";
const NOW: i64 = 1_799_996_400;

fn resolve(login: &str, mqtt: &mut mqtt::Settings) -> Result<Options, BadSetting> {
    let mut options: Options =
        serde_json::from_value(json!({ "connection_string": login })).unwrap();
    options.resolve(mqtt, &Site { gateway: "site", devices: &[] }).map(|()| options)
}

/// The platform, which dials nothing, and the wall clock's seconds.
fn azure(commands: bool) -> (Azure, Arc<AtomicI64>) {
    let clock = Arc::new(AtomicI64::new(NOW));
    let seconds = clock.clone();
    let now = move || Timestamp::from_second(seconds.load(Ordering::Relaxed)).unwrap();
    let (hub, mut mqtt) = (Hub::with_wall_clock("site", now), mqtt::Settings::default());
    hub.add_device(installation("url = 'mqtt://a'").devices[0].clone());
    let options = resolve(LOGIN, &mut mqtt).unwrap();
    (Azure::new(&options, Context { name: "azure".into(), hub, mqtt, commands }), clock)
}

fn method(name: &str, payload: &'static str) -> Incoming {
    Incoming {
        topic: format!("$iothub/methods/POST/{name}/?$rid=1f"),
        payload: Ok(payload.into()),
        retained: false,
        response_topic: None,
        correlation: None,
        expires_in: None,
    }
}

fn finish_command(azure: &Azure) {
    let command = azure.context.hub.device("heater").unwrap().commands.pop().unwrap();
    command.responder.answer(CommandResult { ok: true, ..Default::default() });
}

#[tokio::test]
async fn each_login_has_a_fresh_token_and_none_is_made_without_a_clock() {
    let (mut azure, clock) = azure(true);
    assert_eq!(
        azure.hello().unwrap().password.unwrap().reveal(),
        "SharedAccessSignature sr=hub.azure-devices.net%2Fdevices%2Fedge1&sig=P1qiAVBJOYadsldq3%2FxezUIKCsou%2Fmmcgc4inmwgdfU%3D&se=1800000000"
    );
    clock.store(NOW + 7, Ordering::Relaxed);
    assert!(azure.hello().unwrap().password.unwrap().reveal().ends_with("&se=1800000007"));
    clock.store(60, Ordering::Relaxed);
    assert!(azure.hello().unwrap_err().contains("clock is not set"));
}

#[test]
fn a_connection_string_gives_the_url_and_is_never_shown() {
    let mut mqtt = mqtt::Settings::default();
    let options = resolve(LOGIN, &mut mqtt).unwrap();
    assert_eq!(mqtt.url[0].to_string(), "mqtts://hub.azure-devices.net:8883");
    assert!(!format!("{options:?}").contains("bXVs"));
    for (login, cause) in [
        (LOGIN.replace("DeviceId=edge1;", ""), "no DeviceId"),
        (LOGIN.replace("edge1", "a/b"), "a device id is"),
        (LOGIN.replace("SharedAccessKey=", ""), "write it like"),
        (format!("{LOGIN}!"), "not base64"),
        (format!("{LOGIN};DeviceId=b"), "twice"),
        (format!("{LOGIN};x509=true"), "either"),
    ] {
        let error = resolve(&login, &mut mqtt::Settings::default()).unwrap_err().message;
        assert!(error.contains(cause) && !error.contains("bXVs"), "{error}");
    }
    mqtt.url.0[0].tls = false;
    assert_eq!(resolve(LOGIN, &mut mqtt).unwrap_err().key, "url");
}

#[tokio::test(start_paused = true)]
async fn a_renewal_waits_for_a_running_command_and_says_no_offline() {
    let ((mut azure, _), mut out) = (azure(true), Out::default());
    let (answers, mut answered) = Answers::channel();
    azure.hello().unwrap();
    assert_eq!(azure.alarm(), Some(Instant::now() + Duration::from_secs(2700)));
    advance(Duration::from_secs(2700)).await;
    azure.call(&method("heater.set.on", "true"), &answers);
    azure.wake(&mut out);
    assert_eq!(out.reconnect, None);
    finish_command(&azure);
    assert_eq!(answered.try_recv().unwrap().topic, "$iothub/methods/res/200/?$rid=1f");
    azure.wake(&mut out);
    azure.farewell(&mut out);
    assert_eq!((out.reconnect, out.messages.len()), (Some(Reconnect::Renew), 0));

    azure.call(&method("heater.call.test", "null"), &answers);
    azure.hello().unwrap();
    finish_command(&azure);
    assert!(answered.try_recv().is_err(), "a result went to another connection");
}

#[tokio::test(start_paused = true)]
async fn a_renewal_that_hangs_holds_off_no_failsafe() {
    let ((mut azure, _), network) = (azure(true), FakeNetwork::new());
    azure.token_lifetime = Duration::from_secs(20);
    let hub = azure.context.hub.clone();
    let mqtt = mqtt::Settings { version: Some(mqtt::Version::V5), ..azure.context.mqtt.clone() };
    let uplink = Uplink::new("azure", Box::new(azure), true, &hub, mqtt, None);
    let script = async {
        let mut peer = network.accept().await;
        peer.admit(&[]).await;
        peer.grant().await;
        sleep(Duration::from_secs(14)).await;
        assert!(hub.reachability().borrow().is_up);
        let renewal = Instant::now() + Duration::from_secs(1);
        let _unanswered = network.accept().await;
        let reachability = *hub.reachability().borrow();
        assert_eq!((reachability.is_up, reachability.since), (false, renewal));
    };
    tokio::select! {
        () = uplink.run(&network, std::future::pending()) => unreachable!("nothing stops it"),
        () = script => {}
    }
}

#[tokio::test]
async fn a_refused_method_gets_its_status_and_never_runs() {
    let good = method("heater.set", r#"{"on":true}"#);
    let oversized = Err(Oversized { size: 100_000, limit: 65_536 });
    for (commands, message, status) in [
        (false, good.clone(), 403),
        (true, Incoming { retained: true, ..good.clone() }, 408),
        (true, Incoming { payload: oversized, ..good }, 400),
        (true, method("heater.set", ""), 400),
        (true, method("heater.set.on", "\"\""), 400),
        (true, method("oven.set.on", "true"), 404),
        (true, method("reboot", "{}"), 404),
    ] {
        let ((azure, _), (answers, mut answered)) = (azure(commands), Answers::channel());
        azure.call(&message, &answers);
        let topic = answered.try_recv().unwrap().topic;
        assert_eq!(topic, format!("$iothub/methods/res/{status}/?$rid=1f"), "{message:?}");
        assert!(azure.context.hub.device("heater").unwrap().commands.pop().is_none());
    }
}

#[tokio::test(start_paused = true)]
async fn telemetry_has_its_own_time_and_keeps_to_size_and_rate() {
    let ((mut azure, _), mut out) = (azure(true), Out::default());
    let time = "2026-12-21T08:00:00.123Z".parse().unwrap();
    let payload = r#"{"values":{"a":1.50}}"#.into();
    let reading = Reading { device: "heater".into(), seq: 1, time, at: Instant::now(), payload };
    azure.reading(&reading, Timing::Backlog, &mut out);
    let message = out.messages.pop().unwrap();
    assert_eq!(
        message.topic,
        "devices/edge1/messages/events/$.ct=application%2Fjson&$.ce=utf-8&type=history&device=heater&iothub-creation-time-utc=2026-12-21T08%3A00%3A00.123Z"
    );
    assert_eq!(message.payload, r#"{"type":"history","device":"heater","values":{"a":1.50}}"#);

    let mut sent = 0;
    for _ in 0..1000 {
        sent += i32::from(azure.admit(&message).is_ok());
        advance(Duration::from_millis(1)).await;
    }
    assert!((50..=52).contains(&sent), "{sent}");

    let payload = json!({ "a": Value::from("x".repeat(LARGEST_MESSAGE - 100)) }).to_string().into();
    azure.reading(&Reading { payload, ..reading }, Timing::Live, &mut out);
    assert!(out.messages.is_empty() && out.refusal.is_some());
}
