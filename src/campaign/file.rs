//! The campaign script as it is written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::require::Require;
use super::sequence::StepEntry;
use crate::diagnosis::{Policy, Stop};
use crate::input::{At, Either, List, Named, Probability, Version, integer, keyword};

/// A campaign script: which faults to inject, and what to expect.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ScriptFile {
    #[serde(rename = "version")]
    _version: Version,
    /// The station config, relative to this file.
    pub(super) config: At<String>,
    /// Seeds `sample`, and the mock's noise and wire faults. Default 0.
    #[serde(default)]
    pub(super) seed: u64,
    /// What the campaign as a whole has to meet.
    #[serde(default)]
    pub(super) require: Require,
    pub(super) trials: At<List<At<TrialEntry>>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TrialEntry {
    pub(super) name: Option<At<String>>,
    /// Parts and their fault modes.
    pub(super) inject: Option<At<Named<At<String>>>>,
    /// Every case with up to so many faults, or `all`.
    pub(super) sweep: Option<At<Either<Most, SweepEntry>>>,
    /// So many cases, drawn from the prior.
    pub(super) sample: Option<At<u32>>,
    /// Fixed steps, in place of a diagnosis. Any faults of the trial are there from the start.
    pub(super) sequence: Option<At<List<At<StepEntry>>>>,
    /// Default 1.
    pub(super) repeat: Option<At<u32>>,
    /// The faults begin only after so many actions, with the rig live.
    pub(super) begins_after: Option<At<u32>>,
    /// The chance that the faults are there in each action. They come and go with the rig live.
    pub(super) intermittent: Option<At<Probability>>,
    /// The share of readings that are falsified.
    pub(super) glitches: Option<At<Probability>>,
    /// Mock only: wire faults, each with a rate such as `5%` or a cue such as `"@12"`.
    #[serde(default)]
    pub(super) wire: Named<At<Rate>>,
    pub(super) policy: Option<Policy>,
    pub(super) budget: Option<At<u32>>,
    #[serde(default)]
    pub(super) expect: Expect,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SweepEntry {
    /// Default 0.
    pub(super) component_faults: Option<Most>,
    /// Default 0.
    pub(super) sensor_faults: Option<Most>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(extend("type" = ["number", "string"]))]
pub(super) struct Rate(pub String);

/// A number, or `all`.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(extend("type" = ["integer", "string"]))]
pub(super) struct Most(pub usize);

impl TryFrom<String> for Most {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let number = if keyword(&text) == "all" { Some(u64::MAX) } else { integer(&text) };
        number
            .map(|n| Self(n as usize))
            .ok_or(format!("expected a number or `all`, found `{text}`\n"))
    }
}

#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Expect {
    /// Whether it is graded isolated or in the right group.
    pub found: Option<bool>,
    pub max_actions: Option<u32>,
    pub max_candidates: Option<u32>,
    /// The injected state's place in the list of candidates, from 1.
    pub max_rank: Option<u32>,
    /// Whether each injected sensor fault ends with a posterior above one half.
    pub sensor_faults_identified: Option<bool>,
    /// The stop reason, or a list of those that will do.
    pub(super) stop: Option<Either<Stop, Vec<Stop>>>,
    /// The step, from 1, at which a sequence must fail.
    pub fails_at: Option<u32>,
    /// Whether the station must trip.
    #[serde(default)]
    pub(super) trip: bool,
}

impl TrialEntry {
    /// The keys that are given, and mean nothing without a diagnosis.
    pub fn keys_of_a_diagnosis(&self) -> Vec<&'static str> {
        let expect = &self.expect;
        let keys = [
            ("policy", self.policy.is_some()),
            ("budget", self.budget.is_some()),
            ("begins_after", self.begins_after.is_some()),
            ("intermittent", self.intermittent.is_some()),
            ("glitches", self.glitches.is_some()),
            ("found", expect.found.is_some()),
            ("max_actions", expect.max_actions.is_some()),
            ("max_candidates", expect.max_candidates.is_some()),
            ("max_rank", expect.max_rank.is_some()),
            ("sensor_faults_identified", expect.sensor_faults_identified.is_some()),
            ("stop", expect.stop.is_some()),
        ];
        keys.into_iter().filter_map(|(key, is_given)| is_given.then_some(key)).collect()
    }
}

impl Expect {
    /// Empty where any stop that the planner chooses will do.
    pub fn stops(&self) -> &[Stop] {
        match &self.stop {
            _ if self.trip => &[Stop::Tripped],
            None => &[],
            Some(Either::Word(stop)) => std::slice::from_ref(stop),
            Some(Either::Structure(stops)) => stops,
        }
    }
}
