//! A bounded, deterministic search for a good action, where not all of them can be rated.
//!
//! It climbs towards the most informative reading, as judged on a few of the likeliest candidates
//! and then on many, and from there down to a cheaper action that tells nearly as much. The action
//! that it returns has passed the exact interlock and risk checks.

use std::borrow::Cow;
use std::cmp::Reverse;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::belief::Belief;
use super::caution::Caution;
use super::cost::{Costs, NEARLY};
use super::router::Pace;
use super::sample::Sample;
use crate::rig::{Action, Flow, Hazards, SensorSet};

/// The candidates that the score looks at, first and last.
const ROUGH_SAMPLE: usize = 192;
const MAX_SAMPLE: usize = 4096;
/// Actions scored × candidates × parts, for one sample.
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
    pub pace: &'a Pace,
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

/// What an action is worth, or `None` if it looks unsafe.
type Worth<'a> = &'a (dyn Fn(&mut Flow<4>, Action) -> Option<f64> + Sync);
type Scored = (Action, f64);

struct Climber<'b> {
    bounds: &'b Bounds<'b>,
    caution: &'b Caution<'b>,
    worth: Worth<'b>,
    scored: FxHashMap<Action, Option<f64>>,
    allowance: usize,
    /// Each contactor alone.
    singles: Vec<u64>,
}

impl<'b> Climber<'b> {
    /// For a `worth` that looks at so many `cases`.
    fn new(bounds: &'b Bounds, caution: &'b Caution, cases: usize, worth: Worth<'b>) -> Self {
        let rig = caution.rig();
        let parts = rig.components.len() + rig.sensors.len();
        let allowance = (MAX_WORK / (cases * parts).max(1)).min(MAX_SCORED);
        let singles = (0..rig.contactors.len()).map(|contactor| 1 << contactor).collect();
        Self { bounds, caution, worth, scored: FxHashMap::default(), allowance, singles }
    }

    /// Those of the actions that look safe, as far as the allowance goes.
    fn score(&mut self, actions: &[Action]) -> Vec<Scored> {
        let unscored = actions.iter().copied().filter(|action| !self.scored.contains_key(action));
        let new: Vec<Action> =
            unscored.take(self.allowance.saturating_sub(self.scored.len())).collect();
        let score = |flow: &mut Flow<4>, &action: &Action| {
            (action, self.caution.may_admit(action).then(|| (self.worth)(flow, action)).flatten())
        };
        let scores: Vec<_> = new
            .par_iter()
            .with_min_len(4)
            .map_init(|| Flow::new(self.caution.rig()), score)
            .collect();
        self.scored.extend(scores);
        actions.iter().filter_map(|action| Some((*action, (*self.scored.get(action)?)?))).collect()
    }

    fn around(&mut self, action: Action, moves: &[u64]) -> Vec<Scored> {
        self.score(&moves.iter().map(|flip| Action(action.0 ^ flip)).collect::<Vec<_>>())
    }

    /// Moves uphill until none of `moves` helps. Most are independent, so after the best one the
    /// others that helped are tried at once.
    fn climb(&mut self, start: Action, moves: &[u64]) -> Option<Scored> {
        let mut here = self.score(&[start]).pop()?;
        loop {
            let (from, mut better) = (here.0, self.around(here.0, moves));
            better.retain(|(_, worth)| *worth > here.1 + 1e-9);
            better.sort_by(|a, b| b.1.total_cmp(&a.1));
            if better.is_empty() {
                return Some(here);
            }
            for (action, _) in better.into_iter().take(self.singles.len()) {
                let next = self.around(here.0, &[action.0 ^ from.0]).pop();
                here = next.filter(|next| next.1 > here.1 + 1e-9).unwrap_or(here);
            }
        }
    }

