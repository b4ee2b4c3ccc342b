//! The rig file as written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Condition, HighWhen, Kind};
use crate::input::{At, List, Named, Probability, Time, Version};

/// A rig file: what the circuit is.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RigFile {
    #[serde(rename = "version")]
    _version: Version,
    pub(super) name: At<String>,
    /// Every bus name, so that a typo is an error.
    pub(super) buses: At<Vec<At<String>>>,
    pub(super) components: At<Named<ComponentEntry>>,
    pub(super) sensors: At<Named<SensorEntry>>,
    #[serde(default)]
    pub(super) interlocks: List<At<InterlockEntry>>,
    /// The most components that are faulty at once.
    pub(super) max_faults: Option<At<u32>>,
    /// The highest accepted probability that an action breaks an interlock. Default 0.001.
    pub(super) max_risk: Option<At<Probability>>,
    /// The chance that a single reading of a sensor is wrong. Default 0.
    pub(super) glitch: Option<At<Probability>>,
    /// The buses where a person can safely put a meter while the rig is live.
    #[serde(default)]
    pub(super) test_points: Vec<At<String>>,
}

/// Fault modes and their priors.
pub(super) type Priors = At<Named<Probability>>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ComponentEntry {
    #[serde(rename = "type")]
    pub kind: Kind,
    /// The bus that a generator or battery feeds, or that a load draws from.
    pub bus: Option<At<String>>,
    /// A converter's input bus, or a diode's anode.
    pub from: Option<At<String>>,
    /// A converter's output bus, or a diode's cathode.
    pub to: Option<At<String>>,
    /// The two buses of a contactor, breaker, fuse, resistor or cable.
    pub between: Option<At<[At<String>; 2]>>,
    /// The contactor is closed while its output is de-energised.
    pub normally_closed: Option<At<bool>>,
    /// The longest that a contactor may stay closed.
    pub max_closed: Option<At<Time>>,
    /// The bus that a changeover joins to one of two others.
    pub common: Option<At<String>>,
    /// The one while its output is de-energised.
    pub rest: Option<At<String>>,
    /// The one while it is thrown.
    pub thrown: Option<At<String>>,
    /// Priors of `dead` and `degraded`, of `stuck_open` and `stuck_closed`, or for a changeover of
    /// `stuck_open`, `stuck_rest` and `stuck_thrown`.
    #[serde(default)]
    pub faults: Priors,
}

#[derive(Deserialize, JsonSchema, Clone, Copy, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(super) enum Reads {
    Bit,
    Level,
}

#[derive(Deserialize, JsonSchema, Clone, Copy)]
#[serde(rename_all = "snake_case")]
pub(super) enum SensorKind {
    Voltage,
    Position,
    Current,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SensorEntry {
    #[serde(rename = "type")]
    pub kind: SensorKind,
    /// The bus of a voltage sensor.
    pub bus: Option<At<String>>,
    /// When a voltage sensor reads 1. Default `proper`.
    pub high_when: Option<At<HighWhen>>,
    /// `level` has a voltage sensor report dead, improper or proper. Default `bit`.
    pub reads: Option<At<Reads>>,
    /// In place of the rig's.
    pub glitch: Option<At<Probability>>,
    /// The switch of a position sensor, or the component of a current sensor.
    pub of: Option<At<String>>,
    /// Priors of `inverted`, `stuck_high` and `stuck_low`, and for a level `stuck_improper` and `biased`.
    #[serde(default)]
    pub faults: Priors,
    /// Other priors while a component has a fault. The first rule that matches wins.
    #[serde(default)]
    pub faults_if: At<Vec<RuleEntry>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RuleEntry {
    pub component: At<String>,
    pub is: At<String>,
    #[serde(default)]
    pub faults: Priors,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct InterlockEntry {
    /// Sources or converters of which no two outputs may be joined.
    pub never_parallel: Option<Vec<At<String>>>,
    /// Contactors that may not all conduct at once.
    pub never_all_closed: Option<Vec<At<String>>>,
    /// No switch may close a loop.
    pub no_loops: Option<bool>,
    /// Buses that must not go dead, even for a moment, if they are live at rest.
    pub keep_live: Option<Vec<At<String>>>,
    /// A contactor that may close only by itself, and `only_if`.
    pub close: Option<At<String>>,
    /// A contactor that may open only by itself, and `only_if`.
    pub open: Option<At<String>>,
    /// For buses and switches, how they must be before the step.
    pub only_if: Option<At<Named<At<Condition>>>>,
    /// In place of the rig's. It also lets an action through that one fault alone would make unsafe.
    pub max_risk: Option<At<Probability>>,
}
