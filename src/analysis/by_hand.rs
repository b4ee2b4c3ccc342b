//! How many single faults are named, by switching and with checks by hand, and which test point would help.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::Serialize;

use super::Progress;
use super::follow::{self, Arrival, Member, Trace};
use crate::diagnosis::{Check, Diagnosis, Goal, Model};
use crate::rig::{Case, Fact, Pool, Rig};

const MOST_CHECKS: usize = 2;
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

/// Of components, with honest sensors, each counted once.
#[derive(Debug, Serialize)]
pub struct SingleFaults {
    pub count: usize,
    /// The best candidate has a fault, and it is that very one.
    pub detected: usize,
    pub isolated: usize,
    pub mean_actions: f64,
    pub max_actions: usize,
}

#[derive(Clone, Default)]
struct Fate {
    number: usize,
    actions: usize,
    is_detected: bool,
    is_isolated: bool,
    /// After so many checks.
    named_after: Option<usize>,
    /// Where the first is an inspection, the buses at which a measurement would do.
    wanted: Option<Vec<usize>>,
}

/// The measurements that would be proposed, were their buses test points.
fn wanted_measurements(diagnosis: &Diagnosis) -> Vec<(usize, Check)> {
    let rig = &diagnosis.belief().model().rig;
    let mut left: Vec<usize> =
        (0..rig.buses.len()).filter(|b| !rig.test_points.contains(b)).collect();
    let next = || {
        let check @ Check::Measure { bus, .. } = diagnosis.telling(&left, &[])? else {
            return None;
        };
        left.retain(|other| *other != bus);
        Some((bus, check))
    };
    std::iter::from_fn(next).take(MOST_POINTS_TRIED).collect()
}

/// A measurement can tell much, as of a lying sensor, and still leave the inspection to be made.
fn leaves_no_inspection(diagnosis: &Diagnosis, found: Fact) -> bool {
    let mut after = diagnosis.clone();
    after.learn(&[found]);
    let next = after.telling(&after.belief().model().rig.test_points, &[]);
    !matches!(next, Some(Check::Component(_)))
}

/// What becomes of the faults whose run has stopped here, after so many `checks`.
fn check(Arrival { mut diagnosis, stop, members, trace }: Arrival, checks: usize) -> Vec<Fate> {
    diagnosis.has_rested = true;
    let (belief, is_decided) = (diagnosis.belief(), diagnosis.telling(&[], &[]).is_none());
    let (rig, best) = (&belief.model().rig, belief.likeliest_case().unwrap_or_default().state);
    let next = (!is_decided && checks < MOST_CHECKS)
        .then(|| diagnosis.check_next(Some(stop), &[]))
        .flatten();
    let is_inspection = checks == 0 && matches!(next, Some(Check::Component(_) | Check::Sensor(_)));
    let wanted = is_inspection.then(|| wanted_measurements(&diagnosis));
    let sparing = |all: &Vec<(usize, Check)>, case: &Case| {
        let spares = |check: Check| leaves_no_inspection(&diagnosis, check.outcome_in(rig, case));
        all.iter().filter(|(_, check)| spares(*check)).map(|(bus, _)| *bus).collect()
    };
    let fate = |member: &Member| Fate {
        number: member.number,
        actions: trace.steps.len(),
        is_detected: !best.is_healthy(),
        is_isolated: best == member.case.state,
        named_after: (is_decided && best == member.case.state).then_some(checks),
        wanted: wanted.as_ref().map(|all| sparing(all, member.case)),
    };
    let mut fates: Vec<Fate> = members.iter().map(fate).collect();
    let Some(next) = next else { return fates };
    let mut by_answer: Vec<(Fact, Vec<Member>)> = Vec::new();
    for (place, member) in members.into_iter().enumerate() {
        let (answer, member) =
            (next.outcome_in(rig, member.case), Member { number: place, ..member });
        match by_answer.iter_mut().find(|(known, _)| *known == answer) {
            Some((_, members)) => members.push(member),
            None => by_answer.push((answer, vec![member])),
        }
    }
    for (answer, members) in by_answer {
        let mut diagnosis = diagnosis.clone();
        diagnosis.learn(&[answer]);
        for later in follow::onwards(diagnosis, Trace::default(), members, &|arrival| {
            check(arrival, checks + 1)
        }) {
            fates[later.number].named_after = later.named_after;
        }
    }
    fates
}

/// Diagnoses every one. `None` for a rig whose components cannot fail singly.
pub(super) fn single_faults(
    model: &Arc<Model>,
    goal: Goal,
    progress: &Progress,
) -> Option<(SingleFaults, ByHand)> {
    let cases: Vec<Case> =
        Pool::new(&model.rig).sweep(1, 0).filter(|case| !case.state.is_healthy()).collect();
    let count = Some(cases.len()).filter(|count| *count > 0)?;
    let members =
        cases.iter().enumerate().map(|(number, case)| Member { number, case, glitches: None });
    let mut fates =
        follow::from_the_start(Diagnosis::new(model, goal), members.collect(), &|arrival| {
            let fates = check(arrival, 0);
            progress.single_faults(fates.len() as f64 / count as f64);
            fates
        });
    fates.sort_by_key(|fate| fate.number);
    let singles = SingleFaults {
        count,
        detected: fates.iter().filter(|fate| fate.is_detected).count(),
        isolated: fates.iter().filter(|fate| fate.is_isolated).count(),
        mean_actions: fates.iter().map(|fate| fate.actions).sum::<usize>() as f64 / count as f64,
        max_actions: fates.iter().map(|fate| fate.actions).max()?,
    };
    Some((singles, ByHand::of(&model.rig, &cases, fates)))
}

impl ByHand {
    fn of(rig: &Rig, cases: &[Case], fates: Vec<Fate>) -> Self {
        let named: [usize; MOST_CHECKS + 1] = std::array::from_fn(|most| {
            fates.iter().filter(|fate| fate.named_after.is_some_and(|n| n <= most)).count()
        });
        let (mut inspected, mut points) = (Vec::new(), IndexMap::<usize, Vec<String>>::new());
        for (case, wanted) in cases.iter().zip(fates).filter_map(|(c, t)| Some((c, t.wanted?))) {
            let name = crate::diagnosis::describe(&case.by_name(rig));
            wanted.into_iter().for_each(|bus| points.entry(bus).or_default().push(name.clone()));
            inspected.push(name);
        }
        points.sort_by_cached_key(|_, spares| std::cmp::Reverse(spares.len()));
        let point = |(bus, spares): (usize, _)| TestPoint { bus: rig.buses[bus].clone(), spares };
        Self {
            single_faults: cases.len(),
            diagnosed: cases.len(),
            named,
            isolation: named.map(|named| named as f64 / cases.len() as f64),
            inspected,
            add_test_points: points.into_iter().take(MOST_ADVISED).map(point).collect(),
        }
    }
}
