//! What a person has established, by a hand meter or by looking. It is taken as true.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Action, Fault, FaultId, Flow, HighWhen, Lanes, Level, Rig, SensorFault};
use super::{SensorPriors, State, Watches};
use crate::input::keyword;
use crate::text;

const HEALTHY: &str = "healthy";

/// What a hand meter showed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metered {
    Dead,
    Improper,
    Proper,
    /// Either of the last two.
    Live,
}

/// A fault of `None` is a healthy part.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fact {
    Measured { action: Action, bus: usize, level: Metered },
    Component { component: usize, fault: Option<Fault> },
    Sensor { sensor: usize, fault: Option<SensorFault> },
}

/// A fact by names, as an entry of an observations file has it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Statement {
    Measured { closed: Vec<String>, measured: IndexMap<String, Metered> },
    Known { known: IndexMap<String, String> },
}

impl Metered {
    pub fn named(word: &str) -> Option<Self> {
        let all = [Self::Dead, Self::Improper, Self::Proper, Self::Live];
        all.into_iter().find(|level| level.to_string() == keyword(word))
    }

    /// The lanes of a solved flow in which the bus would show this.
    pub fn lanes<const N: usize>(self, flow: &Flow<N>, bus: usize) -> Lanes<N> {
        let [live, improper] = flow.reads(Watches::Bus { bus, high_when: HighWhen::Live });
        match self {
            Self::Dead => !(live | improper),
            Self::Improper => improper,
            Self::Proper => live & !improper,
            Self::Live => live | improper,
        }
    }
}

impl From<Level> for Metered {
    fn from(level: Level) -> Self {
        match level {
            Level::Dead => Self::Dead,
            Level::Improper => Self::Improper,
            Level::Proper => Self::Proper,
        }
    }
}

impl fmt::Display for Metered {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl Fact {
    /// A part's mode by name. An error is a cause and a fix.
    pub fn known(rig: &Rig, part: &str, mode: &str) -> Result<Self, (String, String)> {
        let is_faulty = keyword(mode) != HEALTHY;
        let modes = |(cause, _), faults: Vec<&str>| {
            (cause, text::suggest(mode, [HEALTHY].into_iter().chain(faults)))
        };
        if let Some(component) = rig.component_names().position(|name| name == part) {
            let kind = rig.components[component].kind;
            let fault = is_faulty.then(|| kind.fault(part, mode)).transpose();
            let names = kind.faults().iter().map(|fault| fault.name()).collect();
            Ok(Self::Component { component, fault: fault.map_err(|error| modes(error, names))? })
        } else if let Some(sensor) = rig.sensor_names().position(|name| name == part) {
            let own = &rig.sensors[sensor];
            let fault = is_faulty.then(|| SensorFault::named(part, mode, own.reads_level));
            let names = own.faults().iter().map(|fault| fault.name()).collect();
            Ok(Self::Sensor { sensor, fault: fault.transpose().map_err(|e| modes(e, names))? })
        } else {
            let known = rig.component_names().chain(rig.sensor_names());
            Err((format!("unknown part `{part}`"), text::suggest(part, known)))
        }
    }

