//! A port at work: requests, and the chores that go on between them.
//!
//! The chores are polling the emergency stop, feeding watchdogs and checking the outputs. They run
//! whenever the line waits, and the urgent ones also between any two attempts of other requests.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::doubt::Doubt;
use super::driver::{self, Block};
use super::falls::Falls;
use super::port::Port;
use super::sampling::{Sampled, read_sensors};
use super::signs::Signs;
use super::stop_input::{POLL_PERIOD, StopInput};
use super::vigil::Vigil;
use super::watchdog::WatchdogTimer;
use super::{Panel, Trip, TripKind};
use crate::config::{Config, Sample};
use crate::link::{LinkError, Reply, Request};
use crate::text;

pub(super) const READ_BACK_PERIOD: Duration = Duration::from_millis(250);
const WATCH_PERIOD: Duration = Duration::from_millis(250);
/// A poll for the display is not begun this close to the end of a wait.
const WATCH_MARGIN: Duration = Duration::from_millis(150);

/// Whose watchdogs there is time for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Feed {
    All,
    /// A silent device's would hold up an opening.
    Answering,
}

pub(super) struct Line {
    pub port: Port,
    pub watchdogs: Vec<WatchdogTimer>,
    pub sensor_blocks: Arc<[Block]>,
    pub sampled: Vec<Sampled>,
    /// What each sensor showed in the latest measurement.
    pub measured: Vec<Sample>,
    pub falls: Falls,
    pub doubt: Doubt,
    signs: Signs,
    vigil: Vigil,
    pub stop: StopInput,
    /// Whether someone is watching, so that the sensors are polled whenever there is time.
    pub is_watched: bool,
    pub read_back_due: Instant,
    pub watch_due: Instant,
}

/// A write that may make a contact: its device's place on the line, and the outputs that it moves.
#[derive(Clone, Copy)]
pub(super) struct Closing<'a> {
    pub place: usize,
    pub changed: &'a [usize],
}

impl Line {
    pub fn all(config: &Arc<Config>, panel: &watch::Sender<Panel>, vigil: &Vigil) -> Vec<Self> {
        (0..config.links.len()).map(|index| Self::new(config, index, panel, vigil)).collect()
    }

    /// Without their chores, lines only ask what they are told to.
    pub fn read_only(config: &Config, panel: &watch::Sender<Panel>) -> Vec<Self> {
        let quiet = Arc::new(Config { estop: None, ..config.clone() });
        let mut lines = Self::all(&quiet, panel, &Vigil::start());
        lines.iter_mut().for_each(|line| line.port.is_read_only = true);
        lines
    }

    fn new(
        config: &Arc<Config>,
        index: usize,
        panel: &watch::Sender<Panel>,
        vigil: &Vigil,
    ) -> Self {
        let (port, now) = (Port::new(config, index, panel), Instant::now());
        let own = || port.devices.iter().map(|attached| attached.device);
        let sensor_blocks: Arc<[Block]> =
            own().flat_map(|device| driver::sensor_blocks(config, device)).collect();
        Self {
            watchdogs: own().filter_map(|device| WatchdogTimer::of(config, device)).collect(),
            sampled: vec![Sampled { at: now, took: Duration::ZERO }; sensor_blocks.len()],
            sensor_blocks,
            port,
            measured: vec![Sample::default(); config.sensors.len()],
            falls: Falls::new(&config.rig),
            doubt: Doubt::new(&config.links[index]),
            signs: Signs::default(),
            vigil: vigil.clone(),
            stop: StopInput::on(config, index),
            is_watched: false,
            read_back_due: now,
            watch_due: now,
        }
    }

    /// A request with all its retries. The outer error comes from a chore.
    pub async fn ask(
        &mut self,
        device: usize,
        request: &Request,
    ) -> Result<Result<Reply, LinkError>, Trip> {
        self.ask_guarded(device, request, None).await
    }

