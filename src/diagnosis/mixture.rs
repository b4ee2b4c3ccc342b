//! Scores actions on a rig with levels or glitches, where the next reading is a mixture of
//! distributions that are each a product over the sensors.
//!
//! Without glitches the score is the paper's gain. With them it is the information about the state.

use rayon::prelude::*;

use super::belief::{Belief, Cohort};
use super::modes::entropy_term;
use super::split::{Score, Split, majority};
use crate::rig::{SensorSet, Signal, Signals, bits};

/// With more possible readings than this, pairs of parts are visited in their place.
const MAX_READINGS: f64 = 729.0;
/// Steps, of about a nanosecond, that the exact gains may take.
const MAX_WORK: f64 = 2e10;
/// The same for the bound on the information, which keeps to it by leaving out unlikely parts.
const BOUND_WORK: f64 = 2e8;
const FEWEST_PARTS: usize = 16;
/// With glitches, a state this unlikely has no say in the choice.
const NEGLIGIBLE: f64 = 1e-7;

/// Candidates of one cohort whose healthy sensors read alike.
struct Part<'b> {
    cohort: &'b Cohort,
    truth: Signals,
    prior: f64,
    posterior: f64,
}

pub(super) struct Mixture<'b> {
    belief: &'b Belief,
    /// The sensors that are expected to give a reading, each with its number of signals.
    sensors: Vec<(usize, usize)>,
    /// Cohort by cohort.
    classes: Vec<(&'b Cohort, u32)>,
}

impl<'b> Mixture<'b> {
    pub fn new(belief: &'b Belief, heard: SensorSet) -> Self {
        let model = &belief.model;
        let counts = |(cohort, class): &(&Cohort, u32)| {
            !model.rig.has_glitches()
                || cohort.scale * model.class_priors[*class as usize] >= NEGLIGIBLE
        };
        let sensors = bits(heard).map(|sensor| (sensor, model.rig.sensors[sensor].signals().len()));
        Self {
            belief,
            sensors: sensors.collect(),
            classes: belief.each_class().filter(counts).collect(),
        }
    }

    /// Whether every possible reading is visited. If not, information is only bounded from below.
    pub fn is_listed(&self) -> bool {
        self.sensors.iter().map(|(_, signals)| *signals as f64).product::<f64>() <= MAX_READINGS
    }

    /// The score of each split, or `None` if that is too much work.
    pub fn score_all(&self, splits: &[&Split]) -> Option<Vec<Score>> {
        let share = 1.0 / splits.len() as f64;
        splits.par_iter().with_min_len(32).map(|split| self.score(split, share)).collect()
    }

    /// With that `share` of the work that a decision may take.
    pub fn score(&self, split: &Split, share: f64) -> Option<Score> {
        let mut parts = self.parts(split);
        let (count, sensors) = (parts.len() as f64, self.sensors.len().max(1) as f64);
        if self.is_listed() {
            return (count * MAX_READINGS <= MAX_WORK * share).then(|| self.by_readings(&parts));
        }
        if !self.belief.model.rig.has_glitches() {
            return (count * count * sensors * 4.0 <= MAX_WORK * share)
                .then(|| self.gain_by_pairs(&parts));
        }
        parts.sort_by(|a, b| b.posterior.total_cmp(&a.posterior));
        parts.truncate(FEWEST_PARTS.max((BOUND_WORK * share / sensors).sqrt() as usize));
        Some(self.bound_by_pairs(&parts))
    }

