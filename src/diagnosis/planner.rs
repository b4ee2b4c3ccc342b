//! One diagnosis in progress: what to do next, or why to stop.

use std::cmp::Reverse;
use std::sync::Arc;

use rayon::prelude::*;

use super::belief::Belief;
use super::change;
use super::cost::{Costs, NEARLY};
use super::gain::Scorer;
use super::knowledge::{Knowledge, Rating, TIE, greedy};
use super::model::Model;
use super::noisy::Chooser;
use super::optimal::Optimum;
use super::router::Pace;
use super::search::{self, Bounds, LEAST_BITS};
use super::story::Story;
use super::terms::{Choice, Decision, Goal, Policy, Purpose, Search, Stop};
use crate::rig::{Action, Case, Change, EachHazard, Fact, Hazards, Move, Observation, SensorSet};

/// Steps that a bounded decision may spend on the exact gain of the action it found.
const MAX_GAIN_WORK: f64 = 1e8;
/// Bounds the memory of that gain.
const MAX_GAIN_CLASSES: usize = 1 << 20;

#[derive(Clone)]
pub struct Diagnosis {
    pub goal: Goal,
    belief: Belief,
    /// The look at the rig at rest, if there was one, then the steps.
    seen: Vec<Observation>,
    has_look: bool,
    /// How many of those came before the rig changed. The belief knows only the rest.
    changed: Option<usize>,
    /// Actions that would tell no more if they were taken now.
    spent: Vec<Action>,
    /// Steps that the gate has refused.
    pub(super) refused: Vec<Move>,
    /// Whether the rig has gone to rest since the latest reading.
    pub has_rested: bool,
    pub pace: Pace,
    /// Hazards that earlier evidence says may be there.
    pub suspects: Hazards,
    /// Hazards that the gate fears, whatever the readings before said of them.
    pub glimpsed: Hazards,
    /// Hazards that fit every reading, and that only someone's word from before the run denies.
    pub(super) on_trust: Hazards,
    /// Sensors that plans no longer count on.
    mute: SensorSet,
}

impl Diagnosis {
    pub fn new(model: &Arc<Model>, goal: Goal) -> Self {
        let (seen, has_look, changed, spent, refused, suspects, mute) = Default::default();
        Self {
            goal,
            belief: Belief::prior(model),
            seen,
            has_look,
            changed,
            spent,
            refused,
            has_rested: false,
            pace: Pace::default(),
            suspects,
            glimpsed: Hazards::NONE,
            on_trust: Hazards::NONE,
            mute,
        }
    }

    /// As a run on a rig with these faults begins.
    pub fn of_case(model: &Arc<Model>, goal: Goal, case: &Case) -> Self {
        let mut diagnosis = Self::new(model, goal);
        if model.rig.needs_look() {
            diagnosis.looked(case.observe(&model.rig, model.rig.rest));
        }
        diagnosis
    }

    pub fn belief(&self) -> &Belief {
        &self.belief
    }

    /// The steps.
    pub fn observations(&self) -> &[Observation] {
        &self.seen[usize::from(self.has_look)..]
    }

    /// It is no step, and uses no budget.
    pub fn look(&self) -> Option<Observation> {
        self.seen.first().copied().filter(|_| self.has_look)
    }

    /// What was seen before the rig changed, if it has, and what the belief rests on.
    pub fn before_and_since(&self) -> (&[Observation], &[Observation]) {
        self.seen.split_at(self.changed.unwrap_or(0))
    }

    /// The number of the step at a place among all that was seen. The look is 0.
    pub(super) fn step_at(&self, place: usize) -> usize {
        place + usize::from(!self.has_look)
    }

    /// The step after which the rig is taken to have changed.
    pub fn changed_after(&self) -> Option<usize> {
        self.changed.map(|count| self.step_at(count - 1))
    }

    /// The latest action, or rest.
    pub fn current(&self) -> Action {
        self.latest().map_or(self.belief.model.rig.rest, |observation| observation.action)
    }

    /// The reading of the rig as it stands.
    pub(super) fn latest(&self) -> Option<Observation> {
        self.seen.last().copied().filter(|_| !self.has_rested)
    }

    /// Takes in the reading of the rig as it stands, before any step.
    pub fn looked(&mut self, observation: Observation) {
        self.has_look = true;
        self.measured(observation);
    }

    /// Takes as true what someone knew beforehand. That may be out of date, so a step relies on it
    /// for its safety only where no other would tell more.
    pub fn know(&mut self, facts: &[Fact]) {
        let lone = self.belief.lone_faults;
        self.take_as_true(facts);
        self.on_trust = self.on_trust.and(lone.without(self.belief.lone_faults));
    }

