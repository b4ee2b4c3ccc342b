//! What a rig or a table can diagnose, and how well a policy does. Pure computation.

mod advice;
mod by_hand;
mod export;
mod follow;
mod guarantees;
mod hidden;
mod progress;
mod report;
mod sample;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::Arc;

use serde::Serialize;

pub use advice::Advice;
pub use export::export_table;

use crate::diagnosis::{Belief, Goal, Knowledge, Model, Optimum, Policy, describe};
use crate::rig::{Pool, Reading, Signals};
use crate::table::{ObjectBelief, ObjectTable};
use by_hand::{ByHand, SingleFaults};
use guarantees::{Factor, Zeta};
use progress::Progress;
use sample::Intervals;
use tree::{Branch, Tally};

/// Cases × actions. Past it, a sample is diagnosed in place of the whole tree.
const MAX_TREE_WORK: f64 = 1e8;
/// For each search of the optimum, in the units of the belief graph.
const OPTIMUM_WORK: usize = 180_000_000;
const MOST_GROUPS_NAMED: usize = 50;
const MOST_MEMBERS_NAMED: usize = 20;

pub struct Options<'a> {
    pub goal: Goal,
    /// Diagnose so many cases, drawn from the prior, even where the whole tree could be walked.
    pub sample: Option<usize>,
    pub seed: u64,
    /// Hears how many of how many parts of the work are done.
    pub on_progress: &'a (dyn Fn(usize, usize) + Sync),
}

/// A count that JSON shows as a whole number for as long as a float can hold it exactly.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Count(pub f64);

impl Serialize for Count {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0 < 9e15 {
            serializer.serialize_u64(self.0 as u64)
        } else {
            serializer.serialize_f64(self.0)
        }
    }
}

/// An absent figure was too large to compute, or does not apply.
#[derive(Debug, Default, Serialize)]
pub struct Analysis {
    pub name: String,
    pub policy: Policy,
    pub budget: usize,
    pub states: usize,
    pub sensor_modes: Option<Count>,
    pub actions: Option<usize>,
    pub cases: Count,
    /// The number of cases that the policy's figures are estimated from, where they are.
    pub sampled: Option<usize>,
    pub intervals: Option<Intervals>,
    pub matches_exhaustive: Option<Count>,
    pub reward: f64,
    pub exhaustive_reward: Option<f64>,
    pub optimal_reward: Option<f64>,
    /// Greedy's reward over the optimum's, with this budget.
    pub greedy_ratio: Option<f64>,
    pub mean_actions: f64,
    pub max_actions: usize,
    /// Until nothing more can be learned, whatever the budget. These two are separate optima.
    pub fewest_mean_actions: Option<f64>,
    pub fewest_worst_case_actions: Option<usize>,
    /// Whether the optimal policy met its work limit, or a search was bounded, in some decision.
    pub limited: bool,
    /// After 1, 2, ... actions.
    pub reward_by_step: Vec<f64>,
    pub detection_rate: Option<f64>,
    pub isolation_rate: Option<f64>,
    pub false_alarm_rate: Option<f64>,
    /// How likely the policy is to end with so many candidates.
    pub candidates_left: Vec<Share>,
    /// The share of states that brute force leaves among so many, itself included, with sensors
    /// that may lie.
    pub indistinguishable_states: Option<Vec<Share>>,
    /// The number of sets of states that read alike under every action with healthy sensors.
    pub ambiguity_groups: Option<usize>,
    /// The likeliest of those with more than one state.
    pub ambiguous: Vec<Group>,
    /// Single faults that read like the healthy rig.
    pub undetectable: Option<Vec<String>>,
    /// Those of them that would show under an action which cannot be reached safely.
    pub hidden_by_interlocks: Option<Vec<String>>,
    pub zeta: Option<f64>,
    pub zeta_bar: Option<f64>,
    /// The paper's own upper limit on both: |Q| over the least prior of a case.
    pub zeta_limit: Option<f64>,
    /// 1 - exp(-1/zeta). The paper claims this share of the optimum; it does not follow.
    pub paper_bound: Option<f64>,
    pub submodularity: Option<Factor>,
    pub advice: Option<Advice>,
    pub single_faults: Option<SingleFaults>,
    pub by_hand: Option<ByHand>,
    #[serde(skip)]
    decide_seconds: Vec<f64>,
    #[serde(skip)]
    tree: Vec<Branch>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Share {
    pub count: usize,
    pub share: f64,
}

#[derive(Debug, Serialize)]
pub struct Group {
    pub prior: f64,
    pub size: usize,
    /// The likeliest members.
    pub states: Vec<String>,
}

/// The names and priors behind a belief's numbers.
trait Subject: Sync {
    fn test(&self, test: usize) -> String;
    fn outcome(&self, test: usize, outcome: u128) -> String;
    fn candidate(&self, candidate: usize) -> String;
    fn prior(&self, candidate: usize) -> f64;
    /// Absent where there is no such thing as a fault.
    fn is_faulty(&self, candidate: usize) -> Option<bool>;
    /// The test that every run begins with, and that uses no budget.
    fn look(&self) -> Option<usize> {
        None
    }
}

impl Subject for Model {
    fn test(&self, test: usize) -> String {
        match self
            .actions()
            .and_then(|actions| actions.get(test))
            .map(|action| self.rig.closed_names(*action))
        {
            Some(closed) if !closed.is_empty() => format!("close {}", closed.join(" ")),
            _ => "all open".into(),
        }
    }

