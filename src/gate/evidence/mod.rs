//! What one station's readings have shown, over all its runs.
//!
//! A rig can change at any time, so the two kinds of evidence age differently. Readings that clear
//! a part count only while the newest go with them. Readings that accuse one are kept until
//! later ones rule the fault out, or someone says that it was repaired.

mod campaigns;
mod samples;
mod statements;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use super::docket::Docket;
use super::episode::Episode;
use super::injected::Injected;
use super::stages::Sight;
use super::{Cause, Origin, Refusal, Stamp, Suspect, glimpses};
use crate::diagnosis::{Belief, Caution, Model, Outset, Pace};
use crate::monitor::{Alarm, Explanation};
use crate::rig::{Action, Case, Hazards, Observation, Rig, SensorSet, bits};

const LONGEST_EPISODE: usize = 256;
const SURE: f64 = 0.9;

/// How long a reading vouches for a part, in switching by hand.
pub(super) const RECENT: Duration = Duration::from_secs(600);

/// What the readings are taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// Starts from the priors, and takes the rig to stay as it is.
    Run,
    /// The same, with nothing to be kept from knowing what is injected.
    Sequence,
    /// Goes on from the readings so far, for as long as there is no surprise.
    Manual,
}

#[derive(Clone)]
pub struct Evidence {
    episode: Episode,
    docket: Docket,
    /// Hazards that would explain a reading, had they only just come, and have not shown absent since.
    glimpsed: Hazards,
    glimpse_origin: Origin,
    /// Hazards that someone has looked for in this run, and found absent.
    pardoned: Hazards,
    latest: Option<(Stamp, Observation)>,
    /// When this process last saw each of the episode's readings.
    times: Vec<(Observation, Duration)>,
    /// Every reading of the present run.
    of_run: Vec<(Stamp, Observation)>,
    occasion: Occasion,
    pub(super) injected: Injected,
}

impl Evidence {
    pub fn new(model: &Arc<Model>) -> Self {
        Self::blank(Episode::new(model))
    }

    fn blank(episode: Episode) -> Self {
        Self {
            injected: Injected::nothing(episode.rig()),
            episode,
            docket: Docket::default(),
            glimpsed: Hazards::NONE,
            glimpse_origin: Origin::default(),
            pardoned: Hazards::NONE,
            latest: None,
            times: vec![],
            of_run: vec![],
            occasion: Occasion::Manual,
        }
    }

    /// Takes up what [`Self::records`] and [`Self::readings`] gave.
    pub fn restore(&mut self, suspects: Vec<Suspect>, readings: &[Observation]) {
        suspects.into_iter().for_each(|suspect| self.docket.keep(suspect));
        let episode =
            readings.iter().try_fold(self.episode.emptied(), |episode, seen| episode.with(*seen));
        self.restart(episode.unwrap_or(self.episode.emptied()));
        self.times.clear();
    }

    pub fn rig(&self) -> &Rig {
        self.episode.rig()
    }

    pub fn belief(&self) -> &Belief {
        &self.episode.belief
    }

    /// The readings that describe the rig as it is, without injected faults. None where some
    /// would clear a hazard that may have come after them.
    pub fn readings(&self) -> &[Observation] {
        let is_outdated = !glimpses::overruled(self.glimpsed, &self.episode).is_empty();
        if self.injected.is_trial() || is_outdated { &[] } else { &self.episode.observations }
    }

    /// Every piece of evidence against a part, the oldest first.
    pub fn records(&self) -> Vec<Suspect> {
        let rig = self.rig();
        let glimpsed = self.unlisted_glimpses().faults(rig);
        let glimpsed = glimpsed.map(|fault| Suspect::of(rig, fault, &self.glimpse_origin));
        self.docket.records().cloned().chain(glimpsed).collect()
    }

    /// Once the readings are gone, a listed hazard is feared for its prior. Nothing would recall these.
    fn unlisted_glimpses(&self) -> Hazards {
        match self.injected.explains_all() {
            true => Hazards::NONE,
            false => self.glimpsed.without(Hazards::listed(self.rig())),
        }
    }

