//! What a campaign does to the rig.

use super::Evidence;
use crate::gate::{Injection, Movement, Origin, Suspect};
use crate::rig::{Case, Hazards, State};

impl Evidence {
    /// The faults that were made by hand for an earlier trial, and may still be there.
    pub fn left_over(&self) -> State {
        let real = self.injected.real().state;
        let left = self.docket.by_hand(self.rig()).filter(|fault| !real.has(*fault));
        left.fold(State::default(), |all, fault| all.with(fault))
    }

    /// Nobody knows which of those are still there, or for how long, and so they may hide any hazard.
    pub(super) fn masked(&self) -> Hazards {
        if self.left_over().is_healthy() { Hazards::NONE } else { Hazards::listed(self.rig()) }
    }

    /// All that a campaign has injected, really or not.
    pub fn all_injected(&self) -> State {
        self.injected.real().state.and(&self.injected.faked(self.rig()))
    }

    /// The injected faults that a way back may find on the rig: those of now, and of each stage of
    /// the movement.
    pub(in crate::gate) fn injected_during(&self, movement: &Movement) -> Vec<State> {
        match movement {
            Movement::Switch(_) => vec![self.all_injected()],
            Movement::Inject(injection) => {
                let before = injection.turn(self.rig()).from.clone();
                [vec![before], injection.stages(&self.injected.faked(self.rig()))].concat()
            }
        }
    }

    /// A campaign relies on no reading from before its baseline.
    pub fn begin_baseline(&mut self) {
        self.injected.begin_baseline(self.episode.rig());
    }

    /// From now on the rig has these injected faults, or none.
    pub fn inject(&mut self, faults: Option<Case>) {
        if faults.is_some() || self.injected.is_trial() {
            self.restart(self.episode.emptied());
            self.injected.set(faults);
        }
    }

    /// The same, for faults of which some are only faked, and so none of the rig's.
    pub fn take_injection(&mut self, injection: &Injection, origin: &Origin) {
        match injection.live {
            Some(_) => self.keep_what_has_shown(origin),
            None => self.set_readings_aside(),
        }
        self.injected.take(self.episode.rig(), injection);
    }

    /// New faults on a live rig do not explain what came before them, and may hide it from now on.
    fn keep_what_has_shown(&mut self, origin: &Origin) {
        if !self.injected.explains_all() {
            self.docket.keep_accused(|_| true);
            self.docket.keep_all(self.episode.rig(), self.glimpsed, origin);
        }
        self.outdate();
    }

    /// A campaign is about to have someone cause these faults. One that is no hazard may hide one.
    pub fn inject_by_hand(&mut self, campaign: i64, faults: &State, origin: &Origin) {
        self.restart(self.episode.emptied());
        for fault in faults.faults() {
            let suspect = Suspect::of(self.episode.rig(), fault, origin);
            self.docket.keep(Suspect { campaign: Some(campaign), ..suspect });
        }
    }

    /// The operator says that those faults are gone, or were never made. They may have silenced
    /// the readings until now.
    pub fn removed_by_hand(&mut self, campaign: i64) {
        self.restart(self.episode.emptied());
        self.docket.kept.retain(|suspect| suspect.campaign != Some(campaign));
    }
}
