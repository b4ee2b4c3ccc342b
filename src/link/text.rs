//! Instruments that answer a line of text with a line of text, such as SCPI meters.

use std::time::Duration;

use super::error::quote;
use super::ledger::{Ledger, Ticket};
use super::wire::Wire;
use super::{Call, LinkError, LinkSettings, Reply, Request, UnitId, number};

/// Such a link has one device.
const ONLY: UnitId = UnitId(0);
/// Every SCPI instrument answers this, with four fields that cannot be taken for a number.
const IDENTIFY: &str = "*IDN?";
const USUAL_REPLY_LEN: usize = 16;
/// For the instrument to carry out a setup command, and for any "OK" to pass.
const SETUP_PAUSE: Duration = Duration::from_millis(50);
/// A reply without a line end that was still arriving this shortly before the deadline is cut off.
const END_OF_BURST: Duration = Duration::from_millis(25);

/// How an instrument is spoken to.
#[derive(Debug, Clone)]
pub struct Dialect {
    pub line_end: String,
    /// Sent on each new connection, and again after silence: the instrument may have restarted.
    pub setup: Vec<String>,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { line_end: "\n".into(), setup: Vec::new() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Number,
    Identity,
}

pub struct Text {
    ledger: Ledger<Shape>,
    /// Nothing here has a checksum, so half of one attempt's reply could pass for all of the
    /// next's. Each attempt therefore has a ticket of its own.
    attempts: u64,
    /// Whether the instrument ends its replies, once that is known. One line end settles it.
    ends_lines: Option<bool>,
    /// The connection on which the setup is in force.
    set_up_on: Option<u64>,
}

fn understand(line: &[u8]) -> Option<(Shape, Reply)> {
    let line = String::from_utf8_lossy(line);
    match number::reading(&line) {
        Some(reply) => Some((Shape::Number, reply)),
        None => (line.matches(',').count() >= 3).then_some((Shape::Identity, Reply::Done)),
    }
}

/// Clean text is the instrument's own doing, and anything else the line's.
fn not_understood(line: &[u8]) -> LinkError {
    match str::from_utf8(line).is_ok_and(|line| !line.contains(crate::text::is_control)) {
        true => LinkError::Unreadable(quote(line)),
        false => LinkError::BadFrame(quote(line)),
    }
}

impl Text {
    pub fn new(settings: &LinkSettings) -> Self {
        let ledger = Ledger::new(settings.timeout);
        Self { ledger, attempts: 0, ends_lines: None, set_up_on: None }
    }

    pub async fn ask(&mut self, wire: &mut Wire, call: &Call) -> Result<Reply, LinkError> {
        self.get_ready(wire, call.gap).await?;
        let query = match &call.request {
            Request::Query(query) => query,
            Request::Command(command) => return wire.send(command, 0).await.map(|_| Reply::Done),
            _ => return Err(LinkError::ILLEGAL_FUNCTION),
        };
        self.attempts += 1;
        let ticket = Ticket::new(self.attempts);
        if self.ledger.needs_fence(ONLY, &Shape::Number, ticket) {
            wire.counters.resyncs += 1;
            // The ledger has taken note of how it went.
            let _ = self.exchange(wire, IDENTIFY, Shape::Identity, None).await;
            self.get_ready(wire, call.gap).await?;
        }
        let result = self.exchange(wire, query, Shape::Number, Some(ticket)).await;
        if result == Err(LinkError::Timeout) {
            self.set_up_on = None;
        }
        result
    }

    async fn get_ready(&mut self, wire: &mut Wire, gap: Duration) -> Result<(), LinkError> {
        wire.await_silence(gap).await?;
        while let Some(line) = self.take_line(wire) {
            match understand(&line) {
                Some((shape, _)) => {
                    self.ledger.credit(ONLY, |open| *open == shape);
                    wire.count_late_reply();
                }
                None => wire.count_stray(line.len()),
            }
        }
        wire.discard();
        let connection = wire.connection();
        if self.set_up_on != Some(connection) {
            let Dialect { line_end, setup } = wire.settings.dialect.clone();
            for command in setup {
                wire.send(format!("{command}{line_end}").as_bytes(), 0).await?;
                wire.await_silence(gap.max(SETUP_PAUSE)).await?;
                wire.inbox.clear();
            }
            if wire.connection() != connection {
                return Err(LinkError::Disconnected("closed during the `setup`".into()));
            }
            self.set_up_on = Some(connection);
        }
        Ok(())
    }

