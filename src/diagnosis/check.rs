//! The one check by hand that would tell most, once switching has told what it can.

use super::planner::Diagnosis;
use super::question::Question;
use super::search::Bounds;
use super::terms::{Choice, Decision, Purpose, Stop};
use super::verdict::SUSPECT;
use crate::rig::{Action, Case, Fact, FaultId, Flow, Hazards, Level, Rig, SensorPriors};

const USUALLY_SURE: f64 = 0.99;
/// A touch of a meter is so much less work that it may tell only this share of an inspection.
const WORTH_MEASURING: f64 = 1.0 / 3.0;
/// Of measurements that tell about the same, the one with the least of the rig energised is taken.
const ABOUT_THE_SAME: f64 = 0.9;
const MOST_ACTIONS: usize = 4096;
/// Actions to seek a safe way to, and parts whose inspection is tried out.
const MOST_TRIED: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Check {
    Measure {
        action: Action,
        bus: usize,
    },
    /// These two with the rig at rest.
    Component(usize),
    Sensor(usize),
}

impl Check {
    /// All that it could find.
    pub fn outcomes(self, rig: &Rig) -> Vec<Fact> {
        match self {
            Self::Measure { action, bus } => {
                Level::ALL.map(|level| Fact::Measured { action, bus, level: level.into() }).into()
            }
            Self::Component(component) => {
                let faults = rig.components[component].kind.faults().iter().copied().map(Some);
                faults.chain([None]).map(|fault| Fact::Component { component, fault }).collect()
            }
            Self::Sensor(sensor) => {
                let modes = &SensorPriors::MODES[..=rig.sensors[sensor].faults().len()];
                modes.iter().map(|&fault| Fact::Sensor { sensor, fault }).collect()
            }
        }
    }

    /// What it would find on a rig with these faults.
    pub fn outcome_in(self, rig: &Rig, case: &Case) -> Fact {
        match self {
            Self::Measure { action, bus } => {
                let level = Flow::of(rig, action, &case.state).level(bus).into();
                Fact::Measured { action, bus, level }
            }
            Self::Component(component) => {
                let fault = case.state.faults().find(|id| id.component() == component);
                Fact::Component { component, fault: fault.map(|id| id.fault(rig)) }
            }
            Self::Sensor(sensor) => Fact::Sensor { sensor, fault: case.fault_of_sensor(sensor) },
        }
    }

    /// A bus that cannot be reached under one action cannot under another.
    fn is_among(self, declined: &[Self]) -> bool {
        declined.iter().any(|other| match (self, *other) {
            (Self::Measure { bus, .. }, Self::Measure { bus: other, .. }) => bus == other,
            (own, other) => own == other,
        })
    }
}

fn most_telling(checks: impl Iterator<Item = (Check, f64)>) -> Option<(Check, f64)> {
    checks.reduce(|best, next| if next.1 > best.1 * (1.0 + 1e-9) { next } else { best })
}

impl Diagnosis {
    /// For a diagnosis that has come to this `stop`, if it has. None of the `declined` ones.
    pub fn check_next(&self, stop: Option<Stop>, declined: &[Check]) -> Option<Check> {
        if stop == Some(Stop::Inconsistent) || !self.is_consistent() {
            return None;
        }
        let rig = &self.belief().model().rig;
        let telling = self.telling(&rig.test_points, declined);
        let may_unblock = |fact: Fact| {
            self.supposing(&[fact])
                .is_some_and(|(chance, after)| chance >= SUSPECT && after.goes_on())
        };
        let measurement = telling.filter(|check| matches!(check, Check::Measure { .. }));
        if stop != Some(Stop::Risk)
            || measurement.is_some_and(|own| own.outcomes(rig).into_iter().any(may_unblock))
        {
            return telling;
        }
        // With the faults named, what they hide is for the run after the repair.
        let has_fault = self.belief().likeliest_case().is_some_and(|case| !case.state.is_healthy());
        if has_fault && self.telling(&[], &[]).is_none() {
            return None;
        }
        self.unblocking(declined).or(telling)
    }

    /// The chance that these would be found, and the diagnosis then. `None` if they cannot be.
    pub(super) fn supposing(&self, facts: &[Fact]) -> Option<(f64, Self)> {
        let mut after = self.clone();
        after.learn(facts);
        let chance = (after.belief().ln_evidence - self.belief().ln_evidence).exp();
        (!after.belief().is_empty()).then_some((chance.min(1.0), after))
    }

    /// The check that tells most, if these were the test points.
    pub fn telling(&self, points: &[usize], declined: &[Check]) -> Option<Check> {
        let question = Question::of(self.belief(), self.goal.confidence.unwrap_or(USUALLY_SURE))?;
        let is_new = |(check, _): &(Check, f64)| !check.is_among(declined);
        let components = question.components().map(|(part, bits)| (Check::Component(part), bits));
        let sensors = question.sensors().map(|(sensor, bits)| (Check::Sensor(sensor), bits));
        let inspection = most_telling(components.chain(sensors).filter(is_new));
        let least = inspection.map_or(0.0, |(_, bits)| bits * WORTH_MEASURING);
        let is_open =
            |&&bus: &&usize| is_new(&(Check::Measure { action: self.current(), bus }, 0.0));
        let points: Vec<usize> = points.iter().filter(is_open).copied().collect();
        let measurement = (!points.is_empty()).then(|| self.measurement(&question, &points, least));
        measurement.flatten().or(inspection.map(|(check, _)| check))
    }

