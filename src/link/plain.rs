//! Plain serial: relay boards that take byte commands.

use std::time::Duration;

use super::error::quote;
use super::ledger::{Ledger, Ticket};
use super::wire::Wire;
use super::{Call, LinkError, LinkSettings, Reply, Request, UnitId};

/// A plain link has one device.
const ONLY: UnitId = UnitId(0);

/// The replies for off and for on.
type Shape = [Vec<u8>; 2];

pub struct Plain {
    ledger: Ledger<Shape>,
    /// Nothing here has a checksum, so half of one attempt's reply could pass for all of the
    /// next's. Each attempt therefore has a ticket of its own.
    attempts: u64,
    /// Every pair of replies that has been asked for.
    known: Vec<Shape>,
}

impl Plain {
    pub fn new(settings: &LinkSettings) -> Self {
        Self { ledger: Ledger::new(settings.timeout), attempts: 0, known: Vec::new() }
    }

    pub async fn ask(&mut self, wire: &mut Wire, call: &Call) -> Result<Reply, LinkError> {
        self.attempts += 1;
        let ticket = Ticket::new(self.attempts);
        self.clear_line(wire, call.gap).await?;
        // A fence's reply may be credited to an earlier one, and taking turns with the poll would
        // never catch up. Each reply closes an old request, and silence ends this too.
        while let (Request::Poll { replies, .. }, Some(fence)) = (&call.request, &call.fence)
            && matches!(fence, Request::Poll { replies: other, .. } if other != replies)
            && self.ledger.needs_fence(ONLY, replies, ticket)
        {
            wire.counters.resyncs += 1;
            // The ledger has taken note of how it went.
            let outcome = self.exchange(wire, fence, None).await;
            self.clear_line(wire, call.gap).await?;
            if outcome.is_err() {
                break;
            }
        }
        self.exchange(wire, &call.request, Some(ticket)).await
    }

    async fn clear_line(&mut self, wire: &mut Wire, gap: Duration) -> Result<(), LinkError> {
        wire.await_silence(gap).await?;
        while let Some((shape, _)) = self.take_reply(wire) {
            self.ledger.credit(ONLY, |open| *open == shape);
            wire.count_late_reply();
        }
        wire.discard();
        Ok(())
    }

    async fn exchange(
        &mut self,
        wire: &mut Wire,
        request: &Request,
        ticket: Option<Ticket>,
    ) -> Result<Reply, LinkError> {
        let (command, shape) = match request {
            Request::Command(command) => return wire.send(command, 0).await.map(|_| Reply::Done),
            Request::Poll { command, replies } => (command, replies),
            _ => return Err(LinkError::ILLEGAL_FUNCTION),
        };
        if !self.known.contains(shape) {
            self.known.push(shape.clone());
        }
        self.ledger.expect(ONLY, shape.clone(), ticket);
        let deadline = wire.send(command, shape[0].len()).await?;
        let mut outcome = Err(LinkError::Timeout);
        while outcome.is_err() && wire.receive(deadline).await? {
            outcome = Err(LinkError::BadFrame(quote(&wire.inbox)));
            while let Some((got, reply)) = outcome.is_err().then(|| self.take_reply(wire)).flatten()
            {
                match self.ledger.credit(ONLY, |open| *open == got) {
                    Some(credited) if credited == (shape.clone(), ticket) => outcome = Ok(reply),
                    Some(_) if ticket.is_none() && got == *shape => outcome = Ok(reply),
                    Some(_) => {
                        wire.count_late_reply();
                        outcome = Err(LinkError::Late);
                    }
                    None => {}
                }
            }
        }
        wire.close_exchange();
        outcome
    }

    /// The first whole reply in the inbox.
    fn take_reply(&self, wire: &mut Wire) -> Option<(Shape, Reply)> {
        let (at, replies, on) = (0..wire.inbox.len()).find_map(|at| {
            self.known.iter().find_map(|replies| {
                let on = replies.iter().position(|reply| wire.inbox[at..].starts_with(reply))?;
                Some((at, replies, on))
            })
        })?;
        wire.counters.stray_bytes += at as u64;
        wire.inbox.drain(..at + replies[on].len());
        Some((replies.clone(), Reply::Words(vec![on as u16])))
    }
}
