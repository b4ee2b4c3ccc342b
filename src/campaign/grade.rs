//! How near a verdict came to the faults that were injected.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::diagnosis::{Faults, Stop};
use crate::record::Ending;
use crate::rig::{Case, Likeness, Rig};

/// From best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    /// It names the injected faults, and no others.
    Isolated,
    /// It names others, which no allowed action tells from them.
    InGroup,
    /// It names a fault that is not there, or nothing fits.
    Wrong,
    /// It names too little, and nothing wrongly.
    Missed,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Grades {
    pub isolated: u64,
    pub in_group: u64,
    pub wrong: u64,
    pub missed: u64,
}

pub struct Grader {
    rig: Arc<Rig>,
    likeness: OnceLock<Likeness>,
}

impl Grade {
    pub fn is_found(self) -> bool {
        self <= Self::InGroup
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Isolated => "isolated",
            Self::InGroup => "in the right group",
            Self::Wrong => "wrong part",
            Self::Missed => "missed",
        }
    }
}

impl fmt::Display for Grade {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl Grades {
    pub fn add(&mut self, grade: Grade, trials: u64) {
        *match grade {
            Grade::Isolated => &mut self.isolated,
            Grade::InGroup => &mut self.in_group,
            Grade::Wrong => &mut self.wrong,
            Grade::Missed => &mut self.missed,
        } += trials;
    }

    pub fn each(self) -> [(Grade, u64); 4] {
        let Self { isolated, in_group, wrong, missed } = self;
        [
            (Grade::Isolated, isolated),
            (Grade::InGroup, in_group),
            (Grade::Wrong, wrong),
            (Grade::Missed, missed),
        ]
    }

    /// Absent where nothing was graded.
    pub fn line(self) -> Option<String> {
        let counts = self
            .each()
            .map(|(grade, n)| format!("{} {}", crate::text::grouped(n.into()), grade.words()));
        (self != Self::default()).then(|| counts.join(", "))
    }
}

/// The best candidate, and each fault of a sensor that is likelier than not.
pub(super) fn accused(ending: &Ending) -> Option<Faults> {
    let mut faults = ending.best()?.faults.clone();
    for (sensor, modes) in &ending.verdict.sensors {
        let likely = modes.iter().find(|(mode, chance)| *mode != "healthy" && **chance > 0.5);
        faults.extend(likely.map(|(mode, _)| (sensor.clone(), mode.clone())));
    }
    Some(faults)
}

impl Grader {
    pub fn new(rig: &Arc<Rig>) -> Self {
        Self { rig: rig.clone(), likeness: OnceLock::new() }
    }

    /// Absent where the run was ended from outside.
    pub fn grade(&self, injected: &Case, ending: &Ending) -> Option<Grade> {
        ending.stop.filter(|stop| Stop::is_planned(*stop))?;
        let accused = accused(ending).and_then(|faults| Case::from_names(&self.rig, faults).ok());
        let is_faulty = |case: &Case| *case != Case::default();
        let reads_alike = |case: &Case| {
            self.likeness.get_or_init(|| Likeness::new(&self.rig)).read_alike([case, injected])
        };
        Some(match accused {
            None => Grade::Wrong,
            Some(accused) if accused == *injected => Grade::Isolated,
            // A fault that reads like no fault has not been found.
            Some(accused)
                if is_faulty(&accused) && is_faulty(injected) && reads_alike(&accused) =>
            {
                Grade::InGroup
            }
            Some(accused) if accused.is_within(injected) => Grade::Missed,
            Some(_) => Grade::Wrong,
        })
    }
}
