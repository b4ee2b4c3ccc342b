//! For each injected fault, what the verdicts named. Its size is bounded by the rig's faults.

use indexmap::{IndexMap, IndexSet};

use super::{Grade, Grades, TrialResult};
use crate::diagnosis::Faults;

const NO_FAULT: &str = "no fault";
const NOTHING_FITS: &str = "nothing fits";

#[derive(Debug, Default)]
pub struct Matrix(IndexMap<String, IndexMap<String, Cell>>);

#[derive(Debug, Clone, Copy, Default)]
pub struct Cell(Grades);

impl Cell {
    pub fn trials(self) -> u64 {
        self.0.each().iter().map(|(_, trials)| trials).sum()
    }

    /// The commonest, and of those the worst.
    pub fn grade(self) -> Grade {
        self.0
            .each()
            .into_iter()
            .max_by_key(|(_, trials)| *trials)
            .map_or(Grade::Missed, |own| own.0)
    }

    pub fn words(self) -> String {
        self.0.line().unwrap_or_default()
    }
}

impl Matrix {
    /// A fault that is not named counts for each one that is named wrongly.
    pub fn add(&mut self, result: &TrialResult) {
        let Some(grade) = result.grade else { return };
        let names = |faults: &Faults| -> Vec<String> {
            faults.iter().map(|(part, mode)| format!("{part} {mode}")).collect()
        };
        let injected = names(&result.injected());
        let accused = result.accused.as_ref().map_or(vec![NOTHING_FITS.into()], names);
        let or_none =
            |names: Vec<String>| if names.is_empty() { vec![NO_FAULT.into()] } else { names };
        let instead =
            or_none(accused.iter().filter(|name| !injected.contains(name)).cloned().collect());
        for fault in or_none(injected) {
            let (findings, grade) = match accused.contains(&fault) {
                true => (std::slice::from_ref(&fault), Grade::Isolated),
                false => (&instead[..], grade),
            };
            for finding in findings {
                let row = self.0.entry(fault.clone()).or_default();
                row.entry(finding.clone()).or_default().0.add(grade, 1);
            }
        }
    }

    /// In the order of the rows, so that right findings form a diagonal.
    pub fn findings(&self) -> Vec<&str> {
        let found: IndexSet<&String> = self.0.values().flat_map(IndexMap::keys).collect();
        let ordered: IndexSet<&String> = self.0.keys().chain(found).collect();
        ordered.into_iter().map(String::as_str).collect()
    }

    pub fn rows(&self) -> Vec<(&str, Vec<Option<Cell>>)> {
        let findings = self.findings();
        let cells = |row: &IndexMap<String, Cell>| {
            findings.iter().map(|name| row.get(*name).copied()).collect()
        };
        self.0.iter().map(|(fault, row)| (fault.as_str(), cells(row))).collect()
    }
}
