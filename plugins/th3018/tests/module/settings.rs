use multidrop_plugin_api::{ErrorKind, Fault, Value, host::Job, testing};
use multidrop_th3018::entry;

use super::*;

const UNLOCK: &str = "10 00 02 00 02 04 44 8A E0 00";
const RELOCK: &str = "10 00 02 00 02 04 00 00 00 00";
const PASSWORD_SET: &str = "10 00 02 00 02";
const READ_PASSWORD: &str = "03 00 02 00 02";
const SET_AO3_TYPE: &str = "10 00 18 00 02 04 40 00 00 00";

fn built_for(hardware: &str, address: u32) -> Bench {
    let mut setup = setup("relay ao ao none ao none none none");
    setup.address = address;
    setup.options.insert("ao_hardware".into(), hardware.into());
    Bench::new(entry, &setup)
}

/// An empty reply is silence.
fn script<'a>(bench: &'a mut Bench, pdus: &[Frames]) -> &'a mut Bench {
    pdus.iter().fold(bench, |bench, (request, reply)| {
        bench.expect(frame(request), if reply.is_empty() { Vec::new() } else { frame(reply) })
    })
}

fn choice(bench: &Bench, point: &str, word: &str) -> Value {
    let choices = &bench.description.points
        [bench.description.index_of(point).expect("the point is described")]
    .choices;
    Value::Choice(choices.iter().position(|known| known == word).expect("it is on offer") as u32)
}

#[track_caller]
fn assert_locked_at(bench: &mut Bench, address: u8) {
    let at = |pdu| Framing::Rtu.encode(address, 0, &hex(pdu));
    let reply = bench.simulator.as_mut().expect("it has a simulator").respond(
        0,
        bench.now,
        &at(READ_PASSWORD),
    );
    assert_eq!(reply, Some(at("03 04 00 00 00 00")));
}

#[test]
fn a_type_is_written_and_read_with_the_manuals_frames() {
    let mut bench = module(&"ao ".repeat(8));
    bench
        .expect(hex("01 10 00 02 00 02 04 44 8A E0 00 0E AC"), hex("01 10 00 02 00 02 E0 08"))
        .expect(hex("01 10 00 14 00 02 04 40 00 00 00 E6 90"), hex("01 10 00 14 00 02 01 CC"))
        .expect(frame(RELOCK), frame(PASSWORD_SET));
    let wanted = choice(&bench, "ao1_type", "0-20mA");
    bench.write(&[("ao1_type", wanted.clone())]).unwrap();
    bench.expect(hex("01 03 00 14 00 02 84 0F"), hex("01 03 04 40 00 00 00 EF F3"));
    assert_eq!(bench.read("ao1_type").unwrap(), wanted);
}

#[test]
fn a_signal_follows_its_type_and_hardware_with_clean_digits() {
    for (hardware, word, offered, signal) in [
        ("current", "4-20mA", 3, 9.3328),
        ("current", "0-10mA", 3, 3.333),
        ("current", "0-20mA", 3, 6.666),
        ("5V", "1-5V", 2, 2.3332),
        ("5V", "0-5V", 2, 1.6665),
        ("10V", "0-5V", 1, 3.333),
    ] {
        let mut bench = built_for(hardware, 1);
        bench.write(&[("ao5", Value::decimal(3333, 2))]).unwrap();
        bench.poll().unwrap();
        bench.write(&[("ao5_type", choice(&bench, "ao5_type", word))]).unwrap();
        assert_eq!(bench.poll().unwrap()["ao5_signal"], Value::F64(signal), "{hardware} {word}");
        let beyond = bench.write(&[("ao5_type", Value::Choice(offered))]);
        assert_eq!(beyond.unwrap_err().kind, ErrorKind::OutOfRange);
    }
}

#[test]
fn after_a_reset_a_type_that_does_not_suit_the_hardware_gives_no_signal() {
    let mut bench = built_for("10V", 1);
    assert_eq!(bench.poll().unwrap()["ao3_signal"], Value::F64(0.0));
    bench.call("factory_reset", &[]).unwrap();
    assert_eq!(bench.poll().unwrap()["ao3_signal"], Fault::Invalid.into());
    assert_eq!(bench.read("ao3_type").unwrap(), Fault::Invalid.into());
}

#[test]
fn ao_hardware_needs_an_output() {
    let mut setup = setup(&"relay ".repeat(8));
    setup.options.insert("ao_hardware".into(), "5V".into());
    assert_eq!(testing::refusal(entry, &setup).path, ["ao_hardware"]);
}