    /// No attempt of a request that closes is made until the stop is known not to be pressed. Nor
    /// is one after a sign that the device may have restarted, until the line's other outputs have read back.
    pub async fn ask_guarded(
        &mut self,
        device: usize,
        request: &Request,
        closing: Option<Closing<'_>>,
    ) -> Result<Result<Reply, LinkError>, Trip> {
        let mut call = self.port.begin(device, request.clone());
        let rewrite = self.port.rewrite(device, request);
        if closing.is_some() {
            self.signs.begin_closing();
            // Without interlocks, no closing relies on the other outputs.
            if !self.port.config.rig.needs_look() {
                self.signs.dismiss(self.port.link.counters());
            }
        }
        loop {
            if let Some(Closing { place, changed }) = closing
                && self.signs.are_new(&call, self.port.link.counters())
            {
                for other in 0..self.port.devices.len() {
                    if other == place || self.holds_any(other, &[]) {
                        Box::pin(self.check_device(other, changed)).await?;
                    }
                }
                self.signs.dismiss_for(&call, self.port.link.counters());
            }
            if let Some(block) = self.port.gateway_check(device) {
                Box::pin(self.require(block.device, &block.request)).await?;
            }
            // Read anew for each attempt, so that the other bits are written back as they are now.
            if let Some(rewrite) = &rewrite {
                let reply = match Box::pin(self.ask(device, &rewrite.read)).await? {
                    Ok(reply) => reply,
                    failed => return Ok(failed),
                };
                let Some(write) = rewrite.write(&reply) else {
                    return Ok(Err(LinkError::WrongReply("without data".into())));
                };
                if let Some(Closing { place, changed }) = closing {
                    let block = rewrite.as_read_back(&self.port.config, device);
                    self.require_none(place, self.wrong_in(&block, &reply), changed)?;
                }
                call.reword(write);
            }
            self.do_urgent_chores().await?;
            if closing.is_some() && self.signs.are_new(&call, self.port.link.counters()) {
                continue;
            }
            let (vigil, has_stop_input) = (&self.vigil, self.port.config.estop.is_some());
            let has_caught_up = || vigil.has_caught_up(has_stop_input);
            if closing.is_some() && !has_caught_up() {
                // The input may be on another line, which polls it meanwhile.
                tokio::time::sleep(POLL_PERIOD / 8).await;
                continue;
            }
            // The process can also stall while the line's gap is waited out.
            let may_send = closing.map(|_| &has_caught_up as _);
            if let Some(result) = self.port.link.advance_if(&mut call, may_send).await {
                self.port.note(device, request, &result);
                let may_be_silent = self.port.config.devices[device].profile.silent_when_dead;
                self.port.publish_health(
                    result.as_ref().err().is_none_or(|e| may_be_silent && e.is_silence()),
                );
                return Ok(result);
            }
            // Waiting for a connection or a gateway is no hang.
            Panel::show_progress(&self.port.panel);
        }
    }

    pub async fn require(&mut self, device: usize, request: &Request) -> Result<Reply, Trip> {
        self.ask(device, request).await?.map_err(|error| self.port.failure(device, request, &error))
    }

    /// Does the chores until `done`, which is looked at only between requests, and is not expected
    /// before `free_until`.
    pub async fn tend_until(
        &mut self,
        done: impl Future<Output = ()>,
        free_until: Option<Instant>,
    ) -> Result<(), Trip> {
        let mut done = pin!(done);
        loop {
            let feeds = self.watchdogs.iter().filter_map(|timer| timer.feed_due);
            let has_time = free_until
                .is_none_or(|end| self.watch_due.max(Instant::now()) + WATCH_MARGIN < end);
            let watch_due = Some(self.watch_due).filter(|_| self.is_watched && has_time);
            let others = [self.stop.due, watch_due];
            let due =
                feeds.chain(others.into_iter().flatten()).fold(self.read_back_due, Instant::min);
            tokio::select! {
                biased;
                () = &mut done => return Ok(()),
                () = sleep_until(due) => {}
            }
            Panel::show_progress(&self.port.panel);
            self.do_urgent_chores().await?;
            if self.read_back_due <= Instant::now() {
                self.check_outputs().await?;
            }
            if watch_due.is_some_and(|due| due <= Instant::now()) {
                read_sensors(self).await?;
                self.watch_due = Instant::now() + WATCH_PERIOD;
            }
        }
    }

