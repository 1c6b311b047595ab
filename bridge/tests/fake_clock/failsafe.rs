//! The failsafe: its three triggers, its retries, and what calls it off.

use std::{path::Path, sync::Arc};

use multidrop::{
    command::{Request, Target},
    config,
    drivers::Registry,
    hub::UplinkStatus,
};
use serde_json::{Value as Json, json};

use crate::{
    commands::{IO, io_module, is_write, with_crc, writes},
    rig::{FakeLink, Rig, ms, on_fake_clock, wait},
};

// The simulator starts with everything off, so these values show whether they were written.
const VALUES: &str = "values = { ao5 = 12.5, relay1 = true }";

fn keys(triggers: &str) -> String {
    format!("failsafe = {{ {triggers}, {VALUES} }}\n")
}

fn site(keys: &str) -> String {
    format!("links.bus.serial = 'bus'\n{IO}{keys}")
}

/// A module with a failsafe and a connected uplink, 1.5 s after the start.
async fn guarded(triggers: &str) -> (Rig, Arc<UplinkStatus>) {
    let rig = Rig::start(&site(&keys(triggers)));
    // The rig's commands come from this one.
    let uplink = rig.hub.add_uplink("test", true);
    rig.hub.set_commanding(&uplink, true);
    wait(1500).await;
    (rig, uplink)
}

fn outputs(rig: &Rig) -> Json {
    let values = &rig.readings("io").pop().unwrap()["values"];
    json!([values["ao5"], values["relay1"]])
}

fn safe() -> Json {
    json!([12.5, true])
}

fn relay_writes(link: &FakeLink) -> usize {
    link.sent().iter().filter(|sent| sent.bytes[1] == 0x0F).count()
}

/// Writes to analogue outputs are acknowledged, and never reach the module.
fn jam_analogue_outputs(rig: &Rig) {
    rig.link("bus").meddle(|sent, ask| match sent.bytes[1] {
        0x10 => vec![(ms(15), with_crc(&sent.bytes[..6]))],
        _ => ask(),
    });
}

#[test]
fn it_trips_once_if_no_uplink_that_takes_commands_ever_connects() {
    on_fake_clock(async {
        let rig = io_module(&(keys("after = '20s'") + "interval = '1h'")).await;
        rig.hub.set_commanding(&rig.hub.add_uplink("archive", false), true);
        wait(600_000).await;
        let writes = writes(&rig);
        assert!(
            writes.len() == 2 && (ms(20_000)..ms(20_050)).contains(&writes[0].at),
            "{writes:?}"
        );
        assert_eq!(outputs(&rig), safe());
    });
}

#[test]
fn each_outage_that_lasts_trips_it_and_short_ones_do_not_add_up() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '20s'").await;
        for (lasts, trips) in [(19_000, 0), (19_000, 0), (90_000, 1), (19_000, 1), (21_000, 2)] {
            rig.hub.set_commanding(&uplink, false);
            wait(lasts).await;
            rig.hub.set_commanding(&uplink, true);
            wait(60_000).await;
            assert_eq!(relay_writes(rig.link("bus")), trips);
        }
    });
}

/// The broker is away for 6 s, and then has us for 1 s, so many times.
async fn flap(rig: &Rig, uplink: &UplinkStatus, times: usize) {
    for _ in 0..times {
        rig.hub.set_commanding(uplink, false);
        wait(6000).await;
        rig.hub.set_commanding(uplink, true);
        wait(1000).await;
    }
}

#[test]
fn a_broker_that_keeps_dropping_us_is_one_outage() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '20s'").await;
        for (times, trips) in [(3, 0), (1, 1), (50, 1)] {
            flap(&rig, &uplink, times).await;
            assert_eq!(relay_writes(rig.link("bus")), trips);
        }
        wait(20_000).await;
        flap(&rig, &uplink, 4).await;
        assert_eq!(relay_writes(rig.link("bus")), 2, "a connection held in between");
    });
}

