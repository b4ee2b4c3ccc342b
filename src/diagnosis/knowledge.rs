//! What a policy needs from a belief, be it about a rig or about a table of objects.

use super::belief::Belief;
use super::gain::Scorer;
use super::mixture::Mixture;
use super::split::{Score, Split};
use super::weights::Weights;
use crate::rig::{Reading, SensorSet, Signals, bits};

/// Differences below this share are rounding error.
pub(super) const TIE: f64 = 1e-11;

/// One listed test (for a rig, one allowed action) as seen from a belief.
#[derive(Debug, Clone, Copy)]
pub struct Rating {
    pub test: usize,
    pub gain: f64,
    /// The chance that two surviving cases give the same outcome.
    pub overlap: f64,
    pub informative: bool,
    pub risk: f64,
    /// Whether the risk is acceptable.
    pub safe: bool,
    /// Tests with the same value here always give the same outcome.
    pub twin: usize,
    /// How many it takes to get there.
    pub steps: usize,
    /// Above 0 while the gain is only an upper limit: the steps that the true one would take.
    pub work_left: f64,
}

impl Rating {
    pub fn gain_per_step(&self) -> f64 {
        self.gain / self.steps as f64
    }

    pub fn is_useful(&self) -> bool {
        self.informative && self.safe
    }
}

/// The cases (pairs of a state and a sensor mode, or objects) that are still possible.
pub trait Knowledge: Clone + Send + Sync {
    /// U: the prior of the candidates.
    fn mass(&self) -> f64;
    /// E: the prior of the surviving cases.
    fn evidence(&self) -> f64;
    fn candidate_count(&self) -> usize;
    /// Calls `visit` with each candidate, its posterior and its number of surviving cases.
    fn each_candidate(&self, visit: impl FnMut(usize, f64, f64));
    /// The sum over the surviving cases of their candidate's prior.
    fn case_mass(&self) -> f64;
    /// Whether no sequence of tests can remove another candidate.
    fn is_exhausted(&self) -> bool;
    /// Whether a test can ever be too risky.
    fn can_be_unsafe(&self) -> bool;
    /// About how many bytes it takes.
    fn footprint(&self) -> usize;
    /// Equal for equal sets of cases, however they were reached.
    fn fingerprint(&self) -> u128;
    /// Every test in order, or `None` where they are too many to list or to rate.
    fn ratings(&self) -> Option<Vec<Rating>>;
    /// The belief after each possible outcome of a test, or `None` if there are more than `most`.
    fn outcomes(&self, test: usize, most: usize) -> Option<Vec<(u128, Self)>>;
    /// What it costs to go from one test, or from the start, to another.
    fn movements(&self, from: Option<usize>, to: usize) -> u32;
}

/// The greatest gain per step; among ties the least overlap, the fewest steps and `movements`, then the first.
pub fn greedy<'r>(
    options: impl Iterator<Item = &'r Rating> + Clone,
    mass: f64,
    movements: impl Fn(usize) -> u32,
) -> Option<&'r Rating> {
    let best_gain = options.clone().map(Rating::gain_per_step).fold(0.0, f64::max);
    let tied = options.filter(|rating| rating.gain_per_step() >= best_gain - TIE * mass);
    let least = tied.clone().map(|rating| rating.overlap).fold(f64::INFINITY, f64::min);
    let tied = tied.filter(|rating| rating.overlap <= least * (1.0 + TIE));
    tied.min_by_key(|rating| (rating.steps, movements(rating.test), rating.test))
}

/// With the score of each one's split.
pub(super) fn scored(mut ratings: Vec<Rating>, scores: &[Score]) -> Vec<Rating> {
    for rating in &mut ratings {
        let Score { gain, overlap, informative } = scores[rating.twin];
        *rating = Rating { gain, overlap, informative, ..*rating };
    }
    ratings
}

/// A well-mixed 128-bit hash, fixed so that results never depend on the run.
pub fn scramble(value: u128) -> u128 {
    const ODD: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
    let round = |x: u128| (x ^ x >> 67).wrapping_mul(ODD);
    let mixed = round(round(round(value.wrapping_add(ODD))));
    mixed ^ mixed >> 64
}

impl Belief {
    /// [`Knowledge::ratings`] when only the `heard` sensors give readings.
    pub(super) fn ratings_by(&self, heard: SensorSet) -> Option<Vec<Rating>> {
        let splits: Vec<&Split> = self.model.catalog.as_ref()?.splits.iter().collect();
        let scores = self.score_all(&splits, heard)?;
        Some(scored(self.unscored()?, &scores))
    }

