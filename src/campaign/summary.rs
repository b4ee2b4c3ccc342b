//! A campaign's totals, in memory that does not grow with the number of trials.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;

use super::matrix::Matrix;
use super::require::Requirement;
use super::{Agenda, Grades, Outcome, Selection, TrialResult};
use crate::diagnosis::describe;
use crate::record::Checked;
use crate::rig::Rig;
use crate::text::{count, grouped, percent};

const MOST_LISTED: usize = 100;
const MOST_CONFUSIONS: usize = 4096;
const MOST_IN_TERMINAL: usize = 10;

#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Rate {
    pub hits: u64,
    pub of: u64,
    pub rate: Option<f64>,
}

#[derive(Debug, Default, Serialize)]
pub struct Summary {
    pub trials: u64,
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
    /// Of the diagnosed trials with a faulty component: the best candidate has a fault.
    pub detection: Rate,
    /// Of the same trials: the best candidate is the injected state.
    pub isolation: Rate,
    /// Of the diagnosed trials with no faulty component: the best candidate has a fault.
    pub false_alarms: Rate,
    /// Of the graded trials with any fault: isolated, or in the right group.
    pub found: Rate,
    /// The same for faults that were late or intermittent, and that showed in a reading.
    pub found_if_shown: Rate,
    pub grades: Grades,
    /// How many trials had a step vetoed.
    pub vetoes: u64,
    /// The first hundred of those.
    pub vetoed: Vec<Vetoed>,
    /// The first hundred steps that were timed by `within`.
    pub timings: Vec<Timing>,
    pub requirements: Vec<Requirement>,
    /// The names of those that are not met.
    pub unmet: Vec<&'static str>,
    /// How many trials took so many actions.
    pub actions: BTreeMap<usize, u64>,
    pub candidates: BTreeMap<usize, u64>,
    pub closings: IndexMap<String, u64>,
    /// On a mock, in simulated time.
    pub seconds: f64,
    /// The first hundred.
    pub failures: Vec<TrialResult>,
    pub skip_reasons: IndexMap<String, u64>,
    #[serde(skip)]
    pub matrix: Matrix,
    /// Injected, then found.
    #[serde(skip)]
    confusions: BTreeMap<(String, String), u64>,
}

#[derive(Debug, Serialize)]
pub struct Vetoed {
    pub number: u64,
    pub name: String,
    pub vetoes: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Timing {
    pub number: u64,
    pub name: String,
    pub step: usize,
    pub what: String,
    pub seconds: f64,
    pub within: f64,
}

impl Rate {
    fn add(&mut self, is_hit: bool) {
        (self.hits, self.of) = (self.hits + u64::from(is_hit), self.of + 1);
        self.rate = Some(self.hits as f64 / self.of as f64);
    }

    pub fn percent(&self) -> String {
        self.rate.map_or("n/a".into(), percent)
    }
}

impl Summary {
    pub fn new(rig: &Rig) -> Self {
        Self {
            closings: rig.contactor_names().map(|name| (name.to_owned(), 0)).collect(),
            ..Self::default()
        }
    }

    pub fn add(&mut self, result: &TrialResult) {
        self.trials += 1;
        self.seconds += result.seconds;
        match result.outcome {
            Outcome::Passed => self.passed += 1,
            Outcome::Failed => {
                self.failed += 1;
                if self.failures.len() < MOST_LISTED {
                    self.failures.push(result.clone());
                }
            }
            Outcome::Skipped => {
                self.skipped += 1;
                let reason = result.reasons.concat();
                let is_listed = self.skip_reasons.len() < MOST_LISTED
                    || self.skip_reasons.contains_key(&reason);
                *self
                    .skip_reasons
                    .entry(if is_listed { reason } else { "other reasons".into() })
                    .or_default() += 1;
            }
        }
        self.closings
            .values_mut()
            .zip(&result.closings)
            .for_each(|(sum, closings)| *sum += u64::from(*closings));
        if !result.vetoes.is_empty() {
            self.vetoes += 1;
            if self.vetoed.len() < MOST_LISTED {
                let TrialResult { number, name, vetoes, .. } = result.clone();
                self.vetoed.push(Vetoed { number, name, vetoes });
            }
        }
        let timing = |checked: &Checked| {
            let (number, name, what) = (result.number, result.name.clone(), checked.what.clone());
            Some(Timing {
                number,
                name,
                step: checked.step,
                what,
                seconds: checked.seconds?,
                within: checked.within?,
            })
        };
        self.timings
            .extend(result.checks.iter().filter_map(timing).take(MOST_LISTED - self.timings.len()));
        if result.stop.is_some_and(|stop| stop.is_planned()) {
            self.add_verdict(result);
        }
    }

    fn add_verdict(&mut self, result: &TrialResult) {
        self.matrix.add(result);
        if let Some(grade) = result.grade {
            self.grades.add(grade, 1);
            if result.shown == Some(true) {
                self.found_if_shown.add(grade.is_found());
            }
            if !(result.state.is_empty() && result.sensor_faults.is_empty()) {
                self.found.add(grade.is_found());
            }
        }
        *self.actions.entry(result.actions).or_default() += 1;
        *self.candidates.entry(result.candidates).or_default() += 1;
        // Readings that fit no state raise an alarm too.
        let alarms = result.found.as_ref().is_none_or(|found| !found.is_empty());
        if result.state.is_empty() {
            self.false_alarms.add(alarms);
        } else {
            self.detection.add(alarms);
            self.isolation.add(result.rank == Some(1));
        }
        if result.rank != Some(1) {
            let pair = (
                describe(&result.state),
                result.found.as_ref().map_or("no state fits".into(), describe),
            );
            if self.confusions.len() < MOST_CONFUSIONS || self.confusions.contains_key(&pair) {
                *self.confusions.entry(pair).or_default() += 1;
            }
        }
    }