#[test]
fn a_command_over_a_brief_connection_ends_the_outage() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '20s'").await;
        // The first command comes just before a trip, and the others after one.
        flap(&rig, &uplink, 3).await;
        for drops_at_once in [false, true, false] {
            let result = rig.set("io", r#"{"ao5":50,"relay1":false}"#);
            rig.hub.set_commanding(&uplink, !drops_at_once);
            assert_eq!(result.await["ok"], true);
            flap(&rig, &uplink, 3).await;
            assert_eq!(outputs(&rig), json!([50.0, false]));
            flap(&rig, &uplink, 1).await;
            assert_eq!(outputs(&rig), safe());
        }
    });
}

#[test]
fn a_command_from_an_uplink_that_is_not_in_control_is_guarded_in_its_turn() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '20s'").await;
        rig.hub.set_commanding(&uplink, false);
        wait(100_000).await;
        for (origin, at_last) in [("test", safe()), ("web", json!([50.0, false]))] {
            let command = r#"{"ao5":50,"relay1":false}"#;
            rig.submit(Request::new(origin.into(), "io", Target::Set, command)).await;
            wait(19_000).await;
            assert_eq!(outputs(&rig), json!([50.0, false]));
            wait(3000).await;
            assert_eq!(outputs(&rig), at_last, "{origin}");
        }
    });
}

