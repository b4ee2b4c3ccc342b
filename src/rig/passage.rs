//! Judges a change of the rig by its interlocks, for many states at once.

use super::{
    Action, Change, Condition, FaultId, Flow, Guard, Interlock, Lanes, Limit, Rig, Rule, State,
    Turn,
};

/// Whose injected faults may change at once. Each triples the work.
const MOST_CHANGEOVERS: usize = 4;

pub struct Passage<'r, const N: usize> {
    after: Flow<'r, N>,
    /// What else may be joined for a moment, as injected faults change.
    meanwhile: Vec<Flow<'r, N>>,
    /// Too much changes at once to say what that is.
    is_unfathomable: bool,
    /// At rest, before the step, and at the moment when least conducts. Made when first needed.
    earlier: Option<[Flow<'r, N>; 3]>,
    /// For each contactor, where it opens and where it closes. Empty for an action alone.
    moves: Vec<[Lanes<N>; 2]>,
    is_step: bool,
    /// Several faults that come and go in any order, so that nothing can be said to move by itself.
    is_crowded: bool,
    makes_contact: Lanes<N>,
}

impl<'r, const N: usize> Passage<'r, N> {
    pub fn new(rig: &'r Rig) -> Self {
        Self {
            after: Flow::new(rig),
            meanwhile: Vec::new(),
            is_unfathomable: false,
            earlier: None,
            moves: Vec::new(),
            is_step: false,
            is_crowded: false,
            makes_contact: Lanes::NONE,
        }
    }

    pub fn solve(&mut self, change: Change, faults: &[Lanes<N>]) {
        let lanes = |action: Action| move |k| Lanes::all(action.closes(k));
        (self.meanwhile, self.is_unfathomable) = (Vec::new(), false);
        match change {
            Change::Hold(action) => {
                self.after.solve(lanes(action), faults);
                self.is_step = false;
            }
            Change::Step(step) | Change::Whole(step) => {
                self.solve_steps(lanes(step.from), lanes(step.to), [faults; 2])
            }
            Change::Inject(turn) => self.solve_turn(turn, faults),
        }
        self.is_crowded = matches!(change, Change::Inject(turn) if turn.changed().count() > 1);
        self.makes_contact |= Lanes::all(!matches!(change, Change::Step(_)));
    }

    /// Nothing says in which order the faults come and go, so neither kind may rely on the other.
    fn solve_turn(&mut self, turn: Turn, own: &[Lanes<N>]) {
        let rig = self.after.rig;
        let lanes = |action: Action| move |k| Lanes::all(action.closes(k));
        let [earlier, later] = [turn.from, turn.to].map(|injected| {
            let mut faults = own.to_vec();
            Flow::assume(&mut faults, injected);
            faults
        });
        let take = |faults: &mut [Lanes<N>], other: &[Lanes<N>], part: usize| {
            let places = part * FaultId::PLACES..(part + 1) * FaultId::PLACES;
            faults[places.clone()].copy_from_slice(&other[places]);
        };
        let with_most = |makes_a_way: bool| {
            let is_wanted = |id: &FaultId| id.fault(rig).makes_a_way() == makes_a_way;
            let mut faults = earlier.clone();
            for gone in turn.from.faults().filter(|id| !is_wanted(id) && !turn.to.has(*id)) {
                take(&mut faults, own, gone.component());
            }
            Flow::assume(&mut faults, &turn.to.faults().filter(is_wanted).collect());
            faults
        };
        // An injector can hide its part's own fault, which then moves it too.
        let stands = |faults: &[Lanes<N>], k: usize| {
            let [open, stuck, resting] =
                [0, 1, 2].map(|place| faults[rig.contactors[k] * FaultId::PLACES + place]);
            Lanes::all(turn.at.closes(k)) & !open & !resting | stuck
        };
        // A changeover that is moved joins nothing meanwhile, even if it was stuck.
        let mut least = with_most(false);
        for k in turn.contactors(rig).shared_with(rig.changeovers).closed() {
            let stays = !stands(&earlier, k).unlike(stands(&later, k));
            let places = &mut least[rig.contactors[k] * FaultId::PLACES..][..FaultId::PLACES];
            places.iter_mut().for_each(|lanes| *lanes = *lanes & stays);
        }
        self.solve_steps(|k| stands(&earlier, k), |k| stands(&later, k), [&earlier, &least]);

        // No position of a changeover joins most, so it is tried as it was, with no injected fault,
        // and as it will be.
        let mut moments = vec![with_most(true)];
        self.after.solve(lanes(turn.at), &moments[0]);
        let changeovers = turn.contactors(rig).shared_with(rig.changeovers);
        self.is_unfathomable = changeovers.closed().count() > MOST_CHANGEOVERS;
        for k in changeovers.closed().take(MOST_CHANGEOVERS) {
            let part = rig.contactors[k];
            let with = |(mut faults, other): (Vec<_>, &[_])| {
                take(&mut faults, other, part);
                faults
            };
            let each =
                |faults: Vec<_>| [&earlier, own, &later].map(|other| (faults.clone(), other));
            moments = moments.into_iter().flat_map(each).map(with).collect();
            // From one fault to another, it may go there and back.
            if turn.changed().filter(|id| id.component() == part).count() > 1 {
                self.moves[k] = [Lanes::ALL; 2];
            }
        }
        for faults in moments.iter().filter(|_| !changeovers.is_empty()) {
            let mut flow = Flow::new(rig);
            flow.solve(lanes(turn.at), faults);
            self.meanwhile.push(flow);
        }
    }

