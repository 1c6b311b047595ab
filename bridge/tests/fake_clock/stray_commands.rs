//! Commands that must not run, or not again: retained, late, repeated, too many and too large.

use std::{cell::Cell, time::Duration};

use jiff::Timestamp;
use multidrop::{
    command::{MAX_BYTES, Request, Target},
    hub::{Hub, payload::ErrorCode},
};
use serde_json::{Value as Json, json};

use crate::{
    commands::{IO, io_module, is_write, with_crc, writes},
    polling::recorders,
    rig::{Rig, ms, on_fake_clock, wait},
};

const ON: &str = r#"{"id":"a","relay1":true}"#;

fn request(origin: &str, payload: &str) -> Request {
    Request::new(origin.into(), "io", Target::Set, payload.to_owned())
}

fn code(result: &Json) -> &str {
    result["error"]["code"].as_str().unwrap_or("ok")
}

fn expiring(rig: &Rig, after: Duration) -> String {
    json!({"relay1": true, "expires": (rig.hub.now() + after).to_string()}).to_string()
}

#[test]
fn a_retained_command_never_runs_and_an_empty_one_gets_no_result() {
    on_fake_clock(async {
        let rig = io_module("").await;
        let result = rig.submit(Request { retained: true, ..request("test", ON) }).await;
        assert_eq!((code(&result), &result["id"]), ("expired", &json!("a")));
        rig.hub.submit(request("test", ""), |result| panic!("{result:?}"));
        wait(1000).await;
        assert!(writes(&rig).is_empty());
    });
}

