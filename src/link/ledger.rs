//! The requests that may still be answered, on a line whose replies carry no transaction id.
//!
//! A device answers in order. So a reply is credited to the oldest open request that could have
//! caused it, which also closes all of that device's older ones. A call accepts only a reply
//! credited to itself. That can throw away a good reply, but never takes a stale one for fresh.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::UnitId;

const SHORTEST_MEMORY: Duration = Duration::from_secs(60);
const MAX_OPEN: usize = 4096;

/// Names one call across its attempts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    number: u64,
    /// Whether its replies count even where it does not take them.
    pub is_vital: bool,
}

impl Ticket {
    pub fn new(number: u64) -> Self {
        Self { number, is_vital: false }
    }
}

struct Open<S> {
    unit: UnitId,
    shape: S,
    ticket: Option<Ticket>,
    sent: Instant,
}

/// `S` is the shape of a reply: as much of it as the request determines.
pub struct Ledger<S> {
    open: VecDeque<Open<S>>,
    memory: Duration,
    /// Units that ignored a fence and have said nothing since.
    absent: Vec<UnitId>,
}

impl<S: PartialEq> Ledger<S> {
    pub fn new(timeout: Duration) -> Self {
        Self {
            open: VecDeque::new(),
            memory: SHORTEST_MEMORY.max(timeout * 20),
            absent: Vec::new(),
        }
    }

    /// A fence has no ticket.
    pub fn expect(&mut self, unit: UnitId, shape: S, ticket: Option<Ticket>) {
        while self.open.len() >= MAX_OPEN
            || self.open.front().is_some_and(|o| o.sent.elapsed() > self.memory)
        {
            self.open.pop_front();
        }
        if ticket.is_none() {
            self.absent.push(unit);
        }
        self.open.push_back(Open { unit, shape, ticket, sent: Instant::now() });
    }

    /// Whether an earlier call could still produce a reply of this shape.
    pub fn is_ambiguous(&self, unit: UnitId, shape: &S, ticket: Ticket) -> bool {
        self.open.iter().any(|o| o.unit == unit && o.shape == *shape && o.ticket != Some(ticket))
    }

    /// Whether to send a fence first: a request of another shape, whose reply closes the earlier
    /// ones. Fences are not heaped on an absent unit, or they would become ambiguous themselves.
    pub fn needs_fence(&self, unit: UnitId, shape: &S, ticket: Ticket) -> bool {
        self.is_ambiguous(unit, shape, ticket) && !self.absent.contains(&unit)
    }

    /// Credits a reply, and gives the shape and ticket of the request that gets it.
    pub fn credit(
        &mut self,
        unit: UnitId,
        fits: impl Fn(&S) -> bool,
    ) -> Option<(S, Option<Ticket>)> {
        self.absent.retain(|absent| *absent != unit);
        let place = self.open.iter().position(|open| open.unit == unit && fits(&open.shape))?;
        let credited = self.open.remove(place)?;
        let mut index = 0;
        self.open.retain(|open| {
            index += 1;
            index > place || open.unit != unit
        });
        Some((credited.shape, credited.ticket))
    }

    /// Whether every open request that could have caused a reply is a vital one.
    pub fn is_only_vital(&self, unit: UnitId, fits: impl Fn(&S) -> bool) -> bool {
        let mut causes = self.open.iter().filter(|open| open.unit == unit && fits(&open.shape));
        causes.all(|open| open.ticket.is_some_and(|ticket| ticket.is_vital))
    }

    /// Forgets the latest request without drawing any conclusion about the earlier ones.
    pub fn withdraw(&mut self) {
        self.open.pop_back();
    }
}
