//! When no state fits: the fewest readings without which one would.

use serde::{Deserialize, Serialize};

use super::model::Wide;
use super::modes::meant;
use super::planner::Diagnosis;
use crate::rig::{Flow, Observation, Reported, Signal, Signals};

/// Candidates × observations × sensors. Past it, only the likeliest states are tried.
const MAX_WORK: usize = 1 << 28;
const MOST_SETS: usize = 8;

/// One reading that does not fit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Misfit {
    /// From 1. The look is 0.
    pub step: usize,
    pub sensor: String,
    pub reading: Reported,
}

impl Misfit {
    /// `place` counts among the observations that the belief rests on.
    pub(super) fn of(diagnosis: &Diagnosis, place: usize, sensor: usize) -> Option<Self> {
        let (rig, (before, since)) =
            (&diagnosis.belief().model().rig, diagnosis.before_and_since());
        let (step, reading) =
            (diagnosis.step_at(before.len() + place), since[place].reading.reported(rig, sensor)?);
        Some(Self { step, sensor: rig.sensors[sensor].name.clone(), reading })
    }
}

/// The smallest sets of readings to remove, those that leave likelier states first.
pub fn smallest(diagnosis: &Diagnosis) -> Vec<Vec<Misfit>> {
    let (model, (_, observations)) = (diagnosis.belief().model(), diagnosis.before_and_since());
    let rig = &model.rig;
    let mut classes = model.classes();
    classes.sort_by(|a, b| {
        model.class_priors[*b as usize].total_cmp(&model.class_priors[*a as usize])
    });
    classes.truncate((MAX_WORK / (4 * observations.len() * rig.sensors.len()).max(1)).max(1));
    let (mut fewest, mut sets) = (usize::MAX, Vec::new());
    let mut flow = Flow::new(rig);
    for classes in classes.chunks(Wide::COUNT) {
        let block = model.block(classes.iter().copied());
        let read = |observation: &Observation| {
            block.solve(&mut flow, observation.action);
            block.signals(rig, &flow)
        };
        let truths: Vec<Vec<Signals>> = observations.iter().map(read).collect();
        for (lane, &class) in classes.iter().enumerate() {
            let rules = &model.profiles[model.class_profiles[class as usize] as usize];
            // Sensors are independent given the state, so each has its own cheapest modes.
            let ways = |sensor: usize| {
                let priors = rig.sensors[sensor].priors_under(rules[sensor].into()).0;
                let possible = (0..priors.len()).filter(|&mode| priors[mode] > 0.0);
                let truth = |step: usize| truths[step][lane].of(sensor);
                cheapest(possible.map(|mode| misfits(observations, sensor, mode, truth)))
            };
            let ways: Vec<Vec<Vec<usize>>> = (0..rig.sensors.len()).map(ways).collect();
            let size = ways.iter().filter_map(|ways| ways.first()).map(Vec::len).sum();
            if size < fewest {
                (fewest, sets) = (size, Vec::new());
            }
            if size == fewest && sets.len() < MOST_SETS {
                for set in combinations(&ways) {
                    if !sets.contains(&set) {
                        sets.push(set);
                    }
                }
            }
        }
    }
    let name = |(place, sensor)| Misfit::of(diagnosis, place, sensor);
    sets.into_iter().take(MOST_SETS).map(|set| set.into_iter().filter_map(name).collect()).collect()
}

/// The steps at which a sensor in that mode would have reported something else.
fn misfits(
    observations: &[Observation],
    sensor: usize,
    mode: usize,
    truth: impl Fn(usize) -> Signal,
) -> Vec<usize> {
    let differs =
        |&step: &usize| !observations[step].reading.allows(sensor, meant(mode, truth(step)));
    (0..observations.len()).filter(differs).collect()
}

fn cheapest(ways: impl Iterator<Item = Vec<usize>>) -> Vec<Vec<usize>> {
    let mut ways: Vec<_> = ways.collect();
    let least = ways.iter().map(Vec::len).min();
    ways.retain(|way| Some(way.len()) == least);
    ways.dedup();
    ways
}

/// Some choices of one way per sensor, each as sorted pairs of step and sensor.
fn combinations(ways: &[Vec<Vec<usize>>]) -> Vec<Vec<(usize, usize)>> {
    let mut sets = vec![Vec::new()];
    for (sensor, ways) in ways.iter().enumerate() {
        let extend = |set: &Vec<(usize, usize)>, way: &Vec<usize>| {
            set.iter().copied().chain(way.iter().map(|&step| (step, sensor))).collect()
        };
        let grown = sets.iter().flat_map(|set| ways.iter().map(|way| extend(set, way)));
        sets = grown.take(MOST_SETS).collect();
    }
    sets.iter_mut().for_each(|set| set.sort_unstable());
    sets
}
