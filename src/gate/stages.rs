//! A part that was sound at the last diagnosis may have failed since. This says where such a
//! fault would show, so that a switching by hand can stop there before it does harm.

use crate::rig::{
    Action, Case, Change, EachHazard, Hazards, Move, Observation, Reading, Rig, SensorSet, State,
};

/// Of one step's openings, and of its closings. Each doubles the work.
const MOST_REORDERED: usize = 8;

/// The rig as it is thought to be, and the sensors that give readings.
pub(super) struct Sight<'r> {
    pub rig: &'r Rig,
    pub case: Case,
    /// The states that the suspects would have it in.
    pub suspected: Vec<State>,
    pub known: SensorSet,
}

impl Sight<'_> {
    fn fitting(&self, seen: Observation) -> Hazards {
        EachHazard::beside(self.rig, &self.case, seen.action).fitting(seen.reading)
    }

    /// The hazards that this observation does not show absent, even if the case is a wrong guess.
    /// One that the case does not explain vouches for none.
    pub fn hidden_in(&self, seen: Observation) -> Hazards {
        if !self.case.explains(self.rig, seen) {
            return Hazards::all(self.rig);
        }
        self.case.in_doubt().fold(self.fitting(seen), |all, case| {
            all.and(EachHazard::beside(self.rig, &case, seen.action).fitting(seen.reading))
        })
    }

    /// The hazards that would explain what is odd about this observation.
    pub fn shown_in(&self, seen: Observation) -> Hazards {
        Hazards::shown_in(self.rig, &self.case, seen)
    }

    /// The `slow` sensors that have yet to follow, if what is odd about this observation is a
    /// hazard that has only just come.
    pub fn lagging_in(&self, seen: Observation, slow: SensorSet) -> SensorSet {
        let unlike = |case: &Case| seen.reading.unlike(case.signals(self.rig, seen.action));
        let odd = unlike(&self.case);
        let partly = self.shown_in(Observation { reading: seen.reading.of_only(odd), ..seen });
        let with = |fault| Case { state: self.case.state.with(fault), ..self.case.clone() };
        let behind = partly.faults(self.rig).map(|fault| unlike(&with(fault)));
        behind.filter(|sensors| sensors & !slow == 0).fold(0, |all, sensors| all | sensors)
    }

    /// A current that parallel paths share may read either way, and so shows nothing.
    pub fn hidden_at(&self, action: Action) -> Hazards {
        let signals = self.case.signals(self.rig, action);
        let reading = Reading::of_signals(self.known & !signals.either(), signals);
        self.hidden_in(Observation { action, reading })
    }

    /// On a healthy rig, and beside the faults that are known or suspected.
    fn breaking(&self, step: Move, since: Option<Action>) -> Hazards {
        let known = [&self.case.state].into_iter().chain(&self.suspected);
        let states = known.filter(|state| !state.is_healthy()).chain([State::healthy()]);
        states.fold(Hazards::NONE, |all, state| {
            all.and(Hazards::newly_breaking(self.rig, Change::Step(step), since, state))
        })
    }

    /// The hazards that must be absent for the steps, but for harm that they would be doing already.
    pub fn relied_on(&self, steps: &[Move]) -> Hazards {
        steps.iter().fold(Hazards::NONE, |all, step| all.and(self.breaking(*step, Some(step.from))))
    }

    /// Wherever break before make may leave the rig, with the contactors moving in any order.
    fn on_the_way(&self, step: Move) -> impl Iterator<Item = Action> + use<> {
        let [opened, thrown, to] = step.waypoints(self.rig);
        let strokes = [Move { from: step.from, to: opened }, Move { from: thrown, to }];
        strokes.into_iter().flat_map(|stroke| {
            let moved = stroke.moved().closed().take(MOST_REORDERED);
            moved.fold(vec![stroke.from], |so_far, k| {
                so_far.into_iter().flat_map(|action| [action, action.toggled(k)]).collect()
            })
        })
    }

    /// A part of the way that shows a hazard which is hidden now, and would make the step or a way
    /// `back` unsafe. Both halves have to `pass`, and each may have stages of its own.
    pub fn stage(
        &self,
        step: Move,
        back: &[Move],
        passes: impl Fn(Move) -> bool,
    ) -> Option<Action> {
        let (Move { from, to }, hidden) = (step, self.hidden_at(step.from));
        let unseen = |to| self.breaking(Move { from, to }, None).shared_with(hidden);
        let feared = unseen(to).and(self.relied_on(back).shared_with(hidden));
        if feared.is_empty() {
            return None;
        }
        let closing: Vec<usize> =
            to.without(from).shared_with(self.rig.interlocked).closed().collect();
        let all_but_one = closing.iter().rev().map(|&k| to.with(k, false));
        // With the hazards that it relies on itself, which the whole step has to as well.
        let helping = |stage: Action| {
            let own = unseen(stage);
            let helps = ![from, to].contains(&stage)
                && own.without(feared).is_empty()
                && !feared.without(own).without(self.hidden_at(stage)).is_empty()
                && passes(Move { from, to: stage })
                && passes(Move { from: stage, to });
            helps.then_some((stage, own))
        };
        let opened = step.makes_contact(self.rig).then(|| step.waypoints(self.rig)[0]);
        // Where several hazards are hidden, leaving out one closing may not avoid them all.
        let but_these = to.without(Action::of(closing.iter().copied()));
        let only_one = closing.iter().map(|&k| but_these.with(k, true));
        let more = |stage: Action, &k: &usize| {
            Some(stage.with(k, true)).filter(|more| unseen(*more) == unseen(stage)).unwrap_or(stage)
        };
        let as_many_as_may = only_one.clone().map(|first| closing.iter().fold(first, more));
        let parts = all_but_one.chain(as_many_as_may).chain(only_one).chain([but_these]);
        // Where every step is judged, an opening or a changeover's return can be the dangerous part.
        let moved = step.moved().closed().filter(|_| self.rig.needs_routes());
        let any_part = moved.flat_map(|k| [to.toggled(k), from.toggled(k)]);
        let mut second_best = None;
        let stages = opened.into_iter().chain(parts).chain(any_part).chain(self.on_the_way(step));
        for (stage, own) in stages.filter_map(helping) {
            if own.is_empty() {
                return Some(stage);
            }
            second_best.get_or_insert(stage);
        }
        second_best
    }
}
