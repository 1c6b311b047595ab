//! Whether each uplink's `depth` is known yet. A long backlog takes a while to count.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// The number of uplinks whose readings have yet to be counted.
#[derive(Clone, Default)]
pub struct Census(Arc<AtomicUsize>);

impl Census {
    pub fn is_complete(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    pub(super) fn expect_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// Returns whether that was the last.
    pub(super) fn count_one(&self) -> bool {
        self.0.fetch_sub(1, Relaxed) == 1
    }
}
