//! What the first diagnosis after a repair says of it. Fields may be added, never changed.

use serde::{Deserialize, Serialize};

use super::Record;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Recheck {
    pub part: String,
    pub outcome: Mended,
    pub found_in: Option<FoundIn>,
    pub changes: Vec<Change>,
    /// The parts that had read like it, and are still suspected.
    #[serde(default)]
    pub alike: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mended {
    Gone,
    /// The part is suspected again, or one that had read like it.
    Remains,
    Untested,
}

/// The diagnosis that suspected a part.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct FoundIn {
    pub run: Option<i64>,
    pub started: String,
    pub finding: String,
}

/// A sensor that reads otherwise than it did under the same action.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub closed: Vec<String>,
    pub sensor: String,
    pub then: String,
    pub now: String,
}

impl FoundIn {
    pub fn of(Record { report, started, .. }: &Record) -> Self {
        let best = report.ending.best().map(|best| crate::diagnosis::describe(&best.faults));
        let finding = report.ending.finding.clone().or(best).unwrap_or_default();
        Self { run: report.id, started: started.clone(), finding }
    }
}
