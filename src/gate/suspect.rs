//! Evidence against one part.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::rig::{Fault, FaultId, Rig};
use crate::text;

/// A part that may have a dangerous fault. Stored as JSON: fields may be added, never changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Suspect {
    pub part: String,
    #[serde(default = "weld")]
    pub mode: String,
    /// Absent where the rig file gives it no prior, or it was not worked out.
    pub probability: Option<f64>,
    #[serde(flatten)]
    pub origin: Origin,
    /// The campaign that had someone inject it by hand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub campaign: Option<i64>,
}

/// Where and when something was seen.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    /// Such as "run 12".
    pub source: String,
    pub time: String,
}

impl Origin {
    pub fn by_hand(campaign: i64, time: String) -> Self {
        Self { source: format!("an injection by hand in campaign {campaign}"), time }
    }
}

fn weld() -> String {
    Fault::StuckClosed.name().into()
}

impl Suspect {
    pub fn of(rig: &Rig, fault: FaultId, origin: &Origin) -> Self {
        let (part, mode) =
            (rig.components[fault.component()].name.clone(), fault.fault(rig).name().into());
        Self { part, mode, probability: None, origin: origin.clone(), campaign: None }
    }

    /// Every hazard.
    pub fn of_unreadable_record(rig: &Rig) -> impl Iterator<Item = Self> {
        let origin = Origin { source: "a record that cannot be read".into(), time: String::new() };
        rig.hazards.iter().map(move |fault| Self::of(rig, *fault, &origin))
    }

    /// Whether the two are about one fault, and would be cleared together.
    pub fn is_same_charge(&self, other: &Self) -> bool {
        (&self.part, &self.mode, self.campaign) == (&other.part, &other.mode, other.campaign)
    }

    /// `None` if the rig has no such fault.
    pub fn fault(&self, rig: &Rig) -> Option<FaultId> {
        let part = rig.component_names().position(|name| name == self.part)?;
        Some(FaultId::new(part, rig.components[part].kind.fault(&self.part, &self.mode).ok()?))
    }

    /// Each part once.
    pub fn parts(suspects: &[Self]) -> Vec<String> {
        let mut parts: Vec<String> = suspects.iter().map(|suspect| suspect.part.clone()).collect();
        parts.dedup();
        parts
    }

    pub fn way_out(suspects: &[Self]) -> String {
        let parts =
            text::join(Self::parts(suspects).iter().map(|part| text::shell_word(part)), " ");
        format!(
            "let a diagnosis rule it out, or say `rigdx repaired {parts}` after checking or repairing"
        )
    }
}

impl fmt::Display for Suspect {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { part, mode, probability, origin: Origin { source, time }, .. } = self;
        let chance = probability.map_or(String::new(), |p| format!(" ({})", text::percent(p)));
        let time =
            time.get(..16).map_or(String::new(), |time| format!(" at {}Z", time.replace('T', " ")));
        write!(f, "{part} {mode}{chance}, from {source}{time}")
    }
}
