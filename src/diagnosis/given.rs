//! A model of only those cases that agree with what a person has established.

use std::sync::Arc;

use rayon::prelude::*;

use super::model::{Model, Wide};
use crate::rig::{Case, EachHazard, Fact, Flow, Hazards, Rig, State};

impl Model {
    /// With these facts in the place of any that it has. Priors stay as they are, so that the
    /// states which the facts rule out count towards the reward.
    pub fn given(self: &Arc<Self>, facts: &[Fact]) -> Arc<Self> {
        let plain = self.without_facts();
        if facts.is_empty() {
            return plain.clone();
        }
        let mut rig = Rig::clone(&plain.rig);
        facts.iter().for_each(|fact| fact.narrow(&mut rig));
        let all: Vec<usize> = (0..plain.states.len()).collect();
        let agreeing = |flow: &mut Flow<4>, states: &[usize]| {
            let lanes = facts.iter().map(|fact| plain.lanes_where(*fact, states, flow));
            let lanes = lanes.fold(Wide::ALL, |all, lanes| all & lanes);
            (0..states.len()).map(move |lane| lanes.get(lane))
        };
        let blocks = all.par_chunks(Wide::COUNT).map_init(|| Flow::new(&plain.rig), agreeing);
        let agrees: Vec<bool> = blocks.flatten_iter().collect();
        Arc::new(plain.narrowed(rig, facts, &agrees))
    }

    pub fn without_facts(self: &Arc<Self>) -> &Arc<Self> {
        self.plain.as_ref().unwrap_or(self)
    }

    fn lanes_where(&self, fact: Fact, states: &[usize], flow: &mut Flow<4>) -> Wide {
        if let Fact::Measured { action, bus, level } = fact {
            self.block_of_states(states.iter().copied()).solve(flow, action);
            return level.lanes(flow, bus);
        }
        let mut lanes = Wide::NONE;
        let holds = |lane: &usize| fact.holds_in(&self.rig, &self.states.state(states[*lane]));
        (0..states.len()).filter(holds).for_each(|lane| lanes.set(lane));
        lanes
    }

    pub fn agrees_with_measurements(&self, case: &Case) -> bool {
        self.facts.iter().all(|fact| self.would_measure(*fact, &case.state))
    }

    /// True for a fact that is no measurement.
    fn would_measure(&self, fact: Fact, state: &State) -> bool {
        let Fact::Measured { action, bus, level } = fact else { return true };
        level.lanes(&Flow::of(&self.rig, action, state), bus).any()
    }

    /// The hazards that agree with every hand measurement, each as one fault more than the case has.
    pub fn fitting_measurements(&self, case: &Case) -> Hazards {
        self.facts.iter().fold(Hazards::all(&self.rig), |all, fact| match *fact {
            Fact::Measured { action, bus, level } => {
                all.shared_with(EachHazard::beside(&self.rig, case, action).showing(bus, level))
            }
            _ => all,
        })
    }

    /// Those of which one would explain a hand measurement that this case does not.
    pub fn shown_by_measurements(&self, case: &Case) -> Hazards {
        self.facts.iter().fold(Hazards::NONE, |all, fact| match *fact {
            Fact::Measured { action, bus, level } if !self.would_measure(*fact, &case.state) => {
                all.and(EachHazard::beside(&self.rig, case, action).showing(bus, level))
            }
            _ => all,
        })
    }

    /// The hazards that the hand measurements leave open, as [a reading would](EachHazard::left_open_by).
    pub(super) fn left_open_by_measurements(&self) -> Hazards {
        let rig = &self.rig;
        self.facts.iter().fold(Hazards::all(rig), |all, fact| {
            let Fact::Measured { action, bus, level } = *fact else { return all };
            let is_odd = !self.would_measure(*fact, State::healthy());
            let spared = if is_odd { rig.rare_hazards } else { Hazards::NONE };
            all.shared_with(EachHazard::alone(rig, action).showing(bus, level).and(spared))
        })
    }
}
