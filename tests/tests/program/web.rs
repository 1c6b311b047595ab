//! The web server's guards and commands, over plain HTTP. `full/browser.rs` tests the page.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
};

use multidrop_tests::{
    Demo, FIVE_DEVICES, PATIENCE, Process, SERIAL_BUS, Signal, Site, assert_mentions, eventually,
    free_port,
};
use serde_json::{Value, json};

const HOST: &str = "Host: localhost";
const JSON: &str = "Content-Type: application/json";
const SET: &str = "POST /api/devices/io/set";

/// A bridge that serves the page.
struct Served {
    site: Site,
    bridge: Process,
    port: u16,
    _devices: Process,
}

impl Served {
    fn start(keys: &str) -> Self {
        let port = free_port();
        let http = format!("[http]\nlisten = '127.0.0.1:{port}'\n{keys}");
        let site = Site::new(&[&http, SERIAL_BUS, FIVE_DEVICES]);
        let (_devices, mut bridge) = (site.simulate(), site.run());
        bridge.await_log(&["the web page is at"]);
        Self { site, bridge, port, _devices }
    }

    #[track_caller]
    fn expect(&self, status: u16, request: &str, headers: &[&str], body: &str) -> String {
        let response = ask(self.port, request, headers, body);
        let wanted = format!("HTTP/1.0 {status} ");
        assert!(response.starts_with(&wanted), "{request} {headers:?}:\n{response}");
        response
    }

    #[track_caller]
    fn command(&self, request: &str, headers: &[&str], body: Value) -> Value {
        let response =
            self.expect(200, request, &[&[HOST, JSON], headers].concat(), &body.to_string());
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn updates(&self) -> impl Iterator<Item = Value> + use<> {
        let lines = BufReader::new(send(self.port, "GET /api/events", &[HOST], "")).lines();
        let data = |line: String| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap());
        lines.map(Result::unwrap).filter_map(data).take(2 * PATIENCE.as_secs() as usize)
    }
}

/// Connects, and sends `text` as it is.
fn begin(port: u16, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// In HTTP/1.0, whose responses come in one piece.
fn send(port: u16, request: &str, headers: &[&str], body: &str) -> TcpStream {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    let length = body.len();
    begin(port, &format!("{request} HTTP/1.0\r\n{headers}Content-Length: {length}\r\n\r\n{body}"))
}

fn ask(port: u16, request: &str, headers: &[&str], body: &str) -> String {
    let mut response = Vec::new();
    // A refusal of a request that was not read to its end may be followed by a reset.
    let _ = send(port, request, headers, body).read_to_end(&mut response);
    String::from_utf8(response).unwrap()
}

#[test]
fn the_demo_prints_the_address_of_its_page() {
    let mut demo = Demo::start();
    let line = demo.process.await_output(&["http://127.0.0.1:"]);
    let port = line.trim().trim_end_matches('/').rsplit(':').next().unwrap().parse().unwrap();
    assert_mentions(
        &ask(port, "GET /", &[HOST], ""),
        &["200 OK", "<title>multidrop", "content-security-policy: default-src 'none'"],
    );
}

#[test]
fn a_config_that_would_open_the_page_to_anyone_is_refused() {
    for (keys, complaint) in [
        ("listen = '0.0.0.0:8080'", "add a `token`"),
        ("listen = '[::]:8080'\ntoken = ''", "a token is ASCII text"),
        ("hosts = ['gateway.example']", "needs a `token`"),
        ("token = 'a'\nhosts = ['http://gateway.example']", "a name alone"),
    ] {
        let refusal = Site::new(&["[http]", keys]).multidrop(&["check", "site.toml"]);
        assert_mentions(&refusal.exited_with(2).stderr, &[complaint]);
    }
    let guarded = Site::new(&["[http]\nlisten = '0.0.0.0:8080'\ntoken = 'sesame'"]);
    guarded.multidrop(&["check", "site.toml"]).succeeded();
}

#[test]
fn a_port_in_use_stops_the_start() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&[&format!("[http]\nlisten = '{}'", taken.local_addr().unwrap())]);
    assert_mentions(&site.run().finish().exited_with(1).stderr, &["is in use", "[http]"]);
}

