//! When the owner has to stop what it is doing and take the rig to rest. No I/O.

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::Trip;
use super::command::Halt;

/// What the switchgear tells whoever would interrupt it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Duty {
    /// A write is under way. Cut short, it would leave the way back to rest unknown.
    pub is_writing: bool,
    pub due: Option<Due>,
}

/// When a contactor has to open, for its `max_closed`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Due {
    /// By the way back.
    pub in_order: Instant,
    /// By going straight to rest.
    pub at_once: Instant,
    pub contactor: usize,
}

/// The requests to go to rest.
pub(super) struct Halts {
    queue: mpsc::UnboundedReceiver<Halt>,
    duty: watch::Receiver<Duty>,
    pub taken: Vec<Halt>,
    /// Whether every handle has been dropped.
    pub is_abandoned: bool,
}

impl Halts {
    pub fn new(queue: mpsc::UnboundedReceiver<Halt>, duty: watch::Receiver<Duty>) -> Self {
        Self { queue, duty, taken: Vec::new(), is_abandoned: false }
    }

    pub fn trips(&self) -> impl Iterator<Item = (Trip, bool)> + '_ {
        self.taken.iter().filter_map(|halt| Some((halt.trip.clone()?, halt.is_recalled)))
    }

    /// The contactor whose time is up.
    pub fn overdue(&self) -> Option<usize> {
        self.duty.borrow().due.filter(|due| due.in_order <= Instant::now()).map(|due| due.contactor)
    }

    /// Whether there is no time for the way back.
    pub fn is_urgent(&self) -> bool {
        self.trips().any(|(trip, _)| trip.kind.is_urgent())
            || self.duty.borrow().due.is_some_and(|due| due.at_once <= Instant::now())
    }

    /// Resolves when the rig has to go to rest.
    pub async fn any(&mut self) {
        let is_asked = |halts: &Self| {
            !halts.taken.is_empty() || halts.is_abandoned || halts.overdue().is_some()
        };
        self.until(|halts| halts.is_urgent() || is_asked(halts) && !halts.duty.borrow().is_writing)
            .await;
    }

    pub async fn urgent(&mut self) {
        self.until(Self::is_urgent).await;
    }

    async fn until(&mut self, is_time: impl Fn(&Self) -> bool) {
        loop {
            let (due, now) = (self.duty.borrow_and_update().due, Instant::now());
            if is_time(self) {
                return;
            }
            let wake = due.map(|due| if due.in_order > now { due.in_order } else { due.at_once });
            tokio::select! {
                biased;
                halt = self.queue.recv(), if !self.is_abandoned => {
                    self.is_abandoned = halt.is_none();
                    self.taken.extend(halt);
                }
                _ = self.duty.changed() => {}
                () = sleep_until(wake.unwrap_or(now)), if wake.is_some() => {}
            }
        }
    }
}
