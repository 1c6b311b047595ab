use std::{collections::HashSet, fs};

use multidrop_plugin_api::{Action, Point};
use serde_json::{Value as Json, json};
use tempfile::TempDir;
use tokio::{task::LocalSet, time::sleep};

use super::{discovery::join, *};
use crate::{hub::payload::DeviceDescription, uplink::tests::bench::installation};

const HEATER: &str = "homeassistant/switch/multidrop--site/heater--on/config";

fn hub(devices: bool) -> Hub {
    let hub = Hub::new("site");
    if devices {
        hub.add_device(installation("").devices[0].clone());
    }
    hub
}

fn described(points: &[Point], actions: &[Action]) -> DeviceDescription {
    DeviceDescription {
        points: points.iter().map(|point| (point.name.clone(), point.clone())).collect(),
        actions: actions.iter().map(|action| (action.name.clone(), action.clone())).collect(),
        ..hub(true).devices()[0].description()
    }
}

/// Each entity's platform and config.
fn entities(device: &DeviceDescription) -> Vec<(String, Json)> {
    let prefix = Settings::default().prefix;
    let configs =
        Discovery::new(&prefix, &installation("").mqtt.prefix, "site").device("d", device);
    let platform = |topic: &str| topic.split('/').nth(1).unwrap().to_owned();
    configs.into_iter().map(|config| (platform(&config.topic), config.payload)).collect()
}

fn entity(point: Point) -> Json {
    entities(&described(&[point], &[])).remove(0).1
}

#[test]
fn controls_need_a_device_that_takes_writes_and_dangerous_ones_never_appear() {
    let points = [
        Point::bool("relay").writable(),
        Point::number("output").writable(),
        Point::choice("mode", ["a", "None"]).writable().setting(),
        Point::text("tag").writable(),
        Point::integer("address").writable().setting().commissioning(),
    ];
    let actions = [Action::new("tare", "Tare"), Action::new("wipe", "Wipe").commissioning()];
    let device = DeviceDescription { commissioning: true, ..described(&points, &actions) };
    let (platforms, configs): (Vec<_>, Vec<_>) = entities(&device).into_iter().unzip();
    assert_eq!(platforms, ["switch", "number", "select", "text", "button"]);
    assert_eq!(configs[0]["command_topic"], "multidrop/site/d/set/relay");
    assert_eq!(configs[2]["state_topic"], "multidrop/site/d/settings");
    assert_eq!(configs[2]["entity_category"], "config");
    assert_eq!(configs[2]["options"], json!(["a", "(None)"]));

    let device = DeviceDescription { read_only: true, ..device };
    let (platforms, configs): (Vec<_>, Vec<_>) = entities(&device).into_iter().unzip();
    assert_eq!(platforms, ["binary_sensor", "sensor", "sensor", "sensor"]);
    assert_eq!(configs[2]["entity_category"], "diagnostic");
    assert!(configs.iter().all(|config| config.get("command_topic").is_none()));
}

#[test]
fn a_number_has_its_own_range_and_step() {
    let limits = |point: Point| {
        let config = entity(point.writable());
        ["min", "max", "step"].map(|key| config[key].as_f64().unwrap())
    };
    assert_eq!(limits(Point::number("n").range(-6.3, 106.3).step(0.1)), [-6.3, 106.3, 0.1]);
    assert_eq!(limits(Point::number("n").step(1e-6)), [-1e15, 1e15, 0.001]);
}

#[test]
fn a_class_stays_only_with_a_unit_that_suits_it() {
    let sensor = |class, unit| {
        let config = entity(Point::number("n").class(class).unit(unit).step(0.25));
        assert_eq!(config["suggested_display_precision"], 2);
        json!([config["device_class"], config["unit_of_measurement"], config["state_class"]])
    };
    assert_eq!(sensor("humidity", "%RH"), json!(["humidity", "%", "measurement"]));
    assert_eq!(sensor("temperature", "Ω"), json!([null, "Ω", "measurement"]));
    assert_eq!(sensor("sweetness", "°Bx"), json!([null, "°Bx", "measurement"]));
    assert_eq!(sensor("energy", "kWh"), json!(["energy", "kWh", "total_increasing"]));
    assert_eq!(entity(Point::bool("b").class("problem"))["device_class"], "problem");
    assert_eq!(entity(Point::bool("b").class("energy")).get("device_class"), None);
}

