//! For a rig whose tree is too large: diagnoses cases drawn from the prior.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use rayon::prelude::*;

use super::tree::Tally;
use super::{Analysis, Options};
use crate::diagnosis::{Belief, Decision, Diagnosis, Goal, Knowledge, Model, Policy, Search};
use crate::rig::{Case, Observation, Pool};

const SAMPLE: usize = 200;
/// Where one decision can take a second.
const SLOW_SAMPLE: usize = 20;

struct Trace {
    /// The prior of the candidates before each action, and the time it took to choose.
    steps: Vec<(f64, f64)>,
    limited: bool,
    last: Belief,
}

/// A diagnosis before its first action, with that decision and its time.
type Start = (Diagnosis, Decision, f64);

fn start(model: &Arc<Model>, goal: Goal, look: Option<Observation>) -> Start {
    let mut diagnosis = Diagnosis::new(model, goal);
    look.into_iter().for_each(|look| diagnosis.looked(look));
    let (decision, seconds) = timed_decision(&diagnosis);
    (diagnosis, decision, seconds)
}

/// Most cases look like a healthy rig, and so share its first decision.
fn trace(healthy: &Start, case: &Case, seed: u64) -> Trace {
    let (model, goal) = (healthy.0.belief().model(), healthy.0.goal);
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut observe = |action| case.observe_noisily(&model.rig, action, 1.0, &mut rng);
    let look = healthy.0.look().map(|look| observe(look.action));
    let (mut diagnosis, mut decision, mut seconds) =
        if look == healthy.0.look() { healthy.clone() } else { start(model, goal, look) };
    let (mut steps, mut limited) = (Vec::new(), false);
    while let Decision::Act(choice) = decision {
        steps.push((diagnosis.belief().mass(), seconds));
        limited |= choice.search != Search::Exact;
        diagnosis.measured(observe(choice.action));
        (decision, seconds) = timed_decision(&diagnosis);
    }
    Trace { steps, limited, last: diagnosis.belief().clone() }
}

fn timed_decision(diagnosis: &Diagnosis) -> (Decision, f64) {
    let started = Instant::now();
    (diagnosis.decide(), started.elapsed().as_secs_f64())
}

impl Analysis {
    pub(super) fn estimate(&mut self, model: &Arc<Model>, options: &Options) {
        let is_slow = model.actions().is_none() || options.goal.policy == Policy::Optimal;
        let count = options.sample.unwrap_or(if is_slow { SLOW_SAMPLE } else { SAMPLE });
        let (pool, mut rng) = (Pool::new(&model.rig), fastrand::Rng::with_seed(options.seed));
        let look =
            model.rig.needs_look().then(|| Case::default().observe(&model.rig, model.rig.rest));
        let healthy = start(model, options.goal, look);
        let (done, weight) = (AtomicUsize::new(0), 1.0 / count as f64);
        let mut tally = Tally::default();
        while done.load(Relaxed) < count {
            let cases: Vec<Case> =
                (done.load(Relaxed)..count).take(32).map(|_| pool.draw(&mut rng)).collect();
            let first = options.seed.rotate_left(32) ^ done.load(Relaxed) as u64;
            let traces = cases
                .par_iter()
                .enumerate()
                .map(|(place, case)| trace(&healthy, case, first.wrapping_add(place as u64)));
            let traces: Vec<Trace> = traces
                .inspect(|_| (options.on_progress)(done.fetch_add(1, Relaxed) + 1, count))
                .collect();
            for Trace { steps, limited, last } in traces {
                for (actions, (mass, seconds)) in steps.iter().enumerate() {
                    tally.pass(actions, weight, *mass, false);
                    tally.decide_seconds.push(*seconds);
                }
                tally.limited |= limited;
                tally.end(&last, &**model, steps.len(), weight);
            }
        }
        self.sampled = Some(count);
        self.take(tally);
    }
}
