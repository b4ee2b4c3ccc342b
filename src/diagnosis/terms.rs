//! What a diagnosis aims at, what it decides, and why it stops.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::knowledge::Rating;
use crate::rig::Action;

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    schemars::JsonSchema,
    clap::ValueEnum,
)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    /// The action of greatest expected gain
    #[default]
    Greedy,
    /// The most reward within the budget, then the fewest actions
    Optimal,
    /// Every allowed action, in order
    Exhaustive,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Goal {
    pub budget: usize,
    pub policy: Policy,
    pub confidence: Option<f64>,
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    Exhausted,
    Budget,
    Confident,
    Stalled,
    Risk,
    Inconsistent,
    Aborted,
    Tripped,
    Interrupted,
    /// A sequence ends as one of these two.
    #[schemars(skip)]
    Completed,
    #[schemars(skip)]
    Unexpected,
}

/// How thoroughly an action was chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "search")]
pub enum Search {
    #[default]
    Exact,
    /// Not every action was rated.
    Bounded,
    /// The optimal policy met its work limit, and looked only this many actions ahead.
    Lookahead { depth: usize },
}

#[derive(Debug, Clone, Copy)]
pub struct Choice {
    pub action: Action,
    /// Exact, or absent where that would take too long.
    pub gain: Option<f64>,
    pub risk: f64,
    pub search: Search,
    pub purpose: Purpose,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Tells candidates apart.
    Split,
    InOrder,
    /// Tests faults that the likeliest case has not yet been told from.
    Doubt,
    SecondOpinion,
    StepAside,
    Repeat,
    /// Leads to that action.
    Towards(Action),
    Home,
    Look,
    Check,
}

impl Choice {
    /// Its risk is still to be filled in.
    pub(super) fn unrated(action: Action, purpose: Purpose) -> Self {
        Self { action, gain: None, risk: 0.0, search: Search::Exact, purpose }
    }

    pub(super) fn rated(action: Action, rating: &Rating, search: Search) -> Self {
        Self { action, gain: Some(rating.gain), risk: rating.risk, search, purpose: Purpose::Split }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Decision {
    Act(Choice),
    Stop(Stop),
}

impl Goal {
    pub const DEFAULT_BUDGET: usize = 20;

    pub fn with(self, budget: Option<u32>, policy: Option<Policy>) -> Self {
        let budget = budget.map_or(self.budget, |budget| budget as usize);
        Self { budget, policy: policy.unwrap_or(self.policy), ..self }
    }
}

impl Default for Goal {
    fn default() -> Self {
        Self { budget: Self::DEFAULT_BUDGET, policy: Policy::Greedy, confidence: None }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl Stop {
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Exhausted => "no further action could tell more",
            Self::Budget => "the budget of actions is used up; more could tell more",
            Self::Confident => "one explanation, with those that read like it, is sure enough",
            Self::Stalled => "no useful action was found, though one may exist",
            Self::Risk => "only actions that risk breaking an interlock would tell more",
            Self::Inconsistent => "no state of the rig fits the readings",
            Self::Aborted => "the run was aborted",
            Self::Tripped => "the station tripped",
            Self::Interrupted => "the process died during the run",
            Self::Completed => "every step of the sequence was as expected",
            Self::Unexpected => "a step of the sequence was not as expected",
        }
    }

    /// Whether the planner ended the run, rather than a sequence or something from outside.
    pub fn is_planned(self) -> bool {
        !matches!(
            self,
            Self::Aborted | Self::Tripped | Self::Interrupted | Self::Completed | Self::Unexpected
        )
    }
}
