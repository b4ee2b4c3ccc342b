//! The status line, the alarms under it, and the footer.

use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::app::{App, View};
use super::diagnosis::wrapped;
use crate::daemon::api::State;
use crate::report;

const MOST_ALARM_LINES: usize = 3;

/// "12:34:56" from a full time stamp.
pub fn clock(time: &str) -> &str {
    time.get(11..19).unwrap_or(time)
}

/// The whole line is coloured and in reverse, so that it cannot be missed with colour or without.
pub fn lines(app: &App, width: usize) -> Vec<Line<'static>> {
    let status = &app.snapshot.status;
    let (state, colour) = match (&app.stale, status.state) {
        (Some(_), _) => ("STALE", Color::Magenta),
        (_, State::Idle) => ("IDLE", Color::Green),
        (_, State::Running) => ("RUNNING", Color::Cyan),
        (_, State::Manual) => ("MANUAL", Color::Yellow),
        (_, State::Tripped) => ("TRIPPED", Color::Red),
    };
    let alarm =
        status.alarm.as_ref().filter(|_| app.stale.is_none() && status.state != State::Running);
    let colour = if alarm.is_some() { Color::Red } else { colour };
    let mut parts = vec![state.to_owned()];
    parts.extend(alarm.map(|_| "ALARM".to_owned()));
    parts.extend(app.rig.as_ref().map(|_| if status.mock { "MOCK" } else { "LIVE" }.to_owned()));
    if app.stale.is_none() {
        parts.push(status.holder.as_ref().map_or(
            "not held".into(),
            |holder| match &holder.until {
                Some(until) => format!("held by {} until {}Z", holder.user, clock(until)),
                None => format!("held by {} since {}Z", holder.user, clock(&holder.since)),
            },
        ));
        let mut links: Vec<_> = status.links.iter().collect();
        links.sort_by_key(|link| link.up);
        parts.extend(links.into_iter().map(|link| match (link.up, link.counters.error_count()) {
            (false, _) => format!("{} DOWN", link.name),
            (true, 0) => format!("{} ok", link.name),
            (true, errors) => {
                format!("{} up, {}", link.name, crate::text::count(errors as usize, "error"))
            }
        }));
    }
    let style = Style::new().fg(colour).bold();
    let mut lines = vec![Line::styled(format!(" {:<width$}", parts.join(" │ ")), style.reversed())];
    let alarms = match &app.stale {
        Some(cause) => vec![format!(
            "Nothing below is current, and contactors may be closed. Reconnecting: {cause}"
        )],
        None => {
            report::alarms(status.trip.as_deref(), &status.unconfirmed).into_iter().rev().collect()
        }
    };
    let violation = status.violations.last().map(|what| report::violation_line(what));
    let suspects = (!status.suspects.is_empty() && status.holder.is_none()).then(|| {
        let are_welds = status.evidence.iter().all(|suspect| suspect.mode == "stuck_closed");
        let (what, parts) =
            (if are_welds { "welded" } else { "faulty" }, status.suspects.join(" "));
        format!("May be {what}: {parts}. That holds closings back ")
            + "until a diagnosis or `rigdx repaired` clears it."
    });
    let prompt = status.prompt.iter().map(|prompt| format!("{prompt} Press n when done."));
    let question = status.question.iter().filter(|_| app.dialog.is_none()).map(|question| {
        let danger = question.warning.split_inclusive(". ").next().unwrap_or_default();
        format!("{danger}{} Press c to answer.", question.check.instruction)
    });
    lines.extend(
        alarms
            .into_iter()
            .chain(violation)
            .chain(
                alarm.map(|alarm| format!("{}. Press s to diagnose.", report::disagreement(alarm))),
            )
            .chain(suspects)
            .chain(prompt)
            .chain(question)
            .flat_map(|alarm| wrapped(&alarm, width, style).into_iter().take(MOST_ALARM_LINES)),
    );
    lines
}

pub fn tabs(app: &App, width: usize) -> Line<'static> {
    let tab = |(number, view): (usize, View)| match view == app.view {
        true => format!("[{number} {view:?}]").bold(),
        false => format!(" {number} {view:?} ").dim(),
    };
    let mut spans: Vec<Span> = (1..).zip(View::ALL).map(tab).collect();
    let status = &app.snapshot.status;
    if status.mock && app.stale.is_none() {
        let faults =
            status.injected.as_ref().map_or("a secret fault".into(), crate::diagnosis::describe);
        let room = width.saturating_sub(spans.iter().map(Span::width).sum());
        spans.push(super::diagnosis::cut(format!(" mock: {faults}"), room).magenta());
    }
    spans.into()
}

pub fn footer(app: &App) -> Line<'static> {
    let inject = app.snapshot.status.mock.then_some(("i", "inject"));
    let keys = [
        Some(("s", "start")),
        Some(("n", "step")),
        Some(("a", "abort")),
        Some(("t", "toggle")),
        Some(("r", "reset")),
        inject,
        Some(("?", "help")),
        Some(("q", "quit")),
    ];
    let mut spans = vec!["SPACE STOP".red().bold().reversed()];
    spans.extend(
        keys.into_iter().flatten().flat_map(|(key, what)| {
            [format!(" {key}").cyan().bold(), Span::raw(format!(":{what}"))]
        }),
    );
    spans.into()
}
