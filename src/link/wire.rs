//! A link's bytes: connects on demand, and never waits without a deadline.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::{Counters, LinkError, LinkSettings, Stream};
use crate::text;

/// More than this in one exchange is babble.
const MAX_BYTES: usize = 4096;
/// How long a cancelled request's reply may hold up the next request, which may be an opening.
/// Longer where replies have been slower, since a device that is busy would miss that request.
const CANCEL_GRACE: Duration = Duration::from_millis(40);

pub struct Wire {
    pub settings: LinkSettings,
    pub counters: Counters,
    /// Received and not yet made sense of.
    pub inbox: Vec<u8>,
    stream: Option<Box<dyn Stream>>,
    received: usize,
    /// When the latest byte in either direction was on the line.
    quiet_since: Instant,
    /// Set while a reply is awaited, and so still set after a cancelled call.
    reply_due: Option<Instant>,
    /// How long the slowest recent reply took to begin.
    turnaround: Duration,
    /// Whether a request is out that nobody has finished with, or noticed to be cancelled.
    is_asking: bool,
    /// For each cancelled request, until when its reply is no fault of the line.
    cancelled: Vec<Instant>,
    /// How many connections have been made, and how many requests the latest has answered.
    connections: u64,
    served: u64,
    /// How many connections in a row the other side has closed after one reply.
    single_uses: u8,
    /// Until then the device is starting, after the port was opened.
    ready_at: Instant,
}

impl Wire {
    pub fn new(settings: LinkSettings) -> Self {
        let (counters, inbox, stream, received, reply_due, is_asking, cancelled) =
            Default::default();
        Self {
            settings,
            counters,
            inbox,
            stream,
            received,
            quiet_since: Instant::now(),
            reply_due,
            turnaround: Duration::ZERO,
            is_asking,
            cancelled,
            connections: 0,
            served: 0,
            single_uses: 0,
            ready_at: Instant::now(),
        }
    }

    /// Changes with each new connection.
    pub fn connection(&self) -> u64 {
        self.connections
    }

    /// Whether a network connection has answered exactly one request.
    pub fn has_served_once(&self) -> bool {
        self.served == 1 && !self.settings.is_serial()
    }

    pub fn quiet_for(&self) -> Duration {
        self.quiet_since.elapsed()
    }

    async fn connect(&mut self) -> Result<(), LinkError> {
        self.stream = Some(self.settings.endpoint.open(self.settings.timeout).await?);
        self.connections += 1;
        self.ready_at = Instant::now() + self.settings.start_delay;
        Ok(())
    }

    /// On a link with a `start_delay`, connects and waits it out. Gives whether there was a wait.
    pub async fn warm_up(&mut self) -> Result<bool, LinkError> {
        if self.stream.is_none() && !self.settings.start_delay.is_zero() {
            self.connect().await?;
        }
        let is_starting = |wire: &Self| wire.stream.is_some() && Instant::now() < wire.ready_at;
        let waits = is_starting(self);
        while is_starting(self) {
            // What a starting device says is a greeting, and no reply.
            self.received = 0;
            self.receive(self.ready_at).await?;
            self.inbox.clear();
        }
        Ok(waits)
    }

    /// Looks without waiting.
    pub async fn is_still_open(&mut self) -> bool {
        self.received = 0;
        self.counters.disconnects += u64::from(self.receive(Instant::now()).await.is_err());
        self.stream.is_some()
    }

    pub fn disconnect(&mut self) {
        // Dropped at once: a USB adapter that returns while it is open gets another name.
        (self.stream, self.served) = (None, 0);
        self.inbox.clear();
        self.cancelled.clear();
        self.close_exchange();
    }

    fn lost(&mut self, cause: impl ToString) -> LinkError {
        if self.served > 0 {
            self.single_uses =
                if self.has_served_once() { self.single_uses.saturating_add(1) } else { 0 };
        }
        self.disconnect();
        LinkError::Disconnected(cause.to_string())
    }

