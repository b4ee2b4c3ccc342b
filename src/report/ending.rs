//! How a run ended, laid out for a terminal.

use super::conclusion::Conclusion;
use super::history::recheck_lines;
use super::steps::{search_note, step_lines};
use crate::diagnosis::{Stop, Verdict, describe};
use crate::gate::Suspect;
use crate::record::{Report, Step};
use crate::rig::{Level, Reported};
use crate::station::StationError;
use crate::text::{self, count};

fn section(lines: &mut Vec<String>, title: &str, items: Vec<String>) {
    let titles = std::iter::once(title).chain(std::iter::repeat(""));
    lines.extend(titles.zip(items).map(|(title, item)| format!("  {title:<19}{item}")));
}

/// With `all`, every listed candidate is shown.
pub fn verdict_lines(verdict: &Verdict, all: bool) -> Vec<String> {
    let conclusion = Conclusion::of(verdict);
    let mut lines = vec![conclusion.finding()];
    for (title, items) in conclusion.sections(all) {
        section(&mut lines, title, items);
    }
    lines
}

/// What follows the steps. A trip and unconfirmed outputs are for [`alarms`].
pub fn ending_lines(report: &Report, all: bool) -> Vec<String> {
    let (ending, actions) = (&report.ending, count(report.steps.len(), "action"));
    let mut lines = vec![String::new()];
    if ending.stop.is_some_and(Stop::is_planned) || !report.steps.is_empty() {
        lines.extend(verdict_lines(&ending.verdict, all));
        if !ending.stop.is_some_and(Stop::is_planned) {
            lines[1].insert_str(0, "Incomplete: ");
        }
        if let Some(remark) = improper_remark(&report.steps) {
            section(&mut lines, "Also seen:", vec![remark]);
        }
    }
    section(&mut lines, "After repair:", ending.repairs.iter().flat_map(recheck_lines).collect());
    if let Some(note) = report.steps.iter().find_map(|step| search_note(step.search)) {
        section(&mut lines, "Chosen by:", vec![note]);
    }
    let why = ending.stop.map_or("still running".into(), |stop| {
        format!("{stop} after {actions}: {}", stop.explanation())
    });
    section(&mut lines, "Stopped:", vec![why]);
    // A mock's evidence is worth a mention only where it may have held the run back.
    if !ending.evidence.is_empty() && (!report.mock || ending.stop == Some(Stop::Risk)) {
        let mut items: Vec<String> = ending.evidence.iter().map(Suspect::to_string).collect();
        items
            .extend((!report.mock).then(|| {
                format!("It holds closings back; {}", Suspect::way_out(&ending.evidence))
            }));
        section(&mut lines, "Evidence kept:", items);
    }
    if let Some(injected) = &ending.injected {
        section(&mut lines, "Injected:", vec![describe(injected)]);
    }
    for link in &ending.links {
        if let Some(errors) = link.counters.summary().filter(|_| link.counters.requests > 0) {
            section(&mut lines, "Link errors:", vec![format!("{}: {errors}", link.name)]);
        }
    }
    lines.extend(ending.violations.iter().map(|what| violation_line(what)));
    if ending.unconfirmed.is_empty() && ending.stop.is_some_and(|stop| stop != Stop::Interrupted) {
        lines.push(Conclusion::of(&ending.verdict).closing_words(&ending.contacts));
    }
    lines
}

/// A one-bit sensor lets the verdict rank `dead` first when the volts say more.
fn improper_remark(steps: &[Step]) -> Option<String> {
    let is_bit = |step: &Step, name: &String| {
        matches!(step.readings.get(name), Some(Some(Reported::Bit(_))))
    };
    let values = steps
        .iter()
        .flat_map(|step| step.values.iter().filter(move |(name, _)| is_bit(step, name)));
    let improper = values.filter(|(_, value)| value.level == Some(Level::Improper));
    let names: indexmap::IndexSet<&String> = improper.map(|(name, _)| name).collect();
    (!names.is_empty()).then(|| {
        let names = text::series(names, "and");
        format!("{names} read improper, not dead, which points to a degraded part")
    })
}

pub fn violation_line(what: &str) -> String {
    format!("UNSAFE: on the simulated rig, {what}")
}

/// What must not be missed.
pub fn alarms(trip: Option<&str>, unconfirmed: &[String]) -> Vec<String> {
    let danger = (!unconfirmed.is_empty())
        .then(|| StationError::Unconfirmed(unconfirmed.to_vec()).to_string());
    trip.map(str::to_owned).into_iter().chain(danger).collect()
}

/// A whole run that has ended.
pub fn report_lines(report: &Report, all: bool) -> Vec<String> {
    let alarms = alarms(report.ending.trip.as_deref(), &report.ending.unconfirmed);
    [step_lines(report), ending_lines(report, all), alarms].concat()
}
