//! What a person says about the rig.

use std::sync::Arc;

use super::{Evidence, SURE};
use crate::diagnosis::Model;
use crate::gate::Origin;
use crate::gate::episode::Episode;
use crate::rig::{Case, Fact, Hazards};

impl Evidence {
    /// Goes by a model with facts, until the run ends. They clear a hazard that the readings say
    /// nothing of. One that the readings point to stays a suspect, as do those from earlier runs.
    pub fn know(&mut self, model: &Arc<Model>, origin: &Origin) {
        match self.episode.given(model) {
            Some(episode) => self.episode = episode,
            None => self.overrule_readings(model, origin),
        }
        self.accuse(origin);
        let present = Hazards::of(&model.rig, model.facts.iter().filter_map(|fact| fact.fault()));
        self.docket.keep_all(&model.rig, present, origin);
    }

    /// The same, where someone has found that fact just now, after the readings. It outweighs them,
    /// until there is a new surprise.
    pub fn learn(&mut self, model: &Arc<Model>, fact: Fact, origin: &Origin) {
        let rig = &model.rig;
        let accused = |evidence: &Self| {
            Hazards::of(rig, evidence.docket.accused.iter().filter_map(|s| s.fault(rig)))
        };
        let (before, denied) = (accused(self), Hazards::denied_by(rig, &[fact]));
        self.pardoned = self.pardoned.and(denied);
        self.glimpsed = self.glimpsed.without(denied);
        let left_over = self.left_over();
        self.docket.kept.retain(|kept| !kept.fault(rig).is_some_and(|fault| fact.denies(fault)));
        if self.left_over() != left_over {
            self.set_readings_aside();
        }
        self.know(model, origin);
        self.pardoned = self.pardoned.and(before.without(accused(self)));
    }

    /// No state has both the facts and the readings, so the rig has changed or has an unlisted fault.
    fn overrule_readings(&mut self, model: &Arc<Model>, origin: &Origin) {
        let (believed, glimpsed) = (self.episode.likeliest(), self.glimpsed);
        for case in believed.in_doubt().chain([believed.clone()]) {
            self.docket.keep_all(&model.rig, model.shown_by_measurements(&case), origin);
        }
        self.set_readings_aside();
        self.episode = self.episode.given(model).unwrap_or(self.episode.emptied());
        self.glimpsed = glimpsed;
    }

    /// Whether a person has found something wrong, which the readings may be from before.
    pub(super) fn has_found_a_fault(&self) -> bool {
        let model = self.belief().model();
        !model.agrees_with_measurements(&Case::default())
            || model.facts.iter().any(|fact| fact.fault().is_some())
    }

    /// What someone merely said must not keep the readings from accusing a part.
    pub(super) fn drop_facts(&mut self, origin: &Origin) {
        let model = self.belief().model().clone();
        if !model.facts.is_empty() {
            // No sensor may be able to show again what a hand meter has.
            let has_shown = !model.agrees_with_measurements(&Case::default());
            self.docket.keep_accused(|suspect| has_shown || suspect.probability >= Some(SURE));
            let blank = || Episode::new(model.without_facts());
            self.episode = self.episode.given(model.without_facts()).unwrap_or_else(blank);
            self.accuse(origin);
        }
        self.pardoned = Hazards::NONE;
    }

    /// The readings from before a repair are of another rig, so they clear nothing either.
    pub fn repaired(&mut self, parts: &[String]) {
        self.restart(self.episode.emptied());
        self.docket.kept.retain(|suspect| !parts.contains(&suspect.part));
    }
}
