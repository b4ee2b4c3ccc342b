//! Compares the steady readings with the present explanation, and raises and clears alarms.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::alarm::{Alarm, Explanation, Notice};
use super::steady::Steady;
use crate::config::{Config, Sample};
use crate::diagnosis::{Explainer, Explanations, Sighting};
use crate::rig::{Action, Case, Hazards, Move, Observation, Rig, SensorSet, Signals, State, bits};

const MOST_LISTED: usize = 5;
/// The explanations by which it is judged which sensors a step disturbs.
const MOST_FOLLOWED: usize = 4;
/// A fault that has gone away so often is intermittent.
const RETURNS: usize = 2;

/// A change of the rig that slower sensors may yet follow. Until they have, each reading is
/// explained anew from what was thought before, or half a picture would pass for several faults.
struct Onset {
    time: f64,
    before: Explanations,
    is_raised: bool,
}

pub struct Monitor {
    rig: Arc<Rig>,
    steady: Steady,
    explainer: Explainer,
    /// Unknown until the first command.
    action: Option<Action>,
    /// Never empty. They keep a fault that the action hides.
    explanations: Explanations,
    /// What the best of them has the sensors report, and what a healthy rig has.
    expected: Signals,
    healthy: Signals,
    onset: Option<Onset>,
    judged: Option<Sighting>,
    /// With the sensors that have to read well again for it to clear.
    alarm: Option<(Alarm, SensorSet)>,
    /// How often each single fault has gone away.
    recoveries: FxHashMap<Case, usize>,
    has_judged: bool,
}

fn no_fault() -> Explanations {
    vec![(Case::default(), 1.0)]
}

impl Monitor {
    pub fn new(config: &Config) -> Self {
        Self {
            rig: config.rig.clone(),
            steady: Steady::new(config),
            explainer: Explainer::default(),
            action: None,
            explanations: no_fault(),
            expected: Signals::default(),
            healthy: Signals::default(),
            onset: None,
            judged: None,
            alarm: None,
            recoveries: FxHashMap::default(),
            has_judged: false,
        }
    }

    #[cfg(test)]
    pub fn alarm(&self) -> Option<&Alarm> {
        self.alarm.as_ref().map(|(alarm, _)| alarm)
    }

    /// Whether any sensor has ever been steady.
    pub fn has_judged(&self) -> bool {
        self.has_judged
    }

    /// What is commanded from this time on.
    pub fn command(&mut self, time: f64, to: Action) {
        match self.action.replace(to) {
            Some(from) if from == to => return,
            Some(from) => {
                let likely =
                    self.explanations.iter().take(MOST_FOLLOWED).map(|(case, _)| &case.state);
                let healthy = State::default();
                let states = likely.filter(|state| !state.is_healthy()).chain([&healthy]);
                self.steady.moved(time, Move { from, to }, states);
            }
            None => self.steady.unsettle(time),
        }
        (self.healthy, self.onset) = (Case::default().signals(&self.rig, to), None);
        self.expect(to);
    }

    /// For a gap until this time, in which anything may have been switched.
    pub fn unsettle(&mut self, time: f64) {
        self.steady.unsettle(time);
        self.onset = None;
    }

    /// After a repair: forgets the faults that do not show.
    pub fn forget(&mut self) {
        let (Some(action), reading) = (self.action, self.steady.reading(self.healthy)) else {
            return;
        };
        let sighting = Sighting { seen: Observation { action, reading }, lagging: 0 };
        (self.explanations, self.onset) =
            (self.explainer.after(&self.rig, &no_fault(), sighting), None);
        self.expect(action);
    }

    pub fn sample(&mut self, time: f64, sensor: usize, sample: Sample) {
        self.steady.sample(time, sensor, sample, self.expected);
    }

    fn expect(&mut self, action: Action) {
        self.expected = match &self.explanations[0].0 {
            best if *best == Case::default() => self.healthy,
            best => best.signals(&self.rig, action),
        };
    }

    /// To be called once the samples of this time are in.
    pub fn judge(&mut self, time: f64) -> Option<Notice> {
        let seen = Observation { action: self.action?, reading: self.steady.reading(self.healthy) };
        self.has_judged |= seen.reading.known != 0;
        let is_whole = self.judged.is_some_and(|last| last.lagging == 0);
        self.onset.take_if(|onset| is_whole && time > onset.time + self.steady.longest_wait());
        let (surprise, unhealthy) =
            (seen.reading.unlike(self.expected), seen.reading.unlike(self.healthy));
        if let Some(time) = self.steady.since(surprise).filter(|_| self.onset.is_none()) {
            self.onset = Some(Onset { time, before: self.explanations.clone(), is_raised: false });
        }
        let lagging = self.onset.as_ref().map_or(0, |onset| self.steady.lagging(onset.time, time));
        if self.judged.replace(Sighting { seen, lagging }) == Some(Sighting { seen, lagging }) {
            return None;
        }
        if surprise | unhealthy == 0 && self.alarm.is_none() && self.explanations.len() == 1 {
            return None;
        }
        let before = self.onset.as_ref().map_or(&self.explanations, |onset| &onset.before);
        let now = self.explainer.after(&self.rig, before, Sighting { seen, lagging });
        let (old, new) = (
            std::mem::replace(&mut self.explanations, now).swap_remove(0).0,
            &self.explanations[0].0,
        );
        let has_new_fault = !new.is_within(&old);
        for gone in old.singles().filter(|fault| !has_new_fault && !fault.is_within(new)) {
            *self.recoveries.entry(gone).or_default() += 1;
        }
        self.expect(seen.action);
        match unhealthy {
            0 => self.clear(seen),
            _ => self.raise(time, seen, unhealthy | surprise, has_new_fault && surprise != 0),
        }
    }

