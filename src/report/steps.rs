//! A run's steps, one line each.

use indexmap::IndexMap;
use unicode_width::UnicodeWidthStr;

use super::check::question_lines;
use crate::diagnosis::{Search, Subject};
use crate::record::{ByHand, Contacts, Event, Proposal, Report, Silence, Value};
use crate::rig::{Level, Statement};
use crate::text::{self, count};

const WIDTH: usize = 80;
/// The columns for a step's number and what it moved.
const MOVED: usize = 36;

/// An action by itself: "close K2 K3".
pub fn closing(closed: &[String]) -> String {
    movement(&Contacts::default(), None, closed, usize::MAX)
}

/// "open K1, throw X, close K2 K3", from an action or from rest. Past the `most` names it counts.
pub fn movement(
    contacts: &Contacts,
    from: Option<&[String]>,
    to: &[String],
    most: usize,
) -> String {
    let from = from.unwrap_or(&contacts.closed_at_rest);
    let part = |verb, of: &[String], without: &[String], are_changeovers: bool| {
        let moves = |name: &&String| {
            !without.contains(name) && contacts.changeovers.contains(name) == are_changeovers
        };
        let names: Vec<_> = of.iter().filter(moves).collect();
        match names.len() {
            0 => None,
            many if most == 0 => Some(format!("{verb} {}", count(many, "contactor"))),
            many if many > most => {
                Some(format!("{verb} {} +{}", text::join(&names[..most], " "), many - most))
            }
            _ => Some(format!("{verb} {}", text::join(names, " "))),
        }
    };
    let parts = [
        part("open", from, to, false),
        part("return", from, to, true),
        part("throw", to, from, true),
        part("close", to, from, false),
    ];
    match text::join(parts.into_iter().flatten(), ", ") {
        moved if !moved.is_empty() => moved,
        _ if to.is_empty() => "all open".into(),
        _ => "no change".into(),
    }
}

fn attempt(closed: &[String], opens: &[String]) -> String {
    match (opens.join(" "), closed.join(" ")) {
        (opens, closed) if opens.is_empty() => format!("closing {closed}"),
        (opens, closed) if closed.is_empty() => format!("opening {opens}"),
        (opens, closed) => format!("opening {opens}, to have {closed} closed,"),
    }
}

pub fn search_note(search: Search) -> Option<String> {
    match search {
        Search::Exact => None,
        Search::Bounded => Some("bounded search".into()),
        Search::Lookahead { depth } => {
            Some(format!("looking only {} ahead", count(depth, "action")))
        }
    }
}

/// Why an action was chosen.
pub fn reason(proposal: &Proposal) -> String {
    let purpose = proposal.reason.clone().unwrap_or("it tells most".into());
    let risk = (proposal.risk > 0.0).then(|| format!("risk {}", text::significant(proposal.risk)));
    text::join([Some(purpose), risk, search_note(proposal.search)].into_iter().flatten(), ", ")
}

type Values = IndexMap<String, Value>;

/// What moved and what was surprising, in a line that fits the narrowest terminal.
fn line(start: String, values: &Values, surprising: Option<&[String]>, end: &str) -> String {
    // A record from before surprises were noted shows every sensor.
    let shown =
        values.iter().filter(|(name, _)| surprising.is_none_or(|names| names.contains(name)));
    let show = |(name, value): (&String, &Value)| {
        let mark = if value.level == Some(Level::Improper) { " (improper)" } else { "" };
        format!("{name} {}{mark}", value.show())
    };
    let shown: Vec<String> = shown.map(show).collect();
    let with = |most: usize| {
        let rest = match shown.len() - most {
            0 => None,
            all if most == 0 => Some(count(all, "surprise")),
            rest => Some(format!("{rest} more")),
        };
        let middle = text::join(shown[..most].iter().cloned().chain(rest), ", ");
        format!("{start:<MOVED$} {}{end}", if middle.is_empty() { "as expected" } else { &middle })
    };
    (1..=shown.len()).rev().map(with).find(|line| line.width() <= WIDTH).unwrap_or_else(|| with(0))
}

/// The look, then the steps.
pub fn step_lines(report: &Report) -> Vec<String> {
    let mut narrator = Narrator { contacts: report.ending.contacts.clone(), ..Narrator::default() };
    in_order(report).iter().filter_map(|event| narrator.line(event)).collect()
}

