//! Finds out why a device refuses a read: a missing point, a hole between points, or its length.
//!
//! Devices answer 02 or 03 to any of these, so only shorter reads can tell them apart. Each lesson
//! is noted as it is learned, as a poll may be dropped at any exchange.

use multidrop_plugin_api::{Link, Result};
use multidrop_protocols::modbus::{Client, Exception, Failure, Request, Response};

use crate::{plan::Planner, point::Span};

/// Reads registers, or bits as 0 and 1.
pub async fn read(
    client: &mut Client,
    link: &mut Link,
    Span { table, address, count }: Span,
) -> std::result::Result<Vec<u16>, Failure> {
    Ok(match client.request(link, &Request::Read { table, address, count }).await? {
        Response::Registers(words) => words,
        Response::Bits(bits) => bits.into_iter().map(u16::from).collect(),
        _ => unreachable!("a read is decoded as registers or bits"),
    })
}

/// The device objects to the request itself. Other failures pass, and so teach nothing.
pub fn is_lasting(failure: &Failure) -> bool {
    matches!(
        failure.exception,
        Some(Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE)
    )
}

pub struct Survey<'a> {
    pub client: &'a mut Client,
    pub link: &'a mut Link,
    pub planner: &'a mut Planner,
}

impl Survey<'_> {
    /// Tries all of `needs`, which are in order.
    pub async fn run(&mut self, mut needs: &[Span]) -> Result {
        while !needs.is_empty() {
            let (block, taken) = self.planner.first_block(needs);
            let settled =
                if self.gives(block).await? { taken } else { self.learn(&needs[..taken]).await? };
            needs = &needs[settled..];
        }
        Ok(())
    }

    /// Learns the first reason that `needs` are refused together. Returns how many that settles.
    async fn learn(&mut self, needs: &[Span]) -> Result<usize> {
        // Doubling before halving, as a device with one hole tends to have many.
        let (mut given, mut refused) = (0, needs.len());
        while given + 1 < refused {
            let trial = (given * 2).clamp(1, given.midpoint(refused));
            if self.gives(cover(&needs[..trial])).await? {
                given = trial;
            } else {
                refused = trial;
            }
        }
        let seam = cover(&needs[given.saturating_sub(1)..refused]);
        if given > 1 && self.gives(seam).await? {
            self.planner.lessons.note_too_long(cover(&needs[..refused]));
        } else {
            self.planner.lessons.refused.insert(seam);
        }
        Ok(given.max(1))
    }

    async fn gives(&mut self, span: Span) -> Result<bool> {
        match read(self.client, self.link, span).await {
            Ok(_) => Ok(true),
            Err(failure) if is_lasting(&failure) => Ok(false),
            Err(failure) => Err(failure.into()),
        }
    }
}

fn cover(needs: &[Span]) -> Span {
    needs.iter().try_fold(needs[0], |all, need| all.join(*need)).expect("they share a block")
}
