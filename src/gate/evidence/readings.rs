//! How a settled reading is taken in: what it accuses, what it clears, and when the rig has changed.

use super::{Evidence, Occasion, SURE};
use crate::gate::{Origin, Stamp};
use crate::rig::{Hazards, Observation, SensorSet};

const LONGEST_EPISODE: usize = 256;

impl Evidence {
    pub fn observe(&mut self, stamp: Stamp, told: Observation, origin: &Origin) {
        if self.occasion == Occasion::Run {
            self.of_run.pop_if(|(_, last)| *last == told);
            self.of_run.push((stamp, told));
        }
        self.injected.observe(self.episode.rig(), told);
        self.missed = self.missed.shared_with(self.glimpsed);
        if !self.missed.is_empty() {
            self.missed = self.missed.without(self.shown_by(told));
        }
        self.observe_again(stamp, told, origin);
        let shown = self.injected.unlisted_shown_in(self.episode.rig(), told);
        self.docket.keep_all(self.episode.rig(), shown, origin);
    }

    /// These sensors gave nothing in the latest reading. One that has gone unsteady may be showing a
    /// new hazard, so its earlier readings no longer clear that.
    pub fn miss(&mut self, unread: SensorSet) {
        let earlier =
            self.episode.observations.iter().fold(0, |all, seen| all | seen.reading.known);
        let Some((_, told)) = self.latest.filter(|_| unread != 0) else { return };
        let (rig, seen) = (self.episode.rig(), self.injected.unfaked(told));
        let missed = Hazards::missed_in(rig, &self.episode.likeliest(), seen, unread & earlier);
        let new = missed.shared_with(Hazards::listed(rig)).without(self.glimpsed);
        (self.glimpsed, self.missed) = (self.glimpsed.and(new), self.missed.and(new));
        self.injected.miss(rig, told, unread);
    }

    /// Without holding it against the injected faults, which may have been others at the time.
    fn observe_again(&mut self, stamp: Stamp, told: Observation, origin: &Origin) {
        let seen = self.injected.unfaked(told);
        let rig = self.belief().model().rig.clone();
        let (earlier, glimpsed) = (&mut self.episode.observations, self.glimpsed);
        let has_lost_sensors =
            earlier.last().is_some_and(|last| last.reading.known & !seen.reading.known != 0);
        let starts_anew = self.occasion == Occasion::Manual
            && (has_lost_sensors || earlier.len() >= LONGEST_EPISODE);
        // A glitch lasts until something moves. After that, the same reading is a second opinion.
        let first = if rig.has_glitches() { earlier.len().saturating_sub(1) } else { 0 };
        match (first..earlier.len()).find(|&place| earlier[place] == seen) {
            Some(place) if !starts_anew => {
                earlier[place..].rotate_left(1);
                self.glimpsed = self.still_glimpsed(seen).and(self.disguised());
            }
            _ => self.take_in(seen, starts_anew, origin),
        }
        if !self.glimpsed.without(glimpsed).is_empty() {
            self.glimpse_origin = origin.clone();
        }
        self.times.retain(|(old, _)| *old != seen && self.episode.observations.contains(old));
        self.times.push((seen, stamp.time));
        self.latest = Some((stamp, told));
    }

    fn still_glimpsed(&self, seen: Observation) -> Hazards {
        match self.glimpsed.is_empty() {
            true => Hazards::NONE,
            false => self.glimpsed.shared_with(self.sight_with(seen).hidden_in(seen)),
        }
    }

    /// A hazard that reads like a fault which is believed already comes as no surprise.
    fn disguised(&self) -> Hazards {
        self.episode.disguised().without(self.pardoned)
    }

    /// Earlier readings would clear a fault that has only just come, or outvote it. Gives the hazards
    /// that no reading since has shown absent, and whether one has shown too often for a glitch.
    fn glimpse(&self, seen: Observation) -> (Hazards, bool) {
        let (sight, still) = (self.sight_with(seen), self.still_glimpsed(seen));
        // By hand, a surprise ends the episode instead.
        let shown =
            if self.occasion == Occasion::Manual { Hazards::NONE } else { sight.shown_in(seen) };
        (still.and(shown), self.rig().has_glitches() && !still.shared_with(shown).is_empty())
    }

