//! The next step on a rig where it matters how an action is reached. The policy chooses an action
//! as on any rig, and chooses again once it knows how far away that one is.

use rustc_hash::FxHashMap;

use super::knowledge::Rating;
use super::planner::Diagnosis;
use super::router::{Outset, Router};
use super::search::Bounds;
use super::terms::{Choice, Purpose, Stop};
use crate::rig::{Action, Move};

/// Actions that one decision may look for a route to, where they are listed and where not.
const MOST_AIMS: usize = 256;
const MOST_SEARCHED: usize = 8;

impl Diagnosis {
    pub(super) fn choose_routed(&self, bounds: Bounds) -> Result<Choice, Stop> {
        if self.belief().is_empty() {
            return Err(Stop::Inconsistent);
        }
        // Only a plan for someone else's switching can start without the look.
        let rig = &self.belief().model.rig;
        if rig.needs_look() && self.look().is_none() && self.observations().is_empty() {
            return Ok(Choice::unrated(rig.rest, Purpose::Look));
        }
        let ratings = self.ratings(bounds);
        let is_wary = self.belief().near_faults != self.belief().lone_faults;
        // One reading against a hazard suffices only where a second cannot be had.
        self.aim(bounds, ratings.as_deref(), is_wary)
            .or_else(
                |stop| {
                    if is_wary { self.aim(bounds, ratings.as_deref(), false) } else { Err(stop) }
                },
            )
            .or_else(|stop| self.homeward(bounds).ok_or(stop))
    }

    fn router(&self, bounds: Bounds, is_wary: bool) -> Router<'_> {
        let (belief, latest) = (self.belief(), self.latest());
        let rig = &belief.model.rig;
        let actions =
            self.observations().iter().map(|seen| seen.action).filter(|_| latest.is_some());
        Router::new(Outset {
            belief,
            at: bounds.current,
            reading: latest.map(|seen| seen.reading),
            heard: bounds.heard,
            suspects: self.suspects,
            glimpsed: self.glimpsed,
            is_wary,
            refused: &self.refused,
            pace: &self.pace,
            held: self.pace.held_along(rig, actions),
        })
    }

    /// The first step towards the action that tells most for each step of the way there.
    fn aim(&self, bounds: Bounds, rated: Option<&[Rating]>, is_wary: bool) -> Result<Choice, Stop> {
        let (mut router, mut ratings) = (self.router(bounds, is_wary), rated.map(<[_]>::to_vec));
        let test_of = |action| self.belief().model.actions()?.binary_search(&action).ok();
        let left = self.goal.budget.saturating_sub(self.observations().len());
        let (mut barred, mut first_steps, mut is_budget_short) =
            (Vec::new(), FxHashMap::default(), false);
        while barred.len() + first_steps.len()
            < if rated.is_some() { MOST_AIMS } else { MOST_SEARCHED }
        {
            let bounds =
                Bounds { avoid: &[bounds.avoid, &barred].concat(), barred: &barred, ..bounds };
            ratings.take_if(|ratings| self.sharpen(ratings, bounds).is_none());
            let choice =
                self.choose_or_prove(bounds, || ratings.clone()).map_err(|stop| match stop {
                    Stop::Inconsistent => stop,
                    _ if is_budget_short => Stop::Budget,
                    _ => stop,
                })?;
            let (aim, rating) = (choice.action, ratings.as_mut().zip(test_of(choice.action)));
            let first = match first_steps.get(&aim) {
                Some(first) => *first,
                None => {
                    let route = router.to(aim, Action(u64::MAX));
                    // The last step to rest is not read, and so uses no budget.
                    let cost = route
                        .as_ref()
                        .map_or(0, |route| route.steps.len() + route.back.saturating_sub(1));
                    is_budget_short |= cost > left;
                    match (route.filter(|_| cost <= left), rating) {
                        (Some(route), Some((ratings, test))) if route.steps.len() > 1 => {
                            ratings[test].steps = route.steps.len();
                            first_steps.insert(aim, route.steps[0]);
                            continue;
                        }
                        (Some(route), _) => route.steps[0],
                        (None, rating) => {
                            rating
                                .into_iter()
                                .for_each(|(ratings, test)| ratings[test].safe = false);
                            barred.push(aim);
                            continue;
                        }
                    }
                }
            };
            let gain = || match rated?[test_of(first)?] {
                Rating { work_left: 0.0, gain, .. } => Some(gain),
                _ => self.gain_of(first, bounds),
            };
            return Ok(if first == aim {
                choice
            } else {
                Choice { action: first, gain: gain(), purpose: Purpose::Towards(aim), ..choice }
            });
        }
        Err(Stop::Stalled)
    }

    /// The next step to an action under which a check by hand is to be made, if there is a safe one.
    pub fn step_towards(&self, aim: Action) -> Option<Choice> {
        let (bounds, rig) = (self.bounds(), &self.belief().model.rig);
        let action = match rig.needs_routes() {
            true => self.router(bounds, false).to(aim, Action(u64::MAX))?.steps[0],
            false => Some(aim).filter(|_| {
                self.refused.iter().all(|step| step.to != aim)
                    && bounds.caution(self.belief()).admits(aim)
            })?,
        };
        Some(Choice { risk: self.risk(action), ..Choice::unrated(action, Purpose::Check) })
    }

    /// The next step of the way back, unless that is its last.
    fn homeward(&self, bounds: Bounds) -> Option<Choice> {
        let way = bounds.caution(self.belief()).way_back(bounds.current)?;
        let [action, _, ..] = way[..] else { return None };
        let step = Move { from: bounds.current, to: action };
        (self.observations().len() < self.goal.budget && !self.refused.contains(&step))
            .then_some(Choice::unrated(action, Purpose::Home))
    }
}