    /// One that tells at least so many bits, under an action that the gate would permit.
    fn measurement(&self, question: &Question, points: &[usize], least: f64) -> Option<Check> {
        let rig = &self.belief().model().rig;
        let listed = self.belief().model().actions().filter(|all| all.len() <= MOST_ACTIONS);
        let mut actions =
            listed.map_or_else(|| self.pared_actions(question, points), <[_]>::to_vec);
        // Nobody can be asked to measure within a `max_closed`.
        actions.retain(|action| action.shared_with(rig.timed()).is_empty());
        let mut rated = question.measurements(&actions, points);
        rated.retain(|(.., bits)| *bits >= least);
        // A hazard that is only said to be absent is no ground for a step with a person at the rig.
        let bounds = self.bounds();
        let caution = Bounds { feared: bounds.feared.and(self.on_trust), ..bounds };
        let caution = caution.caution(self.belief());
        let mut admitted = rustc_hash::FxHashMap::default();
        rated.retain(|(action, ..)| {
            *admitted.entry(*action).or_insert_with(|| caution.may_admit(*action))
        });
        let most = rated.iter().map(|(.., bits)| *bits).fold(0.0, f64::max);
        rated.sort_by_key(|&(action, _, bits)| {
            let rank = (bits / most).log(ABOUT_THE_SAME) as u32;
            (rank, rig.rest.movements_to(action), -(bits * 1e9) as i64)
        });
        let mut reached = rated.into_iter().take(MOST_TRIED);
        let (action, bus, _) = reached.find(|(action, ..)| {
            *action == self.current() || self.step_towards(*action).is_some()
        })?;
        Some(Check::Measure { action, bus })
    }

    /// Where not all can be rated: the run's own, and the most telling of those with one needless
    /// movement after another left out.
    fn pared_actions(&self, question: &Question, points: &[usize]) -> Vec<Action> {
        let rig = &self.belief().model().rig;
        let mut actions: Vec<Action> = self.observations().iter().map(|seen| seen.action).collect();
        actions.push(rig.rest);
        let told = |actions: &[Action], buses: &[usize]| {
            question.measurements(actions, buses).into_iter().max_by(|a, b| a.2.total_cmp(&b.2))
        };
        if let Some((mut action, bus, bits)) = told(&actions, points) {
            for contactor in rig.energised(action).closed() {
                let fewer = action.toggled(contactor);
                if told(&[fewer], &[bus]).is_some_and(|(.., left)| left >= bits * ABOUT_THE_SAME) {
                    action = fewer;
                }
            }
            actions.push(action);
        }
        actions
    }

    /// Whether a run that had stopped for risk would take another action.
    pub fn goes_on(&self) -> bool {
        match self.decide() {
            Decision::Act(Choice { purpose, .. }) => purpose != Purpose::Home,
            Decision::Stop(stop) => stop == Stop::Budget,
        }
    }

    /// The part that would have to be found sound for the gate to let the diagnosis go on.
    fn unblocking(&self, declined: &[Check]) -> Option<Check> {
        let (belief, rig) = (self.belief(), &self.belief().model().rig);
        let chances = belief.fault_chances();
        let is_feared = |id: &FaultId| {
            belief.near_faults.and(self.suspects).and(self.glimpsed).has(rig, *id)
                || chances[id.index()] > 0.0
        };
        let mut feared: Vec<_> = Hazards::all(rig).faults(rig).filter(is_feared).collect();
        // One that is as good as proven wants a repair, and no check.
        feared.retain(|id| chances[id.index()] < USUALLY_SURE);
        feared.sort_by(|a, b| {
            let key = |id: &FaultId| (self.suspects.has(rig, *id), chances[id.index()]);
            key(b).partial_cmp(&key(a)).unwrap_or(std::cmp::Ordering::Equal)
        });
        let parts: indexmap::IndexSet<usize> = feared.iter().map(|id| id.component()).collect();
        let parts = parts.into_iter().filter(|&part| !Check::Component(part).is_among(declined));
        let would_do = |parts: &[usize]| {
            let sound = parts.iter().map(|&component| Fact::Component { component, fault: None });
            let (_, after) = self.supposing(&sound.collect::<Vec<_>>())?;
            after.is_consistent().then(|| after.goes_on())
        };
        // Several may stand in the way. Then it is the last that was needed.
        let mut sound = Vec::new();
        for part in parts.take(MOST_TRIED) {
            sound.push(part);
            match would_do(&sound) {
                Some(true) => return Some(Check::Component(part)),
                Some(false) => {}
                None => _ = sound.pop(),
            }
        }
        None
    }
}