/// What was known, the look, and the steps with the checks by hand between them.
pub(super) fn in_order(report: &Report) -> Vec<Event> {
    let place = |found: &ByHand| if found.answer.is_some() { 2 * found.after_step + 2 } else { 0 };
    let by_hand = report.by_hand.iter().map(|found| (place(found), Event::ByHand(found.clone())));
    let look = report.look.iter().map(|look| (1, Event::Look(look.clone())));
    let steps = (1..).zip(&report.steps).map(|(n, step)| (2 * n + 1, Event::Step(step.clone())));
    let mut events: Vec<(usize, Event)> = by_hand.chain(look).chain(steps).collect();
    events.sort_by_key(|(place, _)| *place);
    events.into_iter().map(|(_, event)| event).collect()
}

/// Turns a run's events into lines, as they come.
#[derive(Default)]
pub struct Narrator {
    contacts: Contacts,
    /// Absent at rest.
    closed: Option<Vec<String>>,
    count: usize,
    /// For an approval, during which the rig may go to rest.
    is_waiting: bool,
}

impl Narrator {
    pub fn line(&mut self, event: &Event) -> Option<String> {
        match event {
            Event::Started { id, rig, mock, goal, candidate_count, contacts } => {
                *self = Self { contacts: contacts.clone(), ..Self::default() };
                Some(format!(
                    "Diagnosing {rig} ({}{}): {}, {} policy, at most {}",
                    if *mock { "MOCK" } else { "LIVE" },
                    id.map_or(String::new(), |id| format!(", run {id}")),
                    count(*candidate_count, "state"),
                    goal.policy,
                    count(goal.budget, "action"),
                ))
            }
            Event::Proposed(proposal) if proposal.awaits_approval => {
                self.is_waiting = true;
                let moved =
                    movement(&self.contacts, self.closed.as_deref(), &proposal.closed, usize::MAX);
                Some(format!("Next: {moved} ({})", reason(proposal)))
            }
            Event::Vetoed { closed, opens, interlock } => {
                Some(format!("    {} was vetoed by `{interlock}`", attempt(closed, opens)))
            }
            Event::Refused { closed, opens, reason } => {
                Some(format!("    {} was {reason}", attempt(closed, opens)))
            }
            Event::Overdue { contactor } => {
                self.closed = None;
                Some(format!("    {contactor} reached its `max_closed`, so the rig went to rest"))
            }
            Event::Switched { closed }
                if *closed == self.contacts.closed_at_rest && self.is_waiting =>
            {
                self.closed = None;
                None
            }
            Event::Intent { .. } => {
                self.is_waiting = false;
                None
            }
            Event::Asked(question) => {
                self.closed = match &question.check.subject {
                    Subject::Measure { closed, .. } => Some(closed.clone()),
                    Subject::Inspect { .. } => None,
                };
                Some(format!("\n{}", question_lines(question).join("\n")))
            }
            Event::ByHand(ByHand { statement, answer: None, .. }) => {
                Some(format!("    known: {statement}"))
            }
            Event::ByHand(ByHand { statement, answer: Some(answer), .. }) => {
                self.closed = match statement {
                    Statement::Measured { closed, .. } => Some(closed.clone()),
                    Statement::Known { .. } => None,
                };
                let is_number = answer.contains(|c: char| c.is_ascii_digit());
                let typed = if is_number { format!(" ({answer})") } else { String::new() };
                Some(format!("    by hand: {statement}{typed}"))
            }
            Event::Unanswered { why } => Some(String::from(match why {
                Silence::Skipped => "    the check was skipped",
                Silence::Done => "    the check was not made",
                Silence::TimeOut => "    nobody answered in time, so the rig goes to rest",
            })),
            Event::Look(look) => {
                Some(line("    at rest".into(), &look.values, look.surprising.as_deref(), ""))
            }
            Event::Step(step) => {
                self.count += 1;
                let moved = |most| {
                    format!(
                        "{:>2}. {}",
                        self.count,
                        movement(&self.contacts, self.closed.as_deref(), &step.closed, most)
                    )
                };
                let moved = (0..MOVED / 2)
                    .rev()
                    .map(moved)
                    .find(|moved| moved.width() <= MOVED)
                    .unwrap_or_else(|| moved(0));
                let end = format!(" -> {} left", text::grouped(step.candidate_count as u128));
                self.closed = Some(step.closed.clone());
                Some(line(moved, &step.values, step.surprising.as_deref(), &end))
            }
            _ => None,
        }
    }
}