#[test]
fn one_small_argument_gets_a_button_for_each_value() {
    let presses = |argument| -> Vec<_> {
        let device = described(&[], &[Action::new("zero", "Zero").argument(argument)]);
        entities(&device).into_iter().map(|(_, config)| config["payload_press"].clone()).collect()
    };
    let channel = Point::integer("ch").range(1.0, 2.0).choices(["all"]);
    assert_eq!(presses(channel), [r#"{"ch":1}"#, r#"{"ch":2}"#, r#"{"ch":"all"}"#]);
    assert!(presses(Point::integer("ch").range(0.0, 1e18)).is_empty());
    assert!(presses(Point::number("ch").range(0.0, 1.0)).is_empty());
}

#[test]
fn ids_cannot_collide() {
    let parts = ["a", "a-", "-a", "a--a", "a_a", "-", "2d", "-2d", "a-2d", "é/+"];
    let ids: HashSet<_> = parts.iter().flat_map(|a| parts.map(|b| join([*a, b]))).collect();
    assert_eq!(ids.len(), parts.len().pow(2));
    assert!(ids.iter().all(|id| crate::drivers::is_name(id)));
}

fn start(hub: &Hub, data_dir: &TempDir, mqtt: &str) -> HomeAssistant {
    let mqtt = installation(mqtt).mqtt;
    let context = Context { name: "mqtt".into(), hub: hub.clone(), mqtt, commands: true };
    HomeAssistant::new(&Settings::default(), data_dir.path(), context)
}

/// What one whole run says of the heater's switch.
async fn run(hub: &Hub, data_dir: &TempDir, mqtt: &str) -> Vec<Message> {
    let (mut platform, mut out) = (start(hub, data_dir, mqtt), Out::default());
    platform.connected(&mut out);
    for device in hub.devices() {
        platform.news(&News::Removed(device.id.clone()), &mut out);
        platform.news(&News::Changed(device, Facet::Description), &mut out);
    }
    LocalSet::new().run_until(async { platform.close().unwrap().await.unwrap() }).await;
    out.messages.into_iter().filter(|message| message.topic == HEATER).collect()
}

#[tokio::test(start_paused = true)]
async fn an_entity_goes_with_its_device_between_runs_and_not_before() {
    let data_dir = TempDir::new().unwrap();
    let summary = |messages: Vec<Message>| -> Vec<_> {
        messages.iter().map(|message| (message.payload.is_empty(), message.retain)).collect()
    };
    assert_eq!(summary(run(&hub(true), &data_dir, "").await), [(false, true)]);
    assert_eq!(summary(run(&hub(true), &data_dir, "retain = false").await), [(false, false)]);
    assert_eq!(summary(run(&hub(false), &data_dir, "").await), [(true, true)]);

    let later = jiff::Timestamp::now() + Duration::from_secs(31 * 86_400);
    let later = Hub::with_wall_clock("site", move || later);
    assert_eq!(summary(run(&later, &data_dir, "").await), [(true, true)]);
    assert_eq!(summary(run(&later, &data_dir, "").await), []);
}

#[tokio::test(start_paused = true)]
async fn a_save_that_fails_is_tried_again() {
    let (data_dir, hub, mut out) = (TempDir::new().unwrap(), hub(true), Out::default());
    let [file, obstacle] =
        ["homeassistant.json", "homeassistant.new"].map(|name| data_dir.path().join(name));
    fs::create_dir(&obstacle).unwrap();
    let mut platform = start(&hub, &data_dir, "");
    platform.news(&News::Changed(hub.devices().remove(0), Facet::Description), &mut out);
    let tasks = LocalSet::new();
    let first_try = async {
        tokio::time::sleep_until(platform.alarm().unwrap()).await;
        platform.wake(&mut out);
        sleep(Duration::from_secs(1)).await;
    };
    tasks.run_until(first_try).await;
    assert!(!file.exists());
    fs::remove_dir(obstacle).unwrap();
    tasks.await;
    assert!(fs::read_to_string(file).unwrap().contains(HEATER));
}

#[tokio::test(start_paused = true)]
async fn a_birth_is_answered_several_times_however_often_it_comes() {
    let data_dir = TempDir::new().unwrap();
    let (mut platform, born) = (start(&hub(true), &data_dir, ""), Instant::now());
    let birth = Incoming {
        topic: "homeassistant/status".into(),
        payload: Ok("online".into()),
        retained: false,
        response_topic: None,
        correlation: None,
        expires_in: None,
    };
    for _ in 0..9 {
        platform.message(birth.clone(), &Answers::channel().0, &mut Out::default());
        tokio::time::advance(Duration::from_millis(100)).await;
    }
    let mut repeats = Vec::new();
    while let Some(alarm) = platform.alarm() {
        tokio::time::sleep_until(alarm).await;
        let mut out = Out::default();
        platform.wake(&mut out);
        assert!(out.announce_again);
        repeats.push(born.elapsed().as_secs());
    }
    assert_eq!(repeats, [1, 5, 15, 45]);
}

#[cfg(feature = "broker")]
#[test]
fn the_embedded_broker_serves_it_beside_other_uplinks() {
    let site = |enabled| {
        let other = "[uplinks.other]\nplatform = 'mqtt'\nurl = 'mqtt://127.0.0.1'";
        installation(&format!("{other}\n[homeassistant]\nenabled = {enabled}"))
    };
    assert!(site(true).broker.is_some());
    assert!(site(false).broker.is_none());
}