#[test]
fn foreign_hosts_and_origins_are_refused() {
    let served = Served::start("");
    let on = r#"{"relay1":true}"#;
    for foreign in [
        &[][..],
        &["Host: other.example"],
        &["Host: localhost.other.example"],
        &["Host: 192.0.2.1"],
        &["Host: other.example", "Origin: http://other.example"],
        &[HOST, "Origin: http://other.example"],
        &[HOST, "Origin: http://localhost:81"],
        &[HOST, "Origin: null"],
        &[HOST, "Sec-Fetch-Site: cross-site"],
    ] {
        served.expect(403, "GET /api/events", foreign, "");
        served.expect(403, SET, &[foreign, &[JSON]].concat(), on);
    }
    for kind in ["text/plain", "text/plain; application/json", "application/jsonp"] {
        served.expect(415, SET, &[HOST, &format!("Content-Type: {kind}")], on);
    }
    assert!(!served.bridge.log().contains("command set"));

    for host in ["localhost:81", "127.0.0.1", "[::1]:81"] {
        let headers = [format!("Host: {host}"), format!("Origin: http://{host}")];
        served.expect(200, "GET /", &[&headers[0], &headers[1]], "");
    }
}

#[test]
fn the_token_guards_all_but_healthz_and_is_never_logged() {
    let mut served = Served::start("token = 'sesame'\nhosts = ['gateway.example']");
    for request in ["GET /", "GET /main.js", "GET /metrics", "GET /api/events", "GET /none", SET] {
        served.expect(401, request, &[HOST, JSON], "");
        for wrong in ["Bearer sesam", "Bearer sesame2", "Bearer ", "Basic c2VzYW1lOg=="] {
            served.expect(401, request, &[HOST, JSON, &format!("Authorization: {wrong}")], "");
        }
    }
    served.expect(200, "GET /healthz", &[HOST], "");
    let bearer = "Authorization: Bearer sesame";
    assert_mentions(&served.expect(200, "GET /metrics", &[HOST, bearer], ""), &["# TYPE"]);
    served.expect(
        200,
        "GET /",
        &["Host: gateway.example", "Authorization: Basic bWU6c2VzYW1l"],
        "",
    );
    served.expect(403, "GET /", &["Host: other.example", bearer], "");

    served.site.edit("site.toml", "sesame", "sesame-two");
    served.bridge.signal(Signal::HUP);
    served.bridge.await_log(&["[http] has changed, which takes a restart"]);
    assert!(!served.bridge.stop().succeeded().stderr.contains("sesame"));
}

#[test]
fn commands_meet_the_same_guards_as_over_mqtt() {
    let served = Served::start("");
    let mut mqtt = served.site.watch();
    mqtt.online("io");
    assert_eq!(
        served.command(SET, &[], json!({ "ao5": 37.5 })),
        json!({ "ok": true, "values": { "ao5": 37.5 } })
    );
    mqtt.shows("io", "ao5", 37.5);

    for (topic, body, code) in [
        ("io/set", json!({ "ao5": 140 }), "out_of_range"),
        ("io/set", json!({ "address": 9 }), "forbidden"),
        ("hall/set", json!({ "temperature": 1 }), "read_only"),
        ("io/call/dance", json!({}), "unknown_point"),
    ] {
        let result = served.command(&format!("POST /api/devices/{topic}"), &[], body.clone());
        assert_eq!(result["error"]["code"], code);
        assert_eq!(result, mqtt.command(topic, body));
    }
    served.expect(200, SET, &[HOST, "Content-Type: Application/JSON; charset=utf-8"], "{}");
    served.expect(400, SET, &[HOST, JSON], "");
    served.expect(413, SET, &[HOST, JSON], &" ".repeat(64 * 1024 + 1));
}

