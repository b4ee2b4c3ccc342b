//! What must never happen, and how much risk of it is accepted.

use super::{Kind, Level, Move, Reading, Rig, Sensor, Signal, Watches};
use crate::text::join;

#[derive(Debug, Clone)]
pub struct Interlock {
    pub rule: Rule,
    /// In place of the rig's. It also waives the rule that one fault is never enough.
    pub max_risk: Option<f64>,
}

#[derive(Debug, Clone)]
pub enum Rule {
    NeverParallel(Vec<usize>),
    NeverAllClosed(Vec<usize>),
    /// The switches that can close a loop.
    NoLoops(Vec<usize>),
    /// Buses.
    KeepLive(Vec<usize>),
    OnlyIf(Guard),
}

/// One contactor may close, or open, only by itself and while some conditions hold.
#[derive(Debug, Clone)]
pub struct Guard {
    pub contactor: usize,
    pub closes: bool,
    /// Each with its bus or component.
    pub conditions: Vec<(usize, Condition)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Dead,
    Live,
    Proper,
    Open,
    Closed,
    /// These two are for a changeover.
    Rest,
    Thrown,
}

impl Rule {
    pub fn judges_steps(&self) -> bool {
        matches!(self, Self::KeepLive(_) | Self::OnlyIf(_))
    }
}

impl Guard {
    pub fn applies_to(&self, Move { from, to }: Move) -> bool {
        to.closes(self.contactor) == self.closes && from.closes(self.contactor) != self.closes
    }
}

impl Condition {
    pub fn is_of_bus(self) -> bool {
        matches!(self, Self::Dead | Self::Live | Self::Proper)
    }

    /// Whether a sensor's signal goes with it, if that sensor watches its `subject`.
    fn goes_with(self, rig: &Rig, subject: usize, sensor: &Sensor) -> Option<Vec<Signal>> {
        let levels: &[Level] = match self {
            Self::Dead => &[Level::Dead],
            Self::Live => &[Level::Improper, Level::Proper],
            _ => &[Level::Proper],
        };
        let bit = |is_high| if is_high { Signal::High } else { Signal::Low };
        match sensor.watches {
            Watches::Bus { bus, high_when } if self.is_of_bus() && bus == subject => {
                let signal = |&level: &Level| match level {
                    Level::Improper if sensor.reads_level => Signal::Improper,
                    _ => bit(high_when.reads(level)),
                };
                Some(levels.iter().map(signal).collect())
            }
            Watches::Switch { component } if !self.is_of_bus() && component == subject => {
                match self {
                    Self::Open | Self::Closed
                        if rig.components[subject].kind == Kind::Changeover =>
                    {
                        None
                    }
                    _ => Some(vec![bit(matches!(self, Self::Closed | Self::Thrown))]),
                }
            }
            _ => None,
        }
    }
}

impl Rig {
    pub fn guards(&self) -> impl Iterator<Item = (&Interlock, &Guard)> {
        self.interlocks.iter().filter_map(|interlock| match &interlock.rule {
            Rule::OnlyIf(guard) => Some((interlock, guard)),
            _ => None,
        })
    }

    /// The buses that have to be dead before the step, each with the interlock that says so.
    pub fn dead_before(&self, step: Move) -> impl Iterator<Item = (usize, &Interlock)> {
        let guards = self.guards().filter(move |(_, guard)| guard.applies_to(step));
        guards.flat_map(|(interlock, guard)| {
            let dead = guard.conditions.iter().filter(|(_, wanted)| *wanted == Condition::Dead);
            dead.map(move |(bus, _)| (*bus, interlock))
        })
    }

    /// A sensor that watches one of the step's conditions, and does not show it to hold.
    pub fn unconfirmed(&self, step: Move, reading: Reading) -> Option<(usize, &Interlock)> {
        self.guards().filter(|(_, guard)| guard.applies_to(step)).find_map(|(interlock, guard)| {
            let objects = |&sensor: &usize| {
                let each = guard.conditions.iter();
                let mut wanted = each.filter_map(|&(subject, condition)| {
                    condition.goes_with(self, subject, &self.sensors[sensor])
                });
                wanted.any(|signals| {
                    reading.of(sensor).is_none()
                        || !signals.iter().any(|signal| reading.allows(sensor, *signal))
                })
            };
            Some(((0..self.sensors.len()).find(objects)?, interlock))
        })
    }

    /// An interlock as the rig file writes it.
    pub fn interlock_name(&self, interlock: &Interlock) -> String {
        let part = |&part: &usize| &self.components[part].name;
        let bus = |&bus: &usize| &self.buses[bus];
        match &interlock.rule {
            Rule::NeverParallel(parts) => {
                format!("never_parallel: [{}]", join(parts.iter().map(part), ", "))
            }
            Rule::NeverAllClosed(parts) => {
                format!("never_all_closed: [{}]", join(parts.iter().map(part), ", "))
            }
            Rule::NoLoops(_) => "no_loops".into(),
            Rule::KeepLive(buses) => format!("keep_live: [{}]", join(buses.iter().map(bus), ", ")),
            Rule::OnlyIf(Guard { contactor, closes, conditions }) => {
                let words = |(subject, condition): &(usize, Condition)| {
                    let name = if condition.is_of_bus() { bus(subject) } else { part(subject) };
                    format!("{name}: {}", format!("{condition:?}").to_lowercase())
                };
                let (verb, name) =
                    (if *closes { "close" } else { "open" }, self.contactor_name(*contactor));
                format!("{verb}: {name}, only_if: {{{}}}", join(conditions.iter().map(words), ", "))
            }
        }
    }
}

/// The highest accepted chance that an action breaks any of some interlocks.
#[derive(Debug, Clone)]
pub struct Limit {
    pub interlocks: Vec<usize>,
    pub max_risk: f64,
}

impl Limit {
    /// The first covers every interlock, so that its risk is the one to report.
    pub(super) fn all(interlocks: &[Interlock], max_risk: f64) -> Vec<Self> {
        let every = || 0..interlocks.len();
        let own = |place: usize| {
            Some(Self { interlocks: vec![place], max_risk: interlocks[place].max_risk? })
        };
        let shared =
            Self { interlocks: every().filter(|&place| own(place).is_none()).collect(), max_risk };
        if shared.interlocks.len() == interlocks.len() {
            return vec![shared];
        }
        let whole = Self { interlocks: every().collect(), max_risk: 1.0 };
        [whole, shared].into_iter().chain(every().filter_map(own)).collect()
    }

    pub fn accepts(&self, risk: f64) -> bool {
        risk <= self.max_risk * (1.0 + 1e-9)
    }
}