    /// Takes in what someone has found just now, which outweighs any fear of those parts.
    pub fn learn(&mut self, facts: &[Fact]) {
        self.take_as_true(facts);
        let denied = Hazards::denied_by(&self.belief.model.rig, facts);
        for hazards in [&mut self.on_trust, &mut self.suspects, &mut self.glimpsed] {
            *hazards = hazards.without(denied);
        }
    }

    fn take_as_true(&mut self, facts: &[Fact]) {
        let model = &self.belief.model;
        if !facts.is_empty() {
            let model = model.given(&[&model.facts, facts].concat());
            self.belief = Belief::prior(&model).after_all(self.before_and_since().1);
        }
    }

    /// Takes in an observation from a file, in which any reading may simply be left out.
    pub fn observe(&mut self, observation: Observation) {
        self.belief = self.belief.after(observation);
        if !self.on_trust.is_empty() {
            let each = EachHazard::alone(&self.belief.model.rig, observation.action);
            self.on_trust = self.on_trust.shared_with(each.left_open_by(observation.reading)[0]);
        }
        self.seen.push(observation);
        self.has_rested = false;
        // A glitch lasts until something moves. After that, an action is worth taking again.
        if self.belief.model.rig.has_glitches() {
            self.spent = vec![observation.action];
        }
    }

    /// Takes in an observation from the rig. Repeating its action would tell no more, and a sensor
    /// that has given no reading twice running is not worth switching for.
    pub fn measured(&mut self, observation: Observation) {
        let before = self.seen.last().map_or(SensorSet::MAX, |last| last.reading.known);
        self.mute = !before & !observation.reading.known;
        self.spent.push(observation.action);
        self.observe(observation);
    }

    /// The same, for a rig that may change once. The diagnosis then goes on from there.
    pub fn follow(&mut self, observation: Observation) {
        self.measured(observation);
        self.allow_for_change();
    }

    pub fn allow_for_change(&mut self) {
        if let Some((count, belief)) =
            self.changed.is_none().then(|| change::find(&self.belief, &self.seen)).flatten()
        {
            (self.changed, self.belief) = (Some(count), belief);
            self.spent
                .retain(|action| self.seen[count..].iter().any(|seen| seen.action == *action));
        }
    }

    /// Goes back to all the readings, since no change could be shown.
    pub fn give_up_change(&mut self) {
        let before = &self.seen[..self.changed.take().unwrap_or(0)];
        self.belief = self.belief.after_all(before);
    }

    /// Keeps the step to this action out of all later decisions.
    pub fn refuse(&mut self, to: Action) {
        self.refused.push(Move { from: self.current(), to });
    }

    /// Whether some state explains the readings, with no more than a believable run of glitches.
    pub fn is_consistent(&self) -> bool {
        change::fits(&self.belief, self.before_and_since().1)
    }

    pub fn decide(&self) -> Decision {
        if !self.on_trust.is_empty() {
            match (Self { glimpsed: self.glimpsed.and(self.on_trust), ..self.clone() }).next() {
                Decision::Stop(Stop::Risk | Stop::Stalled)
                | Decision::Act(Choice { purpose: Purpose::Home, .. }) => {}
                decision => return decision,
            }
        }
        self.next()
    }

