//! A driver that holds the line has it to itself, or hears that it cannot.

use std::time::Duration;

use multidrop::drivers::{Driver as Loaded, Registry};
use multidrop_plugin_api::{
    Description, Driver, Exchange, Link, Manifest, NoOptions, Point, Protocol, Report, Result,
    Setup, SetupError, export_driver,
};

use crate::{
    polling::recorders,
    rig::{Rig, on_fake_clock, wait},
};

/// Holds the line through a pause of as many seconds as its address.
struct Dawdler(Duration);

impl Driver for Dawdler {
    type Options = NoOptions;

    fn manifest() -> Manifest {
        Manifest::new("dawdler", "1", "").protocol(Protocol::new("none", 1..=3))
    }

    fn open(setup: Setup<NoOptions>) -> std::result::Result<(Self, Description), SetupError> {
        let description = Description::new(Duration::from_secs(60), [Point::bool("done")]);
        Ok((Self(Duration::from_secs(setup.address.into())), description))
    }

    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result {
        link.send(Exchange::read(vec![0]).holding()).await?;
        let mut second = Exchange::read(vec![0]);
        second.delay = self.0;
        link.send(second).await?;
        report.set(0, true);
        Ok(())
    }
}

export_driver!("dawdler", Dawdler);

#[test]
fn a_delay_that_would_outlast_a_hold_fails_its_job() {
    on_fake_clock(async {
        let mut drivers = Registry::builtin();
        drivers.insert(Loaded::linked(entry).unwrap());
        let device =
            |n| format!("[devices.h{n}]\ndriver = 'dawdler'\nlink = 'bus'\naddress = {n}\n");
        let rig =
            Rig::with_drivers(&(recorders(9600, 1, "1s") + &device(1) + &device(3)), &drivers);
        wait(10_000).await;
        assert_eq!((rig.readings("h1").len(), rig.readings("h3").len()), (1, 0));
        assert_eq!(rig.offline("h3").as_deref(), Some("the driver held the line for more than 2s"));
    });
}
