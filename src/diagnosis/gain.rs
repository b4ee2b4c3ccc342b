//! The exact gain of an action in the paper's setting, by whichever of two equal forms is cheaper.

use std::array::from_fn;
use std::ops::BitOr;

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::belief::{Belief, Cohort};
use super::mixture::Mixture;
use super::pairs::Pairs;
use super::split::{Score, Split};
use crate::rig::{SensorSet, bits};

/// Up to this many sensors, it is quickest to visit every reading, possible or not.
const FEW_SENSORS: usize = 4;
/// That takes a table for each cohort.
const FEW_COHORTS: usize = 1024;
/// Up to this many sensors, readings index an array; beyond, a hash map.
const MAX_DENSE_SENSORS: usize = 16;
/// Bounds the hash map's memory.
const MAX_SPARSE_READINGS: f64 = (1 << 21) as f64;
/// Steps, of about a nanosecond, that an exact decision may take.
const MAX_WORK: f64 = 2e10;
/// With so many steps for each subcube, an estimate would be no quicker.
const QUICK_WORK: f64 = 40.0;
/// Below this many steps, waking another core costs more than it saves.
const PARALLEL_FROM: f64 = 4e5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// These three walk the subcubes, and differ in where they add up the readings.
    Few,
    Dense,
    Sparse,
    Pairs,
}

/// Candidates of one cohort with one healthy reading. The reports they can give form a subcube.
pub(super) struct Subcube {
    /// The sensors that must report 1.
    pub ones: SensorSet,
    /// The sensors that can report either value.
    pub free: SensorSet,
    pub truth: SensorSet,
    pub cohort: u32,
    pub prior: f64,
    pub posterior: f64,
}

impl Subcube {
    /// The chances of a 0 and of a 1.
    #[inline]
    pub fn reports(&self, belief: &Belief, sensor: usize) -> [f64; 2] {
        let odds = belief.odds(&belief.cohorts[self.cohort as usize], sensor);
        let [low, high, _] = odds.reports[(self.truth >> sensor) as usize & 1];
        [low, high]
    }
}

/// Scores actions for one belief, reusing its buffers.
pub(super) struct Scorer<'b> {
    belief: &'b Belief,
    /// The sensors that are expected to give a reading.
    heard: SensorSet,
    subcubes: Vec<Subcube>,
    priors: Vec<f64>,
    touched: Vec<u32>,
    dense: Vec<[f64; 2]>,
    corners: Vec<(usize, f64)>,
    /// By cohort, for sensors 0 and 1 and for sensors 2 and 3.
    halves: Vec<[Half; 2]>,
}

/// By two sensors' true values and their reports: 1 if that is possible, and its chance.
type Half = [[[f64; 2]; 4]; 4];

fn halves(belief: &Belief, cohort: &Cohort, heard: SensorSet) -> [Half; 2] {
    let can_report = [0, SensorSet::MAX].map(|truth| cohort.modes.can_report(truth));
    let sensors: [_; FEW_SENSORS] = from_fn(|sensor| match heard >> sensor & 1 {
        // It always counts as 0.
        0 => [[[1.0; 2], [0.0; 2]]; 2],
        _ => from_fn(|truth| {
            from_fn(|report| {
                let is_possible = (can_report[truth][report] >> sensor & 1) as u8;
                [is_possible.into(), belief.odds(cohort, sensor).reports[truth][report]]
            })
        }),
    });
    [0, 2].map(|first| {
        from_fn(|truth| {
            from_fn(|report| {
                let a = sensors[first][truth & 1][report & 1];
                let b = sensors[first + 1][truth >> 1][report >> 1];
                [a[0] * b[0], a[1] * b[1]]
            })
        })
    })
}

impl<'b> Scorer<'b> {
    pub fn new(belief: &'b Belief, heard: SensorSet) -> Self {
        let (priors, touched, dense, corners, halves) = Default::default();
        let subcubes = Vec::with_capacity(belief.classes.len().min(64));
        Self { belief, heard, subcubes, priors, touched, dense, corners, halves }
    }

    /// The score, unless it would take more than `max_work` steps.
    pub fn score(&mut self, split: &Split, max_work: f64) -> Option<Score> {
        self.gather(split);
        let (form, work) = self.cheapest_form();
        (work <= max_work).then(|| self.score_by(form))
    }

