//! The way to ask things of the task that owns the outputs.

use std::sync::{Arc, Weak};

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;

use super::command::{Answer, Command, Halt, Mode, StationError, answer_before};
use super::lock::StationLock;
use super::owner::Owner;
use super::retreat::Retreat;
use super::{Measurement, Panel, Trip};
use crate::config::Config;
use crate::diagnosis::WayBack;
use crate::gate::Permit;
use crate::rig::{Action, Hazards, Observation, SensorSet};

#[derive(Clone)]
pub struct Station {
    config: Arc<Config>,
    commands: mpsc::Sender<Command>,
    halts: mpsc::UnboundedSender<Halt>,
    panel: watch::Receiver<Panel>,
    display: watch::Sender<Panel>,
    lock: Weak<StationLock>,
    retreat: Retreat,
}

impl Station {
    /// Takes the station and starts its owner, whose first act is to open everything. Dropping
    /// the last handle opens everything too.
    pub async fn start(config: Arc<Config>, mode: Mode) -> Result<Self, StationError> {
        let held = Arc::new(StationLock::take(&config).await.map_err(StationError::Refused)?);
        let lock = Arc::downgrade(&held);
        let (commands, command_queue) = mpsc::channel(16);
        let (halts, halt_queue) = mpsc::unbounded_channel();
        let (display, panel) = watch::channel(Panel::blank(&config));
        let owner = Owner::new(config.clone(), mode, display.clone(), held);
        let retreat = owner.way_back();
        tokio::spawn(owner.run(command_queue, halt_queue));
        Ok(Self { config, commands, halts, panel, display, lock, retreat })
    }

