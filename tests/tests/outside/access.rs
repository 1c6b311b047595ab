//! Who may do what: the ACL of `docs/security.md` on Mosquitto, and the embedded broker's users.

use multidrop_tests::{
    FIVE_DEVICES, Finished, Mosquitto, Process, SERIAL_BUS, Site, assert_mentions, code_block,
    free_port,
};

const PASSWORD: &str = "correct-horse-battery";

/// The page's rules, for the gateway `site`.
fn documented_acl() -> String {
    code_block("docs/security.md", "acl", 0).replace("boiler-room", "site")
}

/// Mosquitto's clients, as one user.
struct User<'a> {
    site: &'a Site,
    port: u16,
    name: &'a str,
}

impl User<'_> {
    fn client(&self, program: &str, arguments: &[&str]) -> Process {
        let port = self.port.to_string();
        let login = ["-p", &port, "-V", "5", "-q", "1", "-u", self.name, "-P", PASSWORD];
        self.site.spawn(program, &[&login, arguments].concat())
    }

    fn subscribe(&self) -> Process {
        self.client("mosquitto_sub", &["-v", "-t", "#"])
    }

    fn may_publish(&self, topic: &str, payload: &str) -> bool {
        let topic = format!("multidrop/{topic}");
        let said = self.client("mosquitto_pub", &["-t", &topic, "-m", payload]).finish();
        !said.succeeded().stderr.contains("Not authorized")
    }
}

#[test]
fn the_documented_acl_gives_each_role_what_it_needs_and_no_more() {
    let port = free_port();
    let mqtt = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{port}'");
    let login = format!("username = 'site'\npassword = '{PASSWORD}'");
    let site = Site::with_uplinks(free_port(), &mqtt, &[&login, SERIAL_BUS, FIVE_DEVICES]);
    let names = ["site", "controller", "dashboard"];
    let broker = Mosquitto::new(&site).listener(port).users(&names.map(|name| (name, PASSWORD)));
    let (_devices, _broker) = (site.simulate(), broker.acl(&documented_acl()).start());
    let [gateway, controller, dashboard] = names.map(|name| User { site: &site, port, name });
    let (mut mqtt, mut bridge) = (site.watch(), site.run());
    mqtt.online("io");
    let mut screens = [controller.subscribe(), dashboard.subscribe()];
    for screen in &mut screens {
        for topic in ["availability", "health", "io/availability", "io/description", "io/state"] {
            screen.await_output(&[&format!("multidrop/site/{topic} ")]);
        }
        screen.await_output(&["multidrop/site/io/settings "]);
    }

    for user in [&dashboard, &gateway] {
        assert!(!user.may_publish("site/io/set", r#"{"relay1":true}"#));
        assert!(!user.may_publish("site/io/set/relay1", "ON"));
        assert!(!user.may_publish("site/recorder/call/zero", "{}"));
    }
    for user in [&dashboard, &controller] {
        for topic in ["site/io/state", "site/io/result", "site/availability"] {
            assert!(!user.may_publish(topic, "{}"));
        }
    }
    assert!(!gateway.may_publish("another/io/state", "{}"));
    assert!(!controller.may_publish("another/io/set", "{}"));
    assert!(gateway.may_publish("site/io/history", ""));

    let [results, readings] = &mut screens;
    for (topic, payload, answer) in [
        ("site/io/set", r#"{"ao5":12.5}"#, ["io/result", "12.5"]),
        ("site/io/set/ao5", "37.5", ["io/result", "37.5"]),
        ("site/recorder/call/nothing", "{}", ["recorder/result", "nothing"]),
    ] {
        assert!(controller.may_publish(topic, payload));
        results.await_output(&answer);
    }
    readings.await_output(&["io/state", r#""ao5":37.5"#, r#""relay1":false"#]);
    assert!(!readings.stdout().contains("/result "));
    let log = bridge.stop().stderr;
    assert!(!log.contains("not authorized"), "{log}");
    readings.await_output(&["site/availability", "offline"]);
}

#[test]
fn the_embedded_broker_admits_only_its_users() {
    let users = format!("users = {{ dashboard = '{PASSWORD}' }}");
    let site = Site::new(&[&users, SERIAL_BUS, FIVE_DEVICES]);
    let _devices = site.simulate();
    let mut bridge = site.run_with(&[("MULTIDROP_LOG", "trace,mqtt5=trace")]);
    bridge.await_log(&["INFO", "connected with MQTT"]);
    let port = site.mqtt_port.to_string();
    for version in ["311", "5"] {
        let read = |login: &[&str]| -> Finished {
            let topic = ["-p", &port, "-V", version, "-C", "1", "-t", "multidrop/site/io/state"];
            site.spawn("mosquitto_sub", &[&topic, login].concat()).finish()
        };
        let admitted = read(&["-u", "dashboard", "-P", PASSWORD]).succeeded();
        assert_mentions(&admitted.stdout, &["relay1"]);
        for login in [&[][..], &["-u", "dashboard"], &["-u", "dashboard", "-P", "wrong"]] {
            let refused = read(login);
            assert_eq!(refused.stdout, "");
            assert_mentions(&refused.stderr, &["Connection error"]);
        }
    }
    let log = bridge.stop().stderr;
    // Rust's `Debug` shows bytes as a list of numbers.
    let as_bytes = format!("{:?}", PASSWORD.as_bytes());
    assert!(!log.contains(PASSWORD) && !log.contains(as_bytes.trim_matches(['[', ']'])));
}
