//! What the gate is asked about.

use std::time::Duration;

use crate::diagnosis::WayBack;
use crate::rig::{Action, Case, Change, Move, Rig, State, Turn};

#[derive(Debug, Clone)]
pub enum Movement {
    Switch(Move),
    Inject(Injection),
}

/// Faults put on the rig on purpose.
#[derive(Debug, Clone, Default)]
pub struct Injection {
    /// All of them, however they are caused.
    pub faults: Case,
    /// The outputs that cause some.
    pub relays: Vec<usize>,
    /// Those that the station fakes: it leaves a contactor open, or falsifies a sensor's reading.
    pub software: Case,
    /// Those that a person has made already.
    pub made: State,
    /// Whether a person is to cause them, once the gate has agreed.
    pub is_by_hand: bool,
    pub is_simulated: bool,
    /// Where the rig is not taken to rest for it: its action, and the faults injected until now.
    pub live: Option<(Action, State)>,
}

/// Names one of the station's measurements.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stamp {
    pub number: u64,
    /// Since the station started.
    pub time: Duration,
}

impl Movement {
    /// Its step, which for an injection is what its faults move, and what the interlocks judge.
    pub fn change(&self, rig: &Rig) -> (Move, Change<'_>) {
        match self {
            Self::Switch(step) => (*step, Change::Step(*step)),
            Self::Inject(injection) => {
                (injection.turn(rig).step(rig), Change::Inject(injection.turn(rig)))
            }
        }
    }

    /// The buses that it may need to be dead. A contactor whose injected fault changes may move either
    /// way, since it can have a fault of its own.
    pub fn dead_buses(&self, rig: &Rig) -> Vec<usize> {
        let (step, change) = self.change(rig);
        let mut steps = vec![step];
        if let Change::Inject(turn) = change {
            let any = Move { from: Action::ALL_OPEN, to: turn.contactors(rig) };
            steps.extend([any, any.reversed()]);
        }
        steps.into_iter().flat_map(|step| rig.dead_before(step)).map(|(bus, _)| bus).collect()
    }

    /// The action at which it begins.
    pub fn start(&self, rig: &Rig) -> Action {
        match self {
            Self::Switch(step) => step.from,
            Self::Inject(injection) => injection.turn(rig).at,
        }
    }

    /// Whether it does no more than de-energise outputs where that can do no harm.
    pub fn is_harmless(&self, rig: &Rig) -> bool {
        match self {
            Self::Switch(Move { from, to }) if rig.needs_routes() => from == to,
            Self::Switch(Move { from, to }) => {
                rig.energised(*to).without(rig.energised(*from)).is_empty()
            }
            Self::Inject(Injection { relays, is_by_hand, live, .. }) => {
                relays.is_empty() && !is_by_hand && live.is_none()
            }
        }
    }
}

/// Every step of these ways back.
pub(super) fn steps_of(ways: &[(Action, WayBack)]) -> impl Iterator<Item = Move> + '_ {
    ways.iter().flat_map(|(from, way)| Move::along(*from, way))
}

impl Injection {
    pub fn turn(&self, rig: &Rig) -> Turn<'_> {
        match &self.live {
            Some((at, from)) => Turn { at: *at, from, to: &self.faults.state },
            None => Turn::at_rest(rig, &self.faults.state),
        }
    }

    /// The faults that it can be cut short with, beside those that it begins with. Relays drop and
    /// contactors are left open first, where those in `faked` are open already.
    pub(super) fn stages(&self, faked: &State) -> Vec<State> {
        let to = &self.faults.state;
        let midway = self.live.as_ref().map(|(_, from)| {
            let staying: State = from.faults().filter(|id| to.has(*id)).collect();
            (from, staying.and(faked).and(&self.software.state))
        });
        let midway = midway.filter(|(from, midway)| midway != *from && midway != to);
        midway.map(|(_, midway)| midway).into_iter().chain([to.clone()]).collect()
    }

    /// What takes all these faults away again.
    pub fn removal(&self) -> Self {
        Self { is_simulated: self.is_simulated, ..Self::default() }
    }

    pub fn is_by_station(&self) -> bool {
        !self.relays.is_empty() || self.software != Case::default()
    }

    /// The faults that the rig really has.
    pub fn real(&self) -> Case {
        let Self { faults, software, .. } = self;
        Case {
            state: faults.state.faults().filter(|id| !software.state.has(*id)).collect(),
            sensors: faults
                .sensors
                .iter()
                .copied()
                .filter(|fault| !software.sensors.contains(fault))
                .collect(),
        }
    }

    /// The contactors that the station leaves open, whatever the action says.
    pub fn faked(&self, rig: &Rig) -> Action {
        Action::of(self.software.state.faults().filter_map(|id| rig.contactor_of(id.component())))
    }
}
