//! Observations from a user's file: YAML, JSON or CSV.

use std::sync::Arc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use super::model::Model;
use super::planner::Diagnosis;
use super::terms::Goal;
use crate::input::{
    At, Findings, InputError, List, Named, Node, Row, Sheet, Source, flag, keyword,
};
use crate::rig::{Action, Fact, Level, Metered, Observation, Reading, Reported, Rig};

#[derive(Deserialize)]
#[allow(dead_code, reason = "the other keys of a run's steps are accepted and ignored")]
struct Entry {
    #[serde(default, deserialize_with = "present")]
    closed: Option<Vec<At<String>>>,
    #[serde(default, deserialize_with = "present")]
    readings: Option<Named<Option<At<String>>>>,
    measured: Option<Named<At<String>>>,
    known: Option<Named<At<String>>>,
    after_step: Option<IgnoredAny>,
    answer: Option<IgnoredAny>,
    gain: Option<IgnoredAny>,
    risk: Option<IgnoredAny>,
    search: Option<IgnoredAny>,
    depth: Option<IgnoredAny>,
    decide_seconds: Option<IgnoredAny>,
    values: Option<IgnoredAny>,
    candidate_count: Option<IgnoredAny>,
    surprising: Option<IgnoredAny>,
}

/// A key with nothing after it is an empty list, and no missing one.
fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    value: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(value).map(Some)
}

#[derive(Default)]
pub struct Observations {
    /// A run's reading of the rig at rest, which is no step.
    pub look: Option<Observation>,
    pub steps: Vec<Observation>,
    pub facts: Vec<Fact>,
}

impl Observations {
    /// Each takes the place of what was known of its part.
    pub fn add_known(&mut self, known: &[Fact]) {
        self.facts.retain(|old| known.iter().all(|new| !new.is_of_same_part(*old)));
        self.facts.extend(known);
    }

    fn is_empty(&self) -> bool {
        self.look.is_none() && self.steps.is_empty() && self.facts.is_empty()
    }

    /// A diagnosis that has taken in the facts and the look, and is ready for the steps.
    pub fn begin(&self, rig: Arc<Rig>, goal: Goal) -> Diagnosis {
        let actions: Vec<Action> =
            self.look.iter().chain(&self.steps).map(|seen| seen.action).collect();
        let mut diagnosis = Diagnosis::new(&Model::for_observed(rig, &actions), goal);
        diagnosis.know(&self.facts);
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
    if observations.as_ref().is_some_and(Observations::is_empty) {
        findings.warn(Default::default(), "this file holds no observations", "");
    }
    Ok((findings.finish(observations)?, findings.warnings()))
}

fn from_yaml(findings: &Findings, rig: &Rig) -> Option<Observations> {
    let root = Node::parse(findings)?;
    // A run's whole JSON will do as well as its steps.
    let List::<At<Entry>>(entries) = root.get("steps").unwrap_or(&root).read(findings)?;
    let look: Option<At<Entry>> =
        root.get("look").map_or(Some(None), |look| look.read(findings))?;
    let List::<At<Entry>>(by_hand) =
        root.get("by_hand").map_or(Some(List(Vec::new())), |facts| facts.read(findings))?;
    let mut facts = Vec::new();
    let mut observation = |entry: &At<Entry>| {
        for (part, mode) in entry.known.iter().flat_map(|known| &known.0) {
            facts.extend(known(part, mode, findings, rig));
        }
        let (closed, readings) = match &entry.value {
            Entry { closed: None, readings: None, measured: None, known: Some(_), .. } => {
                return None;
            }
            Entry { closed: None, .. } => {
                let fix = "list what was closed, or write `closed: []`";
                return findings.reject(entry.span, "missing key `closed`", fix);
            }
            Entry { readings: None, measured: None, .. } => {
                let fix = "add what the sensors read, or what was `measured` by hand";
                return findings.reject(entry.span, "missing key `readings`", fix);
            }
            Entry { closed: Some(closed), readings, .. } => (closed, readings),
        };
        let contactor = |name| findings.find("contactor", name, rig.contactor_names());
        let action = Action::of(closed.iter().filter_map(contactor));
        for (bus, level) in entry.measured.iter().flat_map(|measured| &measured.0) {
            let bus = findings.find("bus", bus, rig.buses.iter().map(String::as_str));
            facts.extend(bus.and_then(|bus| measured(action, bus, level, findings)));
        }
        let mut reading = Reading::default();
        for (name, bit) in readings.iter().flat_map(|readings| &readings.0) {
            if let Some(sensor) = findings.find("sensor", name, rig.sensor_names()) {
                reading.set(rig, sensor, bit.as_ref().and_then(|cell| reported(cell, findings)));
            }
        }
        Some(Observation { action, reading })
    };
    let look = look.as_ref().and_then(&mut observation);
    let steps = entries.iter().filter_map(&mut observation).collect();
    // A run's checks by hand are no steps of their own.
    by_hand.iter().for_each(|entry| _ = observation(entry));
    Some(Observations { look, steps, facts })
}

fn known(part: &At<String>, mode: &At<String>, findings: &Findings, rig: &Rig) -> Option<Fact> {
    let is_part = rig.component_names().chain(rig.sensor_names()).any(|name| name == part.value);
    let span = if is_part { mode.span } else { part.span };
    Fact::known(rig, part, mode).map_or_else(|(cause, fix)| findings.reject(span, cause, fix), Some)
}

fn measured(action: Action, bus: usize, cell: &At<String>, findings: &Findings) -> Option<Fact> {
    let level = Metered::named(cell).or_else(|| {
        let message = format!("a hand measurement is a level, not `{}`", cell.value);
        findings.reject(cell.span, message, "write `dead`, `live`, `improper` or `proper`")
    })?;
    Some(Fact::Measured { action, bus, level })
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
    let headed = |name: &str, what: &str| column(&format!("{name} {what}"));
    let buses = rig.buses.iter().enumerate();
    let meters: Vec<_> =
        buses.filter_map(|(bus, name)| Some((bus, headed(name, "measured")?))).collect();
    let parts = rig.component_names().chain(rig.sensor_names());
    let modes: Vec<_> = parts.filter_map(|name| Some((name, headed(name, "known")?))).collect();
    for (place, cell) in sheet.header.iter().enumerate() {
        // The other columns of `runs show --csv`.
        let is_extra = ["step", "gain", "candidates"].contains(&cell.as_str())
            || cell.ends_with(" value")
            || meters.iter().any(|(_, column)| *column == place)
            || modes.iter().any(|(_, column)| *column == place);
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
    let mut facts = Vec::new();
    for (row, step) in sheet.rows.iter().zip(&steps) {
        let filled = |column: usize| Some(&row[column]).filter(|cell| !cell.is_empty());
        let levels = meters.iter().filter_map(|&(bus, column)| Some((bus, filled(column)?)));
        facts.extend(levels.filter_map(|(bus, cell)| measured(step.action, bus, cell, findings)));
        let stated = modes.iter().filter_map(|&(part, column)| Some((part, filled(column)?)));
        facts.extend(stated.filter_map(|(part, mode)| {
            known(&At { value: part.into(), span: mode.span }, mode, findings, rig)
        }));
    }
    // `runs show --csv` numbers the look 0.
    let is_look = |(row, column): (&Row, usize)| {
        row[column].value.replace(',', ".").parse() == Ok(0.0) && steps[0].action == rig.rest
    };
    let has_look = rig.needs_look() && sheet.rows.first().zip(column("step")).is_some_and(is_look);
    Some(Observations { look: has_look.then(|| steps.remove(0)), steps, facts })
}
