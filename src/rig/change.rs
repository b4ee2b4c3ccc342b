//! The ways in which a rig can change: by a step, or by the faults that are injected.

use super::{Action, Fault, FaultId, Rig, State};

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
    /// The same, where it is blamed for that too.
    Whole(Move),
    /// An action, however it is reached.
    Hold(Action),
    Inject(Turn<'a>),
}

/// The faults that are injected change, while the rig stands at an action.
#[derive(Debug, Clone, Copy)]
pub struct Turn<'a> {
    pub at: Action,
    pub from: &'a State,
    pub to: &'a State,
}

impl<'a> Turn<'a> {
    pub fn at_rest(rig: &Rig, to: &'a State) -> Self {
        Self { at: rig.rest, from: State::healthy(), to }
    }

    /// Where the old faults go before the new ones come, what follows the middle of the `stages`.
    pub fn second_half(self, stages: &'a [State]) -> Option<Self> {
        let [_, midway, _] = stages else { return None };
        Some(Self { from: midway, ..self })
    }

    /// What ends it all, at rest, from any of these `stages` that it has got to.
    pub fn releases(self, rig: &Rig, stages: &'a [State]) -> impl Iterator<Item = Self> + use<'a> {
        // Where that only undoes this, it goes by way of the same states. Rules about steps care
        // for the direction too, if a contact moves or a way is cut again.
        let is_directed = rig.has_step_rules
            && (!self.step(rig).moved().is_empty()
                || self.changed().any(|id| id.fault(rig).makes_a_way()));
        let is_undoing = self.at == rig.rest && self.from.is_healthy() && !is_directed;
        let (at, reached) = (rig.rest, stages.iter());
        let reached = reached.filter(move |stage| !is_undoing && *stage != self.from);
        reached.map(move |from| Self { at, from, to: State::healthy() })
    }

    /// The faults that come, and those that go.
    pub(super) fn changed(self) -> impl Iterator<Item = FaultId> + 'a {
        let only = |own: &'a State, other: &'a State| own.faults().filter(|id| !other.has(*id));
        only(self.to, self.from).chain(only(self.from, self.to))
    }

    /// Those whose faults change.
    pub fn contactors(self, rig: &Rig) -> Action {
        Action::of(self.changed().filter_map(|id| rig.contactor_of(id.component())))
    }

    /// What that moves, on a rig with no faults of its own.
    pub fn step(self, rig: &Rig) -> Move {
        let [from, to] = [self.from, self.to].map(|state| {
            state.faults().fold(self.at, |action, id| match rig.contactor_of(id.component()) {
                Some(k) => {
                    action.with(k, matches!(id.fault(rig), Fault::StuckClosed | Fault::StuckThrown))
                }
                None => action,
            })
        });
        Move { from, to }
    }
}

impl Move {
    /// What moves on a rig at rest as these faults come about.
    pub fn by_faults(rig: &Rig, added: &State) -> Self {
        Turn::at_rest(rig, added).step(rig)
    }

    /// The steps through these actions.
    pub fn along(from: Action, way: &[Action]) -> impl Iterator<Item = Self> + '_ {
        [from].into_iter().chain(way.iter().copied()).zip(way).map(|(from, &to)| Self { from, to })
    }

    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }

    pub fn moved(self) -> Action {
        self.from.without(self.to).and(self.to.without(self.from))
    }

    pub fn throws_several(self, rig: &Rig) -> bool {
        self.moved().shared_with(rig.changeovers).closed().count() > 1
    }

    /// A changeover does, whichever way it moves.
    pub fn makes_contact(self, rig: &Rig) -> bool {
        !self.to.without(self.from).and(self.moved().shared_with(rig.changeovers)).is_empty()
    }

    pub fn breaks_contact(self, rig: &Rig) -> bool {
        self.reversed().makes_contact(rig)
    }

    /// Break before make: where the rig stands after the openings, the changeovers and the closings.
    pub fn waypoints(self, rig: &Rig) -> [Action; 3] {
        let staying = self.from.shared_with(self.to).without(rig.changeovers);
        let with = |changeovers: Action| staying.and(changeovers.shared_with(rig.changeovers));
        [with(self.from), with(self.to), self.to]
    }
}