    /// As `--known` gives them: each part once, in a mode that the rig file allows.
    pub fn all_known(
        rig: &Rig,
        modes: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Vec<Self>, String> {
        let mut facts: Vec<Self> = Vec::new();
        for (part, mode) in modes {
            let fact =
                Self::known(rig, &part, &mode).map_err(|(cause, fix)| format!("{cause}; {fix}"))?;
            if facts.iter().any(|other| other.is_of_same_part(fact)) {
                return Err(format!("`{part}` is given twice"));
            }
            if !fact.has_prior(rig) {
                return Err(format!("the rig file gives {part} no prior for {mode}; add one"));
            }
            facts.push(fact);
        }
        let faults = facts.iter().filter_map(|fact| fact.fault()).count();
        match rig.max_faults.filter(|most| faults > *most) {
            Some(most) => Err(format!("{faults} faults are more than `max_faults: {most}`")),
            None => Ok(facts),
        }
    }

    fn has_prior(self, rig: &Rig) -> bool {
        match self {
            Self::Sensor { sensor, fault } => rig.sensors[sensor].can_be(fault),
            _ => self.fault().is_none_or(|fault| fault.has_prior(rig)),
        }
    }

    /// The fault of a component that it says is there.
    pub fn fault(self) -> Option<FaultId> {
        match self {
            Self::Component { component, fault } => Some(FaultId::new(component, fault?)),
            _ => None,
        }
    }

    pub fn is_of_same_part(self, other: Self) -> bool {
        match (self, other) {
            (Self::Component { component: a, .. }, Self::Component { component: b, .. })
            | (Self::Sensor { sensor: a, .. }, Self::Sensor { sensor: b, .. }) => a == b,
            _ => false,
        }
    }

    /// Whether it says that this fault is not there.
    pub fn denies(self, other: FaultId) -> bool {
        matches!(self, Self::Component { component, .. } if component == other.component())
            && self.fault() != Some(other)
    }

    /// Whether it holds with these faults of the components.
    pub fn holds_in(self, rig: &Rig, state: &State) -> bool {
        match self {
            Self::Measured { action, bus, level } => {
                level.lanes(&Flow::of(rig, action, state), bus).any()
            }
            Self::Component { component, .. } => {
                state.faults().find(|fault| fault.component() == component) == self.fault()
            }
            Self::Sensor { sensor, fault } => rig.sensors[sensor].priors_in(state).of(fault) > 0.0,
        }
    }

    /// Takes the priors of the modes that it denies out of the rig.
    pub fn narrow(self, rig: &mut Rig) {
        match self {
            Self::Measured { .. } => {}
            Self::Component { component, fault } => {
                rig.components[component].faults.retain(|(own, _)| Some(*own) == fault);
            }
            Self::Sensor { sensor, fault } => {
                let sensor = &mut rig.sensors[sensor];
                let ruled = sensor.rules.iter_mut().map(|(_, priors)| priors);
                for SensorPriors(priors) in ruled.chain([&mut sensor.priors]) {
                    let each = priors.iter_mut().zip(SensorPriors::MODES);
                    each.filter(|(_, mode)| *mode != fault).for_each(|(prior, _)| *prior = 0.0);
                }
            }
        }
    }

    /// The level, or the mode.
    pub fn word(self) -> String {
        match self {
            Self::Measured { level, .. } => level.to_string(),
            Self::Component { fault, .. } => fault.map_or(HEALTHY, Fault::name).into(),
            Self::Sensor { fault, .. } => fault.map_or(HEALTHY, SensorFault::name).into(),
        }
    }

    pub fn stated(self, rig: &Rig) -> Statement {
        let known =
            |part: &String| Statement::Known { known: [(part.clone(), self.word())].into() };
        match self {
            Self::Measured { action, bus, level } => Statement::Measured {
                closed: rig.closed_names(action),
                measured: [(rig.buses[bus].clone(), level)].into(),
            },
            Self::Component { component, .. } => known(&rig.components[component].name),
            Self::Sensor { sensor, .. } => known(&rig.sensors[sensor].name),
        }
    }
}

impl Statement {
    /// An error names what the rig does not have.
    pub fn facts(&self, rig: &Rig) -> Result<Vec<Fact>, String> {
        match self {
            Self::Known { known } => {
                let fact = |(part, mode): (&String, &String)| Fact::known(rig, part, mode);
                known.iter().map(fact).collect::<Result<_, _>>().map_err(|(cause, _)| cause)
            }
            Self::Measured { closed, measured } => {
                let action =
                    rig.action_of(closed).map_err(|k| format!("unknown contactor `{k}`"))?;
                let fact = |(name, &level): (&String, &Metered)| {
                    let bus = rig.buses.iter().position(|bus| bus == name);
                    Ok(Fact::Measured {
                        action,
                        bus: bus.ok_or(format!("unknown bus `{name}`"))?,
                        level,
                    })
                };
                measured.iter().map(fact).collect()
            }
        }
    }
}

/// "feed_l dead with K1 and K4 closed", or "GL healthy".
impl fmt::Display for Statement {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Known { known } => f.write_str(&text::series(
                known.iter().map(|(part, is)| format!("{part} {is}")),
                "and",
            )),
            Self::Measured { closed, measured } => {
                let levels = measured.iter().map(|(bus, level)| format!("{bus} {level}"));
                let closed = if closed.is_empty() { "nothing".into() } else { closed.join(" ") };
                write!(f, "{} with {closed} closed", text::series(levels, "and"))
            }
        }
    }
}
