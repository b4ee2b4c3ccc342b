//! Arms, feeds and stops one device's watchdog.

use std::time::Duration;

use tokio::time::Instant;

use super::port::Port;
use super::{Trip, TripKind};
use crate::config::{Config, Point, Watchdog};
use crate::link::{LinkError, Reply};

const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct WatchdogTimer {
    pub device: usize,
    /// Set while it is armed.
    pub feed_due: Option<Instant>,
    /// Its expiry would only let a contact fall in out of turn, so it is fed even in a trip.
    pub holds_back: bool,
    /// Until it has been stopped, it may be running from an earlier process. Then is time to act.
    inherited: Option<Instant>,
    retry_at: Instant,
    timeout: Duration,
    registers: Watchdog,
    feeds: u16,
}

impl WatchdogTimer {
    /// `None` where the device has no watchdog, or the config leaves it alone.
    pub fn of(config: &Config, device: usize) -> Option<Self> {
        let settings = &config.devices[device];
        let (timeout, registers) = (settings.watchdog?, settings.profile.watchdog.clone()?);
        let inherited = Some(Instant::now() + timeout / 8);
        Some(Self {
            device,
            feed_due: None,
            holds_back: false,
            inherited,
            retry_at: Instant::now(),
            timeout,
            registers,
            feeds: 0,
        })
    }

    /// When it must next be kept from letting a contact fall in.
    pub fn hold_due(&self) -> Option<Instant> {
        Some(self.feed_due.or(self.inherited)?.max(self.retry_at)).filter(|_| self.holds_back)
    }

    /// An earlier process's time-out is unknown, so its watchdog is stopped rather than fed.
    pub async fn hold(&mut self, port: &mut Port) {
        let result = match self.feed_due {
            Some(_) => self.feed(port).await,
            None => self.stop(port).await,
        };
        // A device that has missed a request may be back before its watchdog expires.
        let may_still_run = |due: Instant| Instant::now() < due + self.timeout;
        if let Err(trip) = result {
            self.retry_at = Instant::now() + RETRY_PAUSE;
            self.holds_back = trip.kind == TripKind::Link
                && self.feed_due.or(self.inherited).is_some_and(may_still_run);
        }
    }

    /// It must have been stopped first: a running one refuses a new time-out.
    pub async fn arm(&mut self, port: &mut Port) -> Result<(), Trip> {
        let Watchdog { tick, prepare, timeout, enable, .. } = &self.registers;
        let value = (self.timeout.as_nanos() / tick.as_nanos()) as u16;
        let (timeout, started) = (Point { value, ..*timeout }, Instant::now());
        for point in prepare.iter().chain([&timeout]).chain(enable) {
            if let Err(trip) = port.ask_now(self.device, point.write()).await {
                // If only the reply was lost, the write has started it, and the retry is refused.
                let held = port.ask_now(self.device, point.table.read(point.address, 1)).await;
                if !held.is_ok_and(|reply| reply.words().first() == Some(&point.value)) {
                    return Err(trip);
                }
            }
        }
        self.start(port).await?;
        self.check(port, "did not start; check the device's profile").await?;
        self.feed_due = Some(started + self.timeout / 4);
        Ok(())
    }

    /// Where only a changed value counts, the device remembers the last one of an earlier process.
    /// Of two different values, at least one is new to it.
    async fn start(&mut self, port: &mut Port) -> Result<(), Trip> {
        if self.needs_new_values() {
            self.trigger(port).await?;
        }
        self.trigger(port).await
    }

    fn needs_new_values(&self) -> bool {
        self.registers.feed.is_some_and(|feed| feed.value == 0)
    }

    async fn trigger(&mut self, port: &mut Port) -> Result<(), Trip> {
        let Some(feed) = self.registers.feed else { return Ok(()) };
        self.feeds = self.feeds % u16::MAX + 1;
        let value = if feed.value == 0 { self.feeds } else { feed.value };
        port.ask_now(self.device, Point { value, ..feed }.write()).await.map(drop)
    }

    pub async fn feed(&mut self, port: &mut Port) -> Result<(), Trip> {
        let started = Instant::now();
        // Asked before feeding, which could start it anew and hide an expiry or a reboot.
        self.check(port, "has expired or stopped; did the device restart?").await?;
        self.trigger(port).await?;
        self.feed_due = Some(started + self.timeout / 4);
        Ok(())
    }

    fn shows_running(&self, reply: &Reply) -> bool {
        reply.words().first().is_some_and(|status| self.registers.shows_running(*status))
    }

    async fn check(&self, port: &mut Port, trouble: &str) -> Result<(), Trip> {
        let status = self.registers.status;
        let reply = port.ask_now(self.device, status.table.read(status.address, 1)).await?;
        if !self.shows_running(&reply) {
            let name = port.config.describe_device(self.device);
            return Err(TripKind::Watchdog.because(format!("the watchdog of {name} {trouble}")));
        }
        Ok(())
    }

    /// Also clears an expiry.
    pub async fn stop(&mut self, port: &mut Port) -> Result<(), Trip> {
        self.feed_due = None;
        for point in &self.registers.stop {
            port.ask_now(self.device, point.write()).await?;
        }
        self.inherited = None;
        Ok(())
    }

    /// A watchdog that still runs is left alone: it may be all that can open the outputs.
    pub async fn clear_if_expired(&mut self, port: &mut Port) {
        let status = self.registers.status;
        let call = port.begin(self.device, status.table.read(status.address, 1));
        let has_expired = match port.link.finish(call).await {
            Ok(reply) => !self.shows_running(&reply),
            Err(error) => error == LinkError::Exception(4),
        };
        if has_expired {
            // Some couplers come out of an expiry by a new trigger value, and others by a stop.
            if self.needs_new_values() {
                let _ = self.start(port).await;
            }
            let _ = self.stop(port).await;
        }
    }
}
