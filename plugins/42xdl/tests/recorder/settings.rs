//! Parameters and zeroing, which work alike in both protocols.

use multidrop_42xdl::entry;
use multidrop_plugin_api::{
    ErrorKind, Fault, Setup, Value,
    host::Job,
    testing::{self, Bench},
};

const DECLARED: &str = r#"{"parameters": {"plain": 146, "alias": 145,
    "guarded": {"address": 4660, "min": -5, "max": 10.25, "password": 2027, "commissioning": true}}}"#;

fn recorder(protocol: &str, options: &str) -> Bench {
    Bench::new(entry, &Setup::serial(protocol, 7).with_options(options))
}

fn in_both_protocols(test: impl Fn(Bench, &str)) {
    for protocol in ["modbus-rtu", "tc-ascii"] {
        test(recorder(protocol, DECLARED), protocol);
    }
}

#[test]
fn parameters_are_written_under_their_own_password_and_left_locked() {
    in_both_protocols(|mut bench, _| {
        for name in ["ch1_range_high", "plain", "guarded"] {
            let note = bench.write(&[(name, Value::decimal(-25, 1))]).unwrap().note;
            assert_eq!(note.contains("in the config"), name == "guarded");
            assert_eq!(bench.read(name).unwrap().as_f64(), Some(-2.5));
        }
        bench.sent.clear();
        assert_eq!(bench.run(&Job::Secure).error, None);
        assert!(bench.sent.iter().all(|exchange| exchange.repeatable));
    });
}

#[test]
fn a_wrong_password_is_refused_in_words() {
    in_both_protocols(|mut bench, protocol| {
        bench.simulator = recorder(protocol, &DECLARED.replace("2027", "9")).simulator;
        let error = bench.write(&[("guarded", Value::decimal(1, 0))]).unwrap_err();
        assert_eq!(error.kind, ErrorKind::Refused);
        assert!(error.message.contains("password"), "{error}");
    });
}

#[test]
fn a_missing_parameter_is_unreadable_alone() {
    in_both_protocols(|mut bench, protocol| {
        bench.simulator = recorder(protocol, "{}").simulator;
        let [plain, known, alias] = ["plain", "alarm1_setpoint", "alias"]
            .map(|name| bench.description.index_of(name).unwrap());
        let values = bench.run(&Job::Read(vec![plain, known])).values;
        assert_eq!(values[0], (plain, Fault::Unreadable.into()));
        let rest: Vec<_> = values[1..].iter().map(|(at, value)| (*at, value.as_f64())).collect();
        assert_eq!(rest, [(known, Some(1000.0)), (alias, Some(1000.0))]);
    });
}

#[test]
fn rounding_never_passes_a_limit() {
    let written = recorder("tc-ascii", DECLARED).write(&[("guarded", Value::decimal(1025, 2))]);
    assert_eq!(written.unwrap_err().kind, ErrorKind::OutOfRange);
}

#[test]
fn zeroing_spares_other_channels_and_can_be_undone() {
    in_both_protocols(|mut bench, _| {
        let before = bench.poll().unwrap();
        assert_eq!(before["ch15"], Fault::OpenCircuit.into());
        assert_eq!(before["ch16"], Fault::Disabled.into());
        bench.call("zero", &[Value::decimal(3, 0)]).unwrap();
        let zeroed = bench.poll().unwrap();
        assert_eq!((zeroed["ch3"].as_f64(), &zeroed["ch4"]), (Some(0.0), &before["ch4"]));
        bench.call("unzero", &[Value::Choice(0)]).unwrap();
        assert_eq!(bench.poll().unwrap(), before);
        // Channel 17 would go out as the code for all.
        let error = bench.call("zero", &[Value::decimal(17, 0)]).unwrap_err();
        assert_eq!(error.kind, ErrorKind::OutOfRange);
    });
}

#[test]
fn bad_declarations_say_where_and_why() {
    for (name, declared, words) in [
        ("ch1", "146", "already"),
        ("a b", "146", "letters"),
        ("alarm1_setpoint", "146", "another address"),
        ("x", "0", "password"),
        ("x", "8962", "`zero`"),
        ("x", "32768", "0x7FFF"),
        ("x", "65536", "0xFFFF"),
        ("x", r#""0x92""#, "an address"),
        ("x", r#"{"address": 1, "min": 2, "max": 1}"#, "`min`"),
        ("x", r#"{"address": 1, "password": 100000}"#, "five digits"),
        ("x", r#"{"address": 1, "maximum": 1}"#, "maximum"),
    ] {
        let options = format!(r#"{{"parameters": {{"{name}": {declared}}}}}"#);
        let setup = Setup::serial("modbus-rtu", 1).with_options(&options);
        let error = testing::refusal(entry, &setup);
        assert_eq!(error.path[..2], ["parameters", name]);
        assert!(error.message.contains(words), "{error}");
    }
}
