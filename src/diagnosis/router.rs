//! Finds the steps by which an action can be reached.
//!
//! A step may be safe only after the readings on the way to it, so the search takes those to be the
//! likeliest case's. Only a route's first step is sure; the rest is planned anew after it.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::belief::Belief;
use super::caution::Caution;
use crate::rig::{Action, Case, EachHazard, Hazards, Move, Observation, Reading, Rig, SensorSet};

/// Each keeps a belief, so this bounds classes × stops.
const MAX_CELLS: usize = 1 << 19;
const MOST_STOPS: usize = 400;
/// For one aim.
const MOST_EXPANDED: usize = 80;
/// Coming back to an action can pay, since more may be known by then.
const MOST_VISITS: usize = 3;

/// How long steps take, and how long some contactors may stay closed.
#[derive(Debug, Clone, Default)]
pub struct Pace {
    pub step: Duration,
    /// One that breaks a contact, after which a bus may take longer to settle.
    pub opening: Duration,
    pub holds: Vec<(usize, Duration)>,
    /// For each sensor, how much longer than usual it takes where its input changes. Empty if unknown.
    pub extra_waits: Vec<Duration>,
}

impl Pace {
    /// How long each of those contactors has been closed after these actions, from rest.
    pub fn held_along(&self, rig: &Rig, actions: impl Iterator<Item = Action>) -> Vec<Duration> {
        let hold =
            |(held, from): (Vec<_>, _), to| (self.held_after(rig, &held, Move { from, to }), to);
        actions.fold((Vec::new(), rig.rest), hold).0
    }

    fn held_after(&self, rig: &Rig, held: &[Duration], step: Move) -> Vec<Duration> {
        let time = if step.breaks_contact(rig) { self.opening } else { self.step };
        let after = |(place, &(k, _)): (usize, &(usize, Duration))| match [step.from, step.to]
            .map(|action| action.closes(k))
        {
            [true, true] => held.get(place).copied().unwrap_or_default() + time,
            [false, true] => self.step,
            _ => Duration::ZERO,
        };
        self.holds.iter().enumerate().map(after).collect()
    }
}

/// Where a search starts, and what it has to keep to.
pub struct Outset<'a> {
    pub belief: &'a Belief,
    pub at: Action,
    /// The latest reading there, if there is one.
    pub reading: Option<Reading>,
    pub heard: SensorSet,
    pub suspects: Hazards,
    pub glimpsed: Hazards,
    /// Whether it takes two readings to rule a fault out.
    pub is_wary: bool,
    pub refused: &'a [Move],
    pub pace: &'a Pace,
    pub held: Vec<Duration>,
}

/// An action, with what would be known on getting there.
struct Stop<'a> {
    action: Action,
    reading: Reading,
    caution: Caution<'a>,
    glimpsed: Hazards,
    held: Vec<Duration>,
}

pub struct Route {
    /// The action after each step.
    pub steps: Vec<Action>,
    /// How many more it would take to get back to rest.
    pub back: usize,
}

pub struct Router<'a> {
    outset: Outset<'a>,
    rig: &'a Rig,
    case: Case,
    /// The first is the outset.
    stops: Vec<Stop<'a>>,
    known: FxHashMap<(Action, Hazards, Vec<Duration>), usize>,
    steps: FxHashMap<(usize, Action), Option<usize>>,
}

impl<'a> Router<'a> {
    pub fn new(outset: Outset<'a>) -> Self {
        let Outset { belief, at, heard, glimpsed, .. } = outset;
        let (rig, case) = (&*belief.model.rig, belief.likeliest_case().unwrap_or_default());
        let feared = if outset.is_wary { belief.near_faults } else { belief.lone_faults };
        let start = Stop {
            action: at,
            reading: outset
                .reading
                .unwrap_or_else(|| Reading::of_signals(heard, case.signals(rig, at))),
            caution: Caution::new(Cow::Borrowed(belief), feared.and(glimpsed), outset.suspects),
            glimpsed,
            held: outset.held.clone(),
        };
        Self {
            outset,
            rig,
            case,
            stops: vec![start],
            known: Default::default(),
            steps: Default::default(),
        }
    }

    /// The stop that one step leads to, if it is safe.
    fn step(&mut self, stop: usize, to: Action) -> Option<usize> {
        if let Some(known) = self.steps.get(&(stop, to)) {
            return *known;
        }
        let next = self.take(stop, to);
        self.steps.insert((stop, to), next);
        next
    }