    pub fn gather(&mut self, split: &Split) {
        let Self { belief, heard, subcubes, priors, touched, .. } = self;
        let (ids, class_priors) = (&split.ids[..], &belief.model.class_priors[..]);
        subcubes.clear();
        priors.resize(split.readings.len().max(priors.len()), 0.0);
        let priors = &mut priors[..];
        for (place, cohort) in belief.cohorts.iter().enumerate() {
            let members = belief.members(cohort).iter().map(|&class| class as usize);
            let mut add = |id: usize, priors: &mut [f64]| {
                let (truth, prior) = (split.readings[id], std::mem::take(&mut priors[id]));
                let [low, high] = cohort.modes.can_report(truth);
                subcubes.push(Subcube {
                    ones: high & !low & *heard,
                    free: high & low & *heard,
                    truth,
                    cohort: place as u32,
                    prior,
                    posterior: prior * cohort.scale,
                });
            };
            // A word of flags avoids a branch that the processor mostly guesses wrong.
            if split.readings.len() <= 64 {
                let mut seen = 0u64;
                for class in members {
                    priors[ids[class] as usize] += class_priors[class];
                    seen |= 1 << ids[class];
                }
                while seen != 0 {
                    add(seen.trailing_zeros() as usize, priors);
                    seen &= seen - 1;
                }
            } else {
                for class in members {
                    let prior = &mut priors[ids[class] as usize];
                    touched.extend((*prior == 0.0).then_some(ids[class]));
                    *prior += class_priors[class];
                }
                touched.drain(..).for_each(|id| add(id as usize, priors));
            }
        }
    }

    fn cheapest_form(&self) -> (Form, f64) {
        if self.belief.model.rig.sensors.len() <= FEW_SENSORS
            && self.belief.cohorts.len() <= FEW_COHORTS
        {
            return (Form::Few, (self.subcubes.len() << FEW_SENSORS) as f64);
        }
        let corners: f64 = self.subcubes.iter().map(|cube| corner_count(cube.free)).sum();
        let sensors = self.belief.model.rig.sensors.len();
        let (form, by_subcubes) = match sensors {
            ..=MAX_DENSE_SENSORS => (Form::Dense, corners * 2.0),
            _ if corners <= MAX_SPARSE_READINGS.max(self.subcubes.len() as f64) => {
                (Form::Sparse, corners * 10.0)
            }
            _ => (Form::Sparse, f64::INFINITY),
        };
        let by_pairs = Pairs::work(&self.subcubes, sensors);
        if by_subcubes <= by_pairs { (form, by_subcubes) } else { (Form::Pairs, by_pairs) }
    }

    /// The sensors that do not report the same in every surviving pair.
    fn varying(&self) -> SensorSet {
        let first = self.subcubes.first().map_or(0, |cube| cube.ones);
        self.subcubes.iter().fold(0, |all, cube| all | cube.free | (cube.ones ^ first))
    }

    pub fn score_by(&mut self, form: Form) -> Score {
        let varying = self.varying();
        if varying == 0 {
            return Score { gain: 0.0, overlap: 1.0, informative: false };
        }
        let [left, overlap] = match form {
            Form::Pairs => {
                let pairs = Pairs::new(self.belief, &self.subcubes, varying);
                [pairs.left(f64::INFINITY), pairs.overlap()]
            }
            Form::Few => self.sum_few(),
            Form::Dense => self.sum_dense(),
            Form::Sparse => self.sum_sparse(),
        };
        Score { gain: self.gain_if_left(left), overlap, informative: true }
    }

    fn gain_if_left(&self, left: f64) -> f64 {
        let gain = self.belief.mass - left;
        // What is left of an exact 0 after rounding should not show as a gain.
        if gain > 1e-14 * self.belief.mass { gain } else { 0.0 }
    }

    /// The score where that is quick. Otherwise a gain that is no less, and the steps that the true
    /// one would take.
    pub fn estimate(&mut self, split: &Split) -> (Score, f64) {
        self.gather(split);
        let ((form, work), varying) = (self.cheapest_form(), self.varying());
        if varying == 0 || work <= QUICK_WORK * self.subcubes.len() as f64 {
            return (self.score_by(form), 0.0);
        }
        let gain = self.gain_if_left(Pairs::new(self.belief, &self.subcubes, varying).least_left());
        (Score { gain, overlap: 1.0, informative: true }, work)
    }

    /// The gain alone. One that is below `least` may be given as any number between the two.
    pub fn gain(&mut self, split: &Split, least: f64, max_work: f64) -> Option<f64> {
        self.gather(split);
        let ((form, work), varying) = (self.cheapest_form(), self.varying());
        (work <= max_work).then(|| match form {
            Form::Pairs if varying != 0 => self.gain_if_left(
                Pairs::new(self.belief, &self.subcubes, varying).left(self.belief.mass - least),
            ),
            _ => self.score_by(form).gain,
        })
    }

    /// Without branches: a subcube's readings are the product of two pairs of sensors' reports.
    fn sum_few(&mut self) -> [f64; 2] {
        let (belief, heard) = (self.belief, self.heard);
        if self.halves.is_empty() {
            self.halves = belief.cohorts.iter().map(|c| halves(belief, c, heard)).collect();
        }
        let mut outcomes = [[[0.0; 2]; 4]; 4];
        for cube in &self.subcubes {
            let ([lows, highs], truth) = (&self.halves[cube.cohort as usize], cube.truth as usize);
            for (row, high) in outcomes.iter_mut().zip(&highs[truth >> 2 & 3]) {
                let (prior, posterior) = (cube.prior * high[0], cube.posterior * high[1]);
                for ([u, e], low) in row.iter_mut().zip(&lows[truth & 3]) {
                    *u += prior * low[0];
                    *e += posterior * low[1];
                }
            }
        }
        total(outcomes.into_iter().flatten())
    }

