//! Samples that are no whole reading. They may be wrong, so they count against a part and never for one.

use super::Evidence;
use crate::gate::Origin;
use crate::rig::{Hazards, Observation};

impl Evidence {
    /// The hazards that would explain what is surprising about them.
    pub(super) fn shown_by(&self, told: Observation) -> Hazards {
        let (rig, seen) = (self.rig(), self.injected.unfaked(told));
        let believed = Hazards::shown_in(rig, &self.episode.likeliest(), seen);
        let real = self.injected.real();
        match self.injected.is_trial() {
            true if real.explains(rig, seen) => Hazards::NONE,
            true => believed.and(Hazards::shown_in(rig, &real, seen)),
            false => believed,
        }
    }

    /// A copy that fears those too, if there are any.
    pub fn wary_of(&self, told: Observation) -> Option<Self> {
        let shown = self.shown_by(told);
        let (glimpsed, missed) = (self.glimpsed.and(shown), self.missed.without(shown));
        (!shown.is_empty()).then(|| Self { glimpsed, missed, ..self.clone() })
    }

    /// For samples that no reading will follow. The earlier readings would clear what they show.
    pub fn accuse_by(&mut self, told: Observation, origin: &Origin) {
        let shown = self.shown_by(told);
        if !shown.is_empty() {
            self.set_readings_aside();
            self.docket.keep_all(self.episode.rig(), shown, origin);
        }
    }
}
