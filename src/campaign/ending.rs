//! How a campaign came to an end.

use serde::{Deserialize, Serialize};

use crate::record::StoreError;
use crate::run::Interruption;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    Finished,
    Aborted,
    Tripped(String),
    BaselineFailed(String),
    /// Of a stored one, which is still running or whose process died.
    Unfinished,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CampaignEnding {
    pub id: i64,
    pub end: End,
    pub unconfirmed: Vec<String>,
    /// Faults that the operator injected and has not said are gone.
    pub still_injected: Option<String>,
    /// The names of the requirements that its trials do not meet.
    #[serde(default)]
    pub unmet: Vec<String>,
}

impl End {
    pub fn problem(&self) -> Option<String> {
        match self {
            Self::Finished => None,
            Self::Unfinished => Some("the campaign has not come to its end".into()),
            Self::Aborted => Some("the campaign was aborted".into()),
            Self::Tripped(reason) => Some(format!("a trip ended the campaign: {reason}")),
            Self::BaselineFailed(reason) => Some(format!("the baseline check failed: {reason}")),
        }
    }
}

impl From<Interruption> for End {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Aborted => Self::Aborted,
            Interruption::Trip(trip) => Self::Tripped(trip.reason),
        }
    }
}

impl From<StoreError> for End {
    fn from(error: StoreError) -> Self {
        Interruption::from(error).into()
    }
}
