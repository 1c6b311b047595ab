pub(crate) mod bench;

use std::time::Duration;

use rumqttc::v5::mqttbytes::v5::{Publish, PublishProperties};
use tokio::time::{Instant, sleep};

use self::bench::{Bench, ROOT, play};
use crate::{
    command::Order,
    hub::payload::{Availability, CommandResult},
    mqtt::fake::delivery,
};

const ONE_BROKER: &str = "url = 'mqtt://a'";

fn command(topic: &str, payload: impl Into<bytes::Bytes>) -> Publish {
    delivery(&format!("{ROOT}{topic}"), payload)
}

fn with_response(command: Publish, topic: &str) -> Publish {
    let properties = PublishProperties {
        response_topic: Some(topic.into()),
        correlation_data: Some("c1".into()),
        ..Default::default()
    };
    Publish { properties: Some(properties), ..command }
}

/// Plays the device: takes the next command, and says that it worked.
async fn carry_out(bench: &Bench) -> Order {
    bench.heater.commands.filled().await;
    let command = bench.heater.commands.pop().unwrap();
    command.responder.answer(CommandResult { ok: true, ..Default::default() });
    command.order
}

#[tokio::test(start_paused = true)]
async fn everything_is_sent_on_each_connection_and_changes_as_they_come() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.accept().await;
        assert!(broker.will_is_retained);
        assert_eq!(
            broker.transcript().await,
            ["heater/description*", "health*", "availability* online"]
        );

        bench.hub.set_availability(&bench.heater, Availability::ONLINE);
        bench.hub.set_settings(&bench.heater, bench.reading(1));
        bench.hub.announce_health();
        bench.read([2, 3]);
        assert_eq!(
            broker.transcript().await,
            [
                "heater/availability* online",
                "heater/settings* 1",
                "health*",
                "heater/state* 2",
                "heater/state* 3"
            ]
        );

        drop(broker);
        assert_eq!(
            bench.accept().await.transcript().await,
            [
                "heater/description*",
                "heater/availability* online",
                "heater/settings* 1",
                "heater/state* 3",
                "health*",
                "availability* online"
            ]
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn readings_that_missed_their_moment_go_to_history() {
    let readings = |lines: Vec<String>| -> Vec<String> {
        let is_reading = |line: &String| line.contains("/state") || line.contains("/history");
        lines.into_iter().filter(is_reading).map(|line| line.replace("heater/", "")).collect()
    };
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        bench.read([1]);
        broker.transcript().await;
        broker.acknowledges = false;
        bench.read([2]);
        broker.transcript().await;
        drop(broker);
        sleep(Duration::from_millis(1)).await;
        bench.read([3, 4]);

        let mut broker = bench.accept().await;
        broker.acknowledges = false;
        assert_eq!(readings(broker.transcript().await), ["state* 4", "history 2", "history 3"]);
        drop(broker);
        bench.read([5]);

        let mut broker = bench.accept().await;
        assert_eq!(
            readings(broker.transcript().await),
            ["state* 5", "history 2", "history 3", "history 4"]
        );
        bench.read([6]);
        assert_eq!(readings(broker.transcript().await), ["state* 6"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_reading_that_the_broker_refuses_is_counted() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.acknowledges = false;
        bench.read([1]);
        let [high, low] = broker.publish().await.pkid.to_be_bytes();
        broker.peer.send_bytes(&[0x40, 3, high, low, 0x87]).await;
        assert!(broker.transcript().await.is_empty());
        assert_eq!(bench.hub.health().outbox.dropped, 1);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn qos_0_and_no_retain_apply_to_everything() {
    play("url = 'mqtt://a'\nqos = 0\nretain = false", async |bench| {
        let mut broker = bench.accept().await;
        broker.acknowledges = false;
        assert!(!broker.will_is_retained);
        assert_eq!(
            broker.transcript().await,
            ["heater/description", "health", "availability online"]
        );
        bench.read(1..=5000);
        let expected: Vec<_> = (1..=5000).map(|seq| format!("heater/state {seq}")).collect();
        assert_eq!(broker.transcript().await, expected);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn brokers_that_are_down_are_tried_in_turn_and_ever_more_slowly() {
    play("url = ['mqtt://a', 'mqtt://b']", async |bench| {
        *bench.network.down.borrow_mut() = vec!["a", "b"];
        sleep(Duration::from_secs(600)).await;
        assert!((80..130).contains(&bench.network.dialled.take().len()));

        *bench.network.down.borrow_mut() = vec!["a"];
        let back = Instant::now();
        let mut broker = bench.online().await;
        let (host, at) = bench.network.dialled.take().pop().unwrap();
        assert!(host == "b" && at - back <= Duration::from_secs(15));

        // Once the connection has held, its loss is met without delay.
        for _ in 0..61 {
            broker.transcript().await;
        }
        bench.network.down.take();
        let lost = Instant::now();
        drop(broker);
        bench.online().await;
        assert_eq!(bench.network.dialled.take()[0], ("a".into(), lost));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_command_reaches_the_device_and_is_answered() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.deliver(command("heater/set", r#"{"id":"a1","on":true}"#)).await;
        let switch_on = carry_out(bench).await;
        assert!(matches!(switch_on, Order::Write(_)));
        broker.deliver(command("heater/set/on", "ON")).await;
        assert_eq!(carry_out(bench).await, switch_on);
        broker.deliver(command("heater/call/test", r#"{"id":"a3"}"#)).await;
        assert!(matches!(carry_out(bench).await, Order::Call { .. }));
        assert_eq!(
            broker.transcript().await,
            ["heater/result a1", "heater/result", "heater/result a3"]
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_replayed_huge_empty_or_stray_command_never_runs() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.deliver(Publish { retain: true, ..command("heater/set/on", "ON") }).await;
        broker.deliver(command("heater/set", vec![b' '; 3_000_000])).await;
        broker.deliver(command("heater/set", "")).await;
        broker.deliver(command("cooler/set/on", "ON")).await;
        broker.deliver(command(&format!("{}/set/on", "x".repeat(65_000)), "ON")).await;
        assert_eq!(
            broker.transcript().await,
            ["heater/result expired", "heater/result bad_request", "cooler/result unknown_device"]
        );
        assert!(bench.heater.commands.is_empty());
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_result_also_goes_to_a_response_topic_that_is_safe() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        let ask = |topic: &str| with_response(command("heater/set/on", "ON"), topic);
        broker.deliver(ask("replies/me")).await;
        carry_out(bench).await;
        let (result, response) = (broker.publish().await, broker.publish().await);
        assert_eq!((&response.topic[..], response.payload), (&b"replies/me"[..], result.payload));
        assert_eq!(response.properties.unwrap().correlation_data.unwrap(), "c1");

        for topic in [
            "a/#",
            "$SYS/a",
            "multidrop/site/heater/result",
            "multidrop/site/heater/state",
            "multidrop/other/x/call/reset",
        ] {
            broker.deliver(ask(topic)).await;
            carry_out(bench).await;
            assert_eq!(broker.transcript().await, ["heater/result"], "{topic}");
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn results_outlive_the_connection_that_brought_their_commands() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.acknowledges = false;
        broker.deliver(command("heater/set", r#"{"id":1,"on":true}"#)).await;
        broker.deliver(command("heater/set", r#"{"id":2,"on":true}"#)).await;
        carry_out(bench).await;
        assert_eq!(broker.transcript().await, ["heater/result 1"]);
        drop(broker);
        sleep(Duration::from_millis(1)).await;
        carry_out(bench).await;
        assert_eq!(
            bench.accept().await.transcript().await[..2],
            ["heater/result 1", "heater/result 2"]
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_clean_stop_sends_what_is_pending_and_then_says_offline() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        bench.read(1..=250);
        bench.stop.notify_one();
        let lines = broker.transcript().await;
        assert_eq!(lines[249..], ["heater/state* 250", "availability* offline", "DISCONNECT"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_stalled_broker_holds_up_no_stop_and_is_left_with_the_will() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.acknowledges = false;
        bench.read(1..=250);
        assert_eq!(broker.transcript().await.len(), 100, "no more than this is in flight");
        let stopped = Instant::now();
        bench.stop.notify_one();
        assert_eq!(broker.peer.receive().await, None);
        assert_eq!(stopped.elapsed().as_secs(), 4);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_refused_subscription_is_asked_for_again_until_it_is_granted() {
    use rumqttc::v5::mqttbytes::v5::Packet;
    const GRANTED: u8 = 1;
    const REFUSED: u8 = 0x80;
    play(ONE_BROKER, async |bench| {
        let mut peer = bench.network.accept().await;
        peer.admit(&[]).await;
        for codes in [&[GRANTED, REFUSED, REFUSED][..], &[REFUSED, GRANTED], &[GRANTED]] {
            let subscribe = loop {
                if let Packet::Subscribe(subscribe) = peer.receive().await.unwrap() {
                    break subscribe;
                }
            };
            assert_eq!(subscribe.filters.len(), codes.len());
            let [high, low] = subscribe.pkid.to_be_bytes();
            peer.send_bytes(&[&[0x90, 3 + codes.len() as u8, high, low, 0], codes].concat()).await;
            sleep(Duration::from_secs(1)).await;
            assert_eq!(bench.hub.reachability().borrow().is_up, !codes.contains(&REFUSED));
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn an_uplink_takes_no_commands_until_its_subscriptions_are_granted() {
    play(ONE_BROKER, async |bench| {
        let before = *bench.hub.reachability().borrow();
        drop(bench.online().await);
        let _broker = bench.online().await;
        assert!(!before.is_up);
        assert_eq!(*bench.hub.reachability().borrow(), before);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_response_is_given_up_after_three_connections_and_a_result_never() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.deliver(with_response(command("heater/set/on", "ON"), "replies/me")).await;
        carry_out(bench).await;
        for connection in 1..=5 {
            broker.acknowledges = false;
            let sent = broker.transcript().await;
            assert_eq!(sent[0], "heater/result");
            assert_eq!(sent.contains(&"replies/me".into()), connection <= 3);
            drop(broker);
            broker = bench.accept().await;
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_stopped_device_answers_commands_that_wait_and_that_come_later() {
    play(ONE_BROKER, async |bench| {
        let mut broker = bench.online().await;
        broker.deliver(command("heater/set/on", "ON")).await;
        bench.heater.commands.filled().await;
        bench.heater.commands.close();
        broker.deliver(command("heater/set/on", "OFF")).await;
        assert_eq!(broker.transcript().await, ["heater/result offline"; 2]);
    })
    .await;
}