    /// Connects if need be, and collects in `inbox` what arrives until the line has been quiet for
    /// `gap`. A line that is never quiet is given up on, so that an opening still goes out.
    pub async fn await_silence(&mut self, gap: Duration) -> Result<(), LinkError> {
        self.received = 0;
        let starts_at_once = self.settings.start_delay.is_zero();
        // Such a server is about to hang up, and a request sent meanwhile would be lost.
        if self.single_uses >= 2 && self.served > 0 && starts_at_once {
            self.disconnect();
        }
        let give_up = Instant::now() + gap + self.settings.timeout;
        self.cancelled.retain(|until| *until > Instant::now());
        if std::mem::take(&mut self.is_asking) {
            self.cancelled.push(give_up + CANCEL_GRACE);
        }
        while self.stream.is_some() {
            let until = self.reply_due.unwrap_or(self.quiet_since).max(self.quiet_since + gap);
            match self.receive(until.min(give_up)).await {
                Ok(true) => self.reply_due = None,
                Ok(false) => return Ok(()),
                Err(error) if !starts_at_once => return Err(error),
                // Devices close idle connections. That costs the call no attempt.
                Err(_) => self.counters.disconnects += 1,
            }
        }
        if !starts_at_once {
            // The wait is for `warm_up`, after which the caller can think again.
            return Err(LinkError::Disconnected("not connected".into()));
        }
        self.connect().await
    }

    /// Throws away what is left in `inbox`.
    pub fn discard(&mut self) {
        self.count_stray(self.inbox.len());
        self.inbox.clear();
    }

    /// The echo or the pieces of a cancelled exchange are no fault of the line.
    pub fn count_stray(&mut self, bytes: usize) {
        if self.cancelled.is_empty() {
            self.counters.stray_bytes += bytes as u64;
        }
    }

    /// Nor is the reply to a cancelled request.
    pub fn count_late_reply(&mut self) {
        if self.cancelled.pop().is_none() {
            self.counters.late_replies += 1;
        }
    }

    /// Sends a request, and gives the deadline for its reply.
    pub async fn send(&mut self, bytes: &[u8], reply_len: usize) -> Result<Instant, LinkError> {
        tracing::trace!(link = self.settings.name, "> {}", text::hex(bytes));
        self.counters.requests += 1;
        self.received = 0;
        let stream = self.stream.as_mut().ok_or(LinkError::Disconnected("not connected".into()))?;
        // Never flushed: on a serial port that blocks the thread. The deadline allows for the wire.
        match timeout(self.settings.timeout, stream.write_all(bytes)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => return Err(self.lost(error)),
            Err(_) => return Err(self.lost("the port takes no data")),
        }
        self.quiet_since = Instant::now() + self.settings.char_time * bytes.len() as u32;
        let earliest = self.quiet_since + self.settings.char_time * reply_len as u32;
        let grace = CANCEL_GRACE.max(self.turnaround * 5 / 4).min(self.settings.timeout);
        self.reply_due = (reply_len > 0).then_some(earliest + grace);
        self.is_asking = reply_len > 0;
        // With no reply to wait for, whoever asked takes the command as done on return.
        if reply_len == 0 {
            sleep_until(self.quiet_since).await;
        }
        Ok(earliest + self.settings.timeout)
    }

    /// The latest request is no longer waited for.
    pub fn close_exchange(&mut self) {
        (self.reply_due, self.is_asking) = (None, false);
    }

    /// Adds bytes to `inbox`, unless none come in time or far too many already have.
    pub async fn receive(&mut self, until: Instant) -> Result<bool, LinkError> {
        let (Some(stream), ..MAX_BYTES) = (self.stream.as_mut(), self.received) else {
            return Ok(false);
        };
        let mut buffer = [0; 512];
        let read = match Instant::now() < until {
            true => timeout_at(until, stream.read(&mut buffer)).await.ok(),
            false => stream.read(&mut buffer).now_or_never(),
        };
        match read {
            None => Ok(false),
            Some(Ok(0)) => Err(self.lost("closed by the other side")),
            Some(Err(error)) => Err(self.lost(error)),
            Some(Ok(count)) => {
                tracing::trace!(link = self.settings.name, "< {}", text::hex(&buffer[..count]));
                self.inbox.extend_from_slice(&buffer[..count]);
                if self.is_asking && self.received == 0 {
                    self.served += 1;
                    let took = self.quiet_since.elapsed().min(self.settings.timeout);
                    self.turnaround = took.max(self.turnaround * 31 / 32);
                }
                self.received += count;
                self.quiet_since = Instant::now();
                Ok(true)
            }
        }
    }
}
