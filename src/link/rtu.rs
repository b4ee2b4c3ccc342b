//! Modbus RTU and ASCII framing: finds the reply among echoes, noise and replies to earlier requests.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::error::quote;
use super::ledger::{Ledger, Ticket};
use super::overheard::Overheard;
use super::shape::{Shape, fences, reply_len};
use super::wire::Wire;
use super::{Call, Framing, LinkError, LinkSettings, Reply, Request, UnitId, ascii, modbus};

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
/// USB adapters hand over bytes in bursts, up to 16 ms apart.
const END_OF_BURST: Duration = Duration::from_millis(25);

pub fn with_crc(mut frame: Vec<u8>) -> Vec<u8> {
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

pub fn has_valid_crc(frame: &[u8]) -> bool {
    frame.split_last_chunk().is_some_and(|(body, crc)| CRC.checksum(body).to_le_bytes() == *crc)
}

/// One request on the wire.
struct Exchange<'a> {
    unit: UnitId,
    request: &'a [u8],
    shape: Shape,
    ticket: Option<Ticket>,
    /// Whether a copy of the request is still to be taken for its echo.
    echo_due: bool,
    echoed: bool,
    heard_late: bool,
    /// A unit that was not asked, and sent what would have been the reply.
    stranger: Option<u8>,
}

pub struct Rtu {
    ledger: Ledger<Shape>,
    /// Whether the latest exchange showed an echo, and whether any has, that the config leaves out.
    echoing: bool,
    ever_echoed: bool,
    /// For each unit, how many fences it has ignored. That picks the next kind to try.
    ignored_fences: HashMap<UnitId, usize>,
    pub overheard: Overheard,
}

impl Rtu {
    pub fn new(settings: &LinkSettings) -> Self {
        let (ledger, overheard) = (Ledger::new(settings.timeout), Overheard::default());
        Self {
            ledger,
            echoing: false,
            ever_echoed: false,
            ignored_fences: HashMap::new(),
            overheard,
        }
    }

    pub async fn ask(&mut self, wire: &mut Wire, call: &Call) -> Result<Reply, LinkError> {
        self.clear_line(wire, call.gap).await?;
        // An acknowledgement proves nothing anyway, so writes never wait for a fence.
        if let Request::Read { table, start, count } = call.request
            && self.ledger.needs_fence(call.unit, &Shape::of_read(table, count), call.ticket)
        {
            let kinds = fences(table, start, count);
            let ignored = self.ignored_fences.get(&call.unit).copied().unwrap_or(0);
            let fence = call.fence.as_ref().unwrap_or(&kinds[ignored % kinds.len()]);
            wire.counters.resyncs += 1;
            if self.transact(wire, call.unit, fence, None).await == Err(LinkError::Timeout) {
                self.ignored_fences.insert(call.unit, ignored + 1);
            }
            self.clear_line(wire, call.gap).await?;
        }
        self.transact(wire, call.unit, &call.request, Some(call.ticket)).await
    }

    /// For a reply that no call takes. One that may be another read's says nothing.
    fn overhear(&mut self, credited: Option<Ticket>, frame: &[u8]) {
        if credited.is_some_and(|ticket| ticket.is_vital)
            && self.ledger.is_only_vital(UnitId(frame[0]), |shape| shape.fits(frame))
        {
            self.overheard.hear(&frame[1..]);
        }
    }

    async fn clear_line(&mut self, wire: &mut Wire, gap: Duration) -> Result<(), LinkError> {
        wire.await_silence(gap).await?;
        while let Some(frame) = take_frame(wire, None) {
            // With an echo about, this could be the echo of a cancelled write.
            if !(wire.settings.echo || self.ever_echoed) || !matches!(frame[1], 5 | 6 | 22) {
                let credited = self.ledger.credit(UnitId(frame[0]), |shape| shape.fits(&frame));
                credited.inspect(|(_, ticket)| self.overhear(*ticket, &frame));
            }
            wire.count_late_reply();
        }
        wire.discard();
        Ok(())
    }

    async fn transact(
        &mut self,
        wire: &mut Wire,
        unit: UnitId,
        request: &Request,
        ticket: Option<Ticket>,
    ) -> Result<Reply, LinkError> {
        let exchange = async |frame: Vec<u8>| {
            // The acknowledgement of a single write is a copy of the request, just like its echo.
            let like_echo = matches!(
                request,
                Request::WriteCoil(..) | Request::WriteRegister(..) | Request::WriteBits { .. }
            );
            let mut exchange = Exchange {
                unit,
                request: &frame,
                shape: Shape::of(request, &frame),
                ticket,
                echo_due: !like_echo || wire.settings.echo || self.echoing,
                echoed: false,
                heard_late: false,
                stranger: None,
            };
            let result = self.exchange(wire, &mut exchange).await;
            wire.close_exchange();
            self.echoing = exchange.echoed && (result.is_ok() || !like_echo);
            if self.echoing && !wire.settings.echo {
                wire.counters.echoes += 1;
                self.ever_echoed = true;
            }
            result
        };
        modbus::transact(tokio_modbus::client::rtu::attach_slave, unit, request, exchange).await
    }

