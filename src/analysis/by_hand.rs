//! How many single faults are named exactly with checks by hand, and which test point would help.

use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

use super::Options;
use crate::diagnosis::{Check, Decision, Diagnosis, Model, Policy, Stop, rank_of};
use crate::rig::{Case, Pool};

const MOST_CHECKS: usize = 2;
/// On a larger rig, only a sample of the single faults is diagnosed.
const MOST_STATES: usize = 5000;
const SAMPLE: usize = 10;
/// For each fault.
const MOST_POINTS_TRIED: usize = 4;
const MOST_ADVISED: usize = 10;

#[derive(Debug, Serialize)]
pub struct ByHand {
    /// Of components, with honest sensors.
    pub single_faults: usize,
    pub diagnosed: usize,
    /// With no check, with one and with two: how many of those are named exactly, and their share.
    pub named: [usize; MOST_CHECKS + 1],
    pub isolation: [f64; MOST_CHECKS + 1],
    /// Those for which the first check is an inspection, for want of a test point.
    pub inspected: Vec<String>,
    /// Best first.
    pub add_test_points: Vec<TestPoint>,
}

#[derive(Debug, Serialize)]
pub struct TestPoint {
    pub bus: String,
    /// The faults for which a measurement there would take the place of that inspection.
    pub spares: Vec<String>,
}

struct Trace {
    /// After so many checks.
    named_after: Option<usize>,
    /// Where the first is an inspection, the buses at which a measurement would do.
    wanted: Option<Vec<usize>>,
}

fn run_out(diagnosis: &mut Diagnosis, case: &Case) -> Stop {
    loop {
        match diagnosis.decide() {
            Decision::Act(choice) => {
                diagnosis.measured(case.observe(&diagnosis.belief().model().rig, choice.action));
            }
            Decision::Stop(stop) => {
                diagnosis.has_rested = true;
                return stop;
            }
        }
    }
}

fn wanted_points(diagnosis: &Diagnosis) -> Vec<usize> {
    let rig = &diagnosis.belief().model().rig;
    let mut left: Vec<usize> =
        (0..rig.buses.len()).filter(|b| !rig.test_points.contains(b)).collect();
    let next = || {
        let Check::Measure { bus, .. } = diagnosis.telling(&left, &[])? else { return None };
        left.retain(|other| *other != bus);
        Some(bus)
    };
    std::iter::from_fn(next).take(MOST_POINTS_TRIED).collect()
}

fn trace(mut diagnosis: Diagnosis, case: &Case) -> Trace {
    let (rig, mut wanted) = (diagnosis.belief().model().rig.clone(), None);
    for checks in 0..=MOST_CHECKS {
        let stop = run_out(&mut diagnosis, case);
        if diagnosis.telling(&[], &[]).is_none() {
            let is_right = rank_of(diagnosis.belief(), &case.state) == Some(1);
            return Trace { named_after: is_right.then_some(checks), wanted };
        }
        let Some(check) = diagnosis.check_next(Some(stop), &[]) else { break };
        if checks == 0 && !matches!(check, Check::Measure { .. }) {
            wanted = Some(wanted_points(&diagnosis));
        }
        diagnosis.learn(&[check.outcome_in(&rig, case)]);
    }
    Trace { named_after: None, wanted }
}

impl ByHand {
    /// `None` for a rig whose components cannot fail singly.
    pub(super) fn of(model: &Arc<Model>, options: &Options) -> Option<Self> {
        let rig = &model.rig;
        let mut cases: Vec<Case> =
            Pool::new(rig).sweep(1, 0).filter(|case| !case.state.is_healthy()).collect();
        let single_faults = Some(cases.len()).filter(|count| *count > 0)?;
        let is_slow = model.actions().is_none() || options.goal.policy == Policy::Optimal;
        if is_slow || model.states.len() > MOST_STATES {
            fastrand::Rng::with_seed(options.seed).shuffle(&mut cases);
            cases.truncate(options.sample.unwrap_or(SAMPLE));
        }
        let traced = |case| trace(Diagnosis::of_case(model, options.goal, case), case);
        let traces: Vec<Trace> = cases.par_iter().map(traced).collect();
        let named: [usize; MOST_CHECKS + 1] = std::array::from_fn(|most| {
            traces.iter().filter(|trace| trace.named_after.is_some_and(|n| n <= most)).count()
        });
        let (mut inspected, mut points) = (Vec::new(), IndexMap::<usize, Vec<String>>::new());
        for (case, wanted) in cases.iter().zip(traces).filter_map(|(c, t)| Some((c, t.wanted?))) {
            let name = crate::diagnosis::describe(&case.by_name(rig));
            wanted.into_iter().for_each(|bus| points.entry(bus).or_default().push(name.clone()));
            inspected.push(name);
        }
        points.sort_by_cached_key(|_, spares| std::cmp::Reverse(spares.len()));
        let point = |(bus, spares): (usize, _)| TestPoint { bus: rig.buses[bus].clone(), spares };
        Some(Self {
            single_faults,
            diagnosed: cases.len(),
            named,
            isolation: named.map(|named| named as f64 / cases.len() as f64),
            inspected,
            add_test_points: points.into_iter().take(MOST_ADVISED).map(point).collect(),
        })
    }
}