    fn sum_dense(&mut self) -> [f64; 2] {
        self.dense.resize(1 << self.belief.model.rig.sensors.len(), [0.0; 2]);
        for cube in &self.subcubes {
            let corners = expand(self.belief, cube, |set| set as usize, &mut self.corners);
            for &(reading, posterior) in corners {
                let [u, e] = &mut self.dense[reading];
                if *u == 0.0 {
                    self.touched.push(reading as u32);
                }
                *u += cube.prior;
                *e += posterior;
            }
        }
        total(self.touched.drain(..).map(|y| std::mem::take(&mut self.dense[y as usize])))
    }

    fn sum_sparse(&self) -> [f64; 2] {
        let (mut outcomes, mut corners) = (FxHashMap::<SensorSet, [f64; 2]>::default(), Vec::new());
        for cube in &self.subcubes {
            for &(reading, posterior) in expand(self.belief, cube, |set| set, &mut corners) {
                let [u, e] = outcomes.entry(reading).or_default();
                *u += cube.prior;
                *e += posterior;
            }
        }
        total(outcomes.into_values())
    }

    /// Every reading that some surviving pair gives, in ascending order, unless more than `most`.
    pub fn possible_readings(&mut self, split: &Split, most: usize) -> Option<Vec<SensorSet>> {
        self.gather(split);
        let (mut readings, mut corners) = (FxHashSet::default(), Vec::new());
        for cube in &self.subcubes {
            if corner_count(cube.free) > most as f64 || readings.len() > most {
                return None;
            }
            let corners = expand(self.belief, cube, |set| set, &mut corners);
            readings.extend(corners.iter().map(|(reading, _)| *reading));
        }
        let mut readings: Vec<SensorSet> = readings.into_iter().collect();
        readings.sort_unstable();
        (readings.len() <= most).then_some(readings)
    }
}

fn corner_count(free: SensorSet) -> f64 {
    // 2 to that power, written straight into the exponent.
    f64::from_bits(u64::from(1023 + free.count_ones()) << 52)
}

/// Each reading in the subcube, with the posterior of the pairs that give it.
fn expand<'c, K: Copy + BitOr<Output = K>>(
    belief: &Belief,
    cube: &Subcube,
    key: impl Fn(SensorSet) -> K,
    corners: &'c mut Vec<(K, f64)>,
) -> &'c [(K, f64)] {
    let (first, count) = ((key(cube.ones), cube.posterior), 1 << cube.free.count_ones());
    if corners.len() < count {
        corners.resize(count, first);
    }
    corners[0] = first;
    for (place, sensor) in bits(cube.free).enumerate() {
        let ([low, high], bit) = (cube.reports(belief, sensor), key(1 << sensor));
        let (lows, highs) = corners.split_at_mut(1 << place);
        for (zero, one) in lows.iter_mut().zip(highs) {
            *one = (zero.0 | bit, zero.1 * high);
            zero.1 *= low;
        }
    }
    &corners[..count]
}

/// The sums of U(v,y) E(v,y) and of E(v,y)², with E taken as 1.
fn total(outcomes: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
    outcomes.fold([0.0; 2], |[left, overlap], [u, e]| [left + u * e, overlap + e * e])
}

impl Belief {
    /// A rough count of the steps needed to gather one split's subcubes.
    fn scoring_work(&self, split: &Split) -> f64 {
        let subcubes = self.classes.len().min(self.cohorts.len() * split.readings.len()) as f64;
        self.classes.len() as f64 + subcubes * 8.0
    }

    /// The score of each wanted split, or `None` if that is too much work.
    pub(super) fn score_all(&self, splits: &[&Split], heard: SensorSet) -> Option<Vec<Score>> {
        if !self.model.rig.is_plain() {
            return Mixture::new(self, heard).score_all(splits);
        }
        let allowance = MAX_WORK / splits.len() as f64;
        let widest =
            self.cohorts.iter().map(|c| corner_count(c.modes.undecided())).fold(1.0, f64::max);
        let work: f64 = splits.iter().map(|split| self.scoring_work(split)).sum();
        if work * widest.sqrt() < PARALLEL_FROM {
            let mut scorer = Scorer::new(self, heard);
            return splits.iter().map(|split| scorer.score(split, allowance)).collect();
        }
        let score = |scorer: &mut Scorer, split: &&Split| scorer.score(split, allowance);
        splits.par_iter().map_init(|| Scorer::new(self, heard), score).collect()
    }
}
