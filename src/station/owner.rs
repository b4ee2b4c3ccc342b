//! The one task that owns the outputs.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::command::{Answer, Command, Halt};
use super::duty::Halts;
use super::jobs::{Job, across};
use super::line::Line;
use super::lock::StationLock;
use super::retreat::Retreat;
use super::state::State;
use super::switchgear::Switchgear;
use super::{Mode, Panel, StationError, Trip, TripKind};
use crate::config::{Config, Sample};

const PULSE: Duration = Duration::from_millis(50);

pub(super) struct Owner {
    config: Arc<Config>,
    mode: Mode,
    gear: Switchgear,
    panel: watch::Sender<Panel>,
    lock: Arc<StationLock>,
    state: State,
}

impl Owner {
    pub fn new(
        config: Arc<Config>,
        mode: Mode,
        panel: watch::Sender<Panel>,
        lock: Arc<StationLock>,
    ) -> Self {
        let mut gear = Switchgear::new(&config, &panel);
        gear.lines.iter_mut().for_each(|line| line.is_watched = mode == Mode::Service);
        Self { config, mode, gear, panel, lock, state: State::Starting }
    }

    pub fn way_back(&self) -> Retreat {
        self.gear.retreat.clone()
    }

    pub async fn run(
        mut self,
        mut commands: mpsc::Receiver<Command>,
        halts: mpsc::UnboundedReceiver<Halt>,
    ) {
        let mut halts = Halts::new(halts, self.gear.retreat.duty.subscribe());
        let result = loop {
            // Outlives the work on it, so that its sender hears of a trip only once it is latched.
            let mut current = None;
            let outcome = tokio::select! {
                biased;
                () = halts.any() => None,
                outcome = unfailing(self.serve(&mut commands, &mut current)) => Some(outcome),
            };
            if outcome != Some(Ok(())) {
                self.gear.keep_parting_samples();
            }
            let outcome = match outcome {
                Some(Ok(())) => continue,
                Some(failed) => failed,
                None => self.retreat(&mut halts).await,
            };
            if let Err(trip) = outcome {
                self.enter(self.state.failed(trip, self.mode));
            }
            self.latch_press();
            halts
                .trips()
                .for_each(|(trip, is_recalled)| self.change(self.state.told(trip), !is_recalled));
            let shut_down = halts.is_abandoned || halts.taken.iter().any(|halt| halt.shut_down);
            // Whatever was asked before the halt must not be carried out after it.
            let waiting: Vec<Command> = std::iter::from_fn(|| commands.try_recv().ok()).collect();
            let result = self.open_unless_hopeless(shut_down).await;
            self.latch_press();
            drop((current, waiting));
            if shut_down {
                break result;
            }
            halts.taken.drain(..).for_each(|halt| drop(halt.answer.send(result.clone())));
        };
        join_all(self.gear.lines.iter_mut().map(|line| line.stop_watchdogs(result.is_ok()))).await;
        // The ports and this hold on the lock are gone by the time that anyone is told.
        drop((self.gear, self.lock));
        halts.taken.into_iter().for_each(|halt| drop(halt.answer.send(result.clone())));
    }

    /// The way back to rest, unless an urgent trip or a `max_closed` leaves no time for it.
    async fn retreat(&mut self, halts: &mut Halts) -> Result<(), Trip> {
        if let Some(contactor) = halts.overdue() {
            self.panel.send_modify(|panel| panel.overdue = Some(contactor));
        }
        if self.state != State::Ready {
            return Ok(());
        }
        tokio::select! { biased; () = halts.urgent() => Ok(()), outcome = unfailing(self.gear.retreat()) => outcome }
    }

    fn enter(&mut self, state: State) {
        self.change(state, true);
    }

    /// For a press that came together with a failure, whose trip may clear itself.
    fn latch_press(&mut self) {
        let pressed = self.panel.borrow().pressed.clone();
        pressed.into_iter().for_each(|trip| self.enter(self.state.told(trip)));
    }

    /// The only place where the state changes.
    fn change(&mut self, state: State, is_news: bool) {
        let new_trip = state.trip().filter(|trip| is_news && Some(*trip) != self.state.trip());
        new_trip.inspect(|trip| tracing::info!("tripped: {trip}"));
        self.gear.lines.iter_mut().for_each(|line| line.stop.trips = !state.is_latched());
        self.panel.send_modify(|panel| {
            (panel.trip, panel.online) = (state.trip().cloned(), state.is_online());
            if !std::mem::replace(&mut panel.is_latched, state.is_latched()) && panel.is_latched {
                panel.halted_at = Some(Instant::now());
            }
            panel.pressed.take_if(|_| state.is_latched());
            panel.unrecorded.extend(new_trip.cloned());
            if !panel.online {
                panel.samples.fill(Sample::default());
            }
        });
        self.state = state;
    }