    /// What any step has to keep to.
    pub(super) fn bounds(&self) -> Bounds<'_> {
        Bounds {
            heard: self.belief.model.rig.all_sensors() & !self.mute,
            current: self.current(),
            avoid: &[],
            barred: &[],
            pace: &self.pace,
            suspects: self.suspects,
            feared: self.belief.lone_faults.and(self.glimpsed),
        }
    }

    fn next(&self) -> Decision {
        let rig = &self.belief.model.rig;
        // Where steps matter, another one may still lead to the same action.
        let barred: Vec<Action> =
            self.refused.iter().map(|step| step.to).filter(|_| !rig.needs_routes()).collect();
        let avoid = &[&self.spent[..], &barred].concat();
        let bounds = Bounds { avoid, barred: &barred, ..self.bounds() };
        let choice = match rig.needs_routes() {
            true => self.choose_routed(bounds),
            false => self.choose_or_prove(bounds, || self.ratings(bounds)),
        };
        match choice {
            Ok(choice) if rig.needs_routes() => {
                Decision::Act(Choice { risk: self.risk(choice.action), ..choice })
            }
            Ok(choice) => Decision::Act(choice),
            Err(stop) => Decision::Stop(stop),
        }
    }

    /// Of the step from the latest action to this one.
    pub fn risk(&self, to: Action) -> f64 {
        self.belief.risk_of(Change::Whole(Move { from: self.current(), to }))
    }

    /// A run that rests on a change does not `stop` before that is proven.
    fn prove_change(&self, stop: Stop, bounds: Bounds) -> Result<Choice, Stop> {
        let ((before, since), belief) = (self.before_and_since(), &self.belief);
        if before.is_empty() || stop == Stop::Inconsistent {
            return Err(stop);
        }
        let left = change::to_repeat(belief, before, since).ok_or(stop)?;
        let can_repeat = |action: &Action| {
            self.observations().len() < self.goal.budget
                && !bounds.barred.contains(action)
                && bounds.caution(belief).admits(*action)
        };
        let action = left.into_iter().find(can_repeat).ok_or(Stop::Inconsistent)?;
        Ok(Choice {
            action,
            gain: None,
            risk: belief.risk(action),
            search: Search::Exact,
            purpose: Purpose::Repeat,
        })
    }

    pub(super) fn choose_or_prove(
        &self,
        bounds: Bounds,
        ratings: impl FnOnce() -> Option<Vec<Rating>>,
    ) -> Result<Choice, Stop> {
        self.choose(bounds, ratings).or_else(|stop| self.prove_change(stop, bounds))
    }

    fn choose(
        &self,
        bounds: Bounds,
        ratings: impl FnOnce() -> Option<Vec<Rating>>,
    ) -> Result<Choice, Stop> {
        let (belief, taken) = (&self.belief, self.observations().len());
        if !self.is_consistent() {
            return Err(Stop::Inconsistent);
        }
        // Brute force goes on to the last action, so that it can serve as a check on the rest.
        let thorough = self.goal.policy == Policy::Exhaustive;
        if belief.model.rig.has_glitches() && !(thorough && belief.model.actions().is_some()) {
            let story = Story::of(belief, self.before_and_since().1).ok_or(Stop::Inconsistent)?;
            return Chooser { belief, story, bounds, ratings: ratings(), goal: self.goal, taken }
                .choose();
        }
        let exhausted = belief.is_exhausted();
        let or_exhausted = |stop| if exhausted { Stop::Exhausted } else { stop };
        if exhausted && !thorough {
            return Err(Stop::Exhausted);
        }
        // A prior alone is no diagnosis, however sure.
        if taken > 0 && self.goal.confidence.is_some_and(|enough| belief.confidence() >= enough) {
            return Err(or_exhausted(Stop::Confident));
        }
        if taken >= self.goal.budget {
            return Err(or_exhausted(Stop::Budget));
        }
        match (ratings(), belief.model.actions()) {
            (Some(ratings), Some(actions)) => {
                self.choose_listed(&ratings, actions, bounds).map_err(or_exhausted)
            }
            _ => self.choose_bounded(bounds).ok_or(or_exhausted(Stop::Stalled)),
        }
    }

    pub(super) fn ratings(&self, bounds: Bounds) -> Option<Vec<Rating>> {
        let mut ratings = match self.weighs_costs() && self.belief.model.rig.is_plain() {
            true => self.belief.estimates(bounds.heard)?,
            false => self.belief.ratings_by(bounds.heard)?,
        };
        self.hold_back(&mut ratings, self.belief.model.actions()?, bounds);
        self.sharpen(&mut ratings, bounds).map(|()| ratings)
    }

    /// Needed again whenever the best have become unsafe or further away.
    pub(super) fn sharpen(&self, ratings: &mut [Rating], bounds: Bounds) -> Option<()> {
        let actions = self.belief.model.actions()?;
        self.belief.sharpen(ratings, bounds.heard, |own| {
            own.safe && !bounds.avoid.contains(&actions[own.test])
        })
    }

    fn weighs_costs(&self) -> bool {
        self.goal.policy == Policy::Greedy && self.belief.model.rig.is_large()
    }

    /// Of the safe and open tests that gain nearly as much as the `best`, the cheapest.
    fn cheapest<'r>(
        &self,
        best: &'r Rating,
        ratings: &'r [Rating],
        actions: &[Action],
        is_open: impl Fn(usize) -> bool,
    ) -> &'r Rating {
        if !self.weighs_costs() || best.gain <= TIE * self.belief.mass {
            return best;
        }
        let (costs, least) = (
            Costs::new(&self.belief, &self.pace, self.current()),
            best.gain_per_step() * (1.0 - NEARLY),
        );
        let near = ratings
            .iter()
            .filter(|own| own.is_useful() && own.gain_per_step() >= least && is_open(own.test));
        near.min_by_key(|own| (own.steps, costs.of(actions[own.test]), Reverse(own.gain.to_bits())))
            .unwrap_or(best)
    }

    /// Marks as unsafe what the suspects or the gate forbid.
    fn hold_back(&self, ratings: &mut [Rating], actions: &[Action], bounds: Bounds) {
        if self.suspects.and(self.glimpsed).is_empty() && bounds.barred.is_empty() {
            return;
        }
        let caution = bounds.caution(&self.belief);
        ratings.par_iter_mut().zip(actions).with_min_len(256).for_each(|(rating, action)| {
            rating.safe = rating.safe && !bounds.barred.contains(action) && caution.admits(*action);
        });
    }

    fn choose_listed(
        &self,
        ratings: &[Rating],
        actions: &[Action],
        bounds: Bounds,
    ) -> Result<Choice, Stop> {
        let (Goal { budget, policy, .. }, current) = (self.goal, self.current());
        let is_cut_short = policy == Policy::Optimal && !self.belief.model.rig.has_decision_tree();
        let policy = if is_cut_short { Policy::Greedy } else { policy };
        let is_open = |test: usize| {
            let is_repeat = policy == Policy::Exhaustive
                && self.before_and_since().1.iter().any(|seen| seen.action == actions[test]);
            !is_repeat && !bounds.avoid.contains(&actions[test])
        };
        let movements = |test: usize| current.movements_to(actions[test]);
        match select(
            &self.belief,
            ratings,
            policy,
            budget - self.observations().len(),
            &mut Optimum::for_decision(),
            is_open,
            movements,
        ) {
            Some((best, search)) => {
                let r = self.cheapest(best, ratings, actions, is_open);
                let search = if is_cut_short { Search::Lookahead { depth: 1 } } else { search };
                let purpose =
                    if policy == Policy::Exhaustive { Purpose::InOrder } else { Purpose::Split };
                Ok(Choice { purpose, ..Choice::rated(actions[r.test], r, search) })
            }
            None if ratings.iter().any(|rating| rating.informative && !rating.safe) => {
                Err(Stop::Risk)
            }
            None => Err(Stop::Stalled),
        }
    }

    fn choose_bounded(&self, bounds: Bounds) -> Option<Choice> {
        let action = search::good_action(&self.belief, &bounds, LEAST_BITS)?;
        let (gain, risk) = (self.gain_of(action, bounds), self.belief.risk(action));
        Some(Choice { action, gain, risk, search: Search::Bounded, purpose: Purpose::Split })
    }

    /// `None` where that would take too long.
    pub(super) fn gain_of(&self, action: Action, bounds: Bounds) -> Option<f64> {
        let belief = Some(&self.belief)
            .filter(|own| own.weights.is_none() && own.classes.len() <= MAX_GAIN_CLASSES)?;
        Scorer::new(belief, bounds.heard).gain(
            &belief.model.split(action),
            f64::NEG_INFINITY,
            MAX_GAIN_WORK,
        )
    }
}