    fn clear(&mut self, seen: Observation) -> Option<Notice> {
        self.alarm.take_if(|(_, sensors)| *sensors & !seen.reading.known == 0)?;
        // That one fault has come to cover another up exactly is not worth remembering.
        let is_hidden = |case: &Case| case.singles().all(|fault| fault.explains(&self.rig, seen));
        let mut left = std::mem::take(&mut self.explanations);
        left.retain(|(case, _)| is_hidden(case));
        (self.explanations, self.onset) = (if left.is_empty() { no_fault() } else { left }, None);
        self.expect(seen.action);
        Some(Notice::Cleared)
    }

    fn raise(
        &mut self,
        time: f64,
        seen: Observation,
        sensors: SensorSet,
        is_news: bool,
    ) -> Option<Notice> {
        // It has recovered, and slow sensors have yet to show that.
        if self.explanations[0].0 == Case::default() {
            return None;
        }
        let is_revision = self.onset.as_ref().is_some_and(|onset| onset.is_raised);
        let earlier = self.alarm.take().filter(|_| is_revision || !is_news);
        self.onset.iter_mut().for_each(|onset| onset.is_raised |= earlier.is_none());
        // A sensor that is settling has not read well yet.
        let unheard = earlier.as_ref().map_or(0, |(_, own)| own & !seen.reading.known);
        let since = self.onset.as_ref().map(|onset| onset.time).or(self.steady.since(sensors));
        let fresh =
            Alarm { time, since: since.unwrap_or(time), ..self.describe(seen, sensors | unheard) };
        let (alarm, notice) = match earlier {
            None => (fresh.clone(), Some(Notice::Raised(fresh))),
            Some((old, _)) => {
                let alarm = Alarm { time: old.time, since: old.since, ..fresh };
                let is_other = !alarm.repeats(&old)
                    || alarm.sensors != old.sensors
                    || alarm.explanations != old.explanations
                    || alarm.hazards != old.hazards;
                (alarm.clone(), is_other.then_some(Notice::Revised(alarm)))
            }
        };
        self.alarm = Some((alarm, sensors | unheard));
        notice
    }

    fn describe(&self, seen: Observation, sensors: SensorSet) -> Alarm {
        let (rig, action) = (&self.rig, seen.action);
        let in_doubt = self.explanations[0].0.in_doubt();
        let fitting = in_doubt.map(|case| Hazards::shown_in(rig, &case, seen));
        let explanation = |(case, probability): &(Case, f64)| Explanation {
            faults: case.by_name(rig),
            // Rounded, so that an alarm is not revised for a rounding error.
            probability: (probability * 1e9).round() / 1e9,
        };
        let keeps_returning = |fault: Case| self.recoveries.get(&fault) >= Some(&RETURNS);
        Alarm {
            closed: rig.closed_names(action),
            sensors: bits(sensors).map(|sensor| rig.sensors[sensor].name.clone()).collect(),
            explanations: self.explanations.iter().take(MOST_LISTED).map(explanation).collect(),
            intermittent: self.explanations[0].0.singles().any(keeps_returning),
            breach: self.breach(action),
            hazards: fitting.fold(Hazards::NONE, Hazards::and),
            ..Alarm::default()
        }
    }

    /// An interlock that the action breaks with a chance that the gate would not have accepted.
    fn breach(&self, action: Action) -> Option<String> {
        let rig = &self.rig;
        let broken = self.explanations.iter().filter_map(|(case, chance)| {
            let own = rig.breach(action, &case.state)?;
            Some((rig.interlocks.iter().position(|other| std::ptr::eq(own, other))?, *chance))
        });
        let broken: Vec<(usize, f64)> = broken.collect();
        rig.limits.iter().find_map(|limit| {
            let mut covered = broken.iter().filter(|(place, _)| limit.interlocks.contains(place));
            let risk = covered.clone().map(|(_, chance)| chance).sum();
            let (place, _) = covered.next().filter(|_| !limit.accepts(risk))?;
            Some(rig.interlock_name(&rig.interlocks[*place]))
        })
    }
}
