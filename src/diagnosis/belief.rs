//! The pairs of state and sensor mode that fit everything observed, in factored form.

use std::sync::Arc;

use super::catalog::ALWAYS_LOW;
use super::model::{Model, Wide};
use super::modes::{Modes, Odds};
use super::split::Split;
use super::weights::Weights;
use crate::rig::{
    Action, Case, EachHazard, FaultId, Flow, Hazards, Move, Observation, Reading, SensorPriors,
    SensorSet, State, Watches,
};

#[derive(Clone)]
pub struct Belief {
    pub(super) model: Arc<Model>,
    pub(super) cohorts: Vec<Cohort>,
    /// The candidate classes, cohort by cohort.
    pub(super) classes: Vec<u32>,
    /// Absent in the paper's setting, where a mode is possible or not, and the cohorts say which.
    pub(super) weights: Option<Weights>,
    /// U: the prior of the states that are not ruled out.
    pub(super) mass: f64,
    /// E: the prior of the surviving pairs.
    pub(super) evidence: f64,
    pub(super) ln_evidence: f64,
    /// The hazards that, as the only fault and with honest sensors, fit every reading, and the rare ones
    /// that no sensor has shown absent.
    pub(super) lone_faults: Hazards,
    /// Those that do so with at most one glitch.
    pub(super) near_faults: Hazards,
}

/// Classes that have read alike so far and so have the same sensor modes left.
#[derive(Clone)]
pub(super) struct Cohort {
    pub modes: Modes,
    pub profile: u32,
    /// Its row of the belief's weights, which then stand in for `modes`.
    pub row: u32,
    pub start: u32,
    pub end: u32,
    /// What turns a member's prior into its posterior.
    pub scale: f64,
}

/// With glitches no state is ruled out, and those with at least this posterior are the candidates.
const LEAST_CANDIDATE: f64 = 1e-6;

/// Best first. Posteriors that differ only by rounding keep file order.
pub(super) fn rank(&(state, posterior): &(usize, f64)) -> impl Ord + use<> {
    (std::cmp::Reverse((posterior.to_bits() + (1 << 7)) >> 8), state)
}

impl Cohort {
    #[inline]
    fn odds<'a>(&self, model: &'a Model, weights: Option<&'a Weights>, sensor: usize) -> &'a Odds {
        match weights {
            None => model.odds(self.profile, &self.modes, sensor),
            Some(weights) => weights.odds(self.row, sensor),
        }
    }
}

impl Belief {
    pub fn prior(model: &Arc<Model>) -> Self {
        let profile_of = |class: &u32| model.class_profiles[*class as usize];
        let mut classes = model.classes();
        classes.sort_by_key(profile_of);
        let mut end = 0;
        let cohort = |members: &[u32]| {
            let (profile, start) = (profile_of(&members[0]), end);
            end += members.len() as u32;
            Cohort {
                modes: model.prior_modes(profile),
                profile,
                row: profile,
                start,
                end,
                scale: 0.0,
            }
        };
        let cohorts = classes.chunk_by(|a, b| profile_of(a) == profile_of(b)).map(cohort).collect();
        let rig = &model.rig;
        let weights = (!rig.is_plain())
            .then(|| Weights::prior(rig, model.profiles.iter().map(|rules| &**rules)));
        let lone = Hazards::listed(rig).shared_with(model.left_open_by_measurements());
        Self::weighed(model, cohorts, classes, weights, [lone; 2])
    }

    pub fn after_all(&self, seen: &[Observation]) -> Self {
        seen.iter().fold(self.clone(), |belief, seen| belief.after(*seen))
    }

    pub fn after(&self, Observation { action, reading }: Observation) -> Self {
        let split = self.model.split(action);
        self.refined(
            &split,
            &self.sorted_by(&split, reading.known),
            reading,
            self.hazards_under(action).as_ref(),
        )
    }

    /// The same, if every state also had these faults. The model must be [unmerged](Model::unmerged).
    pub fn after_assuming(
        &self,
        Observation { action, reading }: Observation,
        assumed: &State,
    ) -> Self {
        let split = self.model.split_assuming(action, assumed);
        self.refined(&split, &self.sorted_by(&split, reading.known), reading, None)
    }

