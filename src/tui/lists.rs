//! The views that are lists of lines: the log, past runs, and the campaign.

use std::ops::Range;
use std::time::Duration;

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::app::App;
use super::diagnosis::{bar, wrapped};
use super::status::clock;
use crate::campaign::{Grade, Outcome};
use crate::record::RunSummary;
use crate::report;
use crate::text::span;

pub fn log(app: &App, width: usize) -> Vec<Line<'static>> {
    let entry = |(time, text): &(String, String)| {
        let style =
            if ["TRIPPED", "DANGER", "UNSAFE", "ALARM"].iter().any(|word| text.starts_with(word)) {
                Style::new().red().bold()
            } else {
                Style::new()
            };
        let stamps =
            [format!("{}Z ", clock(time))].into_iter().chain(std::iter::repeat(" ".repeat(10)));
        let lines = wrapped(text, width.saturating_sub(10), style).into_iter().zip(stamps);
        lines.map(move |(line, stamp)| {
            Line::from(vec![stamp.dim(), Span::styled(line.to_string(), style)])
        })
    };
    app.snapshot.log.iter().flat_map(entry).collect()
}

/// The entries of a list, with the one under the cursor marked.
pub fn with_cursor(entries: impl Iterator<Item = String>, cursor: usize) -> Vec<Line<'static>> {
    let line = |(place, entry)| {
        if place == cursor {
            Line::from(format!("> {entry}")).reversed()
        } else {
            format!("  {entry}").into()
        }
    };
    entries.enumerate().map(line).collect()
}

/// With the lines of the chosen run. A finding that does not fit beside its run stands under it.
pub fn runs(app: &App, width: usize) -> (Vec<Line<'static>>, Range<usize>) {
    let (mut lines, mut chosen) = (Vec::new(), 0..0);
    for (place, run) in app.runs.iter().enumerate() {
        let (whole, start) = (report::summary_line(run), lines.len());
        let finding = run.finding.as_deref().filter(|_| whole.width() + 2 > width);
        let head = match finding {
            Some(_) => report::summary_line(&RunSummary { finding: None, ..run.clone() }),
            None => whole,
        };
        lines.extend(with_cursor([head].into_iter(), usize::from(place != app.chosen_run)));
        let under = finding.map(|finding| wrapped(finding, width.saturating_sub(9), Style::new()));
        lines.extend(under.into_iter().flatten().map(|line| format!("{:9}{line}", "").into()));
        if place == app.chosen_run {
            chosen = start..lines.len();
        }
    }
    lines.extend(app.runs.is_empty().then(|| "No runs yet.".into()));
    (lines, chosen)
}

pub fn campaign(app: &App, width: usize) -> Vec<Line<'static>> {
    let Some(campaign) = &app.snapshot.campaign else {
        return wrapped(
            "No campaign yet. `rigdx campaign SCRIPT` runs one through this daemon.",
            width,
            Style::new(),
        );
    };
    let progress = &campaign.progress;
    let gauge = bar(
        progress.done() as f64 / progress.trials.max(1) as f64,
        width.saturating_sub(40).min(50),
    );
    let state = match (&campaign.closing, progress.seconds_left) {
        (Some(closing), _) if !closing.unmet.is_empty() && closing.end.problem().is_none() => {
            format!("UNMET: {}", closing.unmet.join(", "))
        }
        (Some(closing), _) => closing.end.problem().unwrap_or("finished".into()),
        (None, Some(seconds)) => {
            format!("about {} left", span(Duration::try_from_secs_f64(seconds).unwrap_or_default()))
        }
        (None, None) => "starting".into(),
    };
    let mut lines = vec![Line::from(vec![
        format!("Campaign {} ", progress.id).bold(),
        gauge.cyan(),
        format!(" {} of {}", progress.done(), progress.trials).into(),
    ])];
    lines.extend(wrapped(
        &format!(
            "{} passed, {} failed, {} skipped; {state}",
            progress.passed, progress.failed, progress.skipped
        ),
        width,
        Style::new(),
    ));
    let grades = progress.grades.line();
    lines.extend(grades.iter().flat_map(|grades| wrapped(grades, width, Style::new())));
    lines.push(Line::default());
    for trial in campaign.recent.iter().rev() {
        let (word, detail) = match trial.outcome {
            Outcome::Passed if !trial.checks.is_empty() => {
                ("pass".green(), trial.finding.clone().unwrap_or_default())
            }
            Outcome::Passed => {
                let grade = trial.grade.map_or(String::new(), |own| format!("{}, ", own.words()));
                let is_found = trial.grade.is_none_or(Grade::is_found);
                let word = if is_found { "pass".green() } else { "pass".yellow() };
                (word, format!("{grade}{} actions, {} left", trial.actions, trial.candidates))
            }
            Outcome::Failed => ("FAIL".red().bold(), trial.reasons.join("; ")),
            Outcome::Skipped => ("skip".yellow(), trial.reasons.join("; ")),
        };
        lines.push(Line::from(vec![
            format!("{:>5} ", trial.number).into(),
            word,
            format!(" {}: ", trial.name).into(),
            detail.dim(),
        ]));
    }
    lines
}