    /// Each action's rating, as far as its risk goes.
    pub(super) fn unscored(&self) -> Option<Vec<Rating>> {
        let (catalog, limits) = (self.model.catalog.as_ref()?, &self.model.rig.limits);
        let risks: Vec<_> =
            (0..limits.len()).map(|limit| catalog.risks(limit, self.posterior())).collect();
        let is_safe = |test: usize| {
            catalog.breaking[test].shared_with(self.lone_faults).is_empty()
                && limits.iter().zip(&risks).all(|(limit, risks)| limit.accepts(risks[test]))
        };
        let rate = |(test, &risk): (usize, &f64)| {
            let twin = catalog.split_ids[test] as usize;
            let safe = catalog.actions[test] == self.model.rig.rest || is_safe(test);
            Rating {
                test,
                gain: 0.0,
                overlap: 1.0,
                informative: false,
                risk,
                safe,
                twin,
                steps: 1,
                work_left: 0.0,
            }
        };
        Some(risks[0].iter().enumerate().map(rate).collect())
    }

    fn mode_count(&self, cohort: &super::belief::Cohort) -> f64 {
        let undecided = if self.weights.is_none() {
            cohort.modes.undecided()
        } else {
            self.model.rig.all_sensors()
        };
        bits(undecided).map(|sensor| self.odds(cohort, sensor).possible().count() as f64).product()
    }
}

impl Knowledge for Belief {
    fn mass(&self) -> f64 {
        match self.model.rig.has_glitches() {
            true => self.candidates().map(|(state, _)| self.model.states.priors[state]).sum(),
            false => self.mass,
        }
    }

    fn evidence(&self) -> f64 {
        self.evidence
    }

    fn candidate_count(&self) -> usize {
        match self.model.rig.has_glitches() {
            true => self.candidates().count(),
            false => self.classes.iter().map(|&class| self.model.members(class).len()).sum(),
        }
    }

    fn each_candidate(&self, mut visit: impl FnMut(usize, f64, f64)) {
        for cohort in &self.cohorts {
            let cases = self.mode_count(cohort);
            for state in self.members(cohort).iter().flat_map(|&class| self.model.members(class)) {
                visit(state, cohort.scale * self.model.states.priors[state], cases);
            }
        }
    }

    fn case_mass(&self) -> f64 {
        let prior = |&class: &u32| self.model.class_priors[class as usize];
        let mass =
            |cohort| self.mode_count(cohort) * self.members(cohort).iter().map(prior).sum::<f64>();
        self.cohorts.iter().map(mass).sum()
    }

    fn is_exhausted(&self) -> bool {
        self.nothing_left_to_remove()
    }

    fn can_be_unsafe(&self) -> bool {
        !self.model.rig.interlocks.is_empty()
    }

    fn footprint(&self) -> usize {
        size_of_val(&*self.cohorts)
            + size_of_val(&*self.classes)
            + self.weights.as_ref().map_or(0, Weights::footprint)
    }

    fn fingerprint(&self) -> u128 {
        // A sum, so that it does not matter how the classes fell into cohorts.
        let lone =
            self.lone_faults.0.0.into_iter().fold(0, |all, word| scramble(all ^ u128::from(word)));
        self.cohorts.iter().fold(lone, |all: u128, cohort| {
            let possible =
                |sensor| self.odds(cohort, sensor).possible().fold(0, |set, mode| set | 1 << mode);
            let mix = |hash, set| scramble(hash ^ set);
            let modes = match self.weights {
                None => cohort.modes.sets().into_iter().fold(0, mix),
                Some(_) => bits(self.model.rig.all_sensors()).map(possible).fold(0, mix),
            };
            let members =
                self.members(cohort).iter().map(|&class| scramble(modes ^ u128::from(class)));
            members.fold(all, u128::wrapping_add)
        })
    }

    fn ratings(&self) -> Option<Vec<Rating>> {
        self.ratings_by(self.model.rig.all_sensors())
    }

    fn outcomes(&self, test: usize, most: usize) -> Option<Vec<(u128, Self)>> {
        let catalog = self.model.catalog.as_ref()?;
        let (split, hazards) = (catalog.split(test), self.hazards_under(catalog.actions[test]));
        let known = self.model.rig.all_sensors();
        let readings = match self.weights {
            None => Scorer::new(self, known)
                .possible_readings(split, most)?
                .into_iter()
                .map(|high| Signals { high, improper: 0 })
                .collect(),
            Some(_) => Mixture::new(self, known)
                .likely_readings(split, 0.0)
                .filter(|all| all.len() <= most)?,
        };
        let sorted = self.sorted_by(split, known);
        // Level sensors are listed only where there are few, so both sets fit.
        let outcome = |signals: Signals| {
            (
                signals.high | signals.improper << 64,
                self.refined(split, &sorted, Reading::of_signals(known, signals), hazards.as_ref()),
            )
        };
        Some(readings.into_iter().map(outcome).collect())
    }

    fn movements(&self, from: Option<usize>, to: usize) -> u32 {
        let actions = self.model.actions().unwrap_or_default();
        let action = |test: Option<usize>| test.and_then(|t| actions.get(t)).copied();
        let [from, to] = [from, Some(to)].map(|test| action(test).unwrap_or(self.model.rig.rest));
        from.movements_to(to)
    }
}
