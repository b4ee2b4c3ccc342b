//! Repairs and wear, in words.

use unicode_width::UnicodeWidthStr;

use crate::record::{Change, FoundIn, Mended, Recheck, Wear};
use crate::text::{self, count, grouped};

const MOST_CHANGES_SHOWN: usize = 3;

/// "run 3 of 2030-01-02 found: RL is dead".
pub fn found_line(FoundIn { run, started, finding }: &FoundIn) -> String {
    let day = started.get(..10).unwrap_or(started);
    format!("run {} of {day} found: {finding}", run.unwrap_or_default())
}

pub fn recheck_lines(Recheck { part, outcome, found_in, changes, alike }: &Recheck) -> Vec<String> {
    let outcome = match outcome {
        Mended::Gone if found_in.is_none() => {
            format!("{part}: it reads as sound, but no recent diagnosis had suspected it")
        }
        Mended::Remains if !alike.is_empty() => {
            format!("{part}: the fault is STILL THERE; try {}", text::series(alike, "or"))
        }
        Mended::Gone => format!("{part}: the fault is gone"),
        Mended::Remains => format!("{part}: the fault is STILL THERE"),
        Mended::Untested => format!("{part}: this run could not test it"),
    };
    let change = |Change { closed, sensor, then, now }: &Change| {
        let closed = if closed.is_empty() { "nothing".into() } else { closed.join(" ") };
        format!("with {closed} closed, {sensor} was {then} and is {now}")
    };
    let more = changes.len().saturating_sub(MOST_CHANGES_SHOWN);
    let rest = match changes.len() {
        0 => found_in.as_ref().map(|_| "no action of both runs reads otherwise".into()),
        _ => (more > 0).then(|| format!("and {}", count(more, "more change"))),
    };
    let shown = changes.iter().take(MOST_CHANGES_SHOWN).map(change);
    let details = found_in.iter().map(found_line).chain(shown).chain(rest);
    [outcome].into_iter().chain(details.map(|line| format!("  {line}"))).collect()
}

pub fn wear_lines(Wear { rig, links, mock, runs, closings, findings }: &Wear) -> Vec<String> {
    let place = if *mock { "MOCK".into() } else { format!("LIVE, {links}") };
    let mut lines = vec![format!("{rig} ({place}): {}", count(*runs, "run"))];
    let parts: indexmap::IndexSet<&String> = closings.keys().chain(findings.keys()).collect();
    let width = parts.iter().map(|part| part.width()).fold(4, usize::max);
    let mut row = |part: &str, [closings, named, suspected, repaired, last]: [&str; 5]| {
        let pad = " ".repeat(width - part.width());
        let row = format!(
            "  {part}{pad} {closings:>10} {named:>6} {suspected:>10} {repaired:>9}  {last}"
        );
        lines.push(row.trim_end().into());
    };
    row("part", ["closings", "named", "suspected", "repaired", "last finding"]);
    for part in parts {
        let closings = closings.get(part).map_or(String::new(), |n| grouped((*n).into()));
        let own = findings.get(part);
        let [named, suspected, repaired] = own
            .map_or([0; 3], |own| [own.named, own.suspected, own.repaired])
            .map(|n| if n == 0 { String::new() } else { grouped(n as u128) });
        let last = own.and_then(|own| Some((own.last_run?, own.last_time.as_ref()?.get(..10)?)));
        let last = text::join(last.map(|(run, day)| format!("{day}, run {run}")), "");
        row(part, [&closings, &named, &suspected, &repaired, &last]);
    }
    lines
}