/// The policy's choice among the safe tests that are still open, with `left` actions to go.
pub fn select<'r, K: Knowledge>(
    belief: &K,
    ratings: &'r [Rating],
    policy: Policy,
    left: usize,
    optimum: &mut Optimum<K>,
    is_open: impl Fn(usize) -> bool,
    movements: impl Fn(usize) -> u32,
) -> Option<(&'r Rating, Search)> {
    let open = || ratings.iter().filter(|rating| rating.safe && is_open(rating.test));
    let useful = || open().filter(|rating| rating.informative);
    match policy {
        Policy::Exhaustive => Some((open().next()?, Search::Exact)),
        Policy::Greedy => Some((greedy(useful(), belief.mass(), movements)?, Search::Exact)),
        Policy::Optimal => {
            let found = optimum.first_test(belief, left);
            let best = found.and_then(|(twin, depth)| {
                let twins = useful().filter(|rating| rating.twin == twin);
                Some((twins.min_by_key(|rating| movements(rating.test))?, depth))
            });
            // Where the best action is out of reach, look one action ahead as greedy does.
            let (rating, depth) =
                best.or_else(|| Some((greedy(useful(), belief.mass(), &movements)?, 1)))?;
            Some((rating, if depth < left { Search::Lookahead { depth } } else { Search::Exact }))
        }
    }
}
