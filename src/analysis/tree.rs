//! Walks a policy's decision tree over all cases, and on from each leaf as brute force would.

use std::collections::BTreeMap;
use std::time::Instant;

use super::Subject;
use crate::diagnosis::{Goal, Knowledge, Optimum, Policy, Search, greedy, select};
use crate::text::percent;

/// The tree is drawn down to branches this likely.
const LEAST_DRAWN: f64 = 0.002;
const MOST_DRAWN: usize = 3000;

/// One line of the drawn tree, which is kept in the order of a depth-first walk.
#[derive(Debug)]
pub struct Branch {
    pub depth: usize,
    pub outcome: String,
    pub chance: f64,
    pub candidates: usize,
    /// The next test, or at a leaf the best candidate.
    pub then: String,
    pub is_leaf: bool,
}

/// Sums over cases, each weighted by its prior unless said otherwise.
#[derive(Debug, Default)]
pub struct Tally {
    /// By the number of actions so far, the prior of the candidates of runs that go on,
    /// and of runs that end there.
    going_on: Vec<f64>,
    ended: Vec<f64>,
    pub actions: f64,
    pub candidates: BTreeMap<usize, f64>,
    /// Hits, and of how many.
    pub detection: [f64; 2],
    pub isolation: [f64; 2],
    pub false_alarms: [f64; 2],
    /// A plain count of cases.
    pub matches: f64,
    pub brute_force_left: f64,
    /// Here every state weighs the same, and its sensor modes by their priors.
    pub brute_force_candidates: BTreeMap<usize, f64>,
    pub limited: bool,
    pub decide_seconds: Vec<f64>,
    pub branches: Vec<Branch>,
    /// Candidates looked at.
    pub work: usize,
}

/// What counts of the belief that a run ends with.
pub struct Leaf {
    mass: f64,
    candidates: usize,
    /// The best candidate and its posterior.
    pub best: (usize, f64),
    healthy: f64,
    /// Whether the best candidate has a fault, where there is such a thing.
    pub alarms: Option<bool>,
}

impl Leaf {
    pub fn of(belief: &impl Knowledge, subject: &dyn Subject) -> Self {
        let (mut best, mut healthy) = ((usize::MAX, -1.0), 0.0);
        belief.each_candidate(|candidate, posterior, _| {
            let is_tie = (posterior - best.1).abs() <= 1e-13 * posterior;
            if if is_tie { candidate < best.0 } else { posterior > best.1 } {
                best = (candidate, posterior);
            }
            healthy += posterior * f64::from(subject.is_faulty(candidate) == Some(false));
        });
        Self {
            mass: belief.mass(),
            candidates: belief.candidate_count(),
            best,
            healthy,
            alarms: subject.is_faulty(best.0),
        }
    }
}

impl Tally {
    /// Notes a belief after `actions` actions that cases of that `weight` reach.
    pub fn pass(&mut self, actions: usize, weight: f64, mass: f64, is_end: bool) {
        let length = self.ended.len().max(actions + 1);
        self.going_on.resize(length, 0.0);
        self.ended.resize(length, 0.0);
        *if is_end { &mut self.ended[actions] } else { &mut self.going_on[actions] } +=
            weight * mass;
    }

    /// Notes the end of runs.
    pub fn end(&mut self, leaf: &Leaf, actions: usize, weight: f64) {
        let Leaf { mass, candidates, best, healthy, alarms } = *leaf;
        self.pass(actions, weight, mass, true);
        self.actions += weight * actions as f64;
        *self.candidates.entry(candidates).or_default() += weight;
        let add = |rate: &mut [f64; 2], hit: f64, of: f64| {
            *rate = [rate[0] + weight * hit, rate[1] + weight * of]
        };
        add(&mut self.isolation, best.1 * f64::from(alarms != Some(false)), 1.0 - healthy);
        if let Some(alarms) = alarms.map(f64::from) {
            add(&mut self.detection, alarms * (1.0 - healthy), 1.0 - healthy);
            add(&mut self.false_alarms, alarms * healthy, healthy);
        }
    }

    pub fn reward_by_step(&self) -> Vec<f64> {
        let left = |step: usize| self.going_on[step] + self.ended[..=step].iter().sum::<f64>();
        (1..self.ended.len()).map(|step| tidy(1.0 - left(step))).collect()
    }

    pub fn reward(&self) -> f64 {
        tidy(1.0 - self.ended.iter().sum::<f64>())
    }
}

/// What rounding leaves of no reward at all is none.
fn tidy(reward: f64) -> f64 {
    if reward > 1e-12 { reward } else { 0.0 }
}

struct Visit<K> {
    belief: K,
    /// The tests so far.
    path: Vec<usize>,
    outcome: u128,
    is_drawn: bool,
}

