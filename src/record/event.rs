//! The JSON that is stored, streamed and printed. Fields may be added, never changed.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Recheck;
use crate::config::{Config, Sample};
use crate::diagnosis::{Candidate, CheckNext, Choice, Faults, Goal, Search, Stop, Verdict};
use crate::gate::Suspect;
use crate::monitor::Alarm;
use crate::rig::{Level, Readings, Rig, Statement};
use crate::station::{LinkHealth, Measurement, Trip};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Started {
        id: Option<i64>,
        rig: String,
        mock: bool,
        goal: Goal,
        candidate_count: usize,
        #[serde(flatten)]
        contacts: Contacts,
    },
    /// Faults put on the rig on purpose, and how each is caused.
    Injected {
        faults: Faults,
        means: IndexMap<String, String>,
    },
    /// The rig before a run's first movement.
    Look(Look),
    /// Any other reading that is no step, where it differs from the one before.
    Reading(Look),
    /// Not stored.
    Proposed(Proposal),
    /// On disk before anything closes.
    Intent {
        closed: Vec<String>,
    },
    /// Confirmed by read-back.
    Switched {
        closed: Vec<String>,
    },
    /// The gate refused an action that an injected fault makes unsafe.
    Vetoed {
        closed: Vec<String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        opens: Vec<String>,
        interlock: String,
    },
    /// The gate refused for any other reason.
    Refused {
        closed: Vec<String>,
        /// What the step would have opened, on a rig where that can do harm.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        opens: Vec<String>,
        reason: String,
    },
    /// What the simulator saw go wrong.
    Unsafe {
        what: String,
    },
    /// The station has taken the rig to rest, since this contactor was reaching its `max_closed`.
    Overdue {
        contactor: String,
    },
    Repaired {
        parts: Vec<String>,
    },
    Step(Step),
    /// A step of a sequence.
    Checked(Box<Checked>),
    /// The operator is to make a check by hand.
    Asked(Box<Question>),
    /// What a person has established: the answer to that, or what was known beforehand.
    ByHand(ByHand),
    Unanswered {
        why: Silence,
    },
    /// The verdict so far. Not stored.
    Belief {
        verdict: Box<Verdict>,
    },
    /// With `revised`, it is the standing alarm, better understood.
    Alarm {
        alarm: Box<Alarm>,
        revised: bool,
    },
    AlarmCleared,
    Tripped {
        trip: Trip,
    },
    /// Every output has been de-energised.
    Opened {
        unconfirmed: Vec<String>,
        #[serde(flatten)]
        contacts: Contacts,
    },
    /// Stored as the run's ending, not as an event.
    Finished {
        report: Box<Report>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Proposal {
    pub closed: Vec<String>,
    pub gain: Option<f64>,
    pub risk: f64,
    #[serde(flatten)]
    pub search: Search,
    /// In words. Worked out only where someone is watching.
    #[serde(default)]
    pub reason: Option<String>,
    /// In step mode, nothing moves until the operator approves.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub awaits_approval: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub closed: Vec<String>,
    pub readings: Readings,
    pub gain: Option<f64>,
    pub risk: f64,
    #[serde(flatten)]
    pub search: Search,
    pub decide_seconds: f64,
    /// After this step.
    pub candidate_count: usize,
    pub values: IndexMap<String, Value>,
    /// The sensors that gave no reading, or another than the likeliest case until then would have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub surprising: Option<Vec<String>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Look {
    pub closed: Vec<String>,
    pub readings: Readings,
    pub values: IndexMap<String, Value>,
    /// The sensors that gave no reading, or another than the likeliest case until then would have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub surprising: Option<Vec<String>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Checked {
    /// From 1.
    pub step: usize,
    /// What was done, in words.
    pub what: String,
    /// By sensor, in words.
    pub expected: IndexMap<String, String>,
    pub measured: IndexMap<String, String>,
    /// How long the rig took to be as expected, and how long it could.
    pub seconds: Option<f64>,
    pub within: Option<f64>,
    /// Empty where the step passed.
    pub problems: Vec<String>,
    /// Every sensor. Absent where the step did not come to its reading.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub look: Option<Look>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Question {
    /// From 1, within its run.
    pub number: usize,
    pub check: CheckNext,
    /// To be shown before the check itself.
    pub warning: String,
    /// The words that say what was found. `skip` and `done` are always understood too.
    pub answers: Vec<String>,
    pub takes_volts: bool,
    /// How long the rig is held for it. An inspection, at rest, can take any time.
    pub seconds: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Silence {
    Skipped,
    Done,
    TimeOut,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ByHand {
    #[serde(flatten)]
    pub statement: Statement,
    /// How many steps came before it.
    pub after_step: usize,
    /// As it was typed. Absent for what was known beforehand.
    pub answer: Option<String>,
}

/// What a sensor showed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Value {
    pub value: Option<f64>,
    pub unit: String,
    pub level: Option<Level>,
    pub reading: Option<u8>,
    /// The device's own numbers, one for each sample taken.
    pub raw: Vec<Option<f64>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Ending {
    /// Absent while the run goes on.
    pub stop: Option<Stop>,
    /// The verdict in one sentence, unless the run was ended from outside.
    #[serde(default)]
    pub finding: Option<String>,
    #[serde(flatten)]
    pub verdict: Verdict,
    pub trip: Option<String>,
    /// Outputs that could not be confirmed open at the end.
    pub unconfirmed: Vec<String>,
    /// What was injected, for comparison. The planner never sees it.
    pub injected: Option<Faults>,
    pub links: Vec<LinkHealth>,
    /// The parts that may have a dangerous fault, by this run's readings or by earlier ones.
    #[serde(default)]
    pub evidence: Vec<Suspect>,
    /// For the parts that were said to be repaired since the station's last verdict.
    #[serde(default)]
    pub repairs: Vec<Recheck>,
    /// What the simulator saw go wrong. Empty on a real rig.
    #[serde(default, rename = "unsafe")]
    pub violations: Vec<String>,
    #[serde(flatten)]
    pub contacts: Contacts,
}

/// The commanded parts that are no normally open contactors.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Contacts {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub closed_at_rest: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub changeovers: Vec<String>,
}

impl Contacts {
    pub fn of(rig: &Rig) -> Self {
        Self {
            closed_at_rest: rig.closed_names(rig.rest),
            changeovers: rig.closed_names(rig.changeovers),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub id: Option<i64>,
    pub mock: bool,
    #[serde(flatten)]
    pub ending: Ending,
    #[serde(default)]
    pub look: Option<Look>,
    pub steps: Vec<Step>,
    #[serde(default)]
    pub by_hand: Vec<ByHand>,
}

impl Ending {
    /// The best candidate, unless the run was ended from outside or nothing fits.
    pub fn best(&self) -> Option<&Candidate> {
        self.verdict
            .candidates
            .first()
            .filter(|_| self.stop.is_some_and(Stop::is_planned) && self.verdict.is_consistent())
    }
}

impl Checked {
    pub fn failure(&self) -> Option<String> {
        let Self { step, what, problems, .. } = self;
        (!problems.is_empty()).then(|| format!("step {step} ({what}): {}", problems.join("; ")))
    }

    pub fn timing(&self) -> Option<String> {
        Some(format!("{:.3} s of {:.3} s", self.seconds?, self.within?))
    }
}

impl Proposal {
    pub fn of(
        &Choice { action, gain, risk, search, .. }: &Choice,
        rig: &Rig,
        reason: Option<String>,
        awaits_approval: bool,
    ) -> Self {
        Self { closed: rig.closed_names(action), gain, risk, search, reason, awaits_approval }
    }
}

impl Look {
    pub fn of(config: &Config, measurement: &Measurement) -> Self {
        let Measurement { action, reading, samples, raw, .. } = measurement;
        let value = |(sensor, name): (usize, &str)| {
            (
                name.to_owned(),
                Value::new(samples[sensor], config.sensors[sensor].unit(), raw[sensor].clone()),
            )
        };
        Self {
            closed: config.rig.closed_names(*action),
            readings: reading.by_name(&config.rig),
            values: config.rig.sensor_names().enumerate().map(value).collect(),
            surprising: None,
        }
    }
}

impl Step {
    pub fn of(
        look: Look,
        Choice { gain, risk, search, .. }: Choice,
        decide_seconds: f64,
        candidate_count: usize,
    ) -> Self {
        let Look { closed, readings, values, surprising } = look;
        Self {
            closed,
            readings,
            gain,
            risk,
            search,
            decide_seconds,
            candidate_count,
            values,
            surprising,
        }
    }
}

impl Value {
    pub fn new(sample: Sample, unit: &str, raw: Vec<Option<f64>>) -> Self {
        let Sample { value, level, bit, .. } = sample;
        Self { value, unit: unit.to_owned(), level, reading: bit.map(u8::from), raw }
    }

    /// "24.1 V", "silent", "high" or "no reading".
    pub fn show(&self) -> String {
        match (self.reading, self.value, self.level) {
            (None, _, _) => "no reading".into(),
            (_, Some(value), _) => crate::text::quantity(value, &self.unit),
            (_, None, Some(_)) => "silent".into(),
            (Some(bit), None, None) => if bit == 1 { "high" } else { "low" }.into(),
        }
    }
}