    /// A step of its own in each lane, with the faults before it and after.
    pub fn solve_steps(
        &mut self,
        from: impl Fn(usize) -> Lanes<N>,
        to: impl Fn(usize) -> Lanes<N>,
        [faults, later]: [&[Lanes<N>]; 2],
    ) {
        let rig = self.after.rig;
        (self.meanwhile, self.is_unfathomable) = (Vec::new(), false);
        self.moves.clear();
        self.moves.extend((0..rig.contactors.len()).map(|k| [from(k) & !to(k), to(k) & !from(k)]));
        let moving = |k: usize| {
            (self.moves[k][0] | self.moves[k][1]) & Lanes::all(rig.changeovers.closes(k))
        };
        self.makes_contact =
            (0..self.moves.len()).fold(Lanes::NONE, |all, k| all | self.moves[k][1] | moving(k));
        self.after.solve(&to, later);
        self.is_step = rig.has_step_rules;
        if self.is_step {
            let [rest, before, between] =
                self.earlier.get_or_insert_with(|| [(); 3].map(|()| Flow::new(rig)));
            rest.solve(|k| Lanes::all(rig.rest.closes(k)), faults);
            before.solve(&from, faults);
            between.solve_moving(|k| from(k) & to(k), moving, later);
        }
    }

    pub fn breaks(&mut self, rule: &Rule) -> Lanes<N> {
        match (rule, self.earlier.as_ref().filter(|_| self.is_step)) {
            _ if self.is_unfathomable => Lanes::ALL,
            (Rule::KeepLive(buses), Some([rest, before, between])) => {
                buses.iter().fold(Lanes::NONE, |all, &bus| {
                    all | rest.live[bus] & before.live[bus] & !between.live[bus]
                })
            }
            (Rule::OnlyIf(Guard { contactor, .. }), Some(_)) if self.is_crowded => {
                self.moves[*contactor][0] | self.moves[*contactor][1]
            }
            (Rule::OnlyIf(Guard { contactor, closes, conditions }), Some([_, before, _])) => {
                let others = self.moves.iter().enumerate().filter(|(k, _)| k != contactor);
                let is_alone =
                    !others.fold(Lanes::NONE, |all, (_, [opens, closes])| all | *opens | *closes);
                let holds = conditions.iter().fold(is_alone, |all, &(subject, condition)| {
                    all & before.meets(subject, condition)
                });
                self.moves[*contactor][usize::from(*closes)] & !holds
            }
            _ => {
                let broken = self.after.breaks(rule) & self.makes_contact;
                self.meanwhile.iter_mut().fold(broken, |all, flow| all | flow.breaks(rule))
            }
        }
    }

