//! Judges a change of the rig by its interlocks, for many states at once.

use super::{Action, Flow, Interlock, Lanes, Limit, Rig, Rule, State};

/// From one action to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Move {
    pub from: Action,
    pub to: Action,
}

#[derive(Debug, Clone, Copy)]
pub enum Change<'a> {
    /// A step. One that makes no contact is not blamed for what was joined before it.
    Step(Move),
    /// An action, however it is reached.
    Hold(Action),
    /// These faults come about while the rig is at rest.
    Inject(&'a State),
}

impl Move {
    pub fn makes_contact(self, _: &Rig) -> bool {
        !self.to.without(self.from).is_empty()
    }
}

pub struct Passage<'r, const N: usize> {
    after: Flow<'r, N>,
    makes_contact: Lanes<N>,
}

impl<'r, const N: usize> Passage<'r, N> {
    pub fn new(rig: &'r Rig) -> Self {
        Self { after: Flow::new(rig), makes_contact: Lanes::NONE }
    }

    pub fn solve(&mut self, change: Change, faults: &[Lanes<N>]) {
        let rig = self.after.rig;
        let lanes = |action: Action| move |k| Lanes::all(action.closes(k));
        self.makes_contact = Lanes::ALL;
        match change {
            Change::Hold(action) => self.after.solve(lanes(action), faults),
            Change::Step(step) => {
                self.after.solve(lanes(step.to), faults);
                self.makes_contact = Lanes::all(step.makes_contact(rig));
            }
            Change::Inject(added) => {
                let mut later = faults.to_vec();
                Flow::assume(&mut later, added);
                self.after.solve(lanes(rig.rest), &later);
            }
        }
    }

    pub fn breaks(&mut self, rule: &Rule) -> Lanes<N> {
        self.after.breaks(rule) & self.makes_contact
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

impl Rig {
    /// Not where every contactor that an interlock depends on stays at rest, and no hazard is added.
    pub fn concerns_interlocks(&self, change: Change) -> bool {
        let matters = |action| !self.energised(action).shared_with(self.interlocked).is_empty();
        match change {
            Change::Step(step) => matters(step.to) || matters(step.from) && self.needs_routes(),
            Change::Hold(action) => matters(action),
            Change::Inject(added) => added.faults().any(|fault| self.hazards.contains(&fault)),
        }
    }

    /// The first interlock that the change breaks in that state.
    pub fn broken_by(&self, change: Change, state: &State) -> Option<&Interlock> {
        if self.interlocks.is_empty() {
            return None;
        }
        let (mut passage, mut faults) = (Passage::<1>::new(self), Flow::no_faults(self));
        Flow::assume(&mut faults, state);
        passage.solve(change, &faults);
        self.interlocks.iter().find(|interlock| passage.breaks(&interlock.rule).any())
    }

    /// The same for an action, however it is reached.
    pub fn breach(&self, action: Action, state: &State) -> Option<&Interlock> {
        self.broken_by(Change::Hold(action), state)
    }
}
