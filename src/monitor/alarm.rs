//! What the monitor reports. Fields may be added, never changed.

use serde::{Deserialize, Serialize};

use crate::diagnosis::Faults;
use crate::rig::Hazards;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// In seconds: when it was raised, and when its sensors began to disagree.
    pub time: f64,
    pub since: f64,
    /// The same as a time stamp, where there is one.
    pub at: Option<String>,
    pub closed: Vec<String>,
    /// Those that read otherwise than on a healthy rig, or than they were expected to.
    pub sensors: Vec<String>,
    /// Best first.
    pub explanations: Vec<Explanation>,
    /// Whether a fault of the best one has come and gone twice before.
    pub intermittent: bool,
    /// The interlock that may be broken as the rig stands.
    pub breach: Option<String>,
    /// For the gate: every one that would explain it, however unlikely.
    #[serde(skip)]
    pub hazards: Hazards,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    /// Everything that is wrong so far, with components and sensors alike.
    pub faults: Faults,
    pub probability: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    Raised(Alarm),
    /// The same alarm, now that slower sensors have followed, or a part of it has gone.
    Revised(Alarm),
    Cleared,
}

impl Alarm {
    pub fn best(&self) -> Option<&Faults> {
        self.explanations.first().map(|best| &best.faults)
    }

    /// Whether it is nothing but the other one again.
    pub fn repeats(&self, other: &Self) -> bool {
        (self.best(), self.intermittent, &self.breach)
            == (other.best(), other.intermittent, &other.breach)
    }
}
