//! A run as one page, to print and hand to a technician.

use askama::Template;
use indexmap::IndexMap;

use super::check::meanings;
use super::conclusion::{Conclusion, headline};
use super::drawing::Drawing;
use super::ending::{alarms, violation_line};
use super::history::recheck_lines;
use super::log::event_line;
use super::steps::{in_order, movement};
use crate::diagnosis::{Stop, Subject, describe};
use crate::record::{Event, Record, Report, RunKind, Value};
use crate::rig::{Level, Rig};
use crate::text::count;

/// With more sensors than this, they get a table of their own, a row each.
const FEW_SENSORS: usize = 8;
const MOST_COLUMNS: usize = 12;
/// In pixels. A wider diagram turns the paper.
const UPRIGHT: usize = 900;
/// One that is no wider stands beside the finding.
const NARROW: usize = 560;

struct Cell {
    text: String,
    is_odd: bool,
}

/// A step, the look, or something done by hand.
struct Row {
    number: String,
    what: String,
    cells: Vec<Cell>,
    left: String,
}

/// Each outcome of a check, with what it would mean.
type Meanings = Vec<(String, String)>;

#[derive(Template)]
#[template(path = "report/printed.html")]
struct Page<'r> {
    title: String,
    record: &'r Record,
    alarms: Vec<String>,
    finding: String,
    /// What to do, whether the rig is then switched, and each outcome.
    check: Option<(&'r str, bool, Meanings)>,
    sections: Vec<(&'static str, Vec<String>)>,
    drawing: Drawing,
    sensors: Vec<&'r str>,
    rows: Vec<Row>,
    /// Of a record that is no diagnosis.
    log: Vec<(&'r str, String)>,
}

impl Page<'_> {
    fn is_wide(&self) -> bool {
        self.drawing.size[0] > UPRIGHT
    }

    fn is_narrow(&self) -> bool {
        self.drawing.size[0] <= NARROW
    }

    fn has_few_sensors(&self) -> bool {
        self.sensors.len() <= FEW_SENSORS
    }

    /// As many steps as go side by side, at a time.
    fn readings(&self) -> Vec<Vec<&Row>> {
        let read: Vec<&Row> = self.rows.iter().filter(|row| !row.cells.is_empty()).collect();
        read.chunks(MOST_COLUMNS).map(<[_]>::to_vec).collect()
    }
}

fn cells(rig: &Rig, values: &IndexMap<String, Value>, odd: Option<&[String]>) -> Vec<Cell> {
    let cell = |name: &str| {
        let value = values.get(name).cloned().unwrap_or_default();
        let mark = if value.level == Some(Level::Improper) { "≈" } else { "" };
        let is_odd = odd.is_some_and(|odd| odd.iter().any(|own| own == name));
        Cell { text: format!("{mark}{}", value.show()), is_odd }
    };
    rig.sensor_names().map(cell).collect()
}

fn rows(report: &Report, rig: &Rig) -> Vec<Row> {
    let mut number = 0;
    let setting = |closed: &[String]| match closed == rig.closed_names(rig.rest) {
        true => "at rest".into(),
        false => movement(&report.ending.contacts, None, closed, usize::MAX),
    };
    let row = |event: Event| {
        let (number, what, cells, left) = match event {
            Event::Look(look) => (
                "0".into(),
                setting(&look.closed),
                cells(rig, &look.values, look.surprising.as_deref()),
                None,
            ),
            Event::Step(step) => {
                number += 1;
                let cells = cells(rig, &step.values, step.surprising.as_deref());
                (number.to_string(), setting(&step.closed), cells, Some(step.candidate_count))
            }
            other => (String::new(), event_line(&other)?, Vec::new(), None),
        };
        let left = left.map_or(String::new(), |left| crate::text::grouped(left as u128));
        Some(Row { number, what, cells, left })
    };
    in_order(report).into_iter().filter_map(row).collect()
}

fn sections(Report { ending, steps, .. }: &Report) -> Vec<(&'static str, Vec<String>)> {
    let (conclusion, is_planned) =
        (Conclusion::of(&ending.verdict), ending.stop.is_some_and(Stop::is_planned));
    let mut sections =
        if is_planned || !steps.is_empty() { conclusion.sections(false) } else { Vec::new() };
    let actions = count(steps.len(), "action");
    let stop = ending.stop.map(|stop| format!("after {actions}: {}", stop.explanation()));
    let is_at_rest =
        ending.unconfirmed.is_empty() && ending.stop.is_some_and(|s| s != Stop::Interrupted);
    sections.extend([
        ("After repair:", ending.repairs.iter().flat_map(recheck_lines).collect()),
        ("Evidence kept:", ending.evidence.iter().map(ToString::to_string).collect()),
        ("Injected:", ending.injected.iter().map(describe).collect()),
        (
            "Stopped:",
            stop.into_iter()
                .chain(is_at_rest.then(|| conclusion.closing_words(&ending.contacts)))
                .collect(),
        ),
    ]);
    sections.retain(|(title, lines)| !lines.is_empty() && *title != "Check next:");
    sections
}

pub fn to_html(record: &Record, rig: &Rig) -> askama::Result<String> {
    let (report, ending) = (&record.report, &record.report.ending);
    let is_diagnosis = record.kind.is_diagnosis();
    let logged = record.events.iter().filter(|_| !is_diagnosis);
    let unfinished = match is_diagnosis {
        true => "No finding: the run did not come to its end".into(),
        false => (ending.finding.clone().filter(|_| record.kind == RunKind::Sequence))
            .unwrap_or(format!("A record of the kind `{}`, with no diagnosis", record.kind)),
    };
    let violations = ending.violations.iter().map(|what| violation_line(what));
    Page {
        title: format!("{}, run {}", rig.name, report.id.unwrap_or_default()),
        record,
        alarms: alarms(ending.trip.as_deref(), &ending.unconfirmed)
            .into_iter()
            .chain(violations)
            .collect(),
        finding: headline(ending).filter(|_| is_diagnosis).unwrap_or(unfinished),
        check: ending.verdict.check_next.as_ref().map(|check| {
            (
                &check.instruction[..],
                matches!(check.subject, Subject::Measure { .. }),
                meanings(check),
            )
        }),
        sections: if is_diagnosis { sections(report) } else { Vec::new() },
        drawing: Drawing::of(rig, &ending.verdict),
        sensors: rig.sensor_names().collect(),
        rows: rows(report, rig),
        log: logged
            .filter_map(|timed| Some((&timed.time[..], event_line(&timed.event)?)))
            .collect(),
    }
    .render()
}