#[test]
fn a_setting_that_is_refused_is_unreadable_and_one_that_makes_no_sense_is_invalid() {
    let mut bench = module(MIXED);
    for (reply, value) in [
        ("83 02", Fault::Unreadable.into()),
        ("03 04 3F C0 00 00", Fault::Invalid.into()),
        ("03 04 7F C0 00 00", Fault::Invalid.into()),
        ("03 04 43 48 00 00", Fault::Invalid.into()),
        ("03 04 BF 80 00 00", Value::decimal(-1, 0)),
    ] {
        let read = script(&mut bench, &[("03 00 4A 00 02", reply)]).read("reply_delay");
        assert_eq!(read.unwrap(), value);
    }
}

#[test]
fn the_password_is_put_back_after_a_refusal_or_silence() {
    let (unlock, relock) = ((UNLOCK, PASSWORD_SET), (RELOCK, PASSWORD_SET));
    for (pdus, kind) in [
        (&[unlock, (SET_AO3_TYPE, "90 03"), relock][..], ErrorKind::Refused),
        (&[unlock, (SET_AO3_TYPE, ""), relock], ErrorKind::NoReply),
        (&[(UNLOCK, ""), relock], ErrorKind::NoReply),
    ] {
        let written = script(&mut module(MIXED), pdus).write(&[("ao3_type", Value::Choice(2))]);
        assert_eq!(written.unwrap_err().kind, kind);
    }
}

#[test]
fn a_lost_relock_is_an_error_and_is_made_good() {
    let mut bench = module(MIXED);
    script(&mut bench, &[(UNLOCK, PASSWORD_SET), (SET_AO3_TYPE, "10 00 18 00 02"), (RELOCK, "")]);
    assert!(bench.write(&[("ao3_type", Value::Choice(2))]).is_err());
    assert_eq!(script(&mut bench, &[(RELOCK, PASSWORD_SET)]).run(&Job::Secure).error, None);
    script(&mut bench, &[(READ_PASSWORD, "03 04 00 00 00 00")]).run(&Job::Secure);
    assert_eq!(bench.sent.len(), 5);
}

#[test]
fn first_contact_relocks_a_module_that_is_open_or_will_not_say() {
    for held in ["03 04 44 8A E0 00", "03 04 44 FD 60 00", "83 02"] {
        let pdus = [(READ_PASSWORD, held), (RELOCK, PASSWORD_SET)];
        assert_eq!(script(&mut module(MIXED), &pdus).run(&Job::Secure).error, None);
    }
}

#[test]
fn line_settings_follow_the_module_as_it_moves_and_leave_it_locked() {
    let mut bench = module(MIXED);
    let command = [
        ("address", Value::decimal(7, 0)),
        ("baud", choice(&bench, "baud", "19200")),
        ("parity", choice(&bench, "parity", "even")),
        ("stop_bits", Value::decimal(2, 0)),
    ];
    let outcome = bench.write(&command).unwrap();
    assert_eq!(outcome.taken, 4);
    let keys = r#"`address = 7`, `baud = 19200`, `format = "8E2"`"#;
    assert!(outcome.note.contains(keys), "{}", outcome.note);
    let relock = bench.sent.last().unwrap();
    assert_eq!((relock.baud, relock.format), (Some(19_200), "8E2".parse().ok()));
    assert_locked_at(&mut bench, 7);

    let mut moved = built_for("current", 7);
    moved.simulator = bench.simulator;
    for (point, value) in command {
        assert_eq!(moved.read(point).unwrap(), value);
    }
}

#[test]
fn a_move_with_no_reply_says_where_to_look_and_writes_nothing_to_a_stranger() {
    let mut bench = module(MIXED);
    let set_address = "10 00 40 00 02 04 40 E0 00 00";
    let at_7 = |pdu| Framing::Rtu.encode(7, 0, &hex(pdu));
    script(&mut bench, &[(UNLOCK, PASSWORD_SET), (set_address, ""), (RELOCK, "")])
        .expect(at_7(READ_PASSWORD), at_7("03 04 12 34 56 78"));
    script(&mut bench, &[(READ_PASSWORD, "03 04 44 8A E0 00"), (RELOCK, PASSWORD_SET)]);
    let error = bench.write(&[("address", Value::decimal(7, 0))]).unwrap_err();
    assert!(error.message.contains("`address = 7`"), "{error}");
    assert_eq!(bench.sent.len(), 6);
}

#[test]
fn a_reset_relocks_at_the_factorys_address() {
    let mut bench = built_for("current", 5);
    let note = bench.call("factory_reset", &[]).unwrap().note;
    assert!(note.contains(r#"`address = 1`, `baud = 9600`, `format = "8N1"`"#), "{note}");
    assert_locked_at(&mut bench, 1);
}

#[test]
fn firmware_is_read_if_the_module_gives_it() {
    for (reply, firmware) in [("03 04 3F 83 D7 0A", Some("1.03")), ("83 02", None)] {
        let identity = script(&mut module(MIXED), &[("03 3F EA 00 02", reply)]).inspect().unwrap();
        assert_eq!(identity.firmware.as_deref(), firmware);
    }
}