    /// Waits for one command and carries it out, or makes one attempt to come online.
    async fn serve(
        &mut self,
        commands: &mut mpsc::Receiver<Command>,
        current: &mut Option<Command>,
    ) -> Result<(), Trip> {
        let next = async {
            match commands.recv().await {
                Some(command) => *current = Some(command),
                // The closed halt queue is about to end the task.
                None => std::future::pending().await,
            }
        };
        if self.state.is_online() {
            across(&mut self.gear.lines, Job::Wait(None), next).await?;
        } else {
            let (due, starting) = (self.state.next_attempt(), self.state == State::Starting);
            let holding = join_all(self.gear.lines.iter_mut().map(Line::keep_holding_back));
            let is_due = tokio::select! {
                biased;
                () = next, if !starting => false,
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => true,
                never = holding.then(|_| std::future::pending()) => never,
            };
            if is_due {
                return self.come_online().await;
            }
        }

        let refusal = self.state.trip().cloned().map(StationError::Tripped);
        match (current.as_mut(), refusal) {
            (Some(Command::Reset { asked, answer }), _) => {
                let result = self.reset(*asked).await;
                let failure = result.as_ref().err().cloned();
                reply(answer, result.map_err(StationError::Tripped));
                return failure.map_or(Ok(()), Err);
            }
            (Some(Command::Touched(answer)), _) => {
                self.gear.faults_changed();
                reply(answer, Ok(()));
            }
            (Some(Command::Measure { answer, .. } | Command::Glance(answer)), Some(refusal)) => {
                reply(answer, Err(refusal))
            }
            (Some(Command::Move { answer, .. } | Command::Ping(answer)), Some(refusal)) => {
                reply(answer, Err(refusal))
            }
            (Some(Command::Move { permit, disturbed, answer }), None) => {
                // Of an abandoned switching, not even the opening half is wanted.
                if let Some(permit) = permit.take().filter(|_| !answer.is_closed()) {
                    let result = self.gear.carry_out(*permit, *disturbed, answer.closed()).await?;
                    reply(answer, result);
                }
            }
            // Sensors can take long to settle, and an opening may be next in the queue.
            (Some(Command::Measure { lagging, answer }), None) => tokio::select! {
                biased;
                () = answer.closed() => {}
                measurement = self.gear.measure(*lagging) => reply(answer, Ok(measurement?)),
            },
            (Some(Command::Glance(answer)), None) => {
                let glance = self.gear.glance().await?;
                reply(answer, Ok(glance));
            }
            (Some(Command::Ping(answer)), None) => reply(answer, Ok(())),
            (None, _) => {}
        }
        Ok(())
    }

    async fn come_online(&mut self) -> Result<(), Trip> {
        self.open_all().await?;
        if self.state != State::Starting {
            self.lock.renew(&self.config).await.map_err(|held| TripKind::Link.because(held))?;
        }
        // A pressed stop cuts this short. The next attempt, with that trip latched, goes through.
        self.gear.commission().await?;
        self.enter(self.state.came_online());
        Ok(())
    }

    async fn reset(&mut self, asked: Instant) -> Result<(), Trip> {
        if self.state.trip().is_none() {
            return Ok(());
        }
        if !self.state.is_online() {
            self.come_online().await?;
        }
        self.gear.lines.iter_mut().for_each(|line| line.stop.trips = true);
        self.gear.on_every_line(Job::CheckEstop).await?;
        if self.gear.lines.iter().any(|line| line.stop.pressed_at > Some(asked)) {
            return Err(TripKind::EmergencyStop.because("the emergency stop was pressed meanwhile"));
        }
        // Whatever had tripped it, someone may have just put right.
        self.gear.faults_changed();
        self.enter(self.state.reset());
        Ok(())
    }

    /// Every wait in an opening has a deadline, so a long one is progress and no hang.
    async fn open_all(&mut self) -> Result<(), Trip> {
        let pulse = async {
            loop {
                sleep(PULSE).await;
                Panel::show_progress(&self.panel);
            }
        };
        tokio::select! { biased; opened = self.gear.open_all() => opened, never = pulse => never }
    }

    /// Skips the opening only where one has just failed at start-up, with nothing closed since.
    async fn open_unless_hopeless(&mut self, shutting_down: bool) -> Result<(), StationError> {
        let just_failed =
            matches!(self.state, State::Absent(..)) && !self.panel.borrow().unconfirmed.is_empty();
        if !just_failed || (shutting_down && self.mode == Mode::Service) {
            // Even a panic in here must not end the task: the next attempt may work.
            let opened = AssertUnwindSafe(self.open_all()).catch_unwind().await;
            let panicked = |_| {
                let every = self.config.outputs.iter().map(|output| output.name.clone()).collect();
                self.panel.send_modify(|panel| panel.unconfirmed = every);
                Err(TripKind::Internal.because("the station panicked"))
            };
            if let Err(trip) = opened.unwrap_or_else(panicked) {
                self.enter(self.state.failed(trip, self.mode));
            }
        }
        let unconfirmed = self.panel.borrow().unconfirmed.clone();
        if unconfirmed.is_empty() { Ok(()) } else { Err(StationError::Unconfirmed(unconfirmed)) }
    }
}

/// A panic becomes a trip.
async fn unfailing(work: impl Future<Output = Result<(), Trip>>) -> Result<(), Trip> {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    outcome.unwrap_or_else(|_| Err(TripKind::Internal.because("the station panicked")))
}

/// Answers without giving up the command that holds the sender.
fn reply<T>(answer: &mut Answer<T>, result: Result<T, StationError>) {
    let _ = std::mem::replace(answer, tokio::sync::oneshot::channel().0).send(result);
}
