//! The monitor's alarms, in words.

use crate::diagnosis::describe;
use crate::monitor::Alarm;
use crate::text::{self, percent};

const LIKELY: f64 = 0.01;
const MOST_NAMED: usize = 6;

/// "VAL and VDL disagree: GL dead (70.2%) or K1 stuck_open (28.1%)".
pub fn alarm_line(alarm: &Alarm) -> String {
    let likely = alarm.explanations.iter().enumerate();
    let likely = likely.take(2).filter(|(place, own)| *place == 0 || own.probability >= LIKELY);
    let causes =
        likely.map(|(_, own)| format!("{} ({})", describe(&own.faults), percent(own.probability)));
    let breach = alarm.breach.iter().map(|rule| format!(". `{rule}` may be BROKEN right now"));
    format!("{}: {}{}", disagreement(alarm), text::series(causes, "or"), breach.collect::<String>())
}

pub fn disagreement(Alarm { sensors, intermittent, .. }: &Alarm) -> String {
    let more = sensors.len().checked_sub(MOST_NAMED).filter(|more| *more > 0);
    let names =
        sensors.iter().take(MOST_NAMED).cloned().chain(more.map(|more| format!("{more} more")));
    let verb = if sensors.len() == 1 { "disagrees" } else { "disagree" };
    format!(
        "{} {verb}{}",
        text::series(names, "and"),
        if *intermittent { ", intermittently" } else { "" }
    )
}