    async fn exchange(
        &mut self,
        wire: &mut Wire,
        exchange: &mut Exchange<'_>,
    ) -> Result<Vec<u8>, LinkError> {
        self.ledger.expect(exchange.unit, exchange.shape.clone(), exchange.ticket);
        let (is_ascii, rtu_len) =
            (wire.settings.framing == Framing::Ascii, exchange.shape.reply_len());
        let (bytes, reply_len) = match is_ascii {
            true => (ascii::from_rtu(exchange.request), ascii::spelled_len(rtu_len)),
            false => (exchange.request.to_vec(), rtu_len),
        };
        let deadline = wire.send(&bytes, reply_len).await?;
        let mut until = deadline;
        while wire.receive(until).await? {
            while let Some(frame) = take_frame(wire, Some(exchange)) {
                if let Some(result) = self.judge(wire, exchange, frame) {
                    return result;
                }
            }
            // Enough bytes for the reply, and no frame among them: do not sit out the time-out.
            let spoiled = wire.inbox.len() >= reply_len
                && match is_ascii {
                    true => !ascii::is_unfinished(&wire.inbox),
                    false => start_of_reply(wire, exchange).is_none(),
                };
            let pause = END_OF_BURST + wire.settings.gap;
            until = if spoiled { deadline.min(Instant::now() + pause) } else { deadline };
        }
        // A byte or two are what a line picks up when a driver turns on or off.
        Err(match exchange.stranger {
            _ if wire.inbox.len() > 2 => {
                LinkError::BadFrame(quote(&std::mem::take(&mut wire.inbox)))
            }
            _ if exchange.heard_late => LinkError::Late,
            Some(unit) => LinkError::OtherUnit(unit),
            None => LinkError::Timeout,
        })
    }

    /// What a whole frame means for the exchange. `None` leaves it waiting.
    fn judge(
        &mut self,
        wire: &mut Wire,
        exchange: &mut Exchange,
        frame: Vec<u8>,
    ) -> Option<Result<Vec<u8>, LinkError>> {
        if frame == exchange.request {
            if std::mem::take(&mut exchange.echo_due) {
                exchange.echoed = true;
                return None;
            }
            if self.ever_echoed && !exchange.echoed {
                // It may be an echo after all, which says nothing of earlier requests.
                self.ledger.withdraw();
                return Some(Ok(frame));
            }
        }
        let from_unit = frame[0] == exchange.unit.0;
        match self.ledger.credit(UnitId(frame[0]), |shape| shape.fits(&frame)) {
            Some((shape, ticket))
                if from_unit && ticket == exchange.ticket && shape == exchange.shape =>
            {
                Some(Ok(frame))
            }
            // Which of two equal writes is acknowledged does not matter: both are read back.
            Some(_)
                if from_unit
                    && exchange.shape.0.len() > 2
                    && frame[1..].starts_with(&exchange.shape.0) =>
            {
                Some(Ok(frame))
            }
            Some((_, ticket)) => {
                self.overhear(ticket, &frame);
                wire.count_late_reply();
                exchange.heard_late |= from_unit;
                None
            }
            None if from_unit && exchange.shape.0.first() == Some(&frame[1]) => {
                Some(Err(LinkError::WrongReply(quote(&frame))))
            }
            None => {
                if !from_unit && exchange.shape.fits(&frame) {
                    exchange.stranger = Some(frame[0]);
                }
                wire.counters.stray_bytes += frame.len() as u64;
                None
            }
        }
    }
}

/// Where the awaited reply seems to have begun, if it is not all there yet.
fn start_of_reply(wire: &Wire, exchange: &Exchange) -> Option<usize> {
    let first = (wire.inbox.len() + 1).saturating_sub(exchange.shape.reply_len());
    (first..wire.inbox.len()).find(|&at| {
        wire.inbox[at] == exchange.unit.0
            && wire.inbox[at + 1..].starts_with(&exchange.shape.0[..2])
    })
}

/// Takes the first frame with a good CRC out of the inbox, and drops the bytes before it.
fn take_frame(wire: &mut Wire, exchange: Option<&Exchange>) -> Option<Vec<u8>> {
    if wire.settings.framing == Framing::Ascii {
        let (dropped, frame) = ascii::take_frame(&mut wire.inbox)?;
        wire.count_stray(dropped);
        return Some(frame);
    }
    // The data of a half-received reply could look like a frame of its own.
    let half_received = exchange.and_then(|exchange| start_of_reply(wire, exchange));
    let (start, len) = (0..wire.inbox.len()).find_map(|at| {
        let rest = &wire.inbox[at..];
        if let Some(echo) = exchange.map(|e| e.request).filter(|request| rest.starts_with(request))
        {
            return Some((at, echo.len()));
        }
        let frame = rest
            .get(..reply_len(rest)?)
            .filter(|_| half_received.is_none_or(|start| at < start))?;
        has_valid_crc(frame).then_some((at, frame.len()))
    })?;
    wire.count_stray(start);
    Some(wire.inbox.drain(..start + len).skip(start).collect())
}
