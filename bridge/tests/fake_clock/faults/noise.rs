//! Echo, glitches, pieces, damage and babble.

use std::time::Duration;

use super::site::{Case, Protocol, Site, babble, each, each_case};
use crate::rig::{Answer, Rig, ms, wait};

const GLITCHES: [&[u8]; 4] = [&[0x00], &[0xFF], &[0x00, 0x00], &[0xFF, 0x00]];

fn in_pieces(bytes: &[u8], pieces: usize, first: Duration, pause: Duration) -> Answer {
    let chunks = bytes.chunks(bytes.len().div_ceil(pieces).max(1));
    chunks.zip(0..).map(|(piece, n)| (first + pause * n, piece.to_vec())).collect()
}

async fn assert_unharmed(site: &Site) {
    site.assert_in_step().await;
    let errors = site.link_health("bus").errors;
    assert_eq!((errors.timeout, errors.corrupt, errors.late), (0, 0, 0));
}

#[test]
fn an_echo_needs_no_setting_even_in_pieces_or_behind_a_glitch() {
    each_case(Case::is_serial_protocol, async |case| {
        for (glitch, pieces) in [(&[][..], 1), (&[], 3), (&[0x00], 1), (&[0xFF], 4)] {
            let site = Site::start(&case.line(2, "1s")).await;
            site.distort(move |sent, after, reply| {
                in_pieces(&[glitch, &sent.bytes, glitch, &reply].concat(), pieces, after, ms(16))
            });
            assert_unharmed(&site).await;
        }
    });
}

#[test]
fn an_echo_alone_is_no_reply() {
    each_case(Case::is_serial_protocol, async |case| {
        let site = Site::start(&case.line(1, "1s")).await;
        site.distort(|sent, _, _| vec![(ms(0), sent.bytes.clone())]);
        wait(5000).await;
        assert!(site.readings("d1").is_empty());
        assert!(site.offline("d1").unwrap().starts_with("no reply"));
    });
}

#[test]
fn glitches_before_and_after_a_reply_are_dropped_and_counted() {
    each_case(Case::is_serial_protocol, async |case| {
        for glitch in GLITCHES {
            let site = Site::start(&case.line(2, "1s")).await;
            site.distort(move |_, after, reply| {
                vec![(ms(1), glitch.into()), (after, [&reply, glitch].concat())]
            });
            assert_unharmed(&site).await;
            assert!(site.link_health("bus").errors.noise > 0);
        }
    });
}

#[test]
fn a_00_glitch_is_not_taken_for_address_0() {
    let cases = GLITCHES.into_iter().flat_map(|glitch| [(glitch, false), (glitch, true)]);
    each(cases, async |(glitch, echoes)| {
        let rig = Rig::start(
            "links.bus.serial = 'bus'\ndevices.hall = { driver = 'th485', link = 'bus' }",
        );
        rig.link("bus").meddle(move |sent, ask| {
            let echo = if echoes { &sent.bytes[..] } else { &[] };
            let bytes = [glitch, echo, glitch, &ask()[0].1, glitch].concat();
            in_pieces(&bytes, bytes.len(), ms(1), ms(1))
        });
        wait(9000).await;
        assert_eq!((rig.readings("hall").len(), rig.link("bus").sent().len()), (5, 5));
        assert_eq!(rig.readings("hall")[0]["values"]["temperature"], 21.5);
    });
}

#[test]
fn a_reply_in_pieces_is_put_together() {
    each_case(
        |_| true,
        async |case| {
            // The last starts just in time, and ends after the timeout.
            for (pieces, first, pause) in [(16, 5, 16), (7, 5, 50), (3, 290, 50)] {
                let site = Site::start(&case.line(1, "1s")).await;
                site.distort(move |_, _, reply| in_pieces(&reply, pieces, ms(first), ms(pause)));
                assert_unharmed(&site).await;
            }
        },
    );
}

#[test]
fn a_reply_with_any_one_bit_flipped_is_counted_and_retried() {
    each_case(Case::has_checksum, async |case| {
        let site = Site::start(&case.line(1, "10s")).await;
        wait(5000).await;
        for bit in 0.. {
            let (flipped, was_flipped) = std::sync::mpsc::channel();
            let mut is_first = true;
            site.distort(move |_, after, mut reply| {
                // PPI's acknowledgement is one byte, and carries no value.
                if reply.len() > 1 && std::mem::take(&mut is_first) && bit / 8 < reply.len() {
                    reply[bit / 8] ^= 1 << (bit % 8);
                    flipped.send(()).unwrap();
                }
                vec![(after, reply)]
            });
            let failures =
                || site.link_health("bus").errors.corrupt + site.link_health("bus").errors.timeout;
            let before = failures();
            wait(10_000).await;
            if was_flipped.try_recv().is_err() {
                assert!(bit >= 56);
                break;
            }
            assert_eq!(
                (failures() - before, site.reading_times("d1").len()),
                (1, bit + 2),
                "bit {bit}"
            );
        }
        site.assert_truthful();
    });
}

#[test]
fn a_reply_that_is_cut_short_gives_no_value() {
    each_case(
        |_| true,
        async |case| {
            let site = Site::start(&case.line(2, "1s")).await;
            let mut count = 0;
            site.distort(move |_, after, mut reply| {
                count += 1;
                if count % 5 == 0 {
                    reply.truncate(count / 5 % reply.len());
                }
                vec![(after, reply)]
            });
            wait(30_000).await;
            site.heal();
            wait(30_000).await;
            site.assert_in_step().await;
        },
    );
}

#[test]
fn a_reply_from_another_address_gives_no_value() {
    // A value in TC ASCII names no sender; only its checksum does.
    let names_sender = |case: Case| case.protocol != Protocol::TcAscii { checksum: false };
    each_case(names_sender, async |case| {
        let site = Site::start(&case.line(2, "1s")).await;
        let mut of_d1 = Vec::new();
        site.distort(move |sent, after, reply| {
            if case.address(sent) == 1 {
                of_d1.clone_from(&reply);
            }
            vec![(after, of_d1.clone())]
        });
        wait(15_000).await;
        assert!(site.readings("d2").is_empty() && site.offline("d2").is_some());
        assert_eq!(site.offline("d1"), None);
        site.assert_truthful();
    });
}

#[test]
fn babble_is_named_in_health_until_it_ends() {
    each_case(Case::is_serial_protocol, async |case| {
        for period in [2, 16] {
            let site = Site::start(&case.line(1, "1s")).await;
            wait(1500).await;
            site.distort(|_, _, _| Vec::new());
            let babbler = babble(site.bus(), period);
            wait(10_000).await;
            assert!(site.link_health("bus").problem.unwrap().contains("never falls silent"));
            assert!(site.offline("d1").is_some());
            babbler.abort();
            site.heal();
            wait(15_000).await;
            assert_eq!(site.link_health("bus").problem, None);
            site.assert_in_step().await;
        }
    });
}
