//! Whether a change of the rig is safe, given a belief. The planner and the gate both ask this.

use std::borrow::Cow;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::belief::Belief;
use super::model::{Block, Wide};
use super::way_back::WayBack;
use crate::rig::{Action, Change, FaultId, Hazards, Limit, Passage, Rig, State};

#[derive(Debug, Clone, PartialEq)]
pub enum Objection {
    /// It breaks an interlock with exactly these faults: none, or suspected ones.
    Breach(State),
    /// With the `assumed` faults added to every candidate.
    Risk { risk: f64, max_risk: f64, assumed: State },
    /// This one fault more is enough, and no reading rules it out.
    OneFault { fault: FaultId, assumed: State },
    /// Nothing says which would move first.
    TwoChangeovers,
    /// From this point of the step.
    NoWayBack(Action),
}

pub struct Caution<'b> {
    pub belief: Cow<'b, Belief>,
    /// None of these may be enough to break an interlock.
    pub feared: Hazards,
    /// What is taken to be so, whatever the belief says.
    fears: Vec<State>,
    blocks: OnceLock<Vec<Candidates>>,
    ways_back: Mutex<FxHashMap<Action, Option<WayBack>>>,
}

struct Candidates {
    block: Block,
    posteriors: Vec<f64>,
    /// The posterior of all later blocks.
    after: f64,
}

impl Candidates {
    fn risk(
        &self,
        passage: &mut Passage<4>,
        limit: &Limit,
        change: Change,
        assumed: &State,
    ) -> f64 {
        passage.solve(change, &self.block.assuming(assumed));
        let broken = passage.breaks_within(limit);
        let lanes = self.posteriors.iter().enumerate().filter(|(lane, _)| broken.get(*lane));
        lanes.fold(0.0, |sum, (_, posterior)| sum + posterior)
    }
}

impl<'b> Caution<'b> {
    pub fn new(belief: Cow<'b, Belief>, feared: Hazards, suspects: Hazards) -> Self {
        let fears = suspects.fears(&belief.model.rig);
        Self { belief, feared, fears, blocks: OnceLock::new(), ways_back: Mutex::default() }
    }

    pub(super) fn ways_back(&self) -> MutexGuard<'_, FxHashMap<Action, Option<WayBack>>> {
        self.ways_back.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Also with these faults, alone and on top of each fear.
    pub fn also_assuming(mut self, faults: &State) -> Self {
        let more: Vec<State> =
            self.fears.iter().chain([State::healthy()]).map(|fear| fear.and(faults)).collect();
        self.fears.extend(more);
        self
    }

    pub fn rig(&self) -> &Rig {
        &self.belief.model.rig
    }

    fn blocks(&self) -> &[Candidates] {
        self.blocks.get_or_init(|| {
            let mut posterior: Vec<(u32, f64)> = self.belief.posterior().collect();
            // The likeliest come first, as far as that is quick to do.
            let mut first = &mut posterior[..];
            for count in [16 * Wide::COUNT, 4 * Wide::COUNT, Wide::COUNT] {
                if first.len() > count {
                    first = first.select_nth_unstable_by(count, |a, b| b.1.total_cmp(&a.1)).0;
                }
            }
            let mut rest = 0.0;
            let block = |classes: &[(u32, f64)]| {
                let posteriors: Vec<f64> = classes.iter().map(|(_, p)| *p).collect();
                let after = rest;
                rest += posteriors.iter().sum::<f64>();
                let block = self.belief.model.block(classes.iter().map(|(class, _)| *class));
                Candidates { block, posteriors, after }
            };
            let mut blocks: Vec<_> = posterior.chunks(Wide::COUNT).rev().map(block).collect();
            blocks.reverse();
            blocks
        })
    }