    async fn exchange(
        &mut self,
        wire: &mut Wire,
        query: &str,
        shape: Shape,
        ticket: Option<Ticket>,
    ) -> Result<Reply, LinkError> {
        self.ledger.expect(ONLY, shape, ticket);
        let follows_only_reply = wire.has_served_once();
        let outcome = self.converse(wire, query, (shape, ticket)).await;
        wire.close_exchange();
        // A server that hangs up after its one reply never saw this query.
        if follows_only_reply && matches!(outcome, Err(LinkError::Disconnected(_))) {
            self.ledger.withdraw();
        }
        outcome
    }

    async fn converse(
        &mut self,
        wire: &mut Wire,
        query: &str,
        awaited: (Shape, Option<Ticket>),
    ) -> Result<Reply, LinkError> {
        let line = format!("{query}{}", wire.settings.dialect.line_end);
        let deadline = wire.send(line.as_bytes(), USUAL_REPLY_LEN).await?;
        let (mut until, mut error) = (deadline, LinkError::Timeout);
        loop {
            let held = wire.inbox.clone();
            match wire.receive(until).await {
                Ok(true) => {}
                Ok(false) => break,
                // Hanging up is how some servers end a reply.
                Err(_)
                    if self.ends_lines != Some(true)
                        && !held.is_empty()
                        && !wire.settings.is_serial() =>
                {
                    return self.judge(wire, &held, awaited);
                }
                Err(lost) => return Err(lost),
            }
            while let Some(line) = self.take_line(wire) {
                // Some instruments repeat what they are sent.
                if line != query.as_bytes() {
                    match self.judge(wire, &line, awaited) {
                        Ok(reply) => return Ok(reply),
                        Err(latest) => error = latest,
                    }
                }
            }
            // `2` may be all of a reply, or the start of `23.5`. The first time, wait and see.
            if self.ends_lines.is_none() && understand(&wire.inbox).is_some() {
                until = deadline + wire.settings.timeout * 3;
            }
        }
        let rest = std::mem::take(&mut wire.inbox);
        let has_ended = self.ends_lines != Some(true) && wire.quiet_for() >= END_OF_BURST;
        match (rest.is_empty(), has_ended) {
            (true, _) => Err(error),
            (false, true) => {
                self.judge(wire, &rest, awaited).inspect(|_| self.ends_lines = Some(false))
            }
            (false, false) if error == LinkError::Timeout => Err(LinkError::BadFrame(quote(&rest))),
            (false, false) => Err(error),
        }
    }

    fn judge(
        &mut self,
        wire: &mut Wire,
        line: &[u8],
        awaited: (Shape, Option<Ticket>),
    ) -> Result<Reply, LinkError> {
        let (shape, reply) = understand(line).ok_or_else(|| not_understood(line))?;
        match self.ledger.credit(ONLY, |open| *open == shape) {
            Some(credited) if credited == awaited => Ok(reply),
            Some(_) => {
                wire.count_late_reply();
                Err(LinkError::Late)
            }
            None => Err(not_understood(line)),
        }
    }

    /// The first line in the inbox that is not empty, whatever ends it.
    fn take_line(&mut self, wire: &mut Wire) -> Option<Vec<u8>> {
        loop {
            let end = wire.inbox.iter().position(|byte| matches!(byte, b'\r' | b'\n'))?;
            let line: Vec<u8> = wire.inbox.drain(..=end).take(end).collect();
            self.ends_lines = Some(true);
            if !line.is_empty() {
                return Some(line);
            }
        }
    }
}
