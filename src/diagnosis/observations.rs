//! Observations from a user's file: YAML, JSON or CSV.

use std::sync::Arc;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::model::Model;
use super::planner::Diagnosis;
use super::terms::Goal;
use crate::input::{
    At, Findings, InputError, List, Named, Node, Row, Sheet, Source, flag, keyword,
};
use crate::rig::{Action, Level, Observation, Reading, Reported, Rig};

#[derive(Deserialize)]
#[allow(dead_code, reason = "the other keys of a run's steps are accepted and ignored")]
struct Entry {
    closed: Vec<At<String>>,
    readings: Named<Option<At<String>>>,
    gain: Option<IgnoredAny>,
    risk: Option<IgnoredAny>,
    search: Option<IgnoredAny>,
    depth: Option<IgnoredAny>,
    decide_seconds: Option<IgnoredAny>,
    values: Option<IgnoredAny>,
    candidate_count: Option<IgnoredAny>,
    surprising: Option<IgnoredAny>,
}

#[derive(Default)]
pub struct Observations {
    /// A run's reading of the rig at rest, which is no step.
    pub look: Option<Observation>,
    pub steps: Vec<Observation>,
}

impl Observations {
    /// A diagnosis that has taken in the look, and is ready for the steps.
    pub fn begin(&self, rig: Arc<Rig>, goal: Goal) -> Diagnosis {
        let actions: Vec<Action> =
            self.look.iter().chain(&self.steps).map(|seen| seen.action).collect();
        let mut diagnosis = Diagnosis::new(&Model::for_observed(rig, &actions), goal);
        self.look.into_iter().for_each(|look| diagnosis.looked(look));
        diagnosis
    }
}

/// The observations, and warnings.
pub fn read_observations(
    source: &Source,
    rig: &Rig,
) -> Result<(Observations, Vec<String>), InputError> {
    let findings = &Findings::new(source);
    let observations =
        if source.is_sheet() { from_sheet(findings, rig) } else { from_yaml(findings, rig) };
    if observations.as_ref().is_some_and(|seen| seen.look.is_none() && seen.steps.is_empty()) {
        findings.warn(Default::default(), "this file holds no observations", "");
    }
    Ok((findings.finish(observations)?, findings.warnings()))
}

fn from_yaml(findings: &Findings, rig: &Rig) -> Option<Observations> {
    let root = Node::parse(findings)?;
    // A run's whole JSON will do as well as its steps.
    let List::<Entry>(entries) = root.get("steps").unwrap_or(&root).read(findings)?;
    let look: Option<Entry> = match root.get("look") {
        Some(look) => look.read(findings)?,
        None => None,
    };
    let observation = |entry: &Entry| {
        let closed = entry
            .closed
            .iter()
            .filter_map(|k| findings.find("contactor", k, rig.contactor_names()));
        let action =
            closed.fold(Action::ALL_OPEN, |action, contactor| action.with(contactor, true));
        let mut reading = Reading::default();
        for (name, bit) in &entry.readings.0 {
            if let Some(sensor) = findings.find("sensor", name, rig.sensor_names()) {
                reading.set(rig, sensor, bit.as_ref().and_then(|cell| reported(cell, findings)));
            }
        }
        Observation { action, reading }
    };
    Some(Observations {
        look: look.as_ref().map(observation),
        steps: entries.iter().map(observation).collect(),
    })
}

fn reported(cell: &At<String>, findings: &Findings) -> Option<Reported> {
    match keyword(cell).as_str() {
        "" | "_" | "?" | "null" | "none" | "nan" | "na" | "n/a" | "#n/a" => None,
        "high" => Some(Reported::Bit(1)),
        "low" => Some(Reported::Bit(0)),
        "dead" => Some(Reported::Level(Level::Dead)),
        "improper" => Some(Reported::Level(Level::Improper)),
        "proper" => Some(Reported::Level(Level::Proper)),
        other => {
            flag(&other.replace(',', ".")).map(|bit| Reported::Bit(bit.into())).or_else(|| {
                let message =
                    format!("a reading is 0, 1 or nothing, or a level, not `{}`", cell.value);
                findings.reject(
                    cell.span,
                    message,
                    "turn volts into `dead`, `improper` or `proper`",
                )
            })
        }
    }
}

fn is_closed(cell: &At<String>, findings: &Findings) -> Option<bool> {
    match keyword(cell).as_str() {
        "closed" | "thrown" => Some(true),
        "open" | "rest" => Some(false),
        other => flag(&other.replace(',', ".")).or_else(|| {
            let message =
                format!("a contactor is `closed` (1) or `open` (0), not `{}`", cell.value);
            findings.reject(cell.span, message, "every row needs every contactor's position")
        }),
    }
}

fn from_sheet(findings: &Findings, rig: &Rig) -> Option<Observations> {
    let names = || rig.contactor_names().chain(rig.sensor_names());
    let sheet = Sheet::parse(findings, |cell| names().any(|name| name.eq_ignore_ascii_case(cell)))?;
    // A heading in another letter case counts, unless it is another part's exact name.
    let column = |name: &str| {
        let similar = |cell: &At<String>| {
            cell.to_lowercase() == name.to_lowercase() && names().all(|other| other != cell.value)
        };
        let exact = sheet.header.iter().position(|cell| cell.value == name);
        exact.or_else(|| sheet.header.iter().position(similar))
    };
    let contactors: Vec<Option<usize>> = rig.contactor_names().map(column).collect();
    let sensors: Vec<Option<usize>> = rig.sensor_names().map(column).collect();
    for (name, _) in rig.contactor_names().zip(&contactors).filter(|(_, column)| column.is_none()) {
        let message = format!("the contactor `{name}` has no column");
        findings.error(sheet.header[0].span, message, "every contactor's position is needed");
    }
    for (place, cell) in sheet.header.iter().enumerate() {
        // The other columns of `runs show --csv`.
        let is_extra =
            ["step", "gain", "candidates"].contains(&cell.as_str()) || cell.ends_with(" value");
        if !is_extra && !contactors.iter().chain(&sensors).any(|column| *column == Some(place)) {
            let message =
                format!("the column `{}` is no contactor or sensor, and is ignored", cell.value);
            findings.warn(cell.span, message, crate::text::suggest(cell, names()));
        }
    }
    let observation = |row: &Row| {
        let (mut action, mut reading) = (Action::ALL_OPEN, Reading::default());
        for (contactor, column) in contactors.iter().enumerate() {
            let closed = column.and_then(|column| is_closed(&row[column], findings));
            action = action.with(contactor, closed == Some(true));
        }
        for (sensor, column) in sensors.iter().enumerate() {
            reading.set(rig, sensor, column.and_then(|column| reported(&row[column], findings)));
        }
        Observation { action, reading }
    };
    let mut steps: Vec<Observation> = sheet.rows.iter().map(observation).collect();
    // `runs show --csv` numbers the look 0.
    let is_look = |(row, column): (&Row, usize)| {
        row[column].value.replace(',', ".").parse() == Ok(0.0) && steps[0].action == rig.rest
    };
    let has_look = rig.needs_look() && sheet.rows.first().zip(column("step")).is_some_and(is_look);
    Some(Observations { look: has_look.then(|| steps.remove(0)), steps })
}
