//! Components and sensors.

use super::{Fault, FaultId, Level, SensorFault, SensorPriors, Signal, State};

#[derive(Debug, Clone)]
pub struct Component {
    pub name: String,
    pub kind: Kind,
    pub role: Role,
    /// The faults it can have, each with a prior above zero.
    pub faults: Vec<(Fault, f64)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Generator,
    Battery,
    Rectifier,
    Inverter,
    Transformer,
    Contactor,
    Changeover,
    Breaker,
    Fuse,
    Resistor,
    Cable,
    Diode,
    Load,
}

/// What a component does, and to which buses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Source { bus: usize },
    Converter { from: usize, to: usize },
    Switch { ends: [usize; 2] },
    Changeover { common: usize, rest: usize, thrown: usize },
    Diode { from: usize, to: usize },
    Load { bus: usize },
}

#[derive(Debug, Clone)]
pub struct Sensor {
    pub name: String,
    pub watches: Watches,
    /// Whether it reports dead, improper or proper, and not one bit.
    pub reads_level: bool,
    /// The chance that one reading is wrong, whatever the sensor's mode.
    pub glitch: f64,
    pub priors: SensorPriors,
    /// The first rule whose fault is present replaces `priors`.
    pub rules: Vec<(FaultId, SensorPriors)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Watches {
    Bus { bus: usize, high_when: HighWhen },
    Switch { component: usize },
    Current { component: usize },
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HighWhen {
    #[default]
    Proper,
    Live,
    NotImproper,
}

impl Kind {
    /// Whether it makes power, or converts it.
    pub fn is_supply(self) -> bool {
        matches!(
            self,
            Self::Generator | Self::Battery | Self::Rectifier | Self::Inverter | Self::Transformer
        )
    }

    pub fn is_commanded(self) -> bool {
        matches!(self, Self::Contactor | Self::Changeover)
    }

    /// Whether it can join two buses both ways.
    pub fn is_switch(self) -> bool {
        !self.is_supply() && self != Self::Load
    }
}

impl Role {
    /// The bus that a source or converter feeds.
    pub fn output(self) -> Option<usize> {
        match self {
            Self::Source { bus } | Self::Converter { to: bus, .. } => Some(bus),
            _ => None,
        }
    }

    /// The pairs of buses that it can join both ways, each with its side. A diode does once shorted.
    pub fn joints(self) -> impl Iterator<Item = (usize, [usize; 2])> {
        match self {
            Self::Switch { ends } => [Some((0, ends)), None],
            Self::Diode { from, to } => [None, Some((1, [from, to]))],
            Self::Changeover { common, rest, thrown } => {
                [Some((0, [rest, common])), Some((1, [thrown, common]))]
            }
            _ => [None; 2],
        }
        .into_iter()
        .flatten()
    }

    /// The buses that it passes power between, in one direction only.
    pub fn one_way(self) -> Option<[usize; 2]> {
        match self {
            Self::Converter { from, to } | Self::Diode { from, to } => Some([from, to]),
            _ => None,
        }
    }
}

impl HighWhen {
    pub fn reads(self, level: Level) -> bool {
        match self {
            Self::Proper => level == Level::Proper,
            Self::Live => level != Level::Dead,
            Self::NotImproper => level != Level::Improper,
        }
    }
}

impl Sensor {
    pub fn high_when(&self) -> HighWhen {
        match self.watches {
            Watches::Bus { high_when, .. } => high_when,
            _ => HighWhen::Proper,
        }
    }

    pub fn is_current(&self) -> bool {
        matches!(self.watches, Watches::Current { .. })
    }

    pub fn signals(&self) -> &'static [Signal] {
        &Signal::ALL[..2 + usize::from(self.reads_level)]
    }

    /// Those of its kind, with a prior or without.
    pub fn faults(&self) -> &'static [SensorFault] {
        SensorFault::of_kind(self.reads_level)
    }

    /// What a glitch turns a signal into.
    pub fn other_than(&self, meant: Signal, rng: &mut fastrand::Rng) -> Signal {
        let count = self.signals().len();
        Signal::ALL[(meant.shown() as usize + rng.usize(1..count)) % count]
    }

    /// The chance of a report, where without a glitch it would be `meant`.
    pub fn chance(&self, meant: Signal, report: Signal) -> f64 {
        match self.signals().len() {
            _ if report == meant => 1.0 - self.glitch,
            _ if meant == Signal::Either && report != Signal::Improper => 1.0 - self.glitch,
            count if (report as usize) < count => self.glitch / (count - 1) as f64,
            _ => 0.0,
        }
    }

    /// Which priors hold in a state: a rule's place, or one past the last for the plain ones.
    pub fn rule_in(&self, has: impl Fn(FaultId) -> bool) -> usize {
        self.rules.iter().position(|(fault, _)| has(*fault)).unwrap_or(self.rules.len())
    }

    pub fn priors_under(&self, rule: usize) -> SensorPriors {
        self.rules.get(rule).map_or(self.priors, |(_, priors)| *priors)
    }

    pub fn priors_in(&self, state: &State) -> SensorPriors {
        self.priors_under(self.rule_in(|fault| state.has(fault)))
    }

    /// Whether some state gives the mode a prior. `None` is healthy.
    pub fn can_be(&self, mode: Option<SensorFault>) -> bool {
        (0..=self.rules.len()).any(|rule| self.priors_under(rule).of(mode) > 0.0)
    }

    pub fn mode_count(&self) -> usize {
        SensorPriors::MODES.into_iter().filter(|mode| self.can_be(*mode)).count()
    }
}