    pub async fn tend_till(&mut self, time: Instant) -> Result<(), Trip> {
        if Instant::now() < time {
            self.tend_until(sleep_until(time), Some(time)).await
        } else {
            Ok(())
        }
    }

    /// Keeps up the urgent chores until no line is `engaged` any more, this one included.
    pub async fn wait_for_others(&mut self, engaged: &watch::Sender<usize>) -> Result<(), Trip> {
        // A slow request may have held the poll up, and a closing on another line may be next.
        self.poll_stop_if_due().await?;
        let mut count = engaged.subscribe();
        loop {
            engaged.send_modify(|count| *count -= 1);
            let feeds = self.watchdogs.iter().filter_map(|timer| timer.feed_due);
            let due = feeds.chain(self.stop.due).min();
            tokio::select! {
                biased;
                _ = count.wait_for(|count| *count == 0) => return Ok(()),
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
            engaged.send_modify(|count| *count += 1);
            self.do_urgent_chores().await?;
        }
    }

    async fn poll_stop_if_due(&mut self) -> Result<(), Trip> {
        if self.stop.due.is_some_and(|due| due <= Instant::now()) {
            self.check_estop().await?;
        }
        Ok(())
    }

    async fn do_urgent_chores(&mut self) -> Result<(), Trip> {
        self.poll_stop_if_due().await?;
        for timer in &mut self.watchdogs {
            if timer.feed_due.is_some_and(|due| due <= Instant::now()) {
                timer.feed(&mut self.port).await?;
            }
        }
        Ok(())
    }

    /// Those of a device's outputs that do not read back as expected.
    pub async fn read_back(&mut self, place: usize) -> Result<Vec<usize>, Trip> {
        let mut wrong = Vec::new();
        for block in self.port.devices[place].read_backs.clone().iter() {
            let reply = self.require(block.device, &block.request).await?;
            wrong.extend(self.wrong_in(block, &reply));
        }
        Ok(wrong)
    }

    fn wrong_in(&self, block: &Block, reply: &Reply) -> Vec<usize> {
        let states = driver::outputs_in(&self.port.config, block, reply);
        let wrong = states.filter(|(output, on)| self.port.expected[*output] != *on);
        wrong.map(|(output, _)| output).collect()
    }

    pub fn not_as_commanded(&self, place: usize, wrong: &[usize], hint: &str) -> Trip {
        let describe = |&output: &usize| {
            let is_on = self.port.expected[output];
            let [found, commanded] =
                [!is_on, is_on].map(|on| self.port.config.position(output, on));
            format!(
                "{} reads back {found} but was commanded {commanded}",
                self.port.config.outputs[output].name
            )
        };
        let device = self.port.config.describe_device(self.port.devices[place].device);
        TripKind::Output.because(format!(
            "{} on {device}; {hint}",
            text::join(wrong.iter().map(describe), ", ")
        ))
    }

    /// Whether the device has an energised output, other than those that are `moving`.
    pub fn holds_any(&self, place: usize, moving: &[usize]) -> bool {
        let mut own = self.port.config.outputs_of(self.port.devices[place].device);
        own.any(|output| self.port.expected[output] && !moving.contains(&output))
    }

    /// For a board that cannot be read back, that is the only sign of a restart.
    pub fn port_was_lost(&self, place: usize) -> Trip {
        let name = self.port.config.describe_device(self.port.devices[place].device);
        TripKind::Link.because(format!(
            "the port of {name} was lost, so its outputs may have dropped; check the cable"
        ))
    }

    async fn check_device(&mut self, place: usize, moving: &[usize]) -> Result<(), Trip> {
        if !self.port.devices[place].method.drive.reads_back()
            && self.holds_any(place, moving)
            && self.port.link.has_lost_its_port().await
        {
            return Err(self.port_was_lost(place));
        }
        let wrong = self.read_back(place).await?;
        self.require_none(place, wrong, moving)
    }

    /// Trips for a `wrong` output, unless it is `moving`.
    fn require_none(
        &self,
        place: usize,
        mut wrong: Vec<usize>,
        moving: &[usize],
    ) -> Result<(), Trip> {
        wrong.retain(|output| !moving.contains(output));
        let hint = "did the device restart, or is something else writing to it?";
        if wrong.is_empty() { Ok(()) } else { Err(self.not_as_commanded(place, &wrong, hint)) }
    }

    pub async fn check_outputs(&mut self) -> Result<(), Trip> {
        for place in 0..self.port.devices.len() {
            self.check_device(place, &[]).await?;
        }
        self.signs.dismiss(self.port.link.counters());
        self.read_back_due = Instant::now() + READ_BACK_PERIOD;
        Ok(())
    }

    /// Polls the emergency stop, if it is on this line.
    pub async fn check_estop(&mut self) -> Result<(), Trip> {
        self.stop.poll(&mut self.port, &self.vigil).await
    }

    /// Notes a stop that only the answer to a cancelled poll shows. That comes before the next poll's.
    pub async fn hear_out_poll(&mut self) {
        if self.stop.is_polling && self.stop.trips {
            let _ = timeout(self.port.link.settings().timeout * 2, self.check_estop()).await;
        }
    }

    /// The chores of an opening, until `done`: notes whether the emergency stop was pressed, and
    /// keeps contacts from falling in out of turn.
    pub async fn stand_by(&mut self, done: impl Future<Output = ()>) {
        let (mut polls, mut done) = (self.stop.trips, pin!(done));
        loop {
            let estop_due = self.stop.due.filter(|_| polls);
            let chores = async {
                match estop_due.into_iter().chain(self.hold_due()).min() {
                    Some(due) => sleep_until(due).await,
                    None => std::future::pending().await,
                }
                self.hold_back(Feed::All).await;
                if estop_due.is_some_and(|due| due <= Instant::now()) {
                    polls = self.check_estop().await.is_ok();
                }
            };
            tokio::select! { biased; () = &mut done => return, () = chores => {} }
        }
    }

    fn hold_due(&self) -> Option<Instant> {
        self.watchdogs.iter().filter_map(WatchdogTimer::hold_due).min()
    }

    /// Feeds the watchdogs that hold a contact back and are due.
    pub async fn hold_back(&mut self, which: Feed) {
        for timer in &mut self.watchdogs {
            let is_due = timer.hold_due().is_some_and(|due| due <= Instant::now());
            if is_due && (which == Feed::All || !self.port.is_silent(timer.device)) {
                timer.hold(&mut self.port).await;
            }
        }
    }

    /// The one chore of a station that is offline.
    pub async fn keep_holding_back(&mut self) {
        while let Some(due) = self.hold_due() {
            sleep_until(due).await;
            self.hold_back(Feed::All).await;
        }
    }

    /// So that a clean exit does not drop other people's outputs on the same device, nor any exit
    /// a contact that is held back.
    pub async fn stop_watchdogs(&mut self, is_at_rest: bool) {
        for timer in self.watchdogs.iter_mut().filter(|timer| is_at_rest || timer.holds_back) {
            if let Err(trip) = timer.stop(&mut self.port).await {
                tracing::warn!("the watchdog is left running: {trip}");
            }
        }
    }
}
