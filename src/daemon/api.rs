//! What goes over the socket. `docs/api.md` describes it. Fields may be added, never changed.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Snapshot;
use crate::campaign::{CampaignEnding, Progress, Selection};
use crate::diagnosis::{Faults, Policy};
use crate::gate::{Cause, Refusal, Suspect};
use crate::link::Place;
use crate::monitor::Alarm;
use crate::record::{Event, Question, StoreError, Value};
use crate::station::{LinkHealth, StationError, TripKind};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    #[default]
    Idle,
    Running,
    Manual,
    Tripped,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub state: State,
    /// Commanded closed, and not confirmed open since.
    pub closed: Vec<String>,
    pub trip: Option<String>,
    pub trip_kind: Option<TripKind>,
    pub unconfirmed: Vec<String>,
    pub online: bool,
    pub mock: bool,
    pub rig: String,
    pub holder: Option<Holder>,
    /// A question that a campaign has for its operator.
    pub prompt: Option<String>,
    /// The check by hand that a run is waiting for.
    #[serde(default)]
    pub question: Option<Question>,
    /// The mock's standing faults. Null on a live rig, and while they are a secret.
    pub injected: Option<Faults>,
    pub sensors: IndexMap<String, Value>,
    pub links: Vec<LinkHealth>,
    /// The parts whose evidence holds closings back, and that evidence.
    #[serde(default)]
    pub suspects: Vec<String>,
    #[serde(default)]
    pub evidence: Vec<Suspect>,
    #[serde(default)]
    pub alarm: Option<Alarm>,
    /// What the simulator has seen go wrong since it was last given new faults.
    #[serde(default, rename = "unsafe")]
    pub violations: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Activity {
    Diagnosis,
    Manual,
    Campaign,
}

/// Who controls the rig.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub user: String,
    pub pid: Option<i32>,
    pub since: String,
    pub activity: Activity,
    /// Whether the hold outlives its client.
    pub detached: bool,
    /// When a manual closing opens again.
    pub until: Option<String>,
}

/// The texts that the daemon was started with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Files {
    pub rig: String,
    pub config: String,
    pub mock: bool,
    /// Where its outputs are, which `--link` may have changed.
    #[serde(default)]
    pub places: Vec<Place>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Start {
    pub budget: Option<std::num::NonZeroU32>,
    pub policy: Option<Policy>,
    /// Mock only, and for this run only.
    pub inject: Option<Faults>,
    /// What someone has established of these parts: a fault, or `healthy`.
    #[serde(skip_serializing_if = "Faults::is_empty")]
    pub known: Faults,
    /// Checks by hand follow the last action, and each waits for `POST /v1/answer`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ask: bool,
    /// Each action waits for `POST /v1/step`.
    pub step: bool,
    pub detach: bool,
    /// List every candidate.
    pub all: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Position {
    #[serde(alias = "rest")]
    Open,
    #[serde(alias = "thrown")]
    Closed,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    /// Those left out stay as they are.
    pub contactors: IndexMap<String, Position>,
    /// Answer with a stream, and open everything when its client goes.
    #[serde(default)]
    pub hold: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Approve {
    /// Declines a campaign's prompt.
    pub skip: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Answer {
    /// As a person would type it. A number is volts.
    #[serde(deserialize_with = "text_or_number")]
    pub answer: String,
    /// The question's, so that the answer cannot be taken for a later one.
    #[serde(default)]
    pub number: Option<usize>,
}

fn text_or_number<'de, D: serde::Deserializer<'de>>(value: D) -> Result<String, D::Error> {
    match serde_json::Value::deserialize(value)? {
        serde_json::Value::String(text) => Ok(text),
        other => Ok(other.as_f64().map_or(other.to_string(), |volts| volts.to_string())),
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Inject {
    pub faults: Faults,
    /// Pick a fault at random, and keep it secret until a run has ended.
    pub random: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Repaired {
    pub parts: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StartCampaign {
    /// The script's text. The daemon's config takes the place of the one it names.
    pub script: String,
    /// For messages and reports. It is never opened.
    #[serde(default)]
    pub path: Option<String>,
    #[serde(default)]
    pub selection: Selection,
    #[serde(default)]
    pub resume: Option<i64>,
    /// Whether someone is there to answer prompts.
    #[serde(default)]
    pub operator: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Message {
    /// First on `/v1/events`, and again after a reader has fallen behind.
    Snapshot {
        snapshot: Box<Snapshot>,
    },
    Status {
        status: Box<Status>,
    },
    Progress {
        progress: Box<Progress>,
    },
    Prompt {
        text: String,
    },
    CampaignEnded {
        closing: CampaignEnding,
    },
    Notice {
        text: String,
    },
    #[serde(untagged)]
    Run(Event),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Timed {
    #[serde(flatten)]
    pub message: Message,
    pub time: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    BadRequest,
    TooLarge,
    NotFound,
    WrongMethod,
    Interlock,
    Risk,
    Held,
    NotWaiting,
    Tripped,
    Unconfirmed,
    Unavailable,
}

/// The body of every answer that is not a success.
#[derive(Debug, Clone, Serialize, Deserialize, thiserror::Error)]
#[error("{error}")]
pub struct Rejection {
    pub error: String,
    pub reason: Reason,
    /// For a refused switching: requests that would get there, one after the other.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub order: Vec<IndexMap<String, Position>>,
}

impl Reason {
    pub fn because(self, error: impl ToString) -> Rejection {
        Rejection { error: error.to_string(), reason: self, order: Vec::new() }
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let activity = match self.activity {
            Activity::Diagnosis => "a diagnosis",
            Activity::Manual => "manual switching",
            Activity::Campaign => "a campaign",
        };
        let pid = self.pid.map_or(String::new(), |pid| format!(" (pid {pid})"));
        write!(f, "{}{pid} since {} for {activity}", self.user, self.since)
    }
}

impl From<StationError> for Rejection {
    fn from(error: StationError) -> Self {
        match error {
            StationError::Tripped(trip) => {
                Reason::Tripped.because(format!("the station is tripped: {trip}"))
            }
            StationError::Unconfirmed(_) => Reason::Unconfirmed.because(error),
            StationError::Refused(_)
            | StationError::NoTime(_)
            | StationError::Preempted
            | StationError::Outdated => Reason::Unavailable.because(error),
        }
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        match refusal.cause {
            Cause::Interlock(_)
            | Cause::Veto(_)
            | Cause::Unconfirmed { .. }
            | Cause::NoTime(_)
            | Cause::TwoChangeovers => Reason::Interlock.because(refusal),
            _ => Reason::Risk.because(refusal),
        }
    }
}

impl From<StoreError> for Rejection {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Refused(_) => Reason::BadRequest.because(error),
            StoreError::Failed(_) => Reason::Unavailable.because(error),
        }
    }
}
