//! The diagnosis panel: what is being done and why, and what is believed so far.

use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::app::App;
use crate::daemon::RunView;
use crate::diagnosis::{SUSPECT, Verdict, describe};
use crate::monitor::Alarm;
use crate::report::{self, Conclusion, Part};
use crate::text::{self, count, percent};

pub fn bar(share: f64, width: usize) -> String {
    let filled = ((share * width as f64).round() as usize).min(width);
    "█".repeat(filled) + &"·".repeat(width - filled)
}

pub fn wrapped(text: &str, width: usize, style: Style) -> Vec<Line<'static>> {
    let mut lines = vec![String::new()];
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if line.width() + 1 + word.width() <= width => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.into_iter().map(|line| Line::styled(line, style)).collect()
}

/// A list that can be cut short, under its title.
struct Section {
    title: String,
    rows: Vec<Line<'static>>,
}

/// The panel's lines. With a `height`, the lists are cut to fit it.
pub fn lines(app: &App, width: usize, height: Option<usize>) -> Vec<Line<'static>> {
    let (status, plain) = (&app.snapshot.status, Style::new());
    let Some(run) = &app.snapshot.run else {
        let hint = match &status.injected {
            None if status.mock => "A fault is hidden somewhere in this rig, and a sensor may lie. Press s and watch rigdx find it.".into(),
            Some(faults) => format!("The simulated rig has {}. Press s to diagnose it.", describe(faults)),
            None => "No diagnosis yet. Press s to start one. That switches real contactors.".into(),
        };
        let keys = [
            "n takes one action at a time.",
            "c also asks for hand checks.",
            if status.mock { "i picks other faults." } else { "" },
            "? lists every key.",
        ];
        return [
            status.alarm.as_ref().map_or_else(
                || wrapped(&hint, width, plain.bold()),
                |alarm| explanations(alarm, width),
            ),
            vec![Line::default()],
            keys.into_iter().filter(|key| !key.is_empty()).map(Line::from).collect(),
            vec![Line::default()],
            app.trends.lines(status, width),
        ]
        .concat();
    };
    // An alarm from before the run has had its diagnosis.
    let alarm = status.alarm.iter().filter(|_| app.snapshot.has_new_alarm);
    let mut lines: Vec<_> = alarm.flat_map(|alarm| explanations(alarm, width)).collect();
    lines.extend(heading(run, width));
    let Some(verdict) = &run.verdict else { return lines };
    if !verdict.is_consistent() {
        lines.extend(
            report::verdict_lines(verdict, false)
                .iter()
                .skip(usize::from(run.ending.is_some()))
                .flat_map(|line| wrapped(line, width, plain)),
        );
        return lines;
    }
    let Conclusion { components, sensors, .. } = Conclusion::of(verdict);
    let sections = [
        candidates(verdict, if height.is_some() { width } else { usize::MAX }),
        chances("Parts", components, width),
        chances("Sensors", sensors, width),
        shrinking(run, width),
    ];
    // Row by row in turn, so that each list gets its share of a small panel.
    let mut shown =
        sections.each_ref().map(|section| if height.is_some() { 0 } else { section.rows.len() });
    let is_roomy = height.is_none_or(|height| height > 30);
    let titles = sections.len() * if is_roomy { 2 } else { 1 };
    let mut room = height.map_or(0, |height| height.saturating_sub(lines.len() + titles));
    for (place, row) in (0..64).flat_map(|row| (0..sections.len()).map(move |place| (place, row))) {
        let is_wanted = place != 3 || is_roomy;
        if room > 0 && row < sections[place].rows.len() && is_wanted {
            (shown[place], room) = (row + 1, room - 1);
        }
    }
    for (Section { title, rows }, shown) in sections.into_iter().zip(shown) {
        lines.extend(is_roomy.then(Line::default));
        lines.push(Line::from(title).bold());
        lines.extend(rows.into_iter().take(shown));
    }
    lines
}

fn explanations(alarm: &Alarm, width: usize) -> Vec<Line<'static>> {
    let likely = alarm.explanations.iter().take(3);
    let rows =
        likely.map(|own| format!("{:>6} {}", percent(own.probability), describe(&own.faults)));
    [Line::from("The alarm may mean").red().bold()]
        .into_iter()
        .chain(rows.map(|row| cut(row, width).into()))
        .collect()
}