#[test]
fn the_watchdog_is_fed_only_by_commands_that_are_carried_out() {
    on_fake_clock(async {
        let (rig, _uplink) = guarded("watchdog = '10s'").await;
        for _ in 0..2 {
            for _ in 0..5 {
                assert_eq!(rig.set("io", r#"{"ao5":50,"relay1":false}"#).await["ok"], true);
                wait(8000).await;
                assert_eq!(outputs(&rig), json!([50.0, false]));
            }
            assert_eq!(rig.set("io", r#"{"ao5":500}"#).await["ok"], false);
            rig.link("bus").meddle(|sent, ask| {
                if is_write(sent) { vec![(ms(10), with_crc(&[20, 0x90, 4]))] } else { ask() }
            });
            assert_eq!(rig.set("io", r#"{"ao5":60}"#).await["error"]["code"], "rejected");
            rig.link("bus").stop_meddling();
            wait(3000).await;
            assert_eq!(outputs(&rig), safe());
            let written = writes(&rig).len();
            wait(100_000).await;
            assert_eq!(writes(&rig).len(), written);
        }
    });
}

#[test]
fn it_waits_for_an_offline_device_whatever_is_refused_meanwhile() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '20s'").await;
        rig.link("bus").kill(&[20]);
        rig.hub.set_commanding(&uplink, false);
        wait(300_000).await;
        rig.hub.set_commanding(&uplink, true);
        assert_eq!(rig.set("io", r#"{"relay1":false}"#).await["error"]["code"], "offline");
        rig.link("bus").stop_meddling();
        wait(31_000).await;
        assert_eq!((outputs(&rig), writes(&rig).len()), (safe(), 2));
    });
}

#[test]
fn a_value_that_fails_is_retried_alone_until_confirmed() {
    on_fake_clock(async {
        let (rig, _uplink) = guarded("watchdog = '5s'").await;
        jam_analogue_outputs(&rig);
        wait(120_000).await;
        assert!(outputs(&rig)[1] == true && outputs(&rig) != safe());
        assert!((5..12).contains(&writes(&rig).len()));
        rig.link("bus").stop_meddling();
        wait(35_000).await;
        assert_eq!((outputs(&rig), relay_writes(rig.link("bus"))), (safe(), 1));
    });
}

#[test]
fn a_newer_command_ends_the_retries() {
    on_fake_clock(async {
        let rig = io_module(&keys("after = '5s'")).await;
        jam_analogue_outputs(&rig);
        wait(20_000).await;
        assert_eq!(rig.set("io", r#"{"relay1":false}"#).await["ok"], true);
        let written = writes(&rig).len();
        wait(300_000).await;
        assert_eq!((writes(&rig).len(), &outputs(&rig)[1]), (written, &json!(false)));
    });
}

#[test]
fn a_command_from_before_the_outage_does_not_get_the_last_word() {
    on_fake_clock(async {
        let (rig, uplink) = guarded("after = '1s'").await;
        jam_analogue_outputs(&rig);
        let (slow, late) = (rig.set("io", r#"{"ao6":1}"#), rig.set("io", r#"{"relay1":false}"#));
        rig.hub.set_commanding(&uplink, false);
        assert_eq!((&slow.await["ok"], &late.await["ok"]), (&json!(false), &json!(true)));
        rig.link("bus").stop_meddling();
        wait(10_000).await;
        assert_eq!(outputs(&rig), safe());
    });
}

#[test]
fn a_stop_writes_it_after_the_command_under_way_unless_told_not_to() {
    on_fake_clock(async {
        for (on_stop, relay1) in [(true, true), (false, false)] {
            let (rig, _uplink) = guarded(&format!("on_stop = {on_stop}")).await;
            let last = rig.set("io", r#"{"relay1":false}"#);
            wait(5).await;
            rig.field.stop().await;
            assert_eq!(last.await["ok"], true);
            let state = rig.hub.device("io").unwrap().state().unwrap();
            let state: Json = serde_json::from_slice(&state.payload).unwrap();
            assert_eq!(state["values"]["relay1"], relay1);
        }
    });
}

#[test]
fn a_stop_writes_what_it_can_and_gives_up_after_five_seconds() {
    on_fake_clock(async {
        for dead in [false, true] {
            let (rig, _uplink) = guarded("on_stop = true").await;
            if dead {
                rig.link("bus").kill(&[20])
            } else {
                jam_analogue_outputs(&rig)
            }
            wait(10_000).await;
            let (link, began) = (rig.link("bus").clone(), rig.start.elapsed());
            rig.field.stop().await;
            assert_eq!(rig.start.elapsed() - began, ms(5000));
            assert!(relay_writes(&link) >= 1, "dead: {dead}");
        }
    });
}

#[test]
fn a_restart_neither_trips_nor_delays_it_and_a_removal_trips_it() {
    on_fake_clock(async {
        let (mut rig, _uplink) = guarded("watchdog = '20s'").await;
        for (name, trips) in [("a", 0), ("b", 1), ("c", 1), ("d", 1), ("e", 1)] {
            let changed = site(&format!("{}name = '{name}'", keys("watchdog = '20s'")));
            assert_eq!(rig.reload(&changed).await.restarted, 1);
            wait(12_000).await;
            assert_eq!(relay_writes(rig.link("bus")), trips, "{name}");
        }
        let readings = rig.readings("io").len();
        assert_eq!(rig.reload("").await.removed, 1);
        wait(1000).await;
        assert_eq!((relay_writes(rig.link("bus")), rig.readings("io").len()), (2, readings));
    });
}

#[test]
fn a_restart_keeps_it_pending() {
    on_fake_clock(async {
        let (mut rig, _uplink) = guarded("watchdog = '20s'").await;
        rig.link("bus").kill(&[20]);
        wait(60_000).await;
        rig.reload(&site(&(keys("watchdog = '20s'") + "name = 'new'"))).await;
        rig.link("bus").stop_meddling();
        wait(5000).await;
        assert_eq!(outputs(&rig), safe());
    });
}

/// Asserts that these device keys are refused at the last of their lines, with these words.
pub fn assert_refused(keys: &str, words: &str) {
    let text = format!("id = 'a'\n{}", site(keys));
    let error = config::from_text(&text, Path::new("site.toml"), &Registry::builtin()).unwrap_err();
    let (shown, place) = (error.to_string(), format!("site.toml:{}:", text.lines().count()));
    assert!(shown.contains(words) && shown.contains(&place), "{keys}\n{shown}");
}

#[test]
fn its_values_are_checked_with_the_config() {
    for (keys, words) in [
        ("[devices.io.failsafe.values]\nrelay1 = false\nao5 = 140", "-6.3 to 106.3 %, not 140"),
        ("failsafe.values.relay1 = 'off'", "true or false"),
        ("failsafe.values.realy1 = false", "did you mean \"relay1\"?"),
        ("failsafe.values.input3 = false", "read-only"),
        ("commissioning = true\nfailsafe.values.address = 2", "no failsafe writes it"),
        ("read_only = true\nfailsafe.values.relay1 = false", "`read_only = true`"),
        ("failsafe.values = {}", "a point and its safe value"),
        ("failsafe.after = '1s'", "`values` is missing"),
        ("failsafe.values.relay1 = false\nfailsafe.watchdog = '0s'", "at least"),
        ("failsafe.values.relay1 = false\nfailsafe.wachdog = '1s'", "did you mean `watchdog`?"),
    ] {
        assert_refused(keys, words);
    }
}
