//! The trials that two campaigns have in common, and that came out differently.

use std::collections::VecDeque;

use indexmap::IndexMap;
use serde::Serialize;

use super::{Grade, Outcome, Past, TrialResult, stored_results};
use crate::diagnosis::describe;
use crate::record::{Store, StoreError};
use crate::text::{count, grouped};

#[derive(Default, Serialize)]
pub struct Comparison {
    a: i64,
    b: i64,
    compared: u64,
    pub worse: u64,
    better: u64,
    /// The worse ones first.
    changed: Vec<Changed>,
    only_in_a: u64,
    only_in_b: u64,
    /// Why either ended before its last trial.
    problems: Vec<String>,
}

#[derive(Serialize)]
struct Changed {
    name: String,
    injected: String,
    worse: bool,
    a: Standing,
    b: Standing,
}

#[derive(Serialize)]
struct Standing {
    number: u64,
    outcome: Outcome,
    grade: Option<Grade>,
    /// What the verdict named, or else why the trial did not pass.
    note: String,
}

impl Standing {
    fn of(result: TrialResult) -> Self {
        let named = result.accused.as_ref().map(|faults| format!("named {}", describe(faults)));
        let note = crate::text::join(named.iter().chain(&result.reasons), "; ");
        Self { number: result.number, outcome: result.outcome, grade: result.grade, note }
    }

    fn is_worse_than(&self, other: &Self) -> bool {
        let has_lower_grade = match (other.grade, self.grade) {
            (Some(before), Some(now)) => now > before,
            (Some(before), None) => before.is_found(),
            (None, _) => false,
        };
        has_lower_grade || (other.outcome == Outcome::Passed && self.outcome != Outcome::Passed)
    }

    fn words(&self) -> String {
        match (self.grade, self.outcome) {
            (Some(grade), Outcome::Passed) => grade.words().into(),
            (Some(grade), outcome) => format!("{} and {outcome}", grade.words()),
            (None, outcome) => outcome.to_string(),
        }
    }
}

/// Each with its name and faults, by which it is known in another campaign.
fn visit(
    store: &Store,
    id: i64,
    mut take: impl FnMut([String; 2], Standing),
) -> Result<(), StoreError> {
    let mut after = 0;
    loop {
        let page = stored_results(store, id, after)?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.number;
        for result in page {
            take([result.name.clone(), describe(&result.injected())], Standing::of(result));
        }
    }
}

impl Comparison {
    pub fn of(store: &Store, a: i64, b: i64) -> Result<Self, StoreError> {
        let mut own = Self { a, b, ..Self::default() };
        for id in [a, b] {
            let problem = Past::load(store, id)?.ending.end.problem();
            own.problems.extend(problem.map(|problem| format!("campaign {id}: {problem}")));
        }
        // A sample may draw the same case twice.
        let mut before = IndexMap::<_, VecDeque<Standing>>::new();
        visit(store, a, |key, standing| before.entry(key).or_default().push_back(standing))?;
        visit(store, b, |key, now| match before.get_mut(&key).and_then(VecDeque::pop_front) {
            Some(then) => own.add(key, then, now),
            None => own.only_in_b += 1,
        })?;
        own.only_in_a = before.values().map(|left| left.len() as u64).sum();
        own.changed.sort_by_key(|changed| !changed.worse);
        match own.compared {
            0 => Err(StoreError::Refused(format!(
                "campaigns {a} and {b} have no trial in common, by name and faults"
            ))),
            _ => Ok(own),
        }
    }

    fn add(&mut self, [name, injected]: [String; 2], a: Standing, b: Standing) {
        self.compared += 1;
        if (a.grade, a.outcome) != (b.grade, b.outcome) {
            let worse = b.is_worse_than(&a);
            self.worse += u64::from(worse);
            self.better += u64::from(!worse && a.is_worse_than(&b));
            self.changed.push(Changed { name, injected, worse, a, b });
        }
    }

    pub fn lines(&self) -> Vec<String> {
        let line = |Changed { name, worse, a, b, .. }: &Changed| {
            let word = match worse {
                true => "WORSE",
                false if a.is_worse_than(b) => "better",
                false => "changed",
            };
            let note = if b.note.is_empty() { String::new() } else { format!(" ({})", b.note) };
            format!("{word:<8}{name} (trial {}): {} -> {}{note}", b.number, a.words(), b.words())
        };
        let alone = [(self.a, self.only_in_a), (self.b, self.only_in_b)]
            .into_iter()
            .filter(|(_, trials)| *trials > 0);
        let alone = alone.map(|(id, trials)| {
            format!("Only in campaign {id}: {}", count(trials as usize, "trial"))
        });
        let [worse, better] = [self.worse, self.better].map(|n| grouped(n.into()));
        let total = format!(
            "{} compared: {worse} worse, {better} better",
            count(self.compared as usize, "trial")
        );
        self.changed
            .iter()
            .map(line)
            .chain(self.problems.clone())
            .chain(alone)
            .chain([total])
            .collect()
    }
}
