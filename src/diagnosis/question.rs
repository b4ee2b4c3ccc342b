//! What a verdict leaves open, and how much a check by hand would tell about that.

use rustc_hash::FxHashMap;

use super::belief::Belief;
use super::model::{Block, Wide};
use super::modes::entropy_term;
use super::verdict::{SURE, SUSPECT, best};
use crate::rig::{Action, FaultId, Flow, Level, Metered, State, bits};

/// From this chance of a fault a part is in question, if there is one.
const POSSIBLE: f64 = 1e-3;
/// No part is, unless the readings have raised its prior this much.
const RAISED: f64 = 1.5;
/// In bits. A check that tells less is not worth the walk.
const LEAST_TOLD: f64 = 1e-4;

pub(super) struct Question<'b> {
    belief: &'b Belief,
    /// The likeliest states, one per lane, with weights that add up to 1.
    states: Vec<(State, f64)>,
    block: Block,
    /// The components whose modes are in question. A fault that others merely hide is not.
    parts: Vec<usize>,
    /// For each state, a number that it shares with those that give the same answer.
    answers: Vec<usize>,
    /// Those whose own mode is open, each with its entropy.
    sensors: Vec<(usize, f64)>,
}

fn entropy(weights: impl IntoIterator<Item = f64>) -> f64 {
    weights.into_iter().map(entropy_term).sum()
}

impl<'b> Question<'b> {
    /// `None` if the verdict is decided: each of its faults is `sure`, and no other part is in doubt.
    pub fn of(belief: &'b Belief, sure: f64) -> Option<Self> {
        let (model, rig) = (&belief.model, &belief.model.without_facts().rig);
        let likeliest = best(belief.states().collect(), Wide::COUNT);
        let &(first, chance) = likeliest.first()?;
        let (own, chances) = (model.states.state(first), belief.fault_chances());
        let is_raised = |part: usize, least: f64| {
            let faults = rig.components[part].faults.iter();
            faults.into_iter().any(|&(fault, prior)| {
                chances[FaultId::new(part, fault).index()] >= least.max(RAISED * prior)
            })
        };
        // However unlikely, no switching will ever rule these out.
        let stands_in = |state: &State| {
            state.faults().len() <= own.faults().len() && own.faults().any(|id| !state.has(id))
        };
        let alike = belief.lookalikes_of(first).into_iter().map(|(s, _)| model.states.state(s));
        let alike: Vec<State> = alike.filter(stands_in).collect();
        let is_in = |state: &State, part| state.faults().any(|id| id.component() == part);
        let (all, sensors) = (0..rig.components.len(), open_sensors(belief));
        let is_open = own.faults().any(|id| chances[id.index()] < sure)
            || (own.is_healthy() && chance < sure)
            || !alike.is_empty()
            || all.clone().any(|part| !is_in(&own, part) && is_raised(part, SUSPECT));
        if !is_open && sensors.is_empty() {
            return None;
        }
        let is_asked = |&part: &usize| {
            own.is_healthy()
                || is_raised(part, POSSIBLE)
                || alike.iter().chain([&own]).any(|state| is_in(state, part))
        };
        let parts: Vec<usize> = all.filter(is_asked).filter(|_| is_open).collect();
        let total: f64 = likeliest.iter().map(|(_, p)| p).sum();
        let states: Vec<_> =
            likeliest.iter().map(|&(state, p)| (model.states.state(state), p / total)).collect();
        let mut known = indexmap::IndexSet::<State>::new();
        let answer = |(state, _): &(State, f64)| {
            let asked = state.faults().filter(|id| parts.contains(&id.component()));
            known.insert_full(asked.collect()).0
        };
        Some(Self {
            belief,
            answers: states.iter().map(answer).collect(),
            block: Block::of(rig, states.iter().map(|(state, _)| state.faults())),
            states,
            parts,
            sensors,
        })
    }

    /// Each component in question, with the bits that its inspection would tell.
    pub fn components(&self) -> impl Iterator<Item = (usize, f64)> {
        let told = |&part: &usize| {
            let mut weights = [0.0; FaultId::PLACES + 1];
            for (state, weight) in &self.states {
                let fault = state.faults().find(|id| id.component() == part);
                weights[fault.map_or(0, |id| 1 + id.index() % FaultId::PLACES)] += weight;
            }
            (part, entropy(weights))
        };
        self.parts.iter().map(told).filter(|(_, bits)| *bits >= LEAST_TOLD)
    }

    pub fn sensors(&self) -> impl Iterator<Item = (usize, f64)> {
        self.sensors.iter().copied()
    }

    /// For each action and each of the buses, the bits that a hand meter would tell.
    pub fn measurements(&self, actions: &[Action], buses: &[usize]) -> Vec<(Action, usize, f64)> {
        let (mut flow, mut known) = (Flow::new(&self.belief.model.rig), FxHashMap::default());
        let mut all = Vec::new();
        for &action in actions {
            self.block.solve(&mut flow, action);
            for &bus in buses {
                let levels = Level::ALL.map(|level| Metered::from(level).lanes(&flow, bus));
                all.push((action, bus, *known.entry(levels).or_insert_with(|| self.told(levels))));
            }
        }
        all.retain(|(.., bits)| *bits >= LEAST_TOLD);
        all
    }

    /// The mutual information of the answer and the level.
    fn told(&self, levels: [Wide; 3]) -> f64 {
        let mut joint = vec![[0.0; 3]; self.states.len()];
        for (lane, ((_, weight), &answer)) in self.states.iter().zip(&self.answers).enumerate() {
            joint[answer][levels.iter().position(|lanes| lanes.get(lane)).unwrap_or(0)] += weight;
        }
        entropy((0..3).map(|level| joint.iter().map(|row| row[level]).sum()))
            + entropy(joint.iter().map(|row| row.iter().sum()))
            - entropy(joint.into_iter().flatten())
    }
}

fn open_sensors(belief: &Belief) -> Vec<(usize, f64)> {
    let (rig, chances) = (&belief.model.without_facts().rig, belief.mode_chances());
    let is_open = |&sensor: &usize| {
        let (modes, healthy) = (chances[sensor], rig.sensors[sensor].priors.of(None));
        1.0 - modes[0] >= SUSPECT.max(RAISED * (1.0 - healthy))
            && modes.iter().all(|chance| *chance < SURE)
    };
    bits(rig.all_sensors()).filter(is_open).map(|s| (s, entropy(chances[s]))).collect()
}