    /// Where any interlock that the limit covers is broken.
    pub fn breaks_within(&mut self, limit: &Limit) -> Lanes<N> {
        let interlocks = &self.after.rig.interlocks;
        limit
            .interlocks
            .iter()
            .fold(Lanes::NONE, |all, &place| all | self.breaks(&interlocks[place].rule))
    }
}

impl<const N: usize> Flow<'_, N> {
    fn meets(&self, subject: usize, condition: Condition) -> Lanes<N> {
        match condition {
            Condition::Dead => !self.live[subject],
            Condition::Live => self.live[subject],
            Condition::Proper => self.live[subject] & !self.improper[subject],
            Condition::Open => !self.joins(subject),
            Condition::Closed => self.joins(subject),
            Condition::Rest => self.conducts[subject][0],
            Condition::Thrown => self.is_thrown(subject),
        }
    }
}

impl Rig {
    /// Not where every contactor that an interlock depends on stays at rest, and no hazard is added.
    pub fn concerns_interlocks(&self, change: Change) -> bool {
        let matters = |action| !self.energised(action).shared_with(self.interlocked).is_empty();
        match change {
            Change::Step(step) | Change::Whole(step) => {
                matters(step.to) || matters(step.from) && self.needs_routes()
            }
            Change::Hold(action) => matters(action),
            Change::Inject(turn) => {
                let step = turn.step(self);
                matters(step.from)
                    || matters(step.to)
                    || turn.changed().any(|fault| self.hazards.contains(&fault))
            }
        }
    }

    /// The first interlock that the change breaks in that state.
    pub fn broken_by(&self, change: Change, state: &State) -> Option<&Interlock> {
        self.broken_among(change, state, |_| true)
    }

    /// The same, of those that count.
    pub fn broken_among(
        &self,
        change: Change,
        state: &State,
        counts: impl Fn(&Interlock) -> bool,
    ) -> Option<&Interlock> {
        if self.interlocks.is_empty() {
            return None;
        }
        let (mut passage, mut faults) = (Passage::<1>::new(self), Flow::no_faults(self));
        Flow::assume(&mut faults, state);
        passage.solve(change, &faults);
        self.interlocks.iter().find(|own| counts(own) && passage.breaks(&own.rule).any())
    }

    /// The same for an action, however it is reached.
    pub fn breach(&self, action: Action, state: &State) -> Option<&Interlock> {
        self.broken_by(Change::Hold(action), state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::testing::random_circuit;

    #[test]
    fn a_change_of_injected_faults_is_unsafe_if_any_order_of_them_is() {
        let (rng, mut unsafe_ones) = (&mut fastrand::Rng::with_seed(12), 0);
        for _ in 0..300 {
            let rig = random_circuit(rng);
            for _ in 0..30 {
                let at = Action::of((0..rig.contactors.len()).filter(|_| rng.bool()));
                let mut draw = |count| {
                    (0..count).fold(State::default(), |state, _| {
                        let part = rng.usize(2..6.min(rig.components.len()));
                        let fault = rng.choice(rig.components[part].kind.faults()).unwrap();
                        state.with(FaultId::new(part, *fault))
                    })
                };
                let (own, from, to) = (draw(1), draw(2), draw(2));
                // Each part has its old fault, its new one, or, if they differ, neither.
                let mut moments = vec![own.clone()];
                for part in 0..rig.components.len() {
                    let [old, new] =
                        [&from, &to].map(|state| state.faults().find(|id| id.component() == part));
                    let each = |state: &State| {
                        [old, new, old.filter(|_| old == new)]
                            .map(|fault| fault.map_or(state.clone(), |fault| state.with(fault)))
                    };
                    moments = moments.iter().flat_map(each).collect();
                    moments.dedup();
                }
                if moments.iter().any(|state| rig.breach(at, state).is_some()) {
                    let turn = Turn { at, from: &from, to: &to };
                    let broken = rig.broken_by(Change::Inject(turn), &own);
                    assert!(broken.is_some(), "{turn:?} {own:?}\n{}", rig.source.text);
                    unsafe_ones += 1;
                }
            }
        }
        assert!(unsafe_ones > 500, "{unsafe_ones}");
    }
}