    /// From several starts, and then from the best peaks by two movements at a time as well.
    fn explore(&mut self, peaks_wanted: usize, least: f64) {
        let (rig, Bounds { current, avoid, .. }) = (self.caution.rig(), *self.bounds);
        let singles = self.singles.clone();
        let every = singles.iter().fold(0, |all, single| all | single);
        let mut rng = fastrand::Rng::with_seed(current.0 ^ avoid.len() as u64);
        let mut starts = vec![rig.rest, current];
        while starts.len() < 2 + RANDOM_STARTS {
            // Rest is safe, so a random start is taken towards it until it is too.
            let mut start = Action(rng.u64(..) & every);
            while start != rig.rest && self.score(&[start]).is_empty() {
                start = rig.energised(Action(rig.energised(start).0 & (rng.u64(..) | rng.u64(..))));
            }
            starts.push(start);
        }
        let mut peaks: Vec<_> =
            starts.iter().filter_map(|&start| self.climb(start, &singles)).collect();
        peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
        let doubles =
            singles.iter().flat_map(|a| singles.iter().filter(move |b| *b > a).map(move |b| a | b));
        let moves: Vec<u64> = singles.iter().copied().chain(doubles).collect();
        for (tried, (peak, _)) in peaks.into_iter().enumerate() {
            // On flat ground, no peak is better than another.
            if tried < peaks_wanted || self.ranked(least).is_empty() {
                self.climb(peak, &moves);
            }
        }
    }

    /// What has been scored above `least` and may be taken, best first.
    fn ranked(&self, least: f64) -> Vec<Scored> {
        let Bounds { current, avoid, .. } = self.bounds;
        let open = self.scored.iter().filter(|(action, _)| !avoid.contains(action));
        let mut found: Vec<Scored> = open
            .filter_map(|(action, worth)| Some((*action, worth.filter(|own| *own > least)?)))
            .collect();
        found.sort_by_key(|&(action, worth)| {
            (-(worth * 1e9) as i64, current.movements_to(action), action)
        });
        found
    }

    /// The best that is safe, or a cheaper one that is worth nearly as much.
    fn choose(&mut self, least: f64) -> Option<Action> {
        let mut ranked = self.ranked(least).into_iter().take(MOST_RISK_CHECKS);
        let (best, worth) = ranked.find(|(action, _)| self.caution.admits(*action))?;
        let (Bounds { current, avoid, pace, .. }, least) =
            (*self.bounds, least.max(worth * (1.0 - NEARLY)));
        let costs = Costs::new(&self.caution.belief, pace, current);
        let key = |(action, worth): Scored| (costs.of(action), Reverse(worth.to_bits()), action);
        let near = self.ranked(least).into_iter().take(MOST_RISK_CHECKS);
        let mut here = near.map(key).fold(key((best, worth)), Ord::min);
        loop {
            let before = here;
            for flip in self.singles.clone() {
                let next = Action(here.2.0 ^ flip);
                if costs.of(next) < here.0 && !avoid.contains(&next) {
                    here = self.score(&[next]).pop().filter(|own| own.1 > least).map_or(here, key);
                }
            }
            if here == before {
                return Some(if here.2 == best || self.caution.admits(here.2) {
                    here.2
                } else {
                    best
                });
            }
        }
    }
}

/// A safe action that is expected to tell more than `least` bits.
pub(super) fn good_action(belief: &Belief, bounds: &Bounds, least: f64) -> Option<Action> {
    let (caution, sample) =
        (bounds.caution(belief), Sample::new(belief, bounds.heard, MAX_SAMPLE, least));
    let worth = |flow: &mut Flow<4>, action| sample.bits_told(flow, action);
    let mut climber = Climber::new(bounds, &caution, sample.size(), &worth);
    if sample.size() > 2 * ROUGH_SAMPLE {
        let rough = Sample::new(belief, bounds.heard, ROUGH_SAMPLE, least);
        let roughly = |flow: &mut Flow<4>, action| rough.bits_told(flow, action);
        let mut scout = Climber::new(bounds, &caution, rough.size(), &roughly);
        scout.explore(1, least);
        let found = scout.ranked(least).into_iter().take(MOST_RISK_CHECKS);
        // The few may hide a risk, or all that is left to be told.
        let start =
            found.map(|(action, _)| action).find(|action| !climber.score(&[*action]).is_empty());
        if let Some(action) = start.and_then(|start| {
            climber.climb(start, &scout.singles);
            climber.choose(least)
        }) {
            return Some(action);
        }
    }
    climber.explore(2, least);
    climber.choose(least)
}

/// A safe action whose `worth`, which looks at so many `cases`, is high and above `least`.
pub(super) fn best_action(
    belief: &Belief,
    bounds: &Bounds,
    cases: usize,
    least: f64,
    worth: impl Fn(&mut Flow<4>, Action) -> Option<f64> + Sync,
) -> Option<Action> {
    let caution = bounds.caution(belief);
    let mut climber = Climber::new(bounds, &caution, cases, &worth);
    climber.explore(2, least);
    climber.choose(least)
}