    fn take(&mut self, stop: usize, to: Action) -> Option<usize> {
        let (rig, here, Outset { pace, refused, .. }) = (self.rig, &self.stops[stop], &self.outset);
        let step = Move { from: here.action, to };
        let held = pace.held_after(rig, &here.held, step);
        let is_in_time = held.iter().zip(&pace.holds).all(|(held, (_, most))| held <= most);
        if to == here.action
            || !is_in_time
            || refused.contains(&step)
            || rig.unconfirmed(step, here.reading).is_some()
        {
            return None;
        }
        here.caution.check_with_ways_back(step).ok()?;
        let reading = Reading::of_signals(self.outset.heard, self.case.signals(rig, to));
        let (belief, hazards) = (&here.caution.belief, EachHazard::alone(rig, to));
        let glimpsed = here.glimpsed.shared_with(hazards.fitting(reading));
        let feared = belief.lone_after(reading, Some(&hazards))[usize::from(self.outset.is_wary)]
            .and(glimpsed);
        let key = (to, feared, held.clone());
        if let Some(known) = self.known.get(&key) {
            return Some(*known);
        }
        // A single step is never left out for want of room.
        let room = (MAX_CELLS / belief.classes.len().max(1)).clamp(16, MOST_STOPS);
        if stop > 0 && self.stops.len() >= room {
            return None;
        }
        let caution = Caution::new(
            Cow::Owned(belief.after(Observation { action: to, reading })),
            feared,
            self.outset.suspects,
        );
        self.stops.push(Stop { action: to, reading, caution, glimpsed, held });
        self.known.insert(key, self.stops.len() - 1);
        Some(self.stops.len() - 1)
    }

    /// The contactors of a step that have to move by themselves.
    fn alone(&self, step: Move) -> Action {
        let guarded = self
            .rig
            .guards()
            .filter(|(_, guard)| guard.applies_to(step))
            .map(|(_, guard)| guard.contactor);
        Action::of(guarded).and(step.moved().shared_with(self.rig.changeovers))
    }

    /// The aim, as much of it as may move together, the closings of that, and any single movement.
    fn options(&self, Move { from, to }: Move) -> Vec<Action> {
        let together = self.alone(Move { from, to }).closed().fold(to, Action::toggled);
        let singles =
            self.rig.interlocked.and(Move { from, to }.moved()).closed().map(|k| from.toggled(k));
        [to, together, together.and(from)].into_iter().chain(singles).collect()
    }

    /// A short route of at least one step, after which the contactors that `matter` are as in `target`.
    pub fn to(&mut self, target: Action, matter: Action) -> Option<Route> {
        let aim =
            |from: Action| Move { from, to: from.without(matter).and(target.shared_with(matter)) };
        let mut queue = BinaryHeap::from([Reverse((0, 0, 0, Vec::new()))]);
        let mut expanded: Vec<usize> = Vec::new();
        while let Some(Reverse((_, distance, stop, steps))) = queue.pop() {
            if distance == 0 && !steps.is_empty() {
                return Some(self.shortened(steps, stop));
            }
            let at = self.stops[stop].action;
            let visits = expanded.iter().filter(|&&other| self.stops[other].action == at).count();
            if expanded.contains(&stop) || visits >= MOST_VISITS || expanded.len() >= MOST_EXPANDED
            {
                continue;
            }
            expanded.push(stop);
            for to in self.options(aim(at)) {
                let Some(next) = self.step(stop, to) else { continue };
                let (left, steps) = (aim(to).moved(), [&steps[..], &[to]].concat());
                let least = self.alone(aim(to)).closed().count().max(usize::from(!left.is_empty()));
                queue.push(Reverse((steps.len() + least, left.closed().count(), next, steps)));
                if left.is_empty() {
                    break;
                }
            }
        }
        None
    }

    /// Without the steps that can be joined to the next. They lead to the stop `last`.
    fn shortened(&mut self, mut steps: Vec<Action>, mut last: usize) -> Route {
        for place in (0..steps.len() - 1).rev() {
            let fewer = [&steps[..place], &steps[place + 1..]].concat();
            if let Some(end) = fewer.iter().try_fold(0, |stop, &to| self.step(stop, to)) {
                (steps, last) = (fewer, end);
            }
        }
        let Stop { action, caution, .. } = &self.stops[last];
        Route { steps, back: caution.way_back(*action).map_or(0, |way| way.len()) }
    }
}