#[test]
fn a_command_runs_only_before_its_expiry() {
    on_fake_clock(async {
        let rig = io_module("").await;
        assert_eq!(code(&rig.set("io", &expiring(&rig, ms(0))).await), "expired");
        let spent = Request { expires_in: Some(ms(0)), ..request("test", ON) };
        assert_eq!(code(&rig.submit(spent).await), "expired");
        assert_eq!(code(&rig.set("io", r#"{"relay1":true,"expires":5}"#).await), "bad_request");
        assert!(writes(&rig).is_empty());
        assert_eq!(code(&rig.set("io", &expiring(&rig, ms(1000))).await), "ok");
    });
}

#[test]
fn an_unset_clock_refuses_a_command_with_an_expiry() {
    on_fake_clock(async {
        let rig = io_module("").await;
        let hub = Hub::with_wall_clock("rig", || Timestamp::UNIX_EPOCH);
        hub.add_device(rig.hub.device("io").unwrap().config.clone());
        let (reply, result) = std::sync::mpsc::channel();
        let command = request("test", &expiring(&rig, ms(1000)));
        hub.submit(command, move |result| reply.send(result).unwrap());
        let error = result.try_recv().unwrap().error.clone().unwrap();
        assert!(error.code == ErrorCode::Expired && error.message.contains("clock"), "{error:?}");
    });
}

#[test]
fn behind_a_slow_command_each_expires_on_time() {
    on_fake_clock(async {
        let rig = io_module("timeout = '20s'\ninterval = '1h'").await;
        rig.link("bus").kill(&[20]);
        let _slow = rig.set("io", r#"{"relay2":true}"#);
        wait(100).await;
        let began = rig.start.elapsed();
        let plain = rig.set("io", ON);
        let by_time = rig.set("io", &expiring(&rig, ms(4000)));
        let by_mqtt = rig.submit(Request { expires_in: Some(ms(2000)), ..request("other", ON) });
        assert_eq!((code(&by_mqtt.await), rig.start.elapsed() - began), ("expired", ms(2000)));
        assert_eq!((code(&by_time.await), rig.start.elapsed() - began), ("expired", ms(4000)));
        assert_eq!((code(&plain.await), rig.start.elapsed() - began), ("expired", ms(10_000)));
        rig.link("bus").stop_meddling();
        wait(120_000).await;
        assert!(rig.readings("io").iter().all(|reading| reading["values"]["relay1"] == false));
    });
}

#[test]
fn while_a_neighbour_holds_the_line_a_command_expires_after_ten_seconds() {
    on_fake_clock(async {
        let rig = Rig::start(&(recorders(9600, 1, "1s") + "timeout = '30s'\n" + IO));
        wait(1500).await;
        rig.link("bus").kill(&[1]);
        wait(2000).await;
        let began = rig.start.elapsed();
        let result = rig.set("io", ON).await;
        assert_eq!((code(&result), rig.start.elapsed() - began), ("expired", ms(10_000)));
        rig.link("bus").stop_meddling();
        wait(120_000).await;
        assert!(writes(&rig).is_empty());
        // It never reached the wire, so its id is free.
        assert_eq!(code(&rig.set("io", ON).await), "ok");
    });
}

#[test]
fn an_id_is_remembered_for_ten_minutes_and_by_uplink() {
    on_fake_clock(async {
        let rig = io_module("").await;
        let other_body = r#"{"id":"a","relay1":false}"#;
        let (first, while_pending) = (rig.set("io", ON), rig.set("io", ON));
        assert_eq!(code(&rig.set("io", other_body).await), "bad_request");
        let first = first.await;
        assert_eq!((code(&first), &while_pending.await), ("ok", &first));
        wait(599_000).await;
        assert_eq!(rig.set("io", ON).await, first);
        assert_eq!(code(&rig.set("io", other_body).await), "bad_request");
        assert_eq!(writes(&rig).len(), 1);

        assert_eq!(code(&rig.submit(request("cloud", other_body)).await), "ok");
        wait(1000).await;
        assert_eq!(code(&rig.set("io", ON).await), "ok");
        assert_eq!(writes(&rig).len(), 3);
    });
}

#[test]
fn a_failure_is_remembered_only_if_it_reached_the_wire() {
    on_fake_clock(async {
        let rig = io_module("").await;
        assert_eq!(code(&rig.set("io", r#"{"id":"a","ao5":500}"#).await), "out_of_range");
        rig.link("bus").kill(&[20]);
        assert_eq!(code(&rig.set("io", ON).await), "unconfirmed");
        rig.link("bus").stop_meddling();
        wait(30_000).await;
        assert_eq!((code(&rig.set("io", ON).await), writes(&rig).len()), ("unconfirmed", 1));
    });
}

#[test]
fn thirty_two_commands_wait_and_run_in_order() {
    on_fake_clock(async {
        let rig = io_module("").await;
        let results: Vec<_> =
            (1..=33).map(|n| rig.set("io", &json!({"ao5": n}).to_string())).collect();
        for (result, n) in results.into_iter().zip(1..) {
            assert_eq!(code(&result.await), if n <= 32 { "ok" } else { "busy" });
        }
        wait(500).await;
        assert_eq!(rig.readings("io").pop().unwrap()["values"]["ao5"], 32.0);
    });
}

#[test]
fn a_read_only_device_is_never_written() {
    on_fake_clock(async {
        let rig = io_module("read_only = true\ncommissioning = true").await;
        for (target, payload) in [
            (Target::Set, ON),
            (Target::Point("ao5_type".into()), "0-20mA"),
            (Target::Call("factory_reset".into()), "{}"),
        ] {
            assert_eq!(code(&rig.send("io", target, payload).await), "read_only");
        }
        wait(1000).await;
        assert!(writes(&rig).is_empty());
    });
}

#[test]
fn a_device_may_take_a_moment_to_show_a_value() {
    on_fake_clock(async {
        let rig = io_module("interval = '1h'").await;
        let written = Cell::new(None);
        rig.link("bus").meddle(move |sent, ask| {
            if is_write(sent) {
                written.set(Some(sent.at));
            } else if written.get().is_some_and(|at| sent.at < at + ms(1900)) {
                return vec![(ms(10), with_crc(&[20, sent.bytes[1], 1, 0]))];
            }
            ask()
        });
        let began = rig.start.elapsed();
        assert_eq!((code(&rig.set("io", ON).await), writes(&rig).len()), ("ok", 1));
        assert!(rig.start.elapsed() - began > ms(1900));
    });
}

#[test]
fn size_and_depth_are_limited() {
    on_fake_clock(async {
        let rig = io_module("").await;
        let padded = |len: usize| ON.to_owned() + &" ".repeat(len - ON.len());
        let nested = |depth: usize| {
            format!(r#"{{"relay1":{}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1))
        };
        for (payload, words) in [
            (padded(MAX_BYTES + 1), "the limit is 65536"),
            (nested(16), "true or false"),
            (nested(17), "more than 16 deep"),
            (nested(30_000), "more than 16 deep"),
        ] {
            let result = rig.set("io", &payload).await;
            assert!(
                code(&result) == "bad_request" && result.to_string().contains(words),
                "{result}"
            );
        }
        assert_eq!(code(&rig.set("io", &padded(MAX_BYTES)).await), "ok");
    });
}

#[test]
fn a_lost_write_is_not_repeated_after_ten_seconds() {
    on_fake_clock(async {
        let rig = io_module("timeout = '2s'\ninterval = '1h'").await;
        // The last look is answered only at its second try, after which the device must rest.
        let mut requests = 0;
        rig.link("bus").meddle(move |_, ask| {
            requests += 1;
            if [1, 6].contains(&requests) { Vec::new() } else { ask() }
        });
        assert_eq!(code(&rig.set("io", ON).await), "unconfirmed");
        wait(60_000).await;
        assert_eq!(writes(&rig).len(), 1);
    });
}

#[test]
fn a_lost_write_whose_repeat_cannot_go_out_stays_unconfirmed() {
    on_fake_clock(async {
        let rig = io_module("interval = '1h'").await;
        // The adapter goes just after the last look, and before the silence that follows it is over.
        let (link, mut requests) = (rig.link("bus").clone(), 0);
        rig.link("bus").meddle(move |sent, ask| {
            requests += 1;
            let answer = if requests == 1 { Vec::new() } else { ask() };
            if let (7, Some((after, _))) = (requests, answer.last()) {
                let (link, after) = (link.clone(), *after);
                let sending = sent.settings.unwrap().wire_time(sent.bytes.len());
                tokio::task::spawn_local(async move {
                    tokio::time::sleep(sending + after + ms(2)).await;
                    link.plug(false);
                });
            }
            answer
        });
        let result = rig.set("io", ON).await;
        assert!(result["error"]["message"].as_str().unwrap().contains("no reply"), "{result}");
        assert_eq!((code(&result), writes(&rig).len()), ("unconfirmed", 1));
    });
}
