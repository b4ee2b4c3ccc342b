//! A check by hand in terms of names, with what each outcome would mean.

use serde::{Deserialize, Serialize};

use super::check::Check;
use super::planner::Diagnosis;
use super::terms::Stop;
use super::verdict::{Faults, Verdict};
use crate::rig::{Action, Fact, Rig};
use crate::text;

/// Beyond the two likeliest, an outcome is left out if it is rarer than this.
const RARE: f64 = 0.01;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CheckNext {
    #[serde(flatten)]
    pub subject: Subject,
    /// In one sentence.
    pub instruction: String,
    /// Likeliest first.
    pub outcomes: Vec<Outcome>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Subject {
    Measure { closed: Vec<String>, bus: String },
    Inspect { inspect: String },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    /// A level, or a mode.
    pub outcome: String,
    pub probability: f64,
    /// The best candidate then, and the verdict in one sentence.
    pub faults: Faults,
    pub finding: String,
    /// Whether a run that has stopped for risk could then go on.
    pub goes_on: bool,
}

/// "K1 and K4 closed", by what is not as at rest.
fn setting(rig: &Rig, action: Action) -> String {
    let those = |position: &'static str| {
        let moved = rig.energised(action).closed();
        let own = moved.filter(|&k| rig.position(k, action.closes(k)) == position);
        let names = text::series(own.map(|k| rig.contactor_name(k)), "and");
        (!names.is_empty()).then(|| format!("{names} {position}"))
    };
    match text::join(["closed", "thrown", "open"].into_iter().filter_map(those), ", and ") {
        moved if moved.is_empty() => "the rig at rest".into(),
        moved => moved,
    }
}

impl CheckNext {
    /// `finding` puts a verdict into words.
    pub fn of(
        diagnosis: &Diagnosis,
        check: Check,
        stop: Option<Stop>,
        finding: impl Fn(&Verdict) -> String,
    ) -> Self {
        let rig = &diagnosis.belief().model().rig;
        let after =
            |fact| diagnosis.supposing(&[fact]).map(|(chance, after)| (fact, chance, after));
        let mut afters: Vec<_> = check.outcomes(rig).into_iter().filter_map(after).collect();
        afters.sort_by(|a, b| b.1.total_cmp(&a.1));
        afters.truncate(afters.iter().filter(|(_, chance, _)| *chance >= RARE).count().max(2));
        let outcome = |(fact, probability, after): (Fact, f64, Diagnosis)| {
            let verdict = Verdict::of(&after, Verdict::TOP);
            Outcome {
                outcome: fact.word(),
                probability,
                faults: verdict.candidates.first().map(|c| c.faults.clone()).unwrap_or_default(),
                finding: finding(&verdict),
                goes_on: stop == Some(Stop::Risk) && after.goes_on(),
            }
        };
        let inspect = |part: &String| {
            (Subject::Inspect { inspect: part.clone() }, rig.rest, format!("inspect {part}"))
        };
        let (subject, action, what) = match check {
            Check::Component(component) => inspect(&rig.components[component].name),
            Check::Sensor(sensor) => inspect(&rig.sensors[sensor].name),
            Check::Measure { action, bus } => {
                let (closed, bus) = (rig.closed_names(action), &rig.buses[bus]);
                (Subject::Measure { closed, bus: bus.clone() }, action, format!("measure {bus}"))
            }
        };
        Self {
            subject,
            instruction: format!("With {}, {what}.", setting(rig, action)),
            outcomes: afters.into_iter().map(outcome).collect(),
        }
    }
}
