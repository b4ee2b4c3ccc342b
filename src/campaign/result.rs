//! Scores one trial.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Grade;
use super::grade::accused;
use super::sequence::Performed;
use super::trials::Trial;
use crate::diagnosis::{Faults, Stop, describe, rank_of};
use crate::record::{Checked, Ending};
use crate::report;
use crate::rig::Rig;
use crate::run;
use crate::text::series;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    Failed,
    Skipped,
}

/// Stored as JSON. Fields may be added, never changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TrialResult {
    pub number: u64,
    pub name: String,
    pub outcome: Outcome,
    /// Why it failed or was skipped.
    pub reasons: Vec<String>,
    /// The injected faults of components.
    pub state: Faults,
    pub sensor_faults: Faults,
    /// How each fault was caused.
    pub means: IndexMap<String, String>,
    pub run: Option<i64>,
    /// Absent where the trial did not run.
    pub stop: Option<Stop>,
    pub actions: usize,
    pub candidates: usize,
    /// The injected state's place among the candidates, from 1.
    pub rank: Option<usize>,
    /// The best candidate.
    pub found: Option<Faults>,
    /// The verdict in one sentence.
    #[serde(default)]
    pub finding: Option<String>,
    /// Absent where nothing was diagnosed to its end.
    #[serde(default)]
    pub grade: Option<Grade>,
    /// The best candidate with the sensors that are likelier faulty than not.
    #[serde(default)]
    pub accused: Option<Faults>,
    /// Of faults that were not there all along: whether they made a difference to any reading.
    #[serde(default)]
    pub shown: Option<bool>,
    /// The steps that only knowing the injected faults kept from breaking an interlock.
    #[serde(default)]
    pub vetoes: Vec<String>,
    /// A sequence's steps, as far as it came.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub checks: Vec<Checked>,
    /// How often each contactor closed, in the rig's order.
    pub closings: Vec<u32>,
    /// On a mock, in simulated time.
    pub seconds: f64,
    /// The steps in words, for a failed trial.
    pub steps: Vec<String>,
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl TrialResult {
    pub fn injected(&self) -> Faults {
        self.state.clone().into_iter().chain(self.sensor_faults.clone()).collect()
    }

    pub(super) fn unrun(trial: &Trial, rig: &Rig, outcome: Outcome, reason: String) -> Self {
        let mut state = trial.case.by_name(rig);
        Self {
            number: trial.number,
            name: trial.name.clone(),
            outcome,
            reasons: vec![reason],
            sensor_faults: state.split_off(trial.case.state.faults().len()),
            state,
            means: IndexMap::new(),
            run: None,
            stop: None,
            actions: 0,
            candidates: 0,
            rank: None,
            found: None,
            finding: None,
            grade: None,
            accused: None,
            shown: None,
            vetoes: Vec::new(),
            checks: Vec::new(),
            closings: Vec::new(),
            seconds: 0.0,
            steps: Vec::new(),
        }
    }

    /// `violations` are what a simulator saw.
    pub(super) fn judge(trial: &Trial, outcome: &run::Diagnosed, violations: Vec<String>) -> Self {
        let (report, belief) = (&outcome.report, outcome.diagnosis.belief());
        let (rig, ending) = (&belief.model().rig, &report.ending);
        let (mut closings, mut closed) = (vec![0; rig.contactors.len()], rig.rest);
        for seen in outcome.diagnosis.observations() {
            seen.action.without(closed).closed().for_each(|contactor| closings[contactor] += 1);
            closed = seen.action;
        }
        let mut result = Self {
            reasons: violations,
            run: report.id,
            stop: ending.stop,
            actions: report.steps.len(),
            candidates: ending.verdict.candidate_count,
            rank: rank_of(belief, &trial.case.state).filter(|_| ending.verdict.is_consistent()),
            found: ending.best().map(|best| best.faults.clone()),
            finding: ending.finding.clone(),
            grade: trial.grader.grade(&trial.case, ending),
            accused: accused(ending),
            shown: outcome.flicker.as_ref().map(|flicker| flicker.has_shown),
            vetoes: outcome.vetoes.clone(),
            closings,
            ..Self::unrun(trial, rig, Outcome::Passed, String::new())
        };
        result.reasons.extend(result.shortfalls(trial, ending));
        if !result.reasons.is_empty() {
            result.outcome = Outcome::Failed;
            result.steps = report::step_lines(report)
                .into_iter()
                .chain(report::verdict_lines(&ending.verdict, false))
                .collect();
        }
        result
    }

    pub(super) fn judge_sequence(
        trial: &Trial,
        rig: &Rig,
        mut reasons: Vec<String>,
        done: Performed,
    ) -> Self {
        let (Performed { ending, checked, closings, .. }, expect) = (done, &trial.entry.expect);
        let failure = checked.last().and_then(|last| Some((last.step, last.failure()?)));
        reasons.extend(report::alarms(None, &ending.unconfirmed));
        reasons.extend(match (&ending.trip, failure, expect.fails_at.map(|step| step as usize)) {
            (Some(_), ..) if expect.trip => None,
            (Some(trip), ..) => Some(format!("the station tripped: {trip}")),
            _ if expect.trip => Some("the station did not trip".into()),
            (_, Some((step, _)), Some(wanted)) if step == wanted => None,
            (_, Some((_, failure)), Some(wanted)) => {
                Some(format!("fails_at is {wanted}, and it failed at {failure}"))
            }
            (_, None, Some(wanted)) => Some(format!("fails_at is {wanted}, and every step passed")),
            (_, failure, None) => failure.map(|(_, failure)| failure),
        });
        let outcome = if reasons.is_empty() { Outcome::Passed } else { Outcome::Failed };
        Self {
            steps: checked
                .iter()
                .filter(|_| outcome == Outcome::Failed)
                .map(report::checked_line)
                .collect(),
            reasons,
            stop: ending.stop,
            actions: checked.len(),
            finding: ending.finding,
            // The run's record has every sensor.
            checks: checked.into_iter().map(|own| Checked { look: None, ..own }).collect(),
            closings,
            ..Self::unrun(trial, rig, outcome, String::new())
        }
    }

    fn shortfalls(&self, trial: &Trial, ending: &Ending) -> Vec<String> {
        let (expect, stop) = (&trial.entry.expect, self.stop.unwrap_or(Stop::Aborted));
        let mut reasons = report::alarms(None, &ending.unconfirmed);
        match (expect.stops(), &ending.trip) {
            (stops, _) if stops.contains(&stop) => {}
            (_, Some(trip)) => reasons.push(format!("the station tripped: {trip}")),
            ([], None) => {}
            (stops, None) => {
                reasons.push(format!("it stopped as {stop}, not as {}", series(stops, "or")))
            }
        }
        // Where the script expects that no state fits, the injected one cannot be a candidate.
        let is_misfit = stop == Stop::Inconsistent && expect.stops().contains(&stop);
        if self.rank.is_none() && !is_misfit && (trial.is_steady() || expect.max_rank.is_some()) {
            reasons.push("the injected state is not a candidate".into());
        }
        let found = self.grade.is_some_and(Grade::is_found);
        if let Some(wanted) = expect.found.filter(|wanted| *wanted != found) {
            let grade = self.grade.map_or("not graded".into(), |grade| format!("graded {grade}"));
            let named =
                self.accused.as_ref().map(|faults| format!(", naming {}", describe(faults)));
            reasons.push(format!(
                "found is {wanted}, and it was {grade}{}",
                named.unwrap_or_default()
            ));
        }
        let limits = [
            ("max_actions", Some(self.actions), expect.max_actions),
            ("max_candidates", Some(self.candidates), expect.max_candidates),
            ("max_rank", self.rank, expect.max_rank),
        ];
        for (key, found, most) in limits {
            if let Some((found, most)) =
                found.zip(most).filter(|(found, most)| *found > *most as usize)
            {
                reasons.push(format!("{key} is {most}, and it was {found}"));
            }
        }
        let posterior =
            |sensor: &str, mode: &str| ending.verdict.sensors.get(sensor)?.get(mode).copied();
        let missed: Vec<_> = self
            .sensor_faults
            .iter()
            .filter(|(s, mode)| posterior(s, mode).is_none_or(|p| p <= 0.5))
            .collect();
        match (expect.sensor_faults_identified, missed.is_empty()) {
            (Some(true), false) => reasons.extend(
                missed
                    .iter()
                    .map(|(sensor, mode)| format!("{sensor} was not identified as {mode}")),
            ),
            (Some(false), true) => reasons.push("every sensor fault was identified".into()),
            _ => {}
        }
        reasons
    }
}