    fn parts(&self, split: &Split) -> Vec<Part<'b>> {
        let (mut parts, mut places) = (Vec::<Part>::new(), vec![usize::MAX; split.readings.len()]);
        for &(cohort, class) in &self.classes {
            let place = &mut places[split.ids[class as usize] as usize];
            if parts.get(*place).is_none_or(|part| part.cohort.start != cohort.start) {
                *place = parts.len();
                parts.push(Part {
                    cohort,
                    truth: split.signals(class),
                    prior: 0.0,
                    posterior: 0.0,
                });
            }
            let (part, prior) =
                (&mut parts[*place], self.belief.model.class_priors[class as usize]);
            part.prior += prior;
            part.posterior += prior * cohort.scale;
        }
        if self.belief.model.rig.current_sensors != 0 {
            let high = majority(parts.iter().map(|part| (part.truth, part.posterior)));
            parts.iter_mut().for_each(|part| part.truth = part.truth.decided(high));
        }
        parts
    }

    fn reports(&self, part: &Part, sensor: usize) -> [f64; 3] {
        self.belief.odds(part.cohort, sensor).reports[part.truth.of(sensor) as usize]
    }

    /// The chance of each joint report of some sensors. The first one's signal changes fastest.
    fn expand(&self, part: &Part, sensors: &[(usize, usize)], chances: &mut Vec<f64>) {
        chances.clear();
        chances.push(1.0);
        for &(sensor, signals) in sensors {
            let (reports, count) = (self.reports(part, sensor), chances.len());
            for chance in &reports[1..signals] {
                (0..count).for_each(|place| chances.push(chances[place] * chance));
            }
            chances[..count].iter_mut().for_each(|joint| *joint *= reports[0]);
        }
    }

    /// For each reading: E(v,y) with E taken as 1, and U(v,y) where no glitch makes that pointless.
    fn readings(&self, parts: &[Part]) -> [Vec<f64>; 2] {
        let size = self.sensors.iter().map(|(_, signals)| signals).product();
        let wants_priors = !self.belief.model.rig.has_glitches();
        let (mut posteriors, mut priors) =
            (vec![0.0; size], vec![0.0; size * usize::from(wants_priors)]);
        let ((first, second), mut fast, mut slow) =
            (self.sensors.split_at(self.sensors.len().div_ceil(2)), vec![], vec![]);
        for part in parts {
            self.expand(part, first, &mut fast);
            self.expand(part, second, &mut slow);
            for (row, slow) in posteriors.chunks_exact_mut(fast.len()).zip(&slow) {
                row.iter_mut()
                    .zip(&fast)
                    .for_each(|(sum, fast)| *sum += part.posterior * slow * fast);
            }
            for (row, slow) in priors.chunks_exact_mut(fast.len()).zip(&slow) {
                row.iter_mut()
                    .zip(&fast)
                    .for_each(|(sum, fast)| *sum += part.prior * f64::from(slow * fast > 0.0));
            }
        }
        [posteriors, priors]
    }

    fn by_readings(&self, parts: &[Part]) -> Score {
        let [posteriors, priors] = self.readings(parts);
        let overlap = posteriors.iter().map(|e| e * e).sum();
        if !self.belief.model.rig.has_glitches() {
            let left = priors.iter().zip(&posteriors).map(|(u, e)| u * e).sum();
            return self.gain(left, overlap, priors.iter().filter(|u| **u > 0.0).count() > 1);
        }
        // The entropy of the reading, less what would be left of it if the state were known.
        let total: f64 = parts.iter().map(|part| part.posterior).sum();
        let noise = |part: &Part| {
            let own = |&(sensor, _): &(usize, usize)| {
                self.belief.odds(part.cohort, sensor).entropy[part.truth.of(sensor) as usize]
            };
            part.posterior / total * self.sensors.iter().map(own).sum::<f64>()
        };
        let entropy: f64 = posteriors.iter().map(|e| entropy_term(e / total)).sum();
        information(entropy - parts.iter().map(noise).sum::<f64>(), overlap)
    }

    fn gain(&self, left: f64, overlap: f64, informative: bool) -> Score {
        let gain = self.belief.mass - left;
        // What is left of an exact 0 after rounding should not show as a gain.
        Score {
            gain: if informative && gain > 1e-14 * self.belief.mass { gain } else { 0.0 },
            overlap,
            informative,
        }
    }

    /// Each part's reports, of the sensors that do not surely report the same in all.
    fn table(&self, parts: &[Part]) -> Vec<Vec<[f64; 3]>> {
        let varies = |&sensor: &usize| {
            let first = self.reports(&parts[0], sensor);
            first.iter().filter(|chance| **chance > 0.0).count() > 1
                || parts.iter().any(|part| self.reports(part, sensor) != first)
        };
        let sensors: Vec<usize> = self
            .sensors
            .iter()
            .map(|(sensor, _)| *sensor)
            .filter(|_| !parts.is_empty())
            .filter(varies)
            .collect();
        parts
            .iter()
            .map(|part| sensors.iter().map(|&sensor| self.reports(part, sensor)).collect())
            .collect()
    }

    fn gain_by_pairs(&self, parts: &[Part]) -> Score {
        let (table, mut left, mut overlap) = (self.table(parts), 0.0, 0.0);
        for (a, own) in parts.iter().zip(&table) {
            for (b, other) in parts.iter().zip(&table) {
                left += a.posterior * b.prior * product(own, other, |p, q| p * f64::from(q > 0.0));
                overlap += a.posterior * b.posterior * product(own, other, |p, q| p * q);
            }
        }
        let can_report = |sensor: usize, signal: usize| {
            table.iter().any(|reports| reports[sensor][signal] > 0.0)
        };
        let varies = |sensor| (0..3).filter(|&signal| can_report(sensor, signal)).count() > 1;
        self.gain(left, overlap, (0..table.first().map_or(0, Vec::len)).any(varies))
    }

    /// The Bhattacharyya bound.
    fn bound_by_pairs(&self, parts: &[Part]) -> Score {
        let mut roots = self.table(parts);
        roots.iter_mut().flatten().flatten().for_each(|chance| *chance = chance.sqrt());
        let total: f64 = parts.iter().map(|part| part.posterior).sum();
        let term = |(a, own): (&Part, &Vec<[f64; 3]>)| {
            let alike = |(b, other): (&Part, &Vec<[f64; 3]>)| {
                b.posterior * product(own, other, |p, q| p * q)
            };
            -a.posterior / total * (parts.iter().zip(&roots).map(alike).sum::<f64>() / total).log2()
        };
        information(parts.iter().zip(&roots).map(term).sum(), 0.0)
    }

    #[cfg(test)]
    pub fn score_by_pairs(&self, split: &Split) -> Score {
        match self.belief.model.rig.has_glitches() {
            true => self.bound_by_pairs(&self.parts(split)),
            false => self.gain_by_pairs(&self.parts(split)),
        }
    }

    /// Every reading that is at least that likely, where readings [are listed](Self::is_listed).
    pub fn likely_readings(&self, split: &Split, least: f64) -> Option<Vec<Signals>> {
        let [posteriors, _] = self.is_listed().then(|| self.readings(&self.parts(split)))?;
        let signals = |mut place: usize| {
            let mut all = Signals::default();
            for &(sensor, count) in &self.sensors {
                all.set(sensor, Signal::ALL[place % count]);
                place /= count;
            }
            all
        };
        Some(
            (0..posteriors.len()).filter(|&place| posteriors[place] > least).map(signals).collect(),
        )
    }
}

fn information(bits: f64, overlap: f64) -> Score {
    let gain = if bits > 1e-12 { bits } else { 0.0 };
    Score { gain, overlap, informative: gain > 0.0 }
}

/// The product over the sensors of a sum over their signals.
fn product(a: &[[f64; 3]], b: &[[f64; 3]], term: impl Fn(f64, f64) -> f64) -> f64 {
    a.iter().zip(b).map(|(a, b)| term(a[0], b[0]) + term(a[1], b[1]) + term(a[2], b[2])).product()
}