    pub fn suspects(&self) -> Vec<Suspect> {
        self.docket.suspects(self.rig())
    }

    /// The suspects that the belief does not account for, and that so count as present. An injected
    /// fault is left to the veto, or a trial would be told its own answer.
    pub fn held(&self) -> Hazards {
        let (rig, injected) = (self.rig(), self.injected.real().state);
        let is_injected =
            |suspect: &Suspect| suspect.fault(rig).is_some_and(|fault| injected.has(fault));
        let unmodelled = self.docket.accused.iter().filter(|suspect| suspect.probability.is_none());
        let kept = self
            .docket
            .kept
            .iter()
            .filter(|suspect| suspect.campaign.is_none() || !is_injected(suspect));
        Hazards::of(rig, kept.chain(unmodelled).filter_map(|suspect| suspect.fault(rig)))
            .and(glimpses::outvoted(self.glimpsed, &self.episode))
            .and(glimpses::beyond_own_limits(self.glimpsed(), &self.episode))
    }

    /// The hazards that are feared, although the belief may have cleared them.
    pub fn glimpsed(&self) -> Hazards {
        self.glimpsed.and(self.masked())
    }

    /// What every change is judged by.
    pub fn caution(&self) -> Caution<'_> {
        Caution::new(
            Cow::Borrowed(self.belief()),
            self.belief().lone_faults().and(self.glimpsed()),
            self.held(),
        )
    }

    /// Where a search for a route from the latest reading starts.
    pub fn outset<'a>(&'a self, at: Action, pace: &'a Pace) -> Outset<'a> {
        let reading = self
            .latest
            .map(|(_, seen)| seen)
            .filter(|seen| seen.action == at)
            .map(|seen| seen.reading);
        Outset {
            belief: self.belief(),
            at,
            reading,
            heard: reading.map_or(self.rig().all_sensors(), |reading| reading.known),
            suspects: self.held(),
            glimpsed: self.glimpsed(),
            is_wary: false,
            refused: &[],
            pace,
            held: Vec::new(),
        }
    }

    pub(super) fn latest(&self) -> Option<(Stamp, Observation)> {
        self.latest
    }

    /// Where no state explains the reading: the sensors that are high, and low on a healthy rig.
    pub(super) fn unexplained(&self, seen: Observation) -> Vec<String> {
        let high = (seen.reading.high | seen.reading.improper)
            & !Case::default().signals(self.rig(), self.injected.unfaked(seen).action).high;
        let sensors = bits(high).filter(|_| !self.episode.is_explained);
        sensors.map(|sensor| self.rig().sensors[sensor].name.clone()).collect()
    }

    /// Absent in a run, which takes the rig to stay as it is.
    pub(super) fn sight(&self) -> Option<Sight<'_>> {
        let (_, seen) = self.latest.filter(|_| self.occasion == Occasion::Manual)?;
        Some(Sight { suspected: self.held().fears(self.rig()), ..self.sight_with(seen) })
    }

    fn sight_with(&self, seen: Observation) -> Sight<'_> {
        let case = self.episode.likeliest();
        Sight { rig: self.rig(), case, suspected: Vec::new(), known: seen.reading.known }
    }

    pub fn is_surprised_by(&self, told: Observation) -> bool {
        let (rig, seen) = (self.rig(), self.injected.unfaked(told));
        rig.needs_look() && !self.episode.likeliest().explains(rig, seen)
    }

    /// The `slow` sensors whose word is still to come, if this shows part of a new hazard.
    pub fn lagging_in(&self, told: Observation, slow: SensorSet) -> SensorSet {
        if slow == 0 || !self.rig().needs_look() {
            return 0;
        }
        let (seen, real) = (self.injected.unfaked(told), self.injected.real());
        let sight = self.sight_with(seen);
        if sight.case.explains(self.rig(), seen) {
            return 0;
        }
        match self.injected.is_trial() {
            true if real.explains(self.rig(), seen) => 0,
            true => {
                sight.lagging_in(seen, slow) | Sight { case: real, ..sight }.lagging_in(seen, slow)
            }
            false => sight.lagging_in(seen, slow),
        }
    }

    /// The listed hazards that would not have shown in any reading of late.
    pub(super) fn unvouched(&self, sight: &Sight, now: Stamp) -> Hazards {
        let recent = self.times.iter().filter(|(_, time)| now.time.saturating_sub(*time) <= RECENT);
        recent.fold(Hazards::listed(self.rig()), |hazards, (seen, _)| {
            hazards.shared_with(sight.hidden_in(*seen))
        })
    }

    pub(super) fn refusal(&self, cause: Cause) -> Refusal {
        Refusal { cause, suspects: self.suspects() }
    }

    pub fn begin(&mut self, occasion: Occasion) {
        if occasion != Occasion::Manual {
            self.restart(self.episode.emptied());
        }
        (self.occasion, self.latest, self.of_run) = (occasion, None, Vec::new());
        self.injected.begin(self.episode.rig(), occasion == Occasion::Sequence);
    }

    /// The next closing has to look again.
    pub fn outdate(&mut self) {
        self.latest = None;
    }

    pub fn observe(&mut self, stamp: Stamp, told: Observation, origin: &Origin) {
        if self.occasion == Occasion::Run {
            self.of_run.pop_if(|(_, last)| *last == told);
            self.of_run.push((stamp, told));
        }
        self.injected.observe(self.episode.rig(), told);
        self.observe_again(stamp, told, origin);
        let shown = self.injected.unlisted_shown_in(self.episode.rig(), told);
        self.docket.keep_all(self.episode.rig(), shown, origin);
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

    fn accuse(&mut self, origin: &Origin) {
        let (rig, mut accused) = (self.episode.rig(), self.episode.accused());
        let partly = self.episode.partial_explanations(&self.injected.real());
        let more = partly.without(Hazards::of(rig, accused.iter().map(|(fault, _)| *fault)));
        accused.extend(more.faults(rig).map(|fault| (fault, None)));
        accused.retain(|(fault, _)| !self.pardoned.has(rig, *fault));
        self.docket.accuse(rig, accused, origin);
    }

    /// What the present episode accuses outlives it, unless injected faults explain that.
    fn restart(&mut self, episode: Episode) {
        let is_explained = self.injected.explains_all();
        self.docket.keep_accused(|_| !is_explained);
        self.docket.keep_all(episode.rig(), self.unlisted_glimpses(), &self.glimpse_origin);
        self.docket.accused.clear();
        (self.episode, self.latest, self.glimpsed) = (episode, None, Hazards::NONE);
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
        self.docket.accused.clear();
        for readings in <[_; 2]>::from(of_run.split_at(first)) {
            self.restart(self.episode.emptied());
            readings.iter().for_each(|&(stamp, seen)| self.observe_again(stamp, seen, origin));
        }
        (self.latest, self.glimpsed) = (latest, self.glimpsed.and(glimpsed));
    }

    /// The rig is at rest. A hazard that was taken for a glitch, and never shown absent, is kept
    /// without the earlier readings that would outvote it.
    pub fn end(&mut self, origin: &Origin) {
        self.drop_facts(origin);
        let glimpsed = glimpses::outvoted(self.glimpsed, &self.episode);
        if !glimpsed.is_empty() && !self.injected.explains_all() {
            self.restart(self.episode.emptied());
            self.docket.keep_all(self.episode.rig(), glimpsed, origin);
        }
        self.inject(None);
    }

    pub fn alarmed(&mut self, alarm: &Alarm, origin: &Origin) {
        let rig = self.episode.rig();
        let known = self.episode.likeliest().by_name(rig);
        let is_known =
            |own: &Explanation| own.faults.iter().all(|(part, mode)| known.get(part) == Some(mode));
        // The readings so far are of a rig without the new fault, and would clear it.
        if self.docket.keep_alarming(rig, alarm, origin) && !alarm.explanations.iter().any(is_known)
        {
            self.restart(self.episode.emptied());
        }
    }

    /// For a mock that has been given other faults.
    pub fn forget(&mut self) {
        *self = Self { occasion: self.occasion, ..Self::blank(self.episode.emptied()) };
    }
}
