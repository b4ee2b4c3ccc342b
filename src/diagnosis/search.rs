//! A bounded, deterministic search for a good action, where not all of them can be rated.
//!
//! It climbs by single and double contactor movements towards the most informative reading, as
//! judged on the likeliest candidates. The action that it returns has passed the exact interlock
//! and risk checks.

use std::borrow::Cow;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::belief::{Belief, Cohort};
use super::caution::Caution;
use super::model::{Block, Wide};
use super::modes::entropy_term;
use super::split::majority;
use crate::rig::{Action, Flow, Hazards, SensorSet, Signal, Signals, bits};

/// The candidates that the score looks at.
const MAX_SAMPLE: usize = 4096;
/// Actions scored × candidates × parts, for one decision.
const MAX_WORK: usize = 500_000_000;
const MAX_SCORED: usize = 6000;
const RANDOM_STARTS: usize = 4;
/// An action expected to tell less than this many bits is not worth switching for.
pub(super) const LEAST_BITS: f64 = 1e-4;
const MOST_RISK_CHECKS: usize = 32;

/// What a search must keep to.
#[derive(Clone, Copy)]
pub(super) struct Bounds<'a> {
    /// The sensors that are expected to give a reading.
    pub heard: SensorSet,
    pub current: Action,
    pub avoid: &'a [Action],
    /// Those of them that cannot be had, even to repeat one.
    pub barred: &'a [Action],
    /// Taken to be there.
    pub suspects: Hazards,
    /// None of these may be enough to break an interlock.
    pub feared: Hazards,
}

impl Bounds<'_> {
    pub fn caution<'b>(&self, belief: &'b Belief) -> Caution<'b> {
        Caution::new(Cow::Borrowed(belief), self.feared, self.suspects)
    }
}

struct Sample<'b> {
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
    fn new(belief: &'b Belief, heard: SensorSet) -> Self {
        let posterior: Vec<f64> = belief.posterior().map(|(_, posterior)| posterior).collect();
        let mut kept: Vec<usize> = (0..posterior.len()).collect();
        if kept.len() > MAX_SAMPLE {
            let likelier =
                |a: &usize, b: &usize| posterior[*b].total_cmp(&posterior[*a]).then(a.cmp(b));
            kept.select_nth_unstable_by(MAX_SAMPLE, likelier);
            kept.truncate(MAX_SAMPLE);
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

    /// About how many bits the reading will tell, or `None` for an action that looks unsafe.
    fn bits_told(&self, flow: &mut Flow<4>, action: Action) -> Option<f64> {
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

/// What an action is worth, or `None` if it looks unsafe.
type Worth<'a> = &'a (dyn Fn(&mut Flow<4>, Action) -> Option<f64> + Sync);

struct Climber<'b> {
    belief: &'b Belief,
    worth: Worth<'b>,
    scored: FxHashMap<Action, Option<f64>>,
    allowance: usize,
}

impl Climber<'_> {
    /// The best of the actions, as far as the allowance goes.
    fn best_of(&mut self, actions: &[Action]) -> Option<(Action, f64)> {
        let unscored = actions.iter().copied().filter(|action| !self.scored.contains_key(action));
        let new: Vec<Action> =
            unscored.take(self.allowance.saturating_sub(self.scored.len())).collect();
        let flow = || Flow::new(&self.belief.model.rig);
        let score = |flow: &mut Flow<4>, &action: &Action| (action, (self.worth)(flow, action));
        let scores: Vec<_> = new.par_iter().map_init(flow, score).collect();
        self.scored.extend(scores);
        let known =
            actions.iter().filter_map(|action| Some((*action, (*self.scored.get(action)?)?)));
        known.reduce(|best, next| if next.1 > best.1 { next } else { best })
    }

    /// Moves uphill by any of `moves` until none helps.
    fn climb(&mut self, start: Action, moves: &[u64]) -> Option<(Action, f64)> {
        let mut here = self.best_of(&[start])?;
        loop {
            let around: Vec<Action> = moves.iter().map(|flip| Action(here.0.0 ^ flip)).collect();
            match self.best_of(&around) {
                Some(next) if next.1 > here.1 + 1e-9 => here = next,
                _ => return Some(here),
            }
        }
    }
}

/// A safe action that is expected to tell more than `least` bits.
pub(super) fn good_action(belief: &Belief, bounds: &Bounds, least: f64) -> Option<Action> {
    let sample = Sample::new(belief, bounds.heard);
    best_action(belief, bounds, sample.candidates.len(), least, |flow, action| {
        sample.bits_told(flow, action)
    })
}

/// A safe action whose `worth`, which looks at so many `cases`, is high and above `least`.
pub(super) fn best_action(
    belief: &Belief,
    bounds: &Bounds,
    cases: usize,
    least: f64,
    worth: impl Fn(&mut Flow<4>, Action) -> Option<f64> + Sync,
) -> Option<Action> {
    let (rig, Bounds { current, avoid, .. }) = (&belief.model.rig, *bounds);
    let caution = bounds.caution(belief);
    let worth =
        |flow: &mut Flow<4>, action| caution.may_admit(action).then(|| worth(flow, action))?;
    let parts = rig.components.len() + rig.sensors.len();
    let allowance = (MAX_WORK / (cases * parts).max(1)).min(MAX_SCORED);
    let mut climber = Climber { belief, worth: &worth, scored: FxHashMap::default(), allowance };

    let singles: Vec<u64> = (0..rig.contactors.len()).map(|contactor| 1 << contactor).collect();
    let every = singles.iter().fold(0, |all, single| all | single);
    let mut rng = fastrand::Rng::with_seed(current.0 ^ avoid.len() as u64);
    let mut starts = vec![rig.rest, current];
    while starts.len() < 2 + RANDOM_STARTS {
        // Rest is safe, so a random start is taken towards it until it is too.
        let mut start = Action(rng.u64(..) & every);
        while start != rig.rest && climber.best_of(&[start]).is_none() {
            start = rig.energised(Action(rig.energised(start).0 & (rng.u64(..) | rng.u64(..))));
        }
        starts.push(start);
    }
    let mut peaks: Vec<_> =
        starts.iter().filter_map(|&start| climber.climb(start, &singles)).collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let doubles =
        singles.iter().flat_map(|a| singles.iter().filter(move |b| *b > a).map(move |b| a | b));
    let moves: Vec<u64> = singles.iter().copied().chain(doubles).collect();
    for (peak, _) in peaks.into_iter().take(2) {
        climber.climb(peak, &moves);
    }

    let scored = climber.scored.into_iter().filter(|(action, _)| !avoid.contains(action));
    let mut found: Vec<(Action, f64)> =
        scored.filter_map(|(action, bits)| Some((action, bits.filter(|b| *b > least)?))).collect();
    found.sort_by_key(|&(action, bits)| {
        (-(bits * 1e9) as i64, current.movements_to(action), action)
    });
    found
        .into_iter()
        .take(MOST_RISK_CHECKS)
        .map(|(action, _)| action)
        .find(|&action| caution.admits(action))
}