    /// Holds the totals against what the script requires.
    pub fn conclude(&mut self, agenda: &Agenda, selection: Selection) {
        self.requirements = agenda.require.judge(self, selection);
        self.unmet = self.requirements.iter().filter(|own| !own.met).map(|own| own.name).collect();
    }

    pub fn has_failed(&self) -> bool {
        self.failed > 0 || !self.unmet.is_empty()
    }

    /// Injected, found and how often, commonest first.
    pub fn confusions(&self) -> Vec<(&str, &str, u64)> {
        let mut all: Vec<_> = self
            .confusions
            .iter()
            .map(|((a, b), times)| (a.as_str(), b.as_str(), *times))
            .collect();
        all.sort_by_key(|(injected, _, times)| (std::cmp::Reverse(*times), injected.len()));
        all.truncate(MOST_LISTED / 4);
        all
    }

    pub fn headline(&self) -> String {
        let [passed, failed, skipped] =
            [self.passed, self.failed, self.skipped].map(|n| grouped(n.into()));
        let mut line = format!(
            "{}: {passed} passed, {failed} failed, {skipped} skipped",
            count(self.trials as usize, "trial")
        );
        let Rate { hits, of, .. } = self.found;
        if of > 0 {
            line +=
                &format!("; faults found in {} of {}", grouped(hits.into()), grouped(of.into()));
        }
        if self.vetoes > 0 {
            line += &format!("; {} with a veto", grouped(self.vetoes.into()));
        }
        if !self.unmet.is_empty() {
            line += &format!("; UNMET: {}", self.unmet.join(", "));
        }
        line
    }

    /// `repeat` gives the command that runs one trial again.
    pub fn lines(&self, repeat: impl Fn(u64) -> String) -> Vec<String> {
        let mut lines = Vec::new();
        let ran = self.failures.iter().filter(|failure| failure.stop.is_some());
        for failure in ran.clone().take(MOST_IN_TERMINAL) {
            lines.push(format!(
                "FAILED  {} (trial {}): {}",
                failure.name,
                failure.number,
                failure.reasons.join("; ")
            ));
            lines.push(format!("        {}", repeat(failure.number)));
        }
        if ran.count() > MOST_IN_TERMINAL {
            lines.push(format!("FAILED  {} more", self.failed - MOST_IN_TERMINAL as u64));
        }
        let skips = self.skip_reasons.iter().take(MOST_IN_TERMINAL);
        lines.extend(skips.map(|(reason, times)| {
            format!("SKIPPED {}: {reason}", count(*times as usize, "trial"))
        }));
        for Vetoed { number, name, vetoes } in self.vetoed.iter().take(MOST_IN_TERMINAL / 2) {
            lines.push(format!("VETOED  {name} (trial {number}): {}", vetoes.join("; ")));
        }
        if let Some(more @ 1..) = self.vetoes.checked_sub(MOST_IN_TERMINAL as u64 / 2) {
            lines.push(format!("VETOED  {} more", grouped(more.into())));
        }
        if self.vetoes > 0 {
            lines.push(
                "        Only knowing the injected faults kept these from breaking an interlock."
                    .into(),
            );
        }
        for Timing { number, name, step, what, seconds, within } in
            self.timings.iter().take(MOST_IN_TERMINAL)
        {
            lines.push(format!("TIMED   {name} (trial {number}), step {step} ({what}): {seconds:.3} s of {within:.3} s"));
        }
        if self.timings.len() > MOST_IN_TERMINAL {
            lines.push("TIMED   more; the reports have them all".into());
        }
        let mark = |own: &Requirement| if own.met { "met" } else { "UNMET" };
        lines.extend(self.requirements.iter().map(|own| format!("{:<8}{}", mark(own), own.line())));
        if self.skipped > 0 && self.requirements.iter().any(|own| own.met) {
            lines.push(
                "        Skipped trials count in no share; `require: {skipped: 0}` forbids them."
                    .into(),
            );
        }
        lines.extend(self.grades.line().map(|grades| format!("Grades: {grades}")));
        if let shown @ Rate { hits, of: of @ 1.., .. } = self.found_if_shown {
            let share = shown.percent();
            lines.push(format!("Of late or intermittent faults that showed in a reading, found {share} ({hits} of {of})"));
        }
        if let Some((most, _)) = self.actions.last_key_value() {
            let mean = self.actions.iter().map(|(n, times)| *n as u64 * times).sum::<u64>() as f64
                / self.actions.values().sum::<u64>() as f64;
            let [detected, isolated, false_alarms] =
                [self.detection, self.isolation, self.false_alarms].map(|rate| rate.percent());
            lines.push(format!("Component faults: {detected} detected, {isolated} ranked first, {false_alarms} false alarms; {mean:.1} actions on average, at most {most}"));
        }
        lines
    }
}