impl<K: Knowledge> Visit<K> {
    /// The outcomes of a test, the likeliest last.
    fn after(belief: &K, path: &[usize], test: usize, is_drawn: bool) -> Option<Vec<Self>> {
        let mut outcomes = belief.outcomes(test, usize::MAX)?;
        outcomes.sort_by(|a, b| a.1.evidence().total_cmp(&b.1.evidence()));
        let visit =
            |(outcome, belief)| Self { belief, path: [path, &[test]].concat(), outcome, is_drawn };
        Some(outcomes.into_iter().map(visit).collect())
    }
}

/// `None` where some belief is too large to rate. Once the optimal policy has met its work limit,
/// the rest of the tree is greedy's, or `None` if `can_give_up`.
pub fn walk<K: Knowledge>(
    root: &K,
    subject: &dyn Subject,
    goal: Goal,
    optimum: &mut Optimum<K>,
    can_give_up: bool,
    on_leaf: &dyn Fn(f64),
) -> Option<Tally> {
    let mut tally = Tally::default();
    let mut stack = vec![Visit { belief: root.clone(), path: vec![], outcome: 0, is_drawn: true }];
    if let Some(look) = subject.look() {
        let (outcome, then) = ("start".into(), "look, at rest".into());
        let candidates = root.candidate_count();
        tally.branches.push(Branch {
            depth: 0,
            outcome,
            chance: 1.0,
            candidates,
            then,
            is_leaf: false,
        });
        stack = Visit::after(root, &[], look, true)?;
    }
    while let Some(Visit { belief, path, outcome, is_drawn }) = stack.pop() {
        let (depth, weight, started) =
            (path.len() - usize::from(subject.look().is_some()), belief.evidence(), Instant::now());
        tally.work += belief.candidate_count();
        let goes_on =
            depth < goal.budget && (goal.policy == Policy::Exhaustive || !belief.is_exhausted());
        let ratings = if goes_on { belief.ratings()? } else { Vec::new() };
        optimum.graph.allow(if tally.limited { 0 } else { Optimum::<K>::DECISION_WORK });
        let movements = |test| belief.movements(path.last().copied(), test);
        let choice = goes_on.then(|| {
            select(
                &belief,
                &ratings,
                goal.policy,
                goal.budget - depth,
                optimum,
                |test| !path.contains(&test),
                movements,
            )
        });
        let is_drawn = is_drawn && weight >= LEAST_DRAWN && tally.branches.len() < MOST_DRAWN;
        let then = match choice.flatten() {
            Some((rating, search)) => {
                tally.decide_seconds.push(started.elapsed().as_secs_f64());
                tally.limited |= search != Search::Exact;
                if tally.limited && can_give_up {
                    return None;
                }
                tally.pass(depth, weight, belief.mass(), false);
                stack.extend(Visit::after(&belief, &path, rating.test, is_drawn)?);
                Ok(rating.test)
            }
            None => {
                brute_force(&belief, subject, &mut tally)?;
                let leaf = Leaf::of(&belief, subject);
                tally.end(&leaf, depth, weight);
                on_leaf(weight);
                Err(leaf.best)
            }
        };
        if is_drawn {
            tally.branches.push(Branch {
                depth: path.len(),
                outcome: path.last().map_or("start".into(), |&test| subject.outcome(test, outcome)),
                chance: weight,
                candidates: belief.candidate_count(),
                is_leaf: then.is_err(),
                then: then.map_or_else(
                    |(best, p)| format!("{} ({})", subject.candidate(best), percent(p)),
                    |test| subject.test(test),
                ),
            });
        }
    }
    Some(tally)
}

/// Goes on from where the policy stopped, whatever the budget and the risk, until nothing more can
/// be removed. Any order of tests ends with the candidates of trying them all.
fn brute_force<K: Knowledge>(leaf: &K, subject: &dyn Subject, tally: &mut Tally) -> Option<()> {
    let mut stack = vec![leaf.clone()];
    while let Some(belief) = stack.pop() {
        if !belief.is_exhausted() {
            let ratings = belief.ratings()?;
            let test =
                greedy(ratings.iter().filter(|rating| rating.informative), belief.mass(), |_| 0)?
                    .test;
            stack.extend(belief.outcomes(test, usize::MAX)?.into_iter().map(|(_, after)| after));
            continue;
        }
        let (count, weight) = (belief.candidate_count(), belief.evidence());
        let is_match = f64::from(count == leaf.candidate_count());
        tally.brute_force_left += weight * belief.mass();
        belief.each_candidate(|candidate, posterior, cases| {
            tally.matches += cases * is_match;
            *tally.brute_force_candidates.entry(count).or_default() +=
                weight * posterior / subject.prior(candidate);
        });
    }
    Some(())
}
