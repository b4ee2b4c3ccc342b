//! A belief in terms of names, as it is printed, stored and sent.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::advice::CheckNext;
use super::belief::{Belief, rank};
use super::conflict::{self, Misfit};
use super::contradiction::Contradiction;
use super::knowledge::Knowledge;
use super::planner::Diagnosis;
use super::story::Story;
use crate::rig::{Case, Change, FaultId, Hazards, Kind, SensorPriors, State, bits};
use crate::text;

/// A part is worth a mention from this posterior of a fault.
pub const SUSPECT: f64 = 0.1;
/// Below this chance, a finding says "probably".
pub const SURE: f64 = 0.9;

/// Part to fault mode. Healthy parts are absent.
pub type Faults = IndexMap<String, String>;

/// Part to mode to posterior.
pub type Posteriors = IndexMap<String, IndexMap<String, f64>>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub reward: f64,
    pub candidate_count: usize,
    /// Best first.
    pub candidates: Vec<Candidate>,
    /// Each sensor's posterior of `healthy` and of each fault it can have.
    pub sensors: Posteriors,
    /// The same for each component that can fail.
    pub components: Posteriors,
    /// The components that are faulty in every candidate.
    pub certain: Vec<String>,
    /// How many states no action tells from the best candidate. Absent where that is not known.
    pub lookalikes: Option<usize>,
    /// The likeliest few of those.
    pub top_lookalikes: Vec<Faults>,
    /// When no state fits: smallest sets of readings without which one would.
    pub conflicts: Vec<Vec<Misfit>>,
    /// The readings that the best candidate takes for glitches.
    #[serde(default)]
    pub glitches: Vec<Misfit>,
    /// Where the circuit seems healthy: the single faults that would have read the same.
    #[serde(default)]
    pub untested: Vec<Faults>,
    /// The step after which the rig seems to have changed. The look is 0.
    #[serde(default)]
    pub changed_after: Option<usize>,
    /// What a person has established, and the readings that go against it.
    #[serde(default)]
    pub contradiction: Option<Contradiction>,
    /// Absent where the verdict is decided, and while a run goes on.
    #[serde(default)]
    pub check_next: Option<CheckNext>,
    /// The components whose `stuck_closed` is a short, and no weld.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub diodes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub faults: Faults,
    pub probability: f64,
}

/// "GL dead + K3 stuck_closed", or "no fault".
pub fn describe(faults: &Faults) -> String {
    if faults.is_empty() {
        return "no fault".into();
    }
    text::join(faults.iter().map(|(part, mode)| format!("{part} {mode}")), " + ")
}

pub fn fault_chance(modes: &IndexMap<String, f64>) -> f64 {
    modes.iter().filter(|(mode, _)| *mode != "healthy").fold(0.0, |sum, (_, chance)| sum + chance)
}

/// A state's place in the verdict's list of candidates, from 1.
pub fn rank_of(belief: &Belief, wanted: &State) -> Option<usize> {
    let states = &belief.model.states;
    let is_wanted = |state: usize| {
        states.faults(state).all(|fault| wanted.has(fault))
            && states.faults(state).count() == wanted.faults().len()
    };
    let own = rank(&belief.candidates().find(|(state, _)| is_wanted(*state))?);
    Some(1 + belief.candidates().filter(|other| rank(other) < own).count())
}

/// The `most` likeliest.
pub(super) fn best(mut states: Vec<(usize, f64)>, most: usize) -> Vec<(usize, f64)> {
    if states.len() > most {
        states.select_nth_unstable_by_key(most, rank);
        states.truncate(most);
    }
    states.sort_unstable_by_key(rank);
    states
}

impl Verdict {
    /// How many candidates are listed unless all are asked for.
    pub const TOP: usize = 20;
    const TOP_LOOKALIKES: usize = 5;

    pub fn is_consistent(&self) -> bool {
        self.candidate_count > 0 && self.conflicts.is_empty()
    }

    /// The posterior of one mode of a component or sensor.
    pub fn chance(&self, part: &str, mode: &str) -> f64 {
        let modes = self.components.get(part).or(self.sensors.get(part));
        modes.and_then(|modes| modes.get(mode)).copied().unwrap_or(0.0)
    }

