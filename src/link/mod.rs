//! Trustworthy request and reply over Modbus RTU, ASCII or TCP, byte commands or text.
//!
//! A call gives the answer to the question asked, or an error, and may be cancelled at any await.
//! From the bottom: [`wire`] moves bytes, [`rtu`], [`tcp`], [`plain`] and [`text`] find the right
//! reply among them, and [`modbus`] has tokio-modbus encode and decode, and checks the
//! result.

pub mod ascii;
mod endpoint;
mod error;
mod ledger;
mod modbus;
mod number;
mod overheard;
mod patience;
mod place;
mod plain;
mod request;
mod rtu;
mod shape;
mod tcp;
#[cfg(test)]
mod tests;
mod text;
mod wire;

use std::time::Duration;

use tokio::time::{Instant, sleep};

pub use endpoint::{Endpoint, LineSettings, Parity, Stream};
pub use error::{Counters, LinkError};
pub use number::in_unit;
pub use place::Place;
pub use request::{Reply, Request, Table, UnitId};
pub use rtu::{has_valid_crc, with_crc};
pub use text::Dialect;

use ledger::Ticket;
use patience::Patience;
use wire::Wire;

const RECONNECT_PAUSE: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Rtu,
    Ascii,
    Tcp,
    /// Byte commands.
    Plain,
    Text,
}

impl Framing {
    pub fn is_modbus(self) -> bool {
        !matches!(self, Self::Plain | Self::Text)
    }
}

#[derive(Clone)]
pub struct LinkSettings {
    pub name: String,
    pub framing: Framing,
    pub endpoint: Endpoint,
    /// The time one character takes on a serial line. Zero on a network.
    pub char_time: Duration,
    pub echo: bool,
    pub timeout: Duration,
    pub retries: u8,
    /// The least silence before a request.
    pub gap: Duration,
    /// The wait after opening the port or the connection.
    pub start_delay: Duration,
    pub dialect: Dialect,
}

impl LinkSettings {
    /// Also where a mock stands in for the port.
    pub fn is_serial(&self) -> bool {
        !self.char_time.is_zero()
    }
}

/// One question to one device, over as many attempts as it takes.
pub struct Call {
    unit: UnitId,
    request: Request,
    gap: Duration,
    /// A request to get back in step with, for a device that ignores unusual ones.
    fence: Option<Request>,
    ticket: Ticket,
    pub failures: u32,
    /// The latest failure in which the device at least said something.
    heard: Option<LinkError>,
    /// When it first found no connection.
    cut_off: Option<Instant>,
}

impl Call {
    pub fn with_fence(self, fence: Option<Request>) -> Self {
        Self { fence, ..self }
    }

    /// For a read of one value that is [kept](Link::take_overheard) if the call does not take it.
    pub fn vital(mut self) -> Self {
        self.ticket.is_vital = true;
        self
    }

    /// For a write whose value has to be worked out anew for each attempt.
    pub fn reword(&mut self, request: Request) {
        self.request = request;
    }
}

enum Framer {
    Rtu(rtu::Rtu),
    Tcp(tcp::Tcp),
    Plain(plain::Plain),
    Text(text::Text),
}

pub struct Link {
    wire: Wire,
    framer: Framer,
    tickets: u64,
    patience: Patience,
    /// The unit that left the latest request unanswered.
    silent_unit: Option<UnitId>,
}

impl Link {
    /// Nothing is opened before the first call.
    pub fn new(settings: LinkSettings) -> Self {
        let framer = match settings.framing {
            Framing::Rtu | Framing::Ascii => Framer::Rtu(rtu::Rtu::new(&settings)),
            Framing::Tcp => Framer::Tcp(tcp::Tcp::default()),
            Framing::Plain => Framer::Plain(plain::Plain::new(&settings)),
            Framing::Text => Framer::Text(text::Text::new(&settings)),
        };
        Self {
            patience: Patience::new(&settings),
            wire: Wire::new(settings),
            framer,
            tickets: 0,
            silent_unit: None,
        }
    }

    pub fn settings(&self) -> &LinkSettings {
        &self.wire.settings
    }

    pub fn counters(&self) -> Counters {
        self.wire.counters
    }

    /// What has come since for [vital](Call::vital) calls that were cancelled, or had their answer.
    pub fn take_overheard(&mut self) -> Vec<u16> {
        match &mut self.framer {
            Framer::Rtu(rtu) => rtu.overheard.take(),
            Framer::Tcp(tcp) => tcp.overheard.take(),
            Framer::Plain(_) | Framer::Text(_) => Vec::new(),
        }
    }

