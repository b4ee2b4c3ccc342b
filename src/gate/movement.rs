//! What the gate is asked about.

use std::time::Duration;

use crate::rig::{Action, Case, Change, Move, Rig};

#[derive(Debug, Clone)]
pub enum Movement {
    Switch(Move),
    /// With the rig at rest.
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
    /// Whether a person is to cause them, once the gate has agreed.
    pub is_by_hand: bool,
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
            Self::Inject(added) => {
                (Move::by_faults(rig, &added.faults.state), Change::Inject(&added.faults.state))
            }
        }
    }

    /// Whether it does no more than de-energise outputs where that can do no harm.
    pub fn is_harmless(&self, rig: &Rig) -> bool {
        match self {
            Self::Switch(Move { from, to }) if rig.needs_routes() => from == to,
            Self::Switch(Move { from, to }) => {
                rig.energised(*to).without(rig.energised(*from)).is_empty()
            }
            Self::Inject(injection) => injection.relays.is_empty() && !injection.is_by_hand,
        }
    }
}

impl Injection {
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