    /// The parts that it holds at fault, or that could be in the place of one, each with its chance.
    /// A part that another fault merely hides keeps its prior, and is not among them.
    pub fn suspected(&self) -> impl Iterator<Item = (&str, f64)> {
        let best = self.candidates.first().map(|best| &best.faults);
        let is_hidden = move |part: &String| {
            let is_added = |faults: &Faults| {
                best.is_some_and(|best| {
                    best.len() < faults.len() && best.keys().all(|own| faults.contains_key(own))
                })
            };
            let with =
                self.candidates.iter().map(|c| &c.faults).find(|faults| faults.contains_key(part));
            with.is_some_and(|faults| {
                is_added(faults) && best.is_some_and(|best| !best.contains_key(part))
            })
        };
        let parts = self.components.iter().chain(&self.sensors).filter(|_| self.is_consistent());
        let chances = parts.map(|(part, modes)| (part, fault_chance(modes)));
        let counts = move |(part, chance): &(&String, f64)| {
            *chance >= if is_hidden(part) { 3.0 * SUSPECT } else { SUSPECT }
        };
        chances.filter(counts).map(|(part, chance)| (part.as_str(), chance))
    }

    pub fn most_listed(all: bool) -> usize {
        if all { usize::MAX } else { Self::TOP }
    }

    /// For a run that has stopped. One that stopped `inconsistent` has its glitches as the conflict,
    /// also where they were better explained by a change that it then could not prove.
    pub fn concluding(
        diagnosis: &Diagnosis,
        most_candidates: usize,
        is_inconsistent: bool,
    ) -> Self {
        let mut verdict = Self::of(diagnosis, most_candidates);
        if is_inconsistent && verdict.is_consistent() {
            verdict.conflicts.push(verdict.glitches.clone());
        }
        verdict.contradiction = Contradiction::of(diagnosis);
        verdict
    }

    pub fn of(diagnosis: &Diagnosis, most_candidates: usize) -> Self {
        let belief = diagnosis.belief();
        let (model, rig) = (&belief.model, &belief.model.rig);
        let (_, seen) = diagnosis.before_and_since();
        let Some(story) = Story::of(belief, seen) else {
            return Self {
                reward: 1.0,
                conflicts: conflict::smallest(diagnosis),
                ..Self::default()
            };
        };
        let misfits = story
            .misfits
            .iter()
            .enumerate()
            .flat_map(|(place, sensors)| bits(*sensors).map(move |sensor| (place, sensor)));
        let glitches: Vec<Misfit> =
            misfits.filter_map(|(place, sensor)| Misfit::of(diagnosis, place, sensor)).collect();
        let added = |case: Case| {
            case.by_name(rig)
                .into_iter()
                .filter(|(part, _)| !story.case.by_name(rig).contains_key(part))
                .collect()
        };
        let faults = |state| model.states.state(state).by_name(rig);
        let mut ranked = best(belief.states().collect(), most_candidates.max(1));
        // Among a million states, even the best may be below the least posterior of a candidate.
        ranked.truncate(belief.candidate_count().max(1));
        let lookalikes = model.catalog.as_ref().map(|_| belief.lookalikes_of(ranked[0].0));
        let (components, certain) = belief.component_posteriors();
        Self {
            reward: (1.0 - belief.mass()).max(0.0),
            candidate_count: belief.candidate_count().max(1),
            candidates: (ranked.iter())
                .map(|&(state, p)| Candidate { faults: faults(state), probability: p.min(1.0) })
                .collect(),
            sensors: belief.sensor_posteriors(),
            components,
            certain,
            lookalikes: lookalikes.as_ref().map(Vec::len),
            top_lookalikes: (best(lookalikes.unwrap_or_default(), Self::TOP_LOOKALIKES).iter())
                .map(|&(state, _)| faults(state))
                .collect(),
            conflicts: if story.is_believable() { Vec::new() } else { vec![glitches.clone()] },
            glitches,
            untested: story.untested(Hazards::NONE).into_iter().map(added).collect(),
            changed_after: diagnosis.changed_after(),
            contradiction: None,
            check_next: None,
            diodes: rig
                .components
                .iter()
                .filter(|part| part.kind == Kind::Diode)
                .map(|part| part.name.clone())
                .collect(),
        }
    }
}