    fn outcome(&self, _: usize, reading: u128) -> String {
        let improper = if self.rig.level_sensors == 0 { 0 } else { reading >> 64 };
        let reading =
            Reading::of_signals(self.rig.all_sensors(), Signals { high: reading, improper });
        let named = reading
            .by_name(&self.rig)
            .into_iter()
            .filter_map(|(name, said)| Some(format!("{name}={}", said?)));
        crate::text::join(named, " ")
    }

    fn candidate(&self, state: usize) -> String {
        describe(&self.states.state(state).by_name(&self.rig))
    }

    fn prior(&self, state: usize) -> f64 {
        self.states.priors[state]
    }

    fn is_faulty(&self, state: usize) -> Option<bool> {
        Some(self.states.faults(state).next().is_some())
    }

    fn look(&self) -> Option<usize> {
        self.actions()?.binary_search(&self.rig.rest).ok().filter(|_| self.rig.needs_look())
    }
}

impl Subject for ObjectTable {
    fn test(&self, test: usize) -> String {
        self.tests[test].name.clone()
    }

    fn outcome(&self, test: usize, outcome: u128) -> String {
        self.tests[test].outcomes[outcome as usize].clone()
    }

    fn candidate(&self, group: usize) -> String {
        self.groups[group].clone()
    }

    fn prior(&self, group: usize) -> f64 {
        self.group_priors[group]
    }

    fn is_faulty(&self, _: usize) -> Option<bool> {
        None
    }
}

impl Analysis {
    fn new(name: String, states: usize, cases: f64, goal: Goal) -> Self {
        Self {
            name,
            states,
            cases: Count(cases),
            policy: goal.policy,
            budget: goal.budget,
            ..Self::default()
        }
    }

    pub fn of_rig(model: &Arc<Model>, options: &Options) -> Self {
        let (rig, root) = (&model.rig, Belief::prior(model));
        let cases = Pool::new(rig).count(usize::MAX, usize::MAX);
        let mut analysis = Self::new(rig.name.clone(), model.states.len(), cases, options.goal);
        let sensor_modes = rig.sensors.iter().map(|sensor| sensor.mode_count() as f64).product();
        (analysis.sensor_modes, analysis.actions) =
            (Some(Count(sensor_modes)), model.actions().map(<[_]>::len));
        let is_small = options.sample.is_none()
            && rig.has_decision_tree()
            && analysis.actions.is_some_and(|count| cases * count as f64 <= MAX_TREE_WORK);
        let progress = &Progress::new(options.on_progress);
        let ((advice, singles), ()) = rayon::join(
            || (Advice::of(model), by_hand::single_faults(model, options.goal, progress)),
            || {
                if !(is_small
                    && analysis.explore(&root, &**model, options.goal, progress).is_some())
                {
                    analysis.estimate(model, options, progress);
                }
            },
        );
        (analysis.advice, (analysis.single_faults, analysis.by_hand)) = (advice, singles.unzip());
        analysis.zeta_limit =
            Some(sensor_modes / model.least_case_prior()).filter(|limit| limit.is_finite());
        if let Some(groups) = model.ambiguity_groups() {
            let faults = |state: usize| model.states.faults(state).count();
            let like_healthy =
                groups.iter().find(|group| group.iter().any(|&state| faults(state) == 0));
            let singles = like_healthy.into_iter().flatten().filter(|&&state| faults(state) == 1);
            analysis.hidden_by_interlocks = hidden::hidden_by_interlocks(model);
            let hidden = analysis.hidden_by_interlocks.iter().flatten().cloned();
            let all: indexmap::IndexSet<String> =
                singles.map(|&state| model.candidate(state)).chain(hidden).collect();
            analysis.undetectable = Some(all.into_iter().collect());
            analysis.name_groups(groups, &**model);
        }
        analysis
    }

    pub fn of_table(name: String, table: &Arc<ObjectTable>, goal: Goal) -> Self {
        let mut analysis = Self::new(name, table.groups.len(), table.object_count() as f64, goal);
        analysis.actions = Some(table.tests.len());
        analysis.explore(&ObjectBelief::prior(table), &**table, goal, &Progress::new(&|_, _| {}));
        analysis.name_groups(table.ambiguity_groups(), &**table);
        analysis
    }

