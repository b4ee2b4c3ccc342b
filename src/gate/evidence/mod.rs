//! What one station's readings have shown, over all its runs.
//!
//! A rig can change at any time, so the two kinds of evidence age differently. Readings that clear
//! a part count only while the newest go with them. Readings that accuse one are kept until
//! later ones rule the fault out, or someone says that it was repaired.

mod campaigns;
mod readings;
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
    /// Those of them that have not shown, and are feared only because a sensor went unread.
    missed: Hazards,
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
            missed: Hazards::NONE,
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

    /// The suspects, and the other hazards that something speaks for.
    pub fn indicated(&self) -> Hazards {
        let accused = self.docket.records().filter_map(|suspect| suspect.fault(self.rig()));
        Hazards::of(self.rig(), accused).and(self.glimpsed.without(self.missed)).and(self.masked())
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

    /// What the present episode accuses outlives it, unless injected faults explain that.
    fn restart(&mut self, episode: Episode) {
        let is_explained = self.injected.explains_all();
        self.docket.keep_accused(|_| !is_explained);
        self.docket.keep_all(episode.rig(), self.unlisted_glimpses(), &self.glimpse_origin);
        self.docket.accused.clear();
        (self.episode, self.latest, self.glimpsed) = (episode, None, Hazards::NONE);
    }

    /// For news that is no reading, and that those so far would clear, even in a replay.
    fn set_readings_aside(&mut self) {
        self.restart(self.episode.emptied());
        self.of_run.clear();
    }

    /// The rig is at rest. A hazard that was taken for a glitch, and never shown absent, is kept
    /// without the earlier readings that would outvote it. So is what a person has found.
    pub fn end(&mut self, origin: &Origin) {
        let is_outdated = self.has_found_a_fault();
        self.drop_facts(origin);
        let glimpsed = glimpses::outvoted(self.glimpsed, &self.episode);
        if !glimpsed.is_empty() && !self.injected.explains_all() {
            self.restart(self.episode.emptied());
            self.docket.keep_all(self.episode.rig(), glimpsed, origin);
        } else if is_outdated {
            self.restart(self.episode.emptied());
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
            self.set_readings_aside();
        }
    }

    /// For a mock that has been given other faults.
    pub fn forget(&mut self) {
        *self = Self { occasion: self.occasion, ..Self::blank(self.episode.emptied()) };
    }
}
