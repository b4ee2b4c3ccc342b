//! The validated circuit: its parts, how power flows through them, and its interlocks.

mod action;
mod cases;
mod change;
mod current;
mod dependence;
mod fact;
mod fault;
mod file;
mod flow;
mod hazards;
mod interlock;
mod lanes;
mod likeness;
mod lint;
mod load;
mod network;
mod parts;
mod passage;
mod reach;
mod reading;
mod states;
#[cfg(test)]
pub mod testing;

pub use action::{Action, bits, set_of};
pub use cases::Pool;
pub use change::{Change, Move, Turn};
pub use fact::{Fact, Metered, Statement};
pub use fault::{Case, Fault, FaultId, SensorFault, SensorPriors, State};
pub use file::RigFile;
pub use flow::{Flow, Level};
pub use hazards::{EachHazard, Hazards};
pub use interlock::{Condition, Guard, Interlock, Limit, Rule};
pub use lanes::Lanes;
pub use likeness::Likeness;
pub use parts::{Component, HighWhen, Kind, Role, Sensor, Watches};
pub use passage::Passage;
pub use reading::{Observation, Reading, Readings, Reported, SensorSet, Signal, Signals};
pub use states::States;

use std::time::Duration;

use crate::input::Source;
use network::Network;

#[derive(Debug, Clone)]
pub struct Rig {
    pub name: String,
    pub buses: Vec<String>,
    pub components: Vec<Component>,
    network: Network,
    pub sensors: Vec<Sensor>,
    /// The components that are commanded. An [`Action`] has one bit for each.
    pub contactors: Vec<usize>,
    pub level_sensors: SensorSet,
    pub current_sensors: SensorSet,
    /// The sensors with a chance of a glitch.
    pub glitching: SensorSet,
    pub interlocks: Vec<Interlock>,
    /// Whether some interlock judges steps, and not only the actions that they end at.
    pub has_step_rules: bool,
    pub max_faults: Option<usize>,
    /// What the risk of an action must stay within. The first covers every interlock.
    pub limits: Vec<Limit>,
    /// The contactors on which some interlock depends.
    pub interlocked: Action,
    /// The faults that can make a step break an interlock, with a prior or without. Ascending.
    pub hazards: Vec<FaultId>,
    /// Those that are so unlikely that `max_risk` by itself would allow for them.
    pub rare_hazards: Hazards,
    /// What is closed while every output is de-energised.
    pub rest: Action,
    /// One counts as closed while it is thrown.
    pub changeovers: Action,
    /// The contactors that may stay closed only for so long.
    pub max_closed: Vec<(usize, Duration)>,
    /// The buses where a person can safely put a meter while the rig is live.
    pub test_points: Vec<usize>,
    pub source: Source,
    pub warnings: Vec<String>,
}

impl Rig {
    pub fn component_names(&self) -> impl Iterator<Item = &str> + Clone {
        self.components.iter().map(|component| component.name.as_str())
    }

    pub fn contactor_names(&self) -> impl Iterator<Item = &str> + Clone {
        self.contactors.iter().map(|&c| self.components[c].name.as_str())
    }

    pub fn sensor_names(&self) -> impl Iterator<Item = &str> + Clone {
        self.sensors.iter().map(|sensor| sensor.name.as_str())
    }

    /// Too many sensors to list their readings. Small rigs keep the paper's rule to the letter.
    pub fn is_large(&self) -> bool {
        self.sensors.len() > 16
    }

    pub fn has_glitches(&self) -> bool {
        self.glitching != 0
    }

    /// Whether it is as in the paper: a state fixes each sensor's bit, and there are no glitches.
    pub fn is_plain(&self) -> bool {
        self.three_valued() | self.glitching == 0
    }

    /// The sensors whose true signal can be improper, or either.
    pub fn three_valued(&self) -> SensorSet {
        self.level_sensors | self.current_sensors
    }

    /// Whether any action is one step away and its readings part the cases, so that a policy is a tree.
    pub fn has_decision_tree(&self) -> bool {
        self.glitching | self.current_sensors == 0 && !self.needs_routes()
    }