    /// Walks the whole tree, and searches for the optimum and the paper's figures meanwhile.
    fn explore<K: Knowledge>(
        &mut self,
        root: &K,
        subject: &dyn Subject,
        goal: Goal,
        progress: &Progress,
    ) -> Option<()> {
        let walks = || {
            let mut optimum = Optimum::new(OPTIMUM_WORK);
            // A rig can be sampled instead, and a table cannot.
            let tally = tree::walk(
                root,
                subject,
                goal,
                &mut optimum,
                self.sensor_modes.is_some(),
                &|weight| progress.policy(weight),
            )?;
            let greedy = match goal.policy {
                Policy::Greedy => tally.reward(),
                _ => tree::walk(
                    root,
                    subject,
                    Goal { policy: Policy::Greedy, ..goal },
                    &mut optimum,
                    false,
                    &|_| {},
                )?
                .reward(),
            };
            // A search that the greedy tree's size shows to be hopeless is not begun.
            let mut search = |find: &mut dyn FnMut(&mut Optimum<K>) -> Option<f64>| {
                optimum.graph.allow(if tally.work * 50 < OPTIMUM_WORK { OPTIMUM_WORK } else { 0 });
                find(&mut optimum)
            };
            let starts: Vec<K> = match subject.look() {
                Some(look) => {
                    root.outcomes(look, usize::MAX)?.into_iter().map(|(_, after)| after).collect()
                }
                None => vec![root.clone()],
            };
            let reward = search(&mut |optimum| {
                let left = starts.iter().map(|start| Some(optimum.value(start, goal.budget)?.left));
                Some((1.0 - left.sum::<Option<f64>>()?).max(0.0))
            });
            let mean = reward.and_then(|_| {
                search(&mut |optimum| {
                    let each = |start: &K| {
                        Some(optimum.fewest_actions(start)? * (start.evidence() / root.evidence()))
                    };
                    starts.iter().map(each).sum()
                })
            });
            let worst = mean.and_then(|_| {
                search(&mut |optimum| {
                    starts.iter().try_fold(0.0, |most: f64, start| {
                        Some(most.max(optimum.worst_case(start)? as f64))
                    })
                })
            });
            Some((tally, greedy, reward, mean, worst))
        };
        let (walked, (zeta, factor)) =
            rayon::join(walks, || (Zeta::of(root, goal.budget), Factor::of(root, subject)));
        let (tally, greedy, optimal_reward, fewest_mean, fewest_worst) = walked?;
        self.greedy_ratio =
            optimal_reward.map(|best| if best > 1e-12 { (greedy / best).min(1.0) } else { 1.0 });
        (self.optimal_reward, self.fewest_mean_actions) = (optimal_reward, fewest_mean);
        self.fewest_worst_case_actions = fewest_worst.map(|count| count as usize);
        (self.zeta, self.zeta_bar) = zeta.map(|found| (found.zeta, found.zeta_bar)).unzip();
        self.paper_bound = self.zeta.map(|zeta| -(-1.0 / zeta).exp_m1());
        self.submodularity = factor;
        self.matches_exhaustive = Some(Count(tally.matches));
        self.exhaustive_reward = Some((1.0 - tally.brute_force_left).max(0.0));
        self.indistinguishable_states = Some(shares(&tally.brute_force_candidates));
        self.take(tally);
        Some(())
    }

    fn take(&mut self, tally: Tally) {
        let ratio = |[hits, of]: [f64; 2]| (of > 0.0).then(|| hits / of);
        self.reward = tally.reward();
        self.reward_by_step = tally.reward_by_step();
        (self.mean_actions, self.max_actions) = (tally.actions, self.reward_by_step.len());
        [self.detection_rate, self.isolation_rate, self.false_alarm_rate] =
            [tally.detection, tally.isolation, tally.false_alarms].map(ratio);
        self.candidates_left = shares(&tally.candidates);
        (self.limited, self.decide_seconds, self.tree) =
            (tally.limited, tally.decide_seconds, tally.branches);
    }

    fn name_groups(&mut self, groups: Vec<Vec<usize>>, subject: &dyn Subject) {
        self.ambiguity_groups = Some(groups.len());
        let weigh = |group: Vec<usize>| {
            (group.iter().map(|&member| subject.prior(member)).sum::<f64>(), group)
        };
        let mut ambiguous: Vec<_> =
            groups.into_iter().filter(|group| group.len() > 1).map(weigh).collect();
        ambiguous.sort_by(|a, b| b.0.total_cmp(&a.0));
        let name = |(prior, mut group): (f64, Vec<usize>)| {
            group.sort_by(|a, b| subject.prior(*b).total_cmp(&subject.prior(*a)));
            Group {
                prior,
                size: group.len(),
                states: group
                    .iter()
                    .take(MOST_MEMBERS_NAMED)
                    .map(|&m| subject.candidate(m))
                    .collect(),
            }
        };
        self.ambiguous = ambiguous.into_iter().take(MOST_GROUPS_NAMED).map(name).collect();
    }
}

fn shares(weights: &std::collections::BTreeMap<usize, f64>) -> Vec<Share> {
    let total: f64 = weights.values().sum();
    weights.iter().map(|(count, weight)| Share { count: *count, share: weight / total }).collect()
}