fn heading(run: &RunView, width: usize) -> Vec<Line<'static>> {
    let (used, budget) = (run.steps.len(), run.goal.budget.max(1));
    let label = format!("Actions {used} of {budget} ");
    let gauge = bar(used as f64 / budget as f64, width.saturating_sub(label.width()).min(20));
    let mut lines = vec![Line::from(vec![Span::raw(label), gauge.cyan()])];
    let plain = Style::new();
    if let Some(next) = &run.next {
        let moved = report::movement(
            &run.contacts,
            run.steps.last().map(|step| &step.closed[..]),
            &next.closed,
            width / 4,
        );
        let lead = if next.awaits_approval { "Press n to" } else { "Now:" };
        lines.extend(wrapped(&format!("{lead} {moved}"), width, plain.fg(Color::Cyan).bold()));
        lines.extend(wrapped(&format!("Why: {}", report::reason(next)), width, plain));
    }
    if let Some(ending) = &run.ending {
        if let Some(best) = report::headline(ending) {
            lines.extend(wrapped(&best, width, plain.bold().reversed()));
        }
        let notes = Conclusion::of(&ending.verdict).sections(false).into_iter();
        for (title, items) in notes.filter(|(title, _)| {
            ending.verdict.is_consistent()
                && ["Changed:", "Contradiction:", "Taken as glitches:"].contains(title)
        }) {
            lines.extend(wrapped(&format!("{title} {}", items.join(", ")), width, plain));
        }
        for line in ending.verdict.check_next.iter().flat_map(report::check_lines) {
            lines.extend(wrapped(&line, width, plain.fg(Color::Cyan)));
        }
        for repair in &ending.repairs {
            lines.extend(wrapped(&report::recheck_lines(repair)[0], width, plain.bold()));
        }
        if let Some(injected) = &ending.injected {
            lines.extend(wrapped(
                &format!("Injected: {}", describe(injected)),
                width,
                plain.fg(Color::Magenta).bold(),
            ));
        }
        lines.extend(ending.stop.iter().flat_map(|stop| {
            wrapped(&format!("Stopped: {}", stop.explanation()), width, plain.dim())
        }));
    }
    lines
}

fn candidates(verdict: &Verdict, width: usize) -> Section {
    let row = |candidate: &crate::diagnosis::Candidate| {
        let is_alike = verdict.top_lookalikes.contains(&candidate.faults);
        let row = format!(
            "{:>6} {}{}",
            percent(candidate.probability),
            if is_alike { "≡ " } else { "" },
            report::circuit(&candidate.faults)
        );
        Line::from(cut(row, width))
    };
    let title = match verdict.top_lookalikes.is_empty() {
        true => format!("Likeliest of {}", count(verdict.candidate_count, "candidate")),
        false => format!("Likeliest of {} (≡ reads alike)", verdict.candidate_count),
    };
    Section { title, rows: verdict.candidates.iter().take(10).map(row).collect() }
}

/// Each part's chance of a fault, likeliest first.
fn chances(what: &str, mut parts: Vec<Part>, width: usize) -> Section {
    parts.sort_by_key(|part| std::cmp::Reverse((part.chance * 1e9) as u64));
    let name_width = parts.iter().map(|part| part.name.width()).max().unwrap_or(0).min(16);
    let bar_width = width.saturating_sub(name_width + " 99.9% stuck_closed".len() + 2).clamp(6, 30);
    let row = |part: Part| {
        let (name, chance) = (part.name, part.chance);
        let modes: Vec<&str> = part.main_modes().filter(|_| chance >= SUSPECT).collect();
        let room = width.saturating_sub(name_width + bar_width + 9);
        let modes = Some(modes.join("/")).filter(|all| modes.len() == 1 || all.len() <= room);
        let colour = if chance >= 0.5 { Color::Red } else { Color::Yellow };
        let words = format!("{:>7} {}", percent(chance), modes.unwrap_or("faulty".into()));
        Line::from(vec![
            Span::raw(format!("{name:<name_width$} ")),
            bar(chance, bar_width).fg(colour),
            Span::raw(words),
        ])
    };
    Section {
        title: format!("{what}: chance of a fault"),
        rows: parts.into_iter().map(row).collect(),
    }
}

/// How the candidates have shrunk. The title alone tells it where there is no room for more.
fn shrinking(run: &RunView, width: usize) -> Section {
    let counts: Vec<usize> =
        [run.states].into_iter().chain(run.steps.iter().map(|step| step.candidate_count)).collect();
    let trail = |from: usize| {
        format!("Left {}{}", if from > 0 { "…" } else { "" }, text::join(&counts[from..], "›"))
    };
    let title =
        (0..counts.len()).map(trail).find(|title| title.width() <= width).unwrap_or_default();
    let bar_width = width.saturating_sub(14).min(30);
    let row = |(step, &left): (usize, &usize)| {
        let share = (left as f64 + 1.0).ln() / (run.states as f64 + 1.0).ln();
        Line::from(vec![
            Span::raw(format!("{step:>2} ")),
            bar(share, bar_width).blue(),
            Span::raw(format!(" {}", text::grouped(left as u128))),
        ])
    };
    Section { title, rows: counts.iter().enumerate().map(row).collect() }
}

/// The text, ending in an ellipsis where it is too wide.
pub(super) fn cut(text: String, width: usize) -> String {
    match text.width() > width {
        true => text.chars().take(width.saturating_sub(1)).chain(['…']).collect(),
        false => text,
    }
}