    /// Keeps other processes out while the result lives, even once the owner has ended.
    pub fn keep_lock(&self) -> Option<Arc<StationLock>> {
        self.lock.upgrade()
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    pub fn panel(&self) -> Panel {
        self.panel.borrow().clone()
    }

    pub fn watch(&self) -> watch::Receiver<Panel> {
        self.panel.clone()
    }

    /// Why a request was dropped without an answer.
    pub fn trip_or_preempted(&self) -> StationError {
        self.panel.borrow().trip.clone().map_or(StationError::Preempted, StationError::Tripped)
    }

    async fn ask<T>(&self, command: impl FnOnce(Answer<T>) -> Command) -> Result<T, StationError> {
        let (answer, answered) = oneshot::channel();
        // If the owner is gone, the missing answer says so below.
        let _ = self.commands.send(command(answer)).await;
        let answer = answer_before(self.commands.closed(), answered).await;
        answer.unwrap_or_else(|| Err(self.trip_or_preempted()))
    }

    /// Waits for the start-up, and fails if the station is tripped.
    pub async fn ready(&self) -> Result<(), StationError> {
        self.ask(Command::Ping).await
    }

    /// Break before make. Sensors outside `disturbed` need only the usual settling time. Dropping
    /// this drops a closing that has not begun. Any opening of the whole rig ends an injection.
    pub async fn carry_out(
        &self,
        permit: Permit,
        disturbed: SensorSet,
    ) -> Result<(), StationError> {
        self.ask(|answer| Command::Move { permit: Some(permit.into()), disturbed, answer }).await
    }

    /// Has the gate asked again before any write that is still to come for a permit.
    pub fn revoke_permits(&self) {
        self.display.send_if_modified(|panel| {
            panel.revoked_at = Some(Instant::now());
            false
        });
    }

    /// Lets `choose` replace the way back from where the rig stands. It counts at once.
    pub fn revise_way_back(&self, choose: impl FnOnce(Action, &[Action]) -> Option<WayBack>) {
        self.retreat.revise(choose);
    }

    /// For the order in which changeovers return, should the rig be found off its way back.
    pub fn suspect(&self, hazards: Hazards) {
        self.retreat.suspect(hazards);
    }

    /// The action in force.
    pub fn action(&self) -> Action {
        self.panel.borrow().action
    }

    /// Empties a field of the panel, without waking its watchers.
    fn take<T: Default>(&self, field: impl FnOnce(&mut Panel) -> &mut T) -> T {
        let mut taken = T::default();
        self.display.send_if_modified(|panel| {
            taken = std::mem::take(field(panel));
            false
        });
        taken
    }

    /// The trips that are not on record yet. Each is given out once.
    pub fn take_unrecorded(&self) -> Vec<Trip> {
        self.take(|panel| &mut panel.unrecorded)
    }

    /// Resolves when a `max_closed` has run out, and [that](Self::take_overdue) is still news.
    pub async fn overdue(&self) {
        if self.watch().wait_for(|panel| panel.overdue.is_some()).await.is_err() {
            std::future::pending().await
        }
    }

    pub fn take_overdue(&self) -> Option<usize> {
        self.take(|panel| &mut panel.overdue)
    }

    /// The samples that came after the last measurement, before the rig was opened.
    pub fn take_parting_samples(&self) -> Vec<Observation> {
        self.take(|panel| &mut panel.interim.parting)
    }

    pub async fn measure(&self) -> Result<Measurement, StationError> {
        self.measure_after(0).await
    }

    /// The same, once the `lagging` sensors have had their time to settle again.
    pub async fn measure_after(&self, lagging: SensorSet) -> Result<Measurement, StationError> {
        self.ask(|answer| Command::Measure { lagging, answer }).await
    }

    /// One sample of each sensor, settled or not.
    pub async fn glance(&self) -> Result<Measurement, StationError> {
        self.ask(Command::Glance).await
    }

    /// Someone has worked on the rig, so a bus may be changing although no output has.
    pub async fn touched(&self) {
        // An opening drops what waits in the queue.
        while self.ask(Command::Touched).await.is_err() && !self.halts.is_closed() {}
    }

    /// Clears a trip, if its cause is gone and the stop was not pressed since this was `asked` for.
    /// Closes nothing.
    pub async fn reset_as_of(&self, asked: Instant) -> Result<(), StationError> {
        self.ask(|answer| Command::Reset { asked, answer }).await
    }

    #[cfg(test)]
    pub async fn reset(&self) -> Result<(), StationError> {
        self.reset_as_of(Instant::now()).await
    }

    /// Takes effect when called, whether or not the result is awaited.
    fn halt(
        &self,
        trip: Option<Trip>,
        is_recalled: bool,
        shut_down: bool,
    ) -> impl Future<Output = Result<(), StationError>> + use<> {
        let (answer, answered) = oneshot::channel();
        let _ = self.halts.send(Halt { trip: trip.clone(), is_recalled, shut_down, answer });
        let (panel, config, halts) =
            (self.display.clone(), self.config.clone(), self.halts.clone());
        async move {
            answer_before(halts.closed(), answered).await.unwrap_or_else(|| {
                // The owner has ended, perhaps with this still in its queue.
                if let Some(trip) = trip {
                    panel.send_modify(|panel| panel.latch(trip, !is_recalled));
                }
                let panel = panel.borrow();
                let mut doubtful = config.rig.closed_names(config.rig.energised(panel.closed));
                doubtful.retain(|name| !panel.unconfirmed.contains(name));
                doubtful.extend(panel.unconfirmed.iter().cloned());
                if doubtful.is_empty() { Ok(()) } else { Err(StationError::Unconfirmed(doubtful)) }
            })
        }
    }

    pub fn open(&self) -> impl Future<Output = Result<(), StationError>> + use<> {
        self.halt(None, false, false)
    }

    /// Opens everything and latches.
    pub fn trip(&self, trip: Trip) -> impl Future<Output = Result<(), StationError>> + use<> {
        self.halt(Some(trip), false, false)
    }

    /// The same, for a trip from before a restart.
    pub fn recall(&self, trip: Trip) -> impl Future<Output = Result<(), StationError>> + use<> {
        self.halt(Some(trip), true, false)
    }

    /// Opens everything, stops the watchdogs if that worked, and gives the station up.
    pub fn shut_down(&self) -> impl Future<Output = Result<(), StationError>> + use<> {
        self.halt(None, false, true)
    }

    /// Resolves when the owner has ended.
    pub async fn ended(&self) {
        self.halts.closed().await;
    }

    /// Resolves when the station is tripped.
    pub async fn tripped(&self) -> StationError {
        let mut panel = self.watch();
        tokio::select! {
            biased;
            _ = panel.wait_for(|panel| panel.trip.is_some()) => {}
            () = self.ended() => {}
        }
        self.trip_or_preempted()
    }
}