    /// Whether the sensors are read as the rig stands before anything closes.
    pub fn needs_look(&self) -> bool {
        !self.interlocks.is_empty()
    }

    pub fn contactor_name(&self, contactor: usize) -> &str {
        &self.components[self.contactors[contactor]].name
    }

    /// The fault modes of a component or sensor that have a prior.
    pub fn priors_of(&self, part: &str) -> Vec<(&'static str, f64)> {
        let component = self.components.iter().filter(|own| own.name == part);
        let faults = component.flat_map(|own| &own.faults).map(|(fault, p)| (fault.name(), *p));
        let sensor = self.sensors.iter().filter(|own| own.name == part);
        let lies =
            sensor.flat_map(|own| SensorFault::ALL.map(|f| (f.name(), own.priors.of(Some(f)))));
        faults.chain(lies).filter(|(_, prior)| *prior > 0.0).collect()
    }

    /// 0 where the rig file leaves that weld out.
    pub fn weld_prior(&self, contactor: usize) -> f64 {
        let mut faults = self.components[self.contactors[contactor]].faults.iter();
        faults.find(|(fault, _)| *fault == Fault::StuckClosed).map_or(0.0, |(_, prior)| *prior)
    }

    /// The outputs that are energised under an action. Given those, it gives the action.
    pub fn energised(&self, action: Action) -> Action {
        Action(action.0 ^ self.rest.0)
    }

    /// The contactors with a `max_closed`.
    pub fn timed(&self) -> Action {
        Action::of(self.max_closed.iter().map(|(contactor, _)| *contactor))
    }

    /// Whether a contact closes as some output is de-energised.
    pub fn has_break_contacts(&self) -> bool {
        !self.rest.and(self.changeovers).is_empty()
    }

    pub fn interlocked_changeovers(&self) -> Action {
        self.changeovers.shared_with(self.interlocked)
    }

    /// Whether it matters by which steps an action is reached, and left again.
    pub fn needs_routes(&self) -> bool {
        self.has_step_rules
            || !self.max_closed.is_empty()
            || (self.needs_look() && self.has_break_contacts())
    }

    /// A component's bit in an [`Action`], if it is a contactor.
    pub fn contactor_of(&self, component: usize) -> Option<usize> {
        self.contactors.iter().position(|&c| c == component)
    }

    pub fn position(&self, contactor: usize, is_closed: bool) -> &'static str {
        match (self.changeovers.closes(contactor), is_closed) {
            (true, true) => "thrown",
            (true, false) => "rest",
            (false, true) => "closed",
            (false, false) => "open",
        }
    }

    pub fn closed_names(&self, action: Action) -> Vec<String> {
        action.closed().map(|k| self.contactor_name(k).to_owned()).collect()
    }

    /// An error is the name that is no contactor's.
    pub fn action_of<'n>(&self, closed: &'n [String]) -> Result<Action, &'n String> {
        let place = |name| self.contactor_names().position(|known| known == name).ok_or(name);
        closed.iter().map(place).collect::<Result<Vec<_>, _>>().map(Action::of)
    }

    pub fn position_sensors(&self) -> SensorSet {
        set_of(self.sensors.iter().map(|sensor| matches!(sensor.watches, Watches::Switch { .. })))
    }

    /// The voltage sensors whose bit is high only for a proper bus.
    pub fn sensors_wanting_proper(&self) -> SensorSet {
        let wants = |watches| matches!(watches, Watches::Bus { high_when: HighWhen::Proper, .. });
        set_of(self.sensors.iter().map(|sensor| wants(sensor.watches)))
    }

    /// Those on these buses that tell any charge from none.
    pub fn sensors_showing_charge(&self, buses: &[usize]) -> SensorSet {
        set_of(self.sensors.iter().map(|sensor| {
            matches!(sensor.watches, Watches::Bus { bus, .. } if buses.contains(&bus))
                && (sensor.reads_level || sensor.high_when() == HighWhen::Live)
        }))
    }

    pub fn all_sensors(&self) -> SensorSet {
        (0..self.sensors.len()).fold(0, |set, sensor| set | 1 << sensor)
    }
}
