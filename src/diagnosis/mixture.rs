//! Scores actions on a rig with levels or glitches, where the next reading is a mixture of
//! distributions that are each a product over the sensors.
//!
//! Without glitches the score is the paper's gain. With them it is the information about the state.

use rayon::prelude::*;

use super::belief::{Belief, Cohort};
use super::modes::entropy_term;
use super::products::{BATCH, Products};
use super::split::{Score, Split, majority};
use crate::rig::{SensorSet, Signal, Signals, bits};

/// With more possible readings than this, pairs of parts are visited in their place.
const MAX_READINGS: f64 = 729.0;
/// Steps, of about a nanosecond, that the exact gains may take.
const MAX_WORK: f64 = 2e10;
/// The same for the bound on the information, which keeps to it by leaving out unlikely parts.
const BOUND_WORK: f64 = 4e7;
/// The same for exact gains over pairs, past which the bounded search takes over.
const MAX_PAIRS_WORK: f64 = 1.5e8;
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
        splits.par_iter().with_min_len(8).map(|split| self.score(split, share)).collect()
    }

    /// With that `share` of the work that a decision may take.
    pub fn score(&self, split: &Split, share: f64) -> Option<Score> {
        let mut parts = self.parts(split);
        let (count, sensors) = (parts.len() as f64, self.sensors.len().max(1) as f64);
        if self.is_listed() {
            return (count * MAX_READINGS <= MAX_WORK * share).then(|| self.by_readings(&parts));
        }
        if !self.belief.model.rig.has_glitches() {
            return (count * (2.0 * count + 40.0 * sensors) <= MAX_PAIRS_WORK * share)
                .then(|| self.gain_by_pairs(&parts));
        }
        parts.sort_by(|a, b| b.posterior.total_cmp(&a.posterior));
        parts.truncate(
            FEWEST_PARTS.max((BOUND_WORK * share / (count.min(1000.0) + 20.0 * sensors)) as usize),
        );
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

    /// The parts' reports, of the sensors that do not surely report the same in all.
    fn table(&self, parts: &[Part]) -> Table {
        let mut columns = Vec::new();
        for &(sensor, _) in &self.sensors {
            let mut known: Vec<[f64; 3]> = Vec::new();
            let kind = |part| {
                let reports = self.reports(part, sensor);
                known.iter().position(|own| *own == reports).unwrap_or_else(|| {
                    known.push(reports);
                    known.len() - 1
                }) as u32
            };
            let kinds: Vec<u32> = parts.iter().map(kind).collect();
            let can_report = |signal: &usize| known.iter().any(|reports| reports[*signal] > 0.0);
            if (0..3).filter(can_report).count() > 1 {
                columns.push((known, kinds));
            }
        }
        let kinds = (0..parts.len())
            .flat_map(|part| columns.iter().map(move |(_, kinds)| kinds[part]))
            .collect();
        Table { kinds, reports: columns.into_iter().map(|(known, _)| known).collect() }
    }

    fn gain_by_pairs(&self, parts: &[Part]) -> Score {
        let table = self.table(parts);
        if table.reports.is_empty() {
            return self.gain(0.0, 1.0, false);
        }
        let products = Products::new(&table.kinds, table.reports.len());
        let total = |weight: fn(&Part) -> f64, term: fn(f64, f64) -> f64| -> f64 {
            let weights: Vec<f64> = parts.iter().map(weight).collect();
            table
                .sums(&products, &weights, term)
                .iter()
                .zip(parts)
                .map(|(sum, part)| sum * part.posterior)
                .sum()
        };
        let left = total(|part| part.prior, |p, q| p * f64::from(q > 0.0));
        self.gain(left, total(|part| part.posterior, |p, q| p * q), true)
    }

    /// The Bhattacharyya bound.
    fn bound_by_pairs(&self, parts: &[Part]) -> Score {
        let mut roots = self.table(parts);
        if roots.reports.is_empty() {
            return information(0.0, 0.0);
        }
        roots.reports.iter_mut().flatten().flatten().for_each(|chance| *chance = chance.sqrt());
        let total: f64 = parts.iter().map(|part| part.posterior).sum();
        let shares: Vec<f64> = parts.iter().map(|part| part.posterior / total).collect();
        let alike =
            roots.sums(&Products::new(&roots.kinds, roots.reports.len()), &shares, |p, q| p * q);
        information(shares.iter().zip(alike).map(|(share, alike)| -share * alike.log2()).sum(), 0.0)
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

struct Table {
    /// For each sensor, the distinct chances of its reports.
    reports: Vec<Vec<[f64; 3]>>,
    /// By part and sensor, which of those.
    kinds: Vec<u32>,
}

impl Table {
    /// For each part, the weighted sum over all parts of a product over the sensors, in which each
    /// factor is the sum of a `term` over the signals.
    fn sums(
        &self,
        products: &Products,
        weights: &[f64],
        term: impl Fn(f64, f64) -> f64,
    ) -> Vec<f64> {
        let (width, mut room, mut sums) = (self.reports.len(), Vec::new(), Vec::new());
        for batch in self.kinds.chunks(width * BATCH) {
            sums.extend(products.sum(weights, &mut room, |sensor, kind| {
                let (known, other) = (&self.reports[sensor], self.reports[sensor][kind as usize]);
                std::array::from_fn(|lane| {
                    let own =
                        known[batch.get(lane * width + sensor).map_or(0, |own| *own as usize)];
                    term(own[0], other[0]) + term(own[1], other[1]) + term(own[2], other[2])
                })
            }));
        }
        sums
    }
}
