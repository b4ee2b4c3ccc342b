//! The next action on a rig with glitches, where no state is ever ruled out.

use super::belief::Belief;
use super::knowledge::{Knowledge, Rating};
use super::mixture::Mixture;
use super::search::{self, Bounds};
use super::story::{Rivals, Story};
use super::terms::{Choice, Goal, Policy, Purpose, Search, Stop};
use crate::rig::{Action, Case, Change, Flow, Hazards, Reading, State};

const USUAL_CONFIDENCE: f64 = 0.99;
/// `optimal` looks past so many first actions, at their readings of at least that chance.
const MOST_TRIED: usize = 6;
const LEAST_FOLLOWED: f64 = 0.002;

pub(super) struct Chooser<'d> {
    pub belief: &'d Belief,
    pub story: Story<'d>,
    pub bounds: Bounds<'d>,
    /// Absent where the actions are too many to rate.
    pub ratings: Option<Vec<Rating>>,
    pub goal: Goal,
    pub taken: usize,
}

impl Chooser<'_> {
    pub fn choose(&self) -> Result<Choice, Stop> {
        let enough = self.goal.confidence.unwrap_or(USUAL_CONFIDENCE);
        // A prior alone is no diagnosis, however sure.
        let is_confident = self.taken > 0 && self.belief.confidence() >= enough;
        // An action that tells less, in bits, brings that confidence no nearer.
        let least = ((1.0 - enough) / 10.0).max(1e-9);
        let telling = if is_confident { None } else { self.telling(least) };
        let doubts =
            || [self.story.untested(self.bounds.suspects), self.story.unlisted_rivals(1)].concat();
        let choice = telling
            .or_else(|| self.warily(|feared| self.testing(doubts(), Purpose::Doubt, feared)))
            .or_else(|| self.to_read_again(least).filter(|_| !is_confident));
        match (choice, &self.ratings) {
            (Some(_), _) if self.taken >= self.goal.budget => Err(Stop::Budget),
            (Some(choice), _) => Ok(choice),
            (None, _) if is_confident => Err(Stop::Confident),
            (None, Some(ratings)) if ratings.iter().any(|r| !r.safe && r.gain >= least) => {
                Err(Stop::Risk)
            }
            (None, Some(_)) if self.bounds.heard == self.belief.model.rig.all_sensors() => {
                Err(Stop::Exhausted)
            }
            (None, _) => Err(Stop::Stalled),
        }
    }

    /// One wrong reading could hide a hazard, so `find` first keeps clear of those that only one
    /// reading speaks against. If that leaves it nothing, a second reading is sought. Only where
    /// there is none to be had does the first suffice, as it does for the gate.
    fn warily(&self, find: impl Fn(Hazards) -> Option<Choice>) -> Option<Choice> {
        let (rig, near, lone) =
            (&self.belief.model.rig, self.belief.near_faults, self.belief.lone_faults);
        find(near).or_else(|| {
            let bold = find(lone).filter(|_| near != lone)?;
            let feared = Hazards::breaking(rig, Change::Hold(bold.action), &State::default())
                .shared_with(near);
            let alone = |fault| Case { state: State::default().with(fault), ..Case::default() };
            self.testing(feared.faults(rig).map(alone).collect(), Purpose::SecondOpinion, near)
                .or(Some(bold))
        })
    }

    fn telling(&self, least: f64) -> Option<Choice> {
        self.warily(|feared| self.most_telling(least, feared))
    }

    /// A step aside, where only the present action would tell more.
    fn to_read_again(&self, least: f64) -> Option<Choice> {
        let test = self.belief.model.actions()?.binary_search(&self.bounds.current).ok()?;
        let rating = &self.ratings.as_ref()?[test];
        (rating.safe && rating.gain >= least).then(|| self.aside(self.belief.near_faults))?
    }

    /// A glitch lasts until something moves.
    fn aside(&self, feared: Hazards) -> Option<Choice> {
        let Bounds { current, avoid, .. } = self.bounds;
        let energised = self.belief.model.rig.energised(current);
        let opened = energised
            .closed()
            .last()
            .map(|k| current.toggled(k))
            .filter(|action| !avoid.contains(action));
        let action = self.most_telling(0.0, feared).map(|choice| choice.action).or(opened)?;
        Some(self.unrated(action, Purpose::StepAside))
    }

    /// The rated actions that may come next, if these hazards are `feared`.
    fn open(&self, feared: Hazards) -> Option<impl Iterator<Item = (Action, &Rating)> + Clone> {
        let catalog = self.belief.model.catalog.as_ref()?;
        let is_open = move |(action, rating): &(Action, &Rating)| {
            let is_wary = *action == self.belief.model.rig.rest
                || catalog.breaking[rating.test].shared_with(feared).is_empty();
            rating.safe && is_wary && !self.bounds.avoid.contains(action)
        };
        Some(catalog.actions.iter().copied().zip(self.ratings.as_ref()?).filter(is_open))
    }

    fn most_telling(&self, least: f64, feared: Hazards) -> Option<Choice> {
        let Some(open) = self.open(feared) else {
            let action = search::good_action(
                self.belief,
                &Bounds { feared: feared.and(self.bounds.feared), ..self.bounds },
                least,
            )?;
            return Some(self.unrated(action, Purpose::Split));
        };
        let mut ranked: Vec<_> = open.filter(|(_, rating)| rating.gain >= least).collect();
        ranked.sort_by_key(|&(action, rating)| {
            (
                -(rating.gain_per_step() * 1e9).round() as i64,
                self.bounds.current.movements_to(action),
                action,
            )
        });
        let (mixture, (action, rating)) =
            (Mixture::new(self.belief, self.bounds.heard), *ranked.first()?);
        if !mixture.is_listed() {
            return Some(Choice::rated(action, rating, Search::Bounded));
        }
        if self.goal.policy != Policy::Optimal
            || self.belief.model.rig.needs_routes()
            || self.taken + 2 > self.goal.budget
        {
            return Some(Choice::rated(action, rating, Search::Exact));
        }
        ranked.dedup_by_key(|(_, rating)| rating.twin);
        let worth = |&(action, rating): &(Action, &Rating)| {
            (rating.gain + self.told_next(&mixture, action), action, rating.test)
        };
        let best = ranked
            .iter()
            .take(MOST_TRIED)
            .map(worth)
            .reduce(|best, next| if next.0 > best.0 + 1e-9 { next } else { best })?;
        Some(Choice::rated(best.1, &self.ratings.as_ref()?[best.2], Search::Lookahead { depth: 2 }))
    }

    /// What the best action after this one can be expected to tell.
    fn told_next(&self, mixture: &Mixture, action: Action) -> f64 {
        let (belief, heard) = (self.belief, self.bounds.heard);
        let told = |signals| {
            let after = belief.after(crate::rig::Observation {
                action,
                reading: Reading::of_signals(heard, signals),
            });
            let rated = after
                .ratings_by(heard)
                .into_iter()
                .flatten()
                .zip(belief.model.actions().unwrap_or_default());
            let best = rated
                .filter(|(rating, next)| rating.safe && **next != action)
                .map(|(rating, _)| rating.gain);
            best.fold(0.0, f64::max) * after.evidence() / belief.evidence()
        };
        mixture
            .likely_readings(&belief.model.split(action), LEAST_FOLLOWED)
            .into_iter()
            .flatten()
            .map(told)
            .sum()
    }

    /// The action that tells most of these cases from the story's.
    fn testing(&self, cases: Vec<Case>, purpose: Purpose, feared: Hazards) -> Option<Choice> {
        let (rig, Bounds { heard, current, .. }) = (&self.belief.model.rig, self.bounds);
        let rivals = Some(Rivals::new(rig, &self.story.case, cases))
            .filter(|rivals| !rivals.others().is_empty())?;
        let (mut flow, told) =
            (Flow::new(rig), |flow: &mut Flow<4>, action| rivals.told_apart(flow, action, heard));
        let best = match self.open(feared) {
            Some(open) => {
                let scored = open.map(|(action, rating)| (told(&mut flow, action), action, rating));
                let best =
                    scored.filter(|(told, ..)| *told > 0).min_by_key(|&(told, action, rating)| {
                        (
                            std::cmp::Reverse(1024 * told / rating.steps),
                            current.movements_to(action),
                        )
                    });
                best.map(|(_, action, rating)| Choice {
                    purpose,
                    ..Choice::rated(action, rating, Search::Exact)
                })
            }
            None => {
                let bounds = Bounds { feared: feared.and(self.bounds.feared), ..self.bounds };
                let action = search::best_action(
                    self.belief,
                    &bounds,
                    rivals.others().len(),
                    0.5,
                    |flow, action| Some(told(flow, action) as f64),
                );
                action.map(|action| self.unrated(action, purpose))
            }
        };
        // If only the present action would do, the rig has to move before it is read again.
        let away = || {
            let is_back = told(&mut Flow::new(rig), current) > 0
                && self.bounds.caution(self.belief).admits(current);
            is_back.then(|| self.aside(feared))?
        };
        best.or_else(away)
    }

    fn unrated(&self, action: Action, purpose: Purpose) -> Choice {
        let search = if self.ratings.is_some() { Search::Exact } else { Search::Bounded };
        Choice { action, gain: None, risk: self.belief.risk(action), search, purpose }
    }
}