impl Belief {
    /// Among the likeliest candidates, the first in which the change breaks an interlock: its
    /// hazards in words, and that interlock.
    pub fn likeliest_breach(&self, change: Change, assumed: &State) -> Option<(String, String)> {
        let rig = &self.model.rig;
        best(self.states().collect(), 1000).into_iter().find_map(|(state, _)| {
            let state = self.model.states.state(state).and(assumed);
            let interlock = rig.interlock_name(rig.broken_by(change, &state)?);
            let hazards: State = Hazards::of(rig, state.faults()).faults(rig).collect();
            Some((describe(&hazards.by_name(rig)), interlock))
        })
    }

    pub(super) fn lookalikes_of(&self, state: usize) -> Vec<(usize, f64)> {
        let model = &self.model;
        let own = self.classes.iter().find(|&&class| model.members(class).any(|s| s == state));
        let group = own.map(|&class| model.group(class));
        let alike = self.each_class().filter(|(_, class)| Some(model.group(*class)) == group);
        alike
            .flat_map(|(cohort, class)| {
                model.members(class).map(|s| (s, cohort.scale * model.states.priors[s]))
            })
            .filter(|(other, posterior)| *other != state && self.is_candidate(*posterior))
            .collect()
    }

    fn component_posteriors(&self) -> (Posteriors, Vec<String>) {
        let rig = &self.model.without_facts().rig;
        let mut posteriors = vec![0.0; FaultId::PLACES * rig.components.len()];
        let mut faulty_in = vec![0; rig.components.len()];
        for (state, posterior) in self.states() {
            for fault in self.model.states.faults(state) {
                posteriors[fault.index()] += posterior;
                faulty_in[fault.component()] += usize::from(self.is_candidate(posterior));
            }
        }
        let (mut all, mut certain) = (Posteriors::new(), Vec::new());
        let candidates = self.candidate_count();
        for (index, part) in rig.components.iter().enumerate().filter(|(_, p)| !p.faults.is_empty())
        {
            let of = |fault| posteriors[FaultId::new(index, fault).index()].min(1.0);
            let mut healthy = 1.0 - part.faults.iter().map(|(fault, _)| of(*fault)).sum::<f64>();
            if faulty_in[index] == candidates.max(1) {
                certain.push(part.name.clone());
                healthy *= f64::from(rig.has_glitches());
            }
            let mut modes = IndexMap::from([("healthy".to_owned(), healthy.max(0.0))]);
            modes
                .extend(part.faults.iter().map(|(fault, _)| (fault.name().to_owned(), of(*fault))));
            all.insert(part.name.clone(), modes);
        }
        (all, certain)
    }

    /// For each sensor, the posterior of each of its modes.
    pub(super) fn mode_chances(&self) -> Vec<[f64; 6]> {
        let mut posteriors = vec![[0.0; 6]; self.model.rig.sensors.len()];
        for cohort in &self.cohorts {
            let priors = self.members(cohort).iter().map(|&c| self.model.class_priors[c as usize]);
            let weight = cohort.scale * priors.sum::<f64>();
            for (sensor, sums) in posteriors.iter_mut().enumerate() {
                sums.iter_mut()
                    .zip(self.odds(cohort, sensor).modes)
                    .for_each(|(sum, p)| *sum += weight * p);
            }
        }
        posteriors
    }

    fn sensor_posteriors(&self) -> Posteriors {
        let sensors = &self.model.without_facts().rig.sensors;
        let named = sensors.iter().zip(self.mode_chances()).map(|(sensor, posteriors)| {
            let modes = (SensorPriors::MODES.into_iter().zip(posteriors))
                .filter(|(mode, _)| mode.is_none() || sensor.can_be(*mode))
                .map(|(mode, p)| {
                    (mode.map_or("healthy", |fault| fault.name()).to_owned(), p.min(1.0))
                });
            (sensor.name.clone(), modes.collect())
        });
        named.collect()
    }
}