#[test]
fn a_click_that_was_long_on_its_way_is_refused() {
    let served = Served::start("");
    let later = served.updates().find(|update| update["now"].as_u64() > Some(10_000));
    assert!(later.is_some());
    let result = served.command(SET, &["Multidrop-Seen: 0"], json!({ "relay1": true }));
    assert_eq!(result["error"]["code"], "expired", "{result}");
}

#[test]
fn a_newcomer_gets_history_and_then_exchanges() {
    let served = Served::start("");
    eventually("a history", || {
        let first = served.updates().next()?;
        (first["added"][0]["history"].as_array()?.len() >= 2).then_some(())
    });
    let of_hall = |update: Value| {
        update["exchanges"].as_array()?.iter().find(|it| it["device"] == "hall").cloned()
    };
    let exchange = served.updates().find_map(of_hall).unwrap();
    assert_eq!(exchange["link"], "bus");
    assert_eq!(exchange["sent"]["bytes"][0], 1, "a Modbus frame starts with the address");
}

#[test]
fn browsers_that_read_nothing_are_limited_and_stop_no_poll() {
    let served = Served::start("");
    let open = || {
        let (mut stream, mut status) = (send(served.port, "GET /api/events", &[HOST], ""), [0; 12]);
        stream.read_exact(&mut status).unwrap();
        status.ends_with(b"200").then_some(stream)
    };
    let stalled: Vec<_> = (0..16).map(|_| open().unwrap()).collect();
    assert_mentions(&served.expect(503, "GET /api/events", &[HOST], ""), &["16 browsers"]);

    let mut mqtt = served.site.watch();
    let first = mqtt.live("io/state")["seq"].as_u64().unwrap();
    mqtt.until("io/state", |state| state["seq"].as_u64() >= Some(first + 3));
    assert_eq!(served.command(SET, &[], json!({ "relay1": true }))["ok"], true);

    drop(stalled);
    eventually("a free place", open);
}

#[test]
fn a_client_beyond_64_waits_until_a_silent_one_is_dropped() {
    let served = Served::start("");
    let silent: Vec<_> = (0..64).map(|_| begin(served.port, "")).collect();
    served.expect(200, "GET /healthz", &[HOST], "");
    let is_closed = |mut stream: &TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream.read_to_end(&mut Vec::new()).is_ok()
    };
    assert!(silent.iter().any(is_closed), "it was served beside 64 others");
}

#[test]
fn headers_may_have_16_kib() {
    let served = Served::start("");
    let padding = |kib: usize| format!("Padding: {}", "x".repeat(kib * 1024));
    served.expect(200, "GET /healthz", &[HOST, &padding(15)], "");
    let response = ask(served.port, "GET /healthz", &[HOST, &padding(40)], "");
    assert!(response.is_empty() || response.contains(" 431 "), "{response}");
}

/// One test, so that the waits run side by side.
#[test]
fn a_client_that_stalls_at_any_step_loses_its_connection() {
    let served = Served::start("");
    let stall = |text: &str| begin(served.port, text);
    let get = |path| format!("GET {path} HTTP/1.1\r\n{HOST}\r\n\r\n");
    let in_headers = stall("GET / HTTP/1.1\r\nHo");
    let in_body =
        stall(&format!("{SET} HTTP/1.1\r\n{HOST}\r\n{JSON}\r\nContent-Length: 9\r\n\r\n{{"));
    let between_requests = stall(&get("/healthz"));
    let mut not_reading = stall(&get("/style.css").repeat(1000));

    let rest = |stream| io::read_to_string(stream).unwrap();
    assert!(!rest(in_headers).contains(" 200 "));
    assert_mentions(&rest(in_body), &[" 408 ", "took too long"]);
    assert_mentions(&rest(between_requests), &[" 200 "]);
    // Reading would end the stall, so a write has to show that the other end is gone.
    eventually("a reset", || not_reading.write_all(b"\r\n").err());
}
