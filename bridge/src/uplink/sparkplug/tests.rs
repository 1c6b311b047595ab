//! A node between two brokers in memory, which speak MQTT 5.

use std::time::Duration;

use rumqttc::v5::mqttbytes::v5::{Packet, Publish, PublishProperties};
use serde_json::json;
use tokio::time::timeout;

use super::*;
use crate::{
    hub::{Hub, payload::Availability},
    mqtt::fake::{FakeNetwork, Peer, delivery},
    outbox::Outbox,
    uplink::{Uplink, tests::bench::installation},
};

const UPLINK: &str = "[uplinks.scada]
platform = 'sparkplug'
url = ['mqtt://a', 'mqtt://b']
version = 5
group = 'plant'
primary_host = 'scada'";

/// Runs `script` beside a node whose one device, `heater`, is online.
async fn play(script: impl AsyncFnOnce(&Hub, &FakeNetwork)) {
    let (mut site, hub, network) = (installation(UPLINK), Hub::new("site"), FakeNetwork::new());
    hub.set_availability(&hub.add_device(site.devices[0].clone()), Availability::ONLINE);
    let (config, outbox) = (site.uplinks.remove(0), Outbox::in_memory(&site.outbox, &hub));
    let context = Context {
        name: "scada".into(),
        hub: hub.clone(),
        mqtt: config.mqtt.clone(),
        commands: true,
    };
    let platform = config.options.start(context);
    let uplink = Uplink::new("scada", platform, true, &hub, config.mqtt, Some(&outbox));
    tokio::select! {
        () = uplink.run(&network, std::future::pending()) => unreachable!("nothing stops it"),
        () = script(&hub, &network) => {}
    }
}

struct Broker(Peer);

impl Broker {
    /// Takes the next connection, which must be to this host, and with this `bdSeq` in its will.
    async fn accept(network: &FakeNetwork, host: &str, bd_seq: u64) -> Self {
        let mut peer = network.accept().await;
        assert_eq!(network.dialled.borrow().last().unwrap().0, host);
        let will = peer.admit(&[]).await.unwrap();
        assert_eq!((&will.topic[..], will.retain), (&b"spBv1.0/plant/NDEATH/site"[..], false));
        let death = Payload::decode(will.message).unwrap();
        assert_eq!(death.metrics[0].value, Some(Value::Long(bd_seq)));
        peer.grant().await;
        Self(peer)
    }

    async fn state(&mut self, online: bool, timestamp: u64) {
        let state = json!({ "online": online, "timestamp": timestamp }).to_string();
        self.0.send(Packet::Publish(delivery("spBv1.0/STATE/scada", state))).await;
    }

    /// Each message's verb and payload, until the node says goodbye or is quiet for so long.
    async fn messages(&mut self, seconds: u64) -> Vec<(String, Payload)> {
        let mut messages = Vec::new();
        while let Ok(packet) = timeout(Duration::from_secs(seconds), self.0.receive()).await {
            match packet.expect("a goodbye comes before the end") {
                Packet::Publish(Publish { topic, payload, retain: false, pkid: 0, .. }) => {
                    let verb = wire::parse(str::from_utf8(&topic).unwrap()).0;
                    messages.push((verb.into(), Payload::decode(payload).unwrap()));
                }
                Packet::PingReq(_) => self.0.send_bytes(&[0xd0, 0]).await,
                Packet::PubAck(_) => {}
                Packet::Disconnect(_) => break,
                other => panic!("{other:?}"),
            }
        }
        messages
    }

    async fn verbs(&mut self, seconds: u64) -> Vec<String> {
        self.messages(seconds).await.into_iter().map(|(verb, _)| verb).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn the_node_moves_on_until_it_finds_its_host_and_loses_no_reading() {
    play(async |hub, network| {
        let began = Instant::now();
        let mut first = Broker::accept(network, "a", 0).await;
        let heater = hub.device("heater").unwrap();
        for seq in 1..=2 {
            let (device, time) = (heater.id.clone(), hub.now());
            let payload = json!({ "time": time, "seq": seq, "values": { "on": seq == 1 } });
            let payload = payload.to_string().into();
            hub.publish(&heater, Reading { device, seq, time, at: Instant::now(), payload });
        }
        assert_eq!(first.verbs(20).await, ["NDEATH"]);
        assert_eq!(began.elapsed().as_secs(), 10);
        drop(first);

        let mut second = Broker::accept(network, "b", 1).await;
        second.state(true, 500).await;
        let messages = second.messages(20).await;
        let gist = messages.iter().map(|(verb, payload)| {
            let on = payload.metrics.iter().find(|metric| metric.name == "on");
            let on = on.map(|on| (on.value == Some(Value::Boolean(true)), on.is_historical));
            (verb.as_str(), payload.seq.unwrap(), on)
        });
        assert_eq!(
            Vec::from_iter(gist),
            [
                ("NBIRTH", 0, None),
                ("DBIRTH", 1, Some((false, false))),
                ("DDATA", 2, Some((false, false))),
                ("DDATA", 3, Some((true, true))),
            ]
        );
        second.state(false, 500).await;
        assert_eq!(second.verbs(1).await, ["NDEATH"]);
        drop(second);

        // The host's session at this broker is older than that at the other.
        let mut first = Broker::accept(network, "a", 2).await;
        first.state(true, 400).await;
        assert_eq!(first.verbs(20).await, ["NBIRTH", "DBIRTH"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_node_holds_off_a_failsafe_only_while_its_host_is_online() {
    play(async |hub, network| {
        let mut broker = Broker::accept(network, "a", 0).await;
        for online in [false, true, false] {
            broker.state(online, 1).await;
            broker.messages(1).await;
            assert_eq!(hub.reachability().borrow().is_up, online);
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_dcmd_keeps_its_message_expiry() {
    play(async |hub, network| {
        let mut broker = Broker::accept(network, "a", 0).await;
        broker.state(true, 1).await;
        broker.messages(1).await;
        let metrics = vec![Metric::new("on", DataType::Boolean, Some(Value::Boolean(true)), 1)];
        let payload = Payload { metrics, ..Payload::default() }.encode_to_vec();
        let mut dcmd = delivery("spBv1.0/plant/DCMD/site/heater", payload);
        dcmd.properties =
            Some(PublishProperties { message_expiry_interval: Some(3), ..Default::default() });
        broker.0.send(Packet::Publish(dcmd)).await;

        let commands = &hub.device("heater").unwrap().commands;
        assert!(broker.messages(2).await.is_empty());
        let _ = timeout(Duration::from_secs(2), commands.expire_overdue()).await;
        let (verb, answer) = broker.messages(1).await.remove(0);
        let result = &answer.metrics[0];
        assert!(
            verb == "NDATA"
                && matches!(&result.value, Some(Value::Text(json)) if json.contains("expired")),
            "{result:?}"
        );
    })
    .await;
}
