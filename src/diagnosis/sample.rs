//! About how much an action would tell, judged on the likeliest candidates.

use rustc_hash::FxHashMap;

use super::belief::{Belief, Cohort};
use super::model::{Block, Wide};
use super::modes::entropy_term;
use super::split::majority;
use crate::rig::{Action, Flow, SensorSet, Signal, Signals, bits};

/// About the most that it can tell to find one of the unlikeliest candidates true.
const BITS_PER_CHANCE: f64 = 40.0;

/// About how many of the greatest chances leave no more than that `rest`.
fn counting(chances: &[f64], rest: f64) -> usize {
    // By powers of two, which spares sorting them.
    let mut bins = [(0, 0.0); 64];
    for chance in chances {
        let (count, sum) = &mut bins[(1023 - (chance.to_bits() >> 52).min(1023)).min(63) as usize];
        (*count, *sum) = (*count + 1, *sum + chance);
    }
    let dropped = bins.iter().rev().scan(0.0, |dropped, (count, sum)| {
        *dropped += sum;
        (*dropped <= rest).then_some(count)
    });
    (chances.len() - dropped.sum::<usize>()).max(1)
}

pub(super) struct Sample<'b> {
    belief: &'b Belief,
    /// Cohort by cohort.
    candidates: Vec<(&'b Cohort, f64)>,
    blocks: Vec<Block>,
    /// For each distinct cohort among the candidates, in order.
    habits: Vec<Habits>,
}

/// How a cohort's sensors tend to report, for each true signal.
struct Habits {
    likely: [Signals; 3],
    /// The entropy of the reports if every true signal is low.
    doubt: f64,
    /// What a high and an improper signal add to that, by sensor.
    extra_doubt: Vec<[f64; 2]>,
}

impl Habits {
    fn of(belief: &Belief, cohort: &Cohort, heard: SensorSet) -> Self {
        let rig = &belief.model.rig;
        let mut habits = Self {
            likely: Default::default(),
            doubt: 0.0,
            extra_doubt: vec![[0.0; 2]; rig.sensors.len()],
        };
        for sensor in bits(heard) {
            let odds = belief.odds(cohort, sensor);
            for (likely, chances) in habits.likely.iter_mut().zip(odds.reports) {
                let likelier = |a: Signal, b: Signal| {
                    if chances[b as usize] > chances[a as usize] { b } else { a }
                };
                likely.set(sensor, Signal::ALL.into_iter().fold(Signal::Low, likelier));
            }
            // With glitches the doubt never goes, however often a sensor is read.
            if !rig.has_glitches() {
                let [low, high, improper] = odds.entropy;
                habits.doubt += low;
                habits.extra_doubt[sensor] = [high - low, improper - low];
            }
        }
        habits
    }

    /// As one number. Past 64 sensors two reports may share one, which costs only some accuracy.
    #[inline]
    fn likely_report(&self, truth: Signals, has_levels: bool) -> SensorSet {
        let ([low, high, improper], is_low) = (&self.likely, !(truth.high | truth.improper));
        let usual = low.high & is_low | high.high & truth.high;
        if !has_levels {
            return usual;
        }
        let odd =
            low.improper & is_low | high.improper & truth.high | improper.improper & truth.improper;
        (usual | improper.high & truth.improper) ^ odd.rotate_left(64)
    }

    /// By how much the doubt grows as the set of high (0) or improper (1) signals changes.
    #[inline]
    fn growth(&self, kind: usize, before: SensorSet, after: SensorSet) -> f64 {
        let sum = |set| bits(set).map(|sensor| self.extra_doubt[sensor][kind]).sum::<f64>();
        sum(after & !before) - sum(before & !after)
    }
}

impl<'b> Sample<'b> {
    /// Of the `most` likeliest, without those that together could not tell the `least` bits that count.
    pub fn new(belief: &'b Belief, heard: SensorSet, most: usize, least: f64) -> Self {
        let posterior: Vec<f64> = belief.posterior().map(|(_, posterior)| posterior).collect();
        let mut kept: Vec<usize> = (0..posterior.len()).collect();
        let most = most.min(counting(&posterior, least / BITS_PER_CHANCE));
        if kept.len() > most {
            let likelier =
                |a: &usize, b: &usize| posterior[*b].total_cmp(&posterior[*a]).then(a.cmp(b));
            kept.select_nth_unstable_by(most, likelier);
            kept.truncate(most);
            kept.sort_unstable();
        }
        let total: f64 = kept.iter().map(|&place| posterior[place]).sum();
        let cohort =
            |place| &belief.cohorts[belief.cohorts.partition_point(|c| c.end as usize <= place)];
        let candidates: Vec<_> = kept.iter().map(|&p| (cohort(p), posterior[p] / total)).collect();
        let block =
            |places: &[usize]| belief.model.block(places.iter().map(|&p| belief.classes[p]));
        let cohorts = candidates.chunk_by(|a, b| a.0.start == b.0.start);
        Self {
            belief,
            habits: cohorts.map(|members| Habits::of(belief, members[0].0, heard)).collect(),
            blocks: kept.chunks(Wide::COUNT).map(block).collect(),
            candidates,
        }
    }

    pub fn size(&self) -> usize {
        self.candidates.len()
    }

    /// About how many bits the reading will tell, or `None` for an action that looks unsafe.
    pub fn bits_told(&self, flow: &mut Flow<4>, action: Action) -> Option<f64> {
        let rig = &self.belief.model.rig;
        let (mut truths, mut risks) =
            (Vec::with_capacity(self.candidates.len()), vec![0.0; rig.limits.len()]);
        for (block, candidates) in self.blocks.iter().zip(self.candidates.chunks(Wide::COUNT)) {
            block.solve(flow, action);
            for (limit, risk) in rig.limits.iter().zip(&mut risks) {
                let broken = flow.breaks_within(limit);
                let lanes = candidates.iter().enumerate().filter(|(lane, _)| broken.get(*lane));
                *risk += lanes.map(|(_, (_, posterior))| posterior).sum::<f64>();
            }
            truths.extend(block.signals(rig, flow));
        }
        if action != rig.rest
            && rig.limits.iter().zip(risks).any(|(limit, risk)| !limit.accepts(risk))
        {
            return None;
        }
        if rig.current_sensors != 0 {
            let high =
                majority(truths.iter().zip(&self.candidates).map(|(truth, (_, p))| (*truth, *p)));
            truths.iter_mut().for_each(|truth| *truth = truth.decided(high));
        }
        // The entropy of the likeliest reports, plus what the sensors' own doubt adds to it.
        let (mut likely, mut doubt) = (FxHashMap::<SensorSet, f64>::default(), 0.0);
        let (mut truths, has_levels) = (truths.into_iter(), rig.level_sensors != 0);
        let cohorts = self.candidates.chunk_by(|a, b| a.0.start == b.0.start);
        for (members, habits) in cohorts.zip(&self.habits) {
            let (mut last, mut last_doubt) = (Signals::default(), habits.doubt);
            for ((_, posterior), truth) in members.iter().zip(&mut truths) {
                last_doubt += habits.growth(0, last.high, truth.high);
                if has_levels {
                    last_doubt += habits.growth(1, last.improper, truth.improper);
                }
                last = truth;
                doubt += posterior * last_doubt;
                *likely.entry(habits.likely_report(truth, has_levels)).or_default() += posterior;
            }
        }
        Some(doubt + likely.into_values().map(entropy_term).sum::<f64>())
    }
}