    /// Whether a serial port is not open, as far as that shows without a request.
    pub async fn has_lost_its_port(&mut self) -> bool {
        self.settings().is_serial() && !self.wire.is_still_open().await
    }

    /// The silent unit that a gateway may still be waiting for, while it serves no other.
    pub fn blocker(&self) -> Option<UnitId> {
        self.patience.blocker()
    }

    pub fn is_held_up(&self, unit: UnitId) -> bool {
        self.blocker().is_some_and(|blocker| blocker != unit)
    }

    /// `gap` is the silence that this device needs, if longer than the link's.
    pub fn begin(&mut self, unit: UnitId, gap: Duration, request: Request) -> Call {
        self.tickets += 1;
        let (gap, ticket) = (gap.max(self.settings().gap), Ticket::new(self.tickets));
        Call { unit, request, gap, fence: None, ticket, failures: 0, heard: None, cut_off: None }
    }

    pub async fn finish(&mut self, mut call: Call) -> Result<Reply, LinkError> {
        loop {
            if let Some(result) = self.advance(&mut call).await {
                return result;
            }
        }
    }

    /// At most one attempt. `None` means that another is due; other calls may come first.
    pub async fn advance(&mut self, call: &mut Call) -> Option<Result<Reply, LinkError>> {
        self.advance_if(call, None).await
    }

    /// The same, unless `may_send` says no once the line is ready.
    pub async fn advance_if(
        &mut self,
        call: &mut Call,
        may_send: Option<&(dyn Fn() -> bool + Sync)>,
    ) -> Option<Result<Reply, LinkError>> {
        // On RS-485, a request that nobody answered can make the next unit miss its own.
        let after_silent_neighbour = self.silent_unit.is_some_and(|unit| unit != call.unit);
        let error = match self.step(call, may_send).await? {
            Ok(reply) => return Some(Ok(reply)),
            Err(error) => error,
        };
        if error == LinkError::Timeout && self.is_held_up(call.unit) {
            return None;
        }
        if error.is_silence() && after_silent_neighbour && call.failures == 0 {
            return None;
        }
        if error.is_noise() {
            call.heard = Some(error.clone());
        }
        call.failures += 1;
        // A device that answers through noise is there, so it is worth twice the retries.
        let retries = u32::from(self.settings().retries) * if call.heard.is_some() { 2 } else { 1 };
        if error.is_refusal() || call.failures > retries {
            return Some(Err(call.heard.take().filter(|_| error.is_silence()).unwrap_or(error)));
        }
        if error.wants_pause() {
            sleep(Duration::from_millis(25 << call.failures.min(5))).await;
        }
        None
    }

    /// One attempt on a working connection, whatever `retries` says.
    pub async fn attempt(&mut self, call: &mut Call) -> Result<Reply, LinkError> {
        loop {
            if let Some(result) = self.step(call, None).await {
                return result;
            }
        }
    }

    /// `None` where the time went into getting a connection or nothing may be sent, which is no attempt.
    async fn step(
        &mut self,
        call: &mut Call,
        may_send: Option<&(dyn Fn() -> bool + Sync)>,
    ) -> Option<Result<Reply, LinkError>> {
        let wire = &mut self.wire;
        let ready = match (wire.warm_up().await, may_send) {
            (Ok(true), _) => return None,
            (Ok(false), Some(may_send)) => match wire.await_silence(call.gap).await {
                Ok(()) if !may_send() => return None,
                quiet => quiet,
            },
            (warmed_up, _) => warmed_up.map(drop),
        };
        self.patience.begin(call.unit);
        let result = match (ready, &mut self.framer) {
            (Err(error), _) => Err(error),
            (_, Framer::Rtu(rtu)) => rtu.ask(wire, call).await,
            (_, Framer::Tcp(tcp)) => tcp.ask(wire, call).await,
            (_, Framer::Plain(plain)) => plain.ask(wire, call).await,
            (_, Framer::Text(text)) => text.ask(wire, call).await,
        };
        self.silent_unit = result.as_ref().is_err_and(LinkError::is_silence).then_some(call.unit);
        self.patience.end(&result);
        let Err(error) = &result else { return Some(result) };
        wire.counters.count(error);
        tracing::debug!(link = wire.settings.name, unit = call.unit.0, "{}: {error}", call.request);
        if !error.is_outage() {
            call.cut_off = None;
        } else if self.patience.is_reconnecting() {
            // The call has a limit of its own, since others may get through in between.
            match call.cut_off {
                None => call.cut_off = Some(Instant::now()),
                Some(since) if since.elapsed() < wire.settings.timeout => {
                    sleep(RECONNECT_PAUSE).await
                }
                Some(_) => return Some(result),
            }
            return None;
        }
        Some(result)
    }
}