    fn take_in(&mut self, seen: Observation, starts_anew: bool, origin: &Origin) {
        let (old, is_run) = (self.episode.clone(), self.occasion != Occasion::Manual);
        let (glimpsed, is_seen_again) = self.glimpse(seen);
        let longer = old
            .with(seen)
            .filter(|longer| !starts_anew && ((is_run && !is_seen_again) || old.expected(longer)));
        let earlier = if starts_anew { &[] } else { &old.observations[..] };
        let episode = longer.unwrap_or_else(|| old.around(seen, earlier));
        if episode.observations.len() <= old.observations.len() {
            self.restart(episode);
        } else {
            self.episode = episode;
        }
        let glimpsed = glimpsed.and(self.disguised());
        (self.glimpsed, self.pardoned) = (glimpsed, self.pardoned.without(glimpsed));
        self.accuse(origin);
        // If the rig changes, later readings could pass off those of a fault as glitches.
        if self.rig().has_glitches() && !self.injected.explains_all() {
            self.docket.keep_accused(|suspect| suspect.probability >= Some(SURE));
        }
        // A trial's faults may hide a hazard, and so its readings clear nobody.
        if !self.injected.is_trial() {
            self.clear(seen, origin);
        }
    }

    fn clear(&mut self, latest: Observation, origin: &Origin) {
        let (rig, left_over) = (self.episode.rig(), self.left_over());
        let may_go = |fault| left_over.is_healthy() || left_over.has(fault);
        let is_cleared = |fault| {
            may_go(fault) && !self.glimpsed.has(rig, fault) && self.episode.rules_out(fault)
        };
        self.docket.kept.retain(|suspect| !suspect.fault(rig).is_some_and(is_cleared));
        // The earlier readings may have been taken with a fault that is gone by now.
        if self.left_over() != left_over {
            let glimpsed = self.glimpsed;
            self.restart(self.episode.around(latest, &[]));
            self.glimpsed = glimpsed;
            self.injected.distrust_readings(self.episode.rig());
            self.accuse(origin);
        }
    }

    pub(super) fn accuse(&mut self, origin: &Origin) {
        let (rig, mut accused) = (self.episode.rig(), self.episode.accused());
        let partly = self.episode.partial_explanations(&self.injected.real());
        let more = partly.without(Hazards::of(rig, accused.iter().map(|(fault, _)| *fault)));
        accused.extend(more.faults(rig).map(|fault| (fault, None)));
        accused.retain(|(fault, _)| !self.pardoned.has(rig, *fault));
        self.docket.accuse(rig, accused, origin);
    }

    /// A run has found that the rig changed before these, its latest readings. The earlier ones still
    /// accuse. The planner does not hear of every reading, and takes a sensor that was read early at its word.
    pub fn changed(&mut self, since: &[Observation], origin: &Origin) {
        let (latest, glimpsed, of_run) = (self.latest, self.glimpsed, self.of_run.clone());
        let find = |last: usize, told: &Observation| {
            let is_it = |(_, own): &(Stamp, Observation)| {
                own.action == told.action && own.reading == told.reading.of_only(own.reading.known)
            };
            of_run.iter().take(last + 1).rposition(is_it).unwrap_or(last)
        };
        let first = since.iter().rev().fold(of_run.len(), find);
        // They have had their chance to clear these, and some are from before.
        let kept = self.docket.kept.clone();
        self.docket.accused.clear();
        for readings in <[_; 2]>::from(of_run.split_at(first)) {
            self.restart(self.episode.emptied());
            readings.iter().for_each(|&(stamp, seen)| self.observe_again(stamp, seen, origin));
        }
        kept.into_iter().for_each(|suspect| self.docket.keep(suspect));
        (self.latest, self.glimpsed) = (latest, self.glimpsed.and(glimpsed));
    }
}