    /// The posterior of the states in which the change breaks an interlock that the limit covers.
    pub fn risk(&self, limit: &Limit, change: Change, assumed: &State) -> f64 {
        if limit.interlocks.is_empty() {
            return 0.0;
        }
        let risk =
            |passage: &mut Passage<4>, own: &Candidates| own.risk(passage, limit, change, assumed);
        let risks =
            self.blocks().par_iter().with_min_len(16).map_init(|| Passage::new(self.rig()), risk);
        // Collected first, so that the sum is the same on any number of threads.
        risks.collect::<Vec<f64>>().iter().sum()
    }

    /// Whether the likeliest candidates show the risk to be acceptable, even if the change broke an
    /// interlock in every other.
    fn is_clearly_accepted(&self, limit: &Limit, change: Change, assumed: &State) -> bool {
        let (mut passage, mut risk) = (Passage::new(self.rig()), 0.0);
        let blocks = if limit.interlocks.is_empty() { &[] } else { self.blocks() };
        blocks.iter().take(16).any(|own| {
            risk += own.risk(&mut passage, limit, change, assumed);
            limit.accepts(risk + own.after)
        })
    }

    /// A healthy rig, and then one with the suspects, unless the change cannot make matters worse.
    fn assumptions(&self, change: Change) -> impl Iterator<Item = Cow<'_, State>> + use<'_> {
        let counts = self.rig().concerns_interlocks(change);
        let fears = self.fears.iter().filter(move |_| counts).map(Cow::Borrowed);
        [Cow::Owned(State::default())].into_iter().chain(fears)
    }

    fn one_fault(&self, change: Change, assumed: &State) -> Option<Objection> {
        let rig = self.rig();
        let enough = (!self.feared.is_empty()).then(|| Hazards::breaking(rig, change, assumed))?;
        let fault = enough.shared_with(self.feared).faults(rig).next()?;
        Some(Objection::OneFault { fault, assumed: assumed.clone() })
    }

    fn too_risky(&self, change: Change, assumed: &State) -> Option<Objection> {
        let is_doubtful = |limit: &&Limit| !self.is_clearly_accepted(limit, change, assumed);
        self.rig().limits.iter().filter(is_doubtful).find_map(|limit| {
            let (risk, max_risk) = (self.risk(limit, change, assumed), limit.max_risk);
            (!limit.accepts(risk)).then(|| Objection::Risk {
                risk,
                max_risk,
                assumed: assumed.clone(),
            })
        })
    }

    /// No interlock is broken outright, the risk is within every limit, and one fault is never enough.
    pub fn check(&self, change: Change) -> Result<(), Objection> {
        if let Change::Step(step) = change
            && self.rig().needs_look()
            && step.throws_several(self.rig())
        {
            return Err(Objection::TwoChangeovers);
        }
        let objection = self.assumptions(change).find_map(|assumed| {
            let breach = self
                .rig()
                .broken_by(change, &assumed)
                .map(|_| Objection::Breach(State::clone(&assumed)));
            breach
                .or_else(|| self.too_risky(change, &assumed))
                .or_else(|| self.one_fault(change, &assumed))
        });
        objection.map_or(Ok(()), Err)
    }

    /// Whether a plan may aim at the action. Rest always passes.
    pub fn admits(&self, action: Action) -> bool {
        action == self.rig().rest || self.check(Change::Hold(action)).is_ok()
    }

    /// The same but for the risk, which costs far more to work out.
    pub fn may_admit(&self, action: Action) -> bool {
        let change = Change::Hold(action);
        let passes = |assumed: Cow<State>| {
            self.rig().broken_by(change, &assumed).is_none()
                && self.one_fault(change, &assumed).is_none()
        };
        action == self.rig().rest || self.assumptions(change).all(passes)
    }
}

impl Belief {
    /// The posterior probability that the change breaks an interlock.
    pub fn risk_of(&self, change: Change) -> f64 {
        let caution = Caution::new(Cow::Borrowed(self), Hazards::NONE, Hazards::NONE);
        caution.risk(&self.model.rig.limits[0], change, &State::default())
    }

    pub fn risk(&self, action: Action) -> f64 {
        self.risk_of(Change::Hold(action))
    }
}
