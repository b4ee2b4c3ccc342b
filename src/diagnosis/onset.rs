//! What is wrong with a rig whose faults begin and end at any moment.
//!
//! A belief takes a rig to stay as it is. Here each explanation is a case, which is changed as
//! little as will do whenever a reading goes against it. So earlier readings never count against a
//! new fault, and one that fits is no new evidence.

use rustc_hash::FxHashMap;

use super::model::{Block, Wide};
use super::modes::meant;
use crate::rig::{
    Case, FaultId, Flow, Observation, Rig, SensorPriors, SensorSet, Signals, State, bits,
};

/// In the place of a prior: of a fault that the rig file leaves out, of one going away, and of a
/// sensor not yet showing a change that it has not had its time for.
const UNLISTED: f64 = 1e-6;
const RECOVERY: f64 = 0.05;
const LAG: f64 = 0.25;

const MOST_KEPT: usize = 32;
/// As a share of the best explanation's weight.
const NEGLIGIBLE: f64 = 1e-4;
/// Two components change at once only in so many explanations, and out of so many changes.
const MOST_PAIRED: [usize; 2] = [4, 160];
const MOST_REMEMBERED: usize = 256;

/// Each with its weight, best first.
pub type Explanations = Vec<(Case, f64)>;

/// A reading, and the sensors in it that may not have caught up with a change yet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Sighting {
    pub seen: Observation,
    pub lagging: SensorSet,
}

/// A fault that keeps coming and going asks the same of it again and again.
#[derive(Default)]
pub struct Explainer(FxHashMap<(Case, Sighting, bool), Explanations>);

/// One component's fault comes or goes.
#[derive(Clone, Copy)]
struct Turn {
    fault: FaultId,
    weight: f64,
}

impl Turn {
    fn all(rig: &Rig, state: &State) -> Vec<Self> {
        let parts = rig.components.iter().enumerate();
        let each = parts.flat_map(|(index, part)| {
            part.kind.faults().iter().map(move |&mode| {
                let prior = part.faults.iter().find(|(own, _)| *own == mode).map(|(_, p)| *p);
                let fault = FaultId::new(index, mode);
                let weight =
                    if state.has(fault) { RECOVERY } else { prior.unwrap_or(0.0).max(UNLISTED) };
                Self { fault, weight }
            })
        });
        each.collect()
    }

    fn of(self, state: &State) -> State {
        match state.has(self.fault) {
            true => state.faults().filter(|own| *own != self.fault).collect(),
            false => state.with(self.fault),
        }
    }
}

fn truths(rig: &Rig, seen: Observation, states: &[(State, f64)]) -> Vec<Signals> {
    let mut flow = Flow::new(rig);
    let solved = states.chunks(Wide::COUNT).flat_map(|states| {
        let block = Block::of(rig, states.iter().map(|(state, _)| state.faults()));
        block.solve(&mut flow, seen.action);
        block.signals(rig, &flow)
    });
    solved.collect()
}

/// The state itself, and those after one turn or two, of which each makes a difference to the
/// sensors that read. With their weights and what healthy sensors would report.
fn nearby(
    rig: &Rig,
    state: &State,
    seen: Observation,
    pairs: bool,
) -> Vec<((State, f64), Signals)> {
    let differ = |a: Signals, b: Signals| {
        (a.high ^ b.high | a.improper ^ b.improper) & seen.reading.known != 0
    };
    let (own, turns) = (Flow::of(rig, seen.action, state).signals(), Turn::all(rig, state));
    let singles: Vec<_> = turns.iter().map(|turn| (turn.of(state), turn.weight)).collect();
    let after = truths(rig, seen, &singles);
    let mut paired: Vec<usize> =
        (0..turns.len()).filter(|&a| pairs && turns[a].weight > UNLISTED).collect();
    paired.sort_by_key(|&a| !differ(after[a], own));
    paired.truncate(MOST_PAIRED[1]);
    let couples =
        paired.iter().enumerate().flat_map(|(at, &b)| paired[..at].iter().map(move |&a| [a, b]));
    let couples: Vec<_> = couples
        .filter(|&[a, b]| turns[a].fault.component() != turns[b].fault.component())
        .collect();
    let both =
        |&[a, b]: &[usize; 2]| (turns[b].of(&singles[a].0), turns[a].weight * turns[b].weight);
    let doubles: Vec<_> = couples.iter().map(both).collect();
    let double_truths = truths(rig, seen, &doubles);
    let doubles = doubles.into_iter().zip(double_truths).zip(&couples);
    let doubles = doubles.filter(|((_, truth), couple)| {
        differ(*truth, own) && couple.iter().all(|&a| differ(*truth, after[a]))
    });
    let mut all = vec![((state.clone(), 1.0), own)];
    all.extend(doubles.map(|(double, _)| double));
    all.extend(
        singles.into_iter().zip(after.iter().copied()).filter(|(_, truth)| differ(*truth, own)),
    );
    if state.faults().len() > 2 {
        let healthy = State::default();
        all.push((
            (healthy.clone(), RECOVERY.powi(2)),
            Flow::of(rig, seen.action, &healthy).signals(),
        ));
    }
    all
}

