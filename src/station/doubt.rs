//! Writes that may yet take effect, although the line has gone on. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use crate::link::LinkSettings;

/// Longer than a closing waits for its read-back.
const LONGEST_LAG: Duration = Duration::from_millis(60);

/// Whether a write that could do harm may still be on its way to a device.
#[derive(Clone, Copy)]
pub(super) enum Flight {
    Landed,
    Sending,
    Since(Instant),
}

pub(super) struct Doubt {
    /// How long a request that was given up on can still arrive. A serial line keeps its order.
    lingers: Option<Duration>,
    flight: Flight,
    /// Until then a register that was written back may still arrive, with outputs that were on.
    pub rewrite_lands: Instant,
    /// Whether a write that may make a contact has yet to show in a read-back.
    pub is_unverified: bool,
    shown_by: Option<Instant>,
}

impl Doubt {
    pub fn new(link: &LinkSettings) -> Self {
        Self {
            lingers: (!link.is_serial()).then_some(link.timeout),
            flight: Flight::Landed,
            rewrite_lands: Instant::now(),
            is_unverified: false,
            shown_by: None,
        }
    }

    /// A write is in doubt from the start, since the wait for its acknowledgement may be cancelled.
    /// Gives what [`Self::sent`] needs, if it can come late and would do harm then.
    pub fn sending(&mut self, could_harm: bool) -> Option<Flight> {
        let can_linger = could_harm && self.lingers.is_some();
        can_linger.then(|| std::mem::replace(&mut self.flight, Flight::Sending))
    }

    /// True if the write stays in doubt.
    pub fn sent(&mut self, earlier: Option<Flight>, was_clean: bool) -> bool {
        let Some(earlier) = earlier else { return false };
        self.flight = if was_clean { earlier } else { Flight::Since(Instant::now()) };
        !was_clean
    }

    /// When no such write can arrive any more, nor be hidden by an old read-back.
    pub fn ends(&self) -> Option<Instant> {
        let sent = match self.flight {
            Flight::Landed => None,
            Flight::Sending => Some(Instant::now()),
            Flight::Since(sent) => Some(sent),
        };
        let arrived = sent.zip(self.lingers).map(|(sent, lingers)| sent + lingers);
        arrived.max(self.is_unverified.then(|| Instant::now() + LONGEST_LAG))
    }

    /// A write that may make a contact is about to be sent.
    pub fn await_read_back(&mut self) {
        (self.is_unverified, self.shown_by) = (true, None);
    }

    /// When the device surely shows that write, counted from the first time that this is asked.
    pub fn shown_by(&mut self) -> Option<Instant> {
        self.is_unverified.then(|| *self.shown_by.get_or_insert(Instant::now() + LONGEST_LAG))
    }

    pub fn end(&mut self) {
        (self.flight, self.is_unverified) = (Flight::Landed, false);
    }
}
