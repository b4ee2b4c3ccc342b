//! What a campaign has done to the rig, and which of the rig's own faults that may be hiding.

use super::masking::Open;
use super::{Injection, Movement};
use crate::rig::{Action, Case, Fault, FaultId, Hazards, Observation, Rig, SensorSet, State};

#[derive(Clone)]
pub(super) struct Injected {
    /// The faults that the rig really has. Absent outside a trial.
    real: Option<Case>,
    /// Whether they explain every reading since they were injected.
    explains: bool,
    /// Contactors that are left open, whatever the action says.
    faked: Action,
    /// Whether the faults have changed in the middle of the episode.
    pub has_turned: bool,
    /// By the readings of the present sequence. Absent outside one.
    open: Option<Open>,
    /// By the readings since the latest baseline began.
    unshown: Open,
    /// Whether the faults are a simulator's, which then has no others.
    is_simulated: bool,
}

impl Injected {
    pub fn nothing(rig: &Rig) -> Self {
        Self {
            real: None,
            explains: false,
            faked: Action::ALL_OPEN,
            has_turned: false,
            open: None,
            unshown: Open::listed(rig),
            is_simulated: false,
        }
    }

    pub fn is_trial(&self) -> bool {
        self.real.is_some()
    }

    pub fn explains_all(&self) -> bool {
        self.is_trial() && self.explains
    }

    pub fn real(&self) -> Case {
        self.real.clone().unwrap_or_default()
    }

    pub fn faked(&self, rig: &Rig) -> State {
        self.faked.closed().map(|k| FaultId::new(rig.contactors[k], Fault::StuckOpen)).collect()
    }

    /// With the action that the rig was really given.
    pub fn unfaked(&self, told: Observation) -> Observation {
        Observation { action: told.action.without(self.faked), ..told }
    }

    /// Absent where nothing is injected, since the belief knows as much. A diagnosis has to
    /// stay blind to that, and so goes by what its baseline has shown.
    pub fn open_beside(&self, rig: &Rig, movement: &Movement) -> Option<&Open> {
        let (has_injected, is_simulated) = match movement {
            Movement::Inject(injection) => (true, injection.is_simulated),
            Movement::Switch(_) => {
                // A contactor that is left open can do harm only where an opening can.
                let is_faked = rig.needs_routes() && !self.faked.is_empty();
                (self.has_turned || is_faked || self.real() != Case::default(), self.is_simulated)
            }
        };
        self.open.as_ref().or((!is_simulated).then_some(&self.unshown)).filter(|_| has_injected)
    }

    pub fn begin(&mut self, rig: &Rig, is_sequence: bool) {
        (self.open, self.has_turned) = (is_sequence.then(|| Open::listed(rig)), false);
        self.set(None);
    }

    pub fn begin_baseline(&mut self, rig: &Rig) {
        self.unshown = Open::listed(rig);
    }

    /// For readings that were taken with a fault which this did not know of.
    pub fn distrust_readings(&mut self, rig: &Rig) {
        self.open.iter_mut().chain([&mut self.unshown]).for_each(|open| *open = Open::listed(rig));
    }

    pub fn set(&mut self, faults: Option<Case>) {
        (self.real, self.explains, self.faked) = (faults, true, Action::ALL_OPEN);
    }

    /// On a live rig the readings go on, as they would if it had failed by itself.
    pub fn take(&mut self, rig: &Rig, injection: &Injection) {
        let is_live = injection.live.is_some();
        self.explains |= !is_live || !self.is_trial();
        self.has_turned |= is_live;
        (self.real, self.faked) = (Some(injection.real()), injection.faked(rig));
        self.is_simulated = injection.is_simulated;
    }

    /// The belief knows nothing of the injected faults, so to it this may be a healthy rig's reading.
    /// A listed hazard is still feared for its prior.
    pub fn unlisted_shown_in(&self, rig: &Rig, told: Observation) -> Hazards {
        match self.real.as_ref().filter(|real| !self.is_simulated && **real != Case::default()) {
            Some(real) => {
                Hazards::shown_in(rig, real, self.unfaked(told)).without(Hazards::listed(rig))
            }
            None => Hazards::NONE,
        }
    }

    pub fn miss(&mut self, rig: &Rig, told: Observation, unread: SensorSet) {
        let missed = Hazards::missed_in(rig, &self.real(), self.unfaked(told), unread);
        for open in self.open.iter_mut().chain([&mut self.unshown]) {
            open.add(missed.shared_with(Hazards::listed(rig)).faults(rig));
        }
    }

    pub fn observe(&mut self, rig: &Rig, told: Observation) {
        let (seen, real) = (self.unfaked(told), self.real());
        self.explains &= self.is_trial() && real.explains(rig, seen);
        for open in self.open.iter_mut().chain([&mut self.unshown]) {
            open.narrow(rig, &real, seen);
            open.widen(rig, &real, seen);
        }
    }
}
