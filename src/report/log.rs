//! Events and records, as lines of a log or a list.

use super::alarm::alarm_line;
use super::conclusion::headline;
use super::ending::{alarms, report_lines, violation_line};
use super::steps::{Narrator, closing};
use crate::diagnosis::{Stop, describe};
use crate::record::{Checked, Event, Record, RunSummary, Value};
use crate::text::{self, count};

/// With more sensors than this, a log gives only their number.
const FEW_SENSORS: usize = 8;

/// One line for a log. Events that only carry data for a display have none.
pub fn event_line(event: &Event) -> Option<String> {
    let state = |closed: &[String]| {
        if closed.is_empty() { "all open".into() } else { format!("{} closed", closed.join(" ")) }
    };
    let values = |values: &indexmap::IndexMap<String, Value>| match values.len() {
        ..=FEW_SENSORS => {
            text::join(values.iter().map(|(name, value)| format!("{name} {}", value.show())), ", ")
        }
        many => count(many, "sensor"),
    };
    Some(match event {
        Event::Started { .. }
        | Event::Vetoed { .. }
        | Event::Overdue { .. }
        | Event::ByHand(_)
        | Event::Unanswered { .. }
        | Event::Refused { .. } => Narrator::default().line(event)?.trim().to_owned(),
        Event::Injected { faults, .. } if faults.is_empty() => "nothing is injected".into(),
        Event::Injected { faults, .. } => format!("injecting {}", describe(faults)),
        Event::Intent { closed } => format!("intent: {}", state(closed)),
        Event::Switched { closed } => format!("switched: {}", state(closed)),
        Event::Look(look) | Event::Reading(look) => {
            format!("read {} with {}", values(&look.values), state(&look.closed))
        }
        Event::Step(step) => {
            format!("read {} -> {}", values(&step.values), count(step.candidate_count, "candidate"))
        }
        Event::Checked(checked) => checked_line(checked).trim_start().to_owned(),
        Event::Asked(question) => format!("asked: {}", question.check.instruction),
        Event::Unsafe { what } => violation_line(what),
        Event::Repaired { parts } => format!("repaired: {}", parts.join(" ")),
        Event::Alarm { alarm, revised: false } => format!("ALARM: {}", alarm_line(alarm)),
        Event::Alarm { alarm, revised: true } => format!("alarm revised: {}", alarm_line(alarm)),
        Event::AlarmCleared => "the alarm has cleared".into(),
        Event::Tripped { trip } => format!("TRIPPED: {trip}"),
        Event::Opened { unconfirmed, contacts } => {
            alarms(None, unconfirmed).pop().unwrap_or(match &contacts.closed_at_rest[..] {
                [] if contacts.changeovers.is_empty() => "opened everything".into(),
                closed => format!("at rest: {}", state(closed)),
            })
        }
        Event::Finished { report } => {
            let best = headline(&report.ending).map_or(String::new(), |best| format!(": {best}"));
            format!("finished, {}{best}", report.ending.stop?)
        }
        Event::Proposed(_) | Event::Belief { .. } => return None,
    })
}

pub fn checked_line(checked: &Checked) -> String {
    let shown = checked.measured.iter().map(|(sensor, measured)| format!("{sensor} {measured}"));
    let shown = text::join(shown.chain(checked.timing().map(|time| format!("after {time}"))), ", ");
    let outcome = match (&checked.problems[..], shown) {
        ([], shown) if shown.is_empty() => String::new(),
        ([], shown) => format!(" -> {shown}"),
        (problems, _) => format!(" -> FAILED: {}", problems.join("; ")),
    };
    format!("{:>2}. {}{outcome}", checked.step, checked.what)
}

pub fn summary_line(run: &RunSummary) -> String {
    let started = run.started.get(..19).unwrap_or_default().replace('T', " ");
    let stop = run.stop.map_or("running".into(), |stop| stop.to_string());
    let stop = if run.kind.is_note() { "" } else { &stop };
    let (kind, mode) = (run.kind.to_string(), if run.mock { "MOCK" } else { "LIVE" });
    let finding = run.finding.as_deref().unwrap_or_default();
    format!("{:>5}  {started}Z  {mode} {kind:<9}  {}  {stop:<12} {finding}", run.id, run.rig)
        .trim_end()
        .to_owned()
}

/// A recorded run: as a diagnosis, or event by event.
pub fn record_lines(record: &Record, events: bool) -> Vec<String> {
    let Record { report, kind, started, user, version, .. } = record;
    let (id, mode) = (report.id.unwrap_or_default(), if report.mock { "MOCK" } else { "LIVE" });
    let mut lines = vec![format!(
        "Run {id} ({kind}, {mode}), started {started} by {user} with rigdx {version}"
    )];
    if events || !kind.is_diagnosis() {
        lines.extend(
            record
                .events
                .iter()
                .filter_map(|timed| Some(format!("{}  {}", timed.time, event_line(&timed.event)?))),
        );
    } else {
        lines.extend(report_lines(report, false));
    }
    let last_intent = record.events.iter().rev().find_map(|timed| match &timed.event {
        Event::Intent { closed } => Some(closed),
        _ => None,
    });
    if let (Some(Stop::Interrupted), Some(closed)) = (report.ending.stop, last_intent) {
        lines.push(format!("Its last intent on record: {}.", closing(closed)));
    }
    lines
}