/// Best first, each once, and without the negligible.
fn ranked(mut all: Explanations) -> Explanations {
    all.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (least, mut kept) =
        (all.first().map_or(0.0, |best| best.1 * NEGLIGIBLE), Explanations::new());
    for (case, weight) in all.into_iter().take_while(|(_, weight)| *weight >= least) {
        match kept.iter().position(|(known, _)| *known == case) {
            Some(place) => kept[place].1 += weight,
            None if kept.len() < MOST_KEPT => kept.push((case, weight)),
            None => {}
        }
    }
    kept.sort_by(|a, b| b.1.total_cmp(&a.1));
    kept
}

/// The cases that this one may have turned into. Some sensor mode fits any reading, so there is one.
fn successors(
    rig: &Rig,
    case: &Case,
    Sighting { seen, lagging }: Sighting,
    pairs: bool,
) -> Explanations {
    let (before, mut all) = (case.signals(rig, seen.action), Vec::new());
    let mut states = nearby(rig, &case.state, seen, pairs);
    states.sort_by_cached_key(|(_, truth)| seen.reading.unlike(case.report(*truth)).count_ones());
    let mut best: f64 = 0.0;
    for ((state, weight), truth) in states {
        let (report, sensors) = (case.report(truth), case.sensors.clone());
        let mut ways = vec![(Case { state, sensors }, weight)];
        for sensor in bits(seen.reading.unlike(report)) {
            let may_lag = (lagging & report.unlike(before)) >> sensor & 1 == 1;
            let modes = (0..=rig.sensors[sensor].faults().len())
                .filter(|&mode| seen.reading.allows(sensor, meant(mode, truth.of(sensor))));
            let turned = |(case, weight): &(Case, f64)| {
                let priors = rig.sensors[sensor].priors_in(&case.state).0;
                let turned = modes.clone().map(|mode| {
                    let prior = if mode == 0 { RECOVERY } else { priors[mode].max(UNLISTED) };
                    (case.with_sensor(sensor, SensorPriors::MODES[mode]), weight * prior)
                });
                turned.chain(may_lag.then(|| (case.clone(), weight * LAG))).collect::<Vec<_>>()
            };
            ways.retain(|(_, weight)| *weight >= best * NEGLIGIBLE);
            ways = ranked(ways.iter().flat_map(turned).collect());
        }
        best = ways.iter().fold(best, |best, (_, weight)| best.max(*weight));
        all.extend(ways);
    }
    // A fault that is not needed is no part of an explanation.
    let mut fewest = Explanations::new();
    for (case, weight) in ranked(all) {
        if !fewest.iter().any(|(better, _)| better.is_within(&case)) {
            fewest.push((case, weight));
        }
    }
    fewest
}

impl Explainer {
    /// What the explanations have turned into by the time of a sighting. The weights add up to 1.
    pub fn after(&mut self, rig: &Rig, before: &Explanations, sighting: Sighting) -> Explanations {
        if self.0.len() >= MOST_REMEMBERED {
            self.0.clear();
        }
        let mut all = Vec::new();
        for (place, (case, weight)) in before.iter().enumerate() {
            if case.explains(rig, sighting.seen) {
                all.push((case.clone(), *weight));
                continue;
            }
            let pairs = place < MOST_PAIRED[0];
            let known = self.0.entry((case.clone(), sighting, pairs));
            let next = known.or_insert_with(|| successors(rig, case, sighting, pairs));
            let floor = f64::MIN_POSITIVE;
            all.extend(next.iter().map(|(case, own)| (case.clone(), (weight * own).max(floor))));
        }
        let mut all = ranked(all);
        let total: f64 = all.iter().map(|(_, weight)| weight).sum();
        all.iter_mut().for_each(|(_, weight)| *weight /= total);
        all
    }
}
