//! Signs that a device may have restarted while a closing waits to be sent. No I/O.

use crate::link::{Call, Counters};

/// On a link that fails more often than this beside one closing, that is a habit and no sign.
const MOST_HEEDED: usize = 4;

#[derive(Default)]
pub(super) struct Signs {
    /// Of any request on the link, such as a poll, when its outputs last read back.
    outages: u64,
    /// Of the present closing itself.
    failures: u32,
    heeded: usize,
}

fn outages(counters: Counters) -> u64 {
    counters.timeouts + counters.disconnects
}

impl Signs {
    pub fn begin_closing(&mut self) {
        (self.failures, self.heeded) = (0, 0);
    }

    pub fn are_new(&self, call: &Call, counters: Counters) -> bool {
        call.failures != self.failures
            || (outages(counters) != self.outages && self.heeded < MOST_HEEDED)
    }

    /// The outputs have read back after all of them.
    pub fn dismiss(&mut self, counters: Counters) {
        self.outages = outages(counters);
    }

    /// The same, for the sake of that closing.
    pub fn dismiss_for(&mut self, call: &Call, counters: Counters) {
        self.heeded += usize::from(call.failures == self.failures);
        self.failures = call.failures;
        self.dismiss(counters);
    }
}
