//! For a rig whose tree is too large: diagnoses cases drawn from the prior, and says how sure that is.

use std::sync::Arc;

use serde::Serialize;

use super::follow::{self, Arrival, Member};
use super::tree::{Leaf, Tally};
use super::{Analysis, Options, Progress};
use crate::diagnosis::{Diagnosis, Model, Policy};
use crate::rig::{Case, Pool};

const SAMPLE: usize = 200;
/// Where one decision can take a second.
const SLOW_SAMPLE: usize = 20;
const MANY_STATES: usize = 100_000;
/// So many cases share their decisions, which bounds the memory.
const TOGETHER: usize = 4096;
/// Standard deviations, for 95%.
const Z: f64 = 1.96;

/// For each figure of that name, where it lies with 95% confidence.
#[derive(Debug, Serialize)]
pub struct Intervals {
    pub reward: [f64; 2],
    pub reward_by_step: Vec<[f64; 2]>,
    pub mean_actions: [f64; 2],
    pub detection_rate: Option<[f64; 2]>,
    pub isolation_rate: Option<[f64; 2]>,
    pub false_alarm_rate: Option<[f64; 2]>,
    pub candidates_left: Vec<[f64; 2]>,
}

/// Wilson's. A mean of numbers from 0 to 1 varies no more than a share does, so it serves for those too.
pub(super) fn interval(share: f64, count: f64) -> [f64; 2] {
    let (share, added) = (share.clamp(0.0, 1.0), Z * Z);
    let middle = (share * count + added / 2.0) / (count + added);
    let half = Z * (share * (1.0 - share) * count + added / 4.0).sqrt() / (count + added);
    [(middle - half).clamp(0.0, share), (middle + half).clamp(share, 1.0)]
}

pub(super) fn size(model: &Model, options: &Options) -> usize {
    let is_slow = options.goal.policy == Policy::Optimal
        || (model.actions().is_none() && model.states.len() > MANY_STATES);
    options.sample.unwrap_or(if is_slow { SLOW_SAMPLE } else { SAMPLE })
}

impl Analysis {
    pub(super) fn estimate(&mut self, model: &Arc<Model>, options: &Options, progress: &Progress) {
        let (count, pool) = (size(model, options), Pool::new(&model.rig));
        let (mut rng, mut tally, mut squares) =
            (fastrand::Rng::with_seed(options.seed), Tally::default(), 0.0);
        let arrive = |Arrival { diagnosis, trace, members, .. }: Arrival| {
            let weight = members.len() as f64 / count as f64;
            progress.policy(weight);
            vec![(trace, Leaf::of(diagnosis.belief(), &**model), weight)]
        };
        for first in (0..count).step_by(TOGETHER) {
            let cases: Vec<Case> =
                (first..count).take(TOGETHER).map(|_| pool.draw(&mut rng)).collect();
            let member = |(number, case): (usize, _)| {
                let seed = options.seed.rotate_left(32) ^ number as u64;
                Member { number, case, glitches: Some(fastrand::Rng::with_seed(seed)) }
            };
            let (start, members) =
                (Diagnosis::new(model, options.goal), (first..).zip(&cases).map(member).collect());
            for (trace, leaf, weight) in follow::from_the_start(start, members, &arrive) {
                for (actions, (mass, seconds)) in trace.steps.iter().enumerate() {
                    tally.pass(actions, weight, *mass, false);
                    tally.decide_seconds.push(*seconds);
                }
                tally.limited |= trace.limited;
                tally.end(&leaf, trace.steps.len(), weight);
                squares += weight * (trace.steps.len() as f64).powi(2);
            }
        }
        // A shared decision was made once.
        tally.decide_seconds.sort_by(f64::total_cmp);
        tally.decide_seconds.dedup();
        let rates = [tally.detection, tally.isolation, tally.false_alarms];
        self.sampled = Some(count);
        self.take(tally);
        self.intervals = Some(self.intervals(count as f64, rates, squares));
    }

    fn intervals(&self, count: f64, rates: [[f64; 2]; 3], mean_square: f64) -> Intervals {
        let [detection_rate, isolation_rate, false_alarm_rate] =
            rates.map(|[hits, of]| (of > 0.0).then(|| interval(hits / of, of * count)));
        let (mean, budget) = (self.mean_actions, self.budget as f64);
        // One run that takes the whole budget is allowed for, since a sample may have met none.
        let spread = (mean_square - mean * mean).max(0.0)
            + (budget - mean).max(mean).powi(2) / (count + 1.0);
        let half = Z * (spread / count).sqrt();
        Intervals {
            reward: interval(self.reward, count),
            reward_by_step: self
                .reward_by_step
                .iter()
                .map(|reward| interval(*reward, count))
                .collect(),
            mean_actions: [(mean - half).max(0.0), (mean + half).min(budget)],
            detection_rate,
            isolation_rate,
            false_alarm_rate,
            candidates_left: self
                .candidates_left
                .iter()
                .map(|own| interval(own.share, count))
                .collect(),
        }
    }
}