    /// `None` where no hazard is left to follow.
    pub(super) fn hazards_under(&self, action: Action) -> Option<EachHazard<'_>> {
        (!self.near_faults.is_empty()).then(|| EachHazard::alone(&self.model.rig, action))
    }

    /// What a reading leaves of the lone faults, and of the near ones.
    pub(super) fn lone_after(
        &self,
        reading: Reading,
        hazards: Option<&EachHazard>,
    ) -> [Hazards; 2] {
        let [exactly, nearly] =
            hazards.map_or([Hazards::NONE; 2], |each| each.left_open_by(reading));
        let near = self.near_faults.shared_with(exactly).and(self.lone_faults.shared_with(nearly));
        [self.lone_faults.shared_with(exactly), near]
    }

    /// The candidates with their healthy readings, equal readings together within each cohort.
    pub(super) fn sorted_by(&self, split: &Split, known: SensorSet) -> Vec<(SensorSet, u32)> {
        let read = |&class: &u32| match self.weights {
            None => (split.reading(class) & known, class),
            Some(_) => (split.ids[class as usize].into(), class),
        };
        let mut sorted: Vec<_> = self.classes.iter().map(read).collect();
        for cohort in &self.cohorts {
            sorted[cohort.start as usize..cohort.end as usize].sort_unstable();
        }
        sorted
    }

    pub(super) fn refined(
        &self,
        split: &Split,
        sorted: &[(SensorSet, u32)],
        reading: Reading,
        hazards: Option<&EachHazard>,
    ) -> Self {
        let (mut cohorts, mut classes) = (Vec::new(), Vec::new());
        let mut update =
            self.weights.as_ref().map(|weights| weights.update(&self.model.rig, reading));
        for cohort in &self.cohorts {
            let members = &sorted[cohort.start as usize..cohort.end as usize];
            for alike in members.chunk_by(|a, b| a.0 == b.0) {
                let survivor = match &mut update {
                    None => cohort
                        .modes
                        .after(alike[0].0, reading)
                        .map(|modes| Cohort { modes, ..*cohort }),
                    Some(update) => update
                        .row(cohort.row, split.signals(alike[0].1))
                        .map(|row| Cohort { row, ..*cohort }),
                };
                if let Some(survivor) = survivor {
                    let start = classes.len() as u32;
                    classes.extend(alike.iter().map(|(_, class)| class));
                    cohorts.push(Cohort { start, end: classes.len() as u32, ..survivor });
                }
            }
        }
        Self::weighed(
            &self.model,
            cohorts,
            classes,
            update.map(|update| update.after),
            self.lone_after(reading, hazards),
        )
    }

    fn weighed(
        model: &Arc<Model>,
        mut cohorts: Vec<Cohort>,
        classes: Vec<u32>,
        weights: Option<Weights>,
        [lone_faults, near_faults]: [Hazards; 2],
    ) -> Self {
        let mut best = f64::NEG_INFINITY;
        for cohort in &mut cohorts {
            let ln_mass = |sensor| cohort.odds(model, weights.as_ref(), sensor).ln_mass;
            cohort.scale = (0..model.rig.sensors.len()).map(ln_mass).sum();
            best = best.max(cohort.scale);
        }
        let (mut mass, mut total) = (0.0, 0.0);
        for cohort in &mut cohorts {
            let members = &classes[cohort.start as usize..cohort.end as usize];
            let prior: f64 = members.iter().map(|&class| model.class_priors[class as usize]).sum();
            cohort.scale = (cohort.scale - best).exp();
            mass += prior;
            total += prior * cohort.scale;
        }
        cohorts.iter_mut().for_each(|cohort| cohort.scale /= total);
        let (evidence, ln_evidence) = (total * best.exp(), total.ln() + best);
        Self {
            model: model.clone(),
            cohorts,
            classes,
            weights,
            mass,
            evidence,
            ln_evidence,
            lone_faults,
            near_faults,
        }
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// Whether no state fits the observations.
    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    pub(super) fn members(&self, cohort: &Cohort) -> &[u32] {
        &self.classes[cohort.start as usize..cohort.end as usize]
    }

    #[inline]
    pub(super) fn odds(&self, cohort: &Cohort, sensor: usize) -> &Odds {
        cohort.odds(&self.model, self.weights.as_ref(), sensor)
    }

    /// Each candidate class with its cohort.
    pub(super) fn each_class(&self) -> impl Iterator<Item = (&Cohort, u32)> {
        self.cohorts.iter().flat_map(|c| self.members(c).iter().map(move |&class| (c, class)))
    }

    /// Each candidate class with its posterior, which is never quite 0.
    pub(super) fn posterior(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        self.each_class().map(|(cohort, class)| {
            let posterior = cohort.scale * self.model.class_priors[class as usize];
            (class, posterior.max(f64::MIN_POSITIVE))
        })
    }

    /// Each state that is not ruled out, with its posterior.
    pub fn states(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.each_class().flat_map(|(cohort, class)| {
            let states = self.model.members(class);
            states.map(|state| (state, cohort.scale * self.model.states.priors[state]))
        })
    }

    pub(super) fn is_candidate(&self, posterior: f64) -> bool {
        !self.model.rig.has_glitches() || posterior >= LEAST_CANDIDATE
    }

    /// Each candidate state with its posterior.
    pub fn candidates(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.states().filter(|(_, posterior)| self.is_candidate(*posterior))
    }

    /// The likeliest state, with the likeliest mode of each sensor in it.
    pub fn likeliest_case(&self) -> Option<Case> {
        let states = self.each_class().flat_map(|(cohort, class)| {
            self.model.members(class).map(move |state| (cohort, state))
        });
        let (cohort, state) = states.min_by_key(|&(cohort, state)| {
            rank(&(state, cohort.scale * self.model.states.priors[state]))
        })?;
        let fault = |sensor| {
            let modes = self.odds(cohort, sensor).modes;
            let mode = (0..modes.len()).rev().max_by(|a, b| modes[*a].total_cmp(&modes[*b]))?;
            Some((sensor, SensorPriors::MODES[mode]?))
        };
        let sensors = (0..self.model.rig.sensors.len()).filter_map(fault).collect();
        Some(Case { state: self.model.states.state(state), sensors })
    }

    /// The highest posterior of a group of states that no action tells apart.
    pub fn confidence(&self) -> f64 {
        let mut groups = vec![0.0; self.model.class_priors.len()];
        for (class, posterior) in self.posterior() {
            groups[self.model.group(class) as usize] += posterior;
        }
        groups.into_iter().fold(0.0, f64::max)
    }

    pub fn lone_faults(&self) -> Hazards {
        self.lone_faults
    }

    /// The posterior of each [`FaultId`].
    pub fn fault_chances(&self) -> Vec<f64> {
        let mut chances = vec![0.0; FaultId::PLACES * self.model.rig.components.len()];
        for (state, posterior) in self.states() {
            self.model.states.faults(state).for_each(|fault| chances[fault.index()] += posterior);
        }
        chances.into_iter().map(|chance| chance.min(1.0)).collect()
    }

    /// The sensors whose input changes in some candidate on the way between two actions. Levels
    /// count, not bits: a bus that goes from dead to proper is improper in between. And those that a
    /// closing joins to another dead bus, which may still hold a charge.
    pub fn disturbed(&self, from: Action, to: Action) -> SensorSet {
        let rig = &self.model.rig;
        let states: Vec<usize> = self.states().map(|(state, _)| state).collect();
        let mut flows = [(); 3].map(|()| Flow::new(rig));
        let mut disturbed = 0;
        for states in states.chunks(Wide::COUNT) {
            let block = self.model.block_of_states(states.iter().copied());
            for (flow, action) in
                flows.iter_mut().zip([from, Move { from, to }.waypoints(rig)[0], to])
            {
                block.solve(flow, action);
            }
            let [before, between, after] = &flows;
            let joined =
                after.dead_around(Move { from, to }.moved().without(from.without(rig.changeovers)));
            for (sensor, part) in rig.sensors.iter().enumerate() {
                let mut moved =
                    between.differs(before, part.watches) | between.differs(after, part.watches);
                if let Watches::Bus { bus, .. } = part.watches {
                    moved |= joined[bus];
                }
                disturbed |= u128::from((0..states.len()).any(|lane| moved.get(lane))) << sensor;
            }
        }
        disturbed
    }

    /// Whether it is proven that no sequence of allowed actions can remove another candidate:
    /// for each sensor, all candidates have the same set of possible columns.
    pub(super) fn nothing_left_to_remove(&self) -> bool {
        if self.model.rig.has_glitches() {
            return false;
        }
        let Some(catalog) = &self.model.catalog else {
            return self.classes.len() <= 1;
        };
        let sensors = self.model.rig.sensors.len();
        let possible = |(cohort, class): (&Cohort, u32), sensor: usize| {
            let column = catalog.columns[class as usize * sensors + sensor];
            let mut columns = match self.model.rig.three_valued() >> sensor & 1 == 1 {
                true => catalog.level_columns[column as usize],
                false => [column, column ^ 1, ALWAYS_LOW ^ 1, ALWAYS_LOW, 0, 0],
            };
            let modes = &self.odds(cohort, sensor).modes;
            // A mode that is gone repeats one that is left, which keeps the set the same.
            let filler = columns[modes.iter().position(|chance| *chance > 0.0).unwrap_or(0)];
            (0..6).filter(|&mode| modes[mode] == 0.0).for_each(|mode| columns[mode] = filler);
            columns
        };
        let mut all = self.each_class();
        let Some(first) = all.next() else { return true };
        all.all(|other| {
            (0..sensors).all(|sensor| {
                let (a, b) = (possible(first, sensor), possible(other, sensor));
                a.iter().all(|column| b.contains(column))
                    && b.iter().all(|column| a.contains(column))
            })
        })
    }
}
