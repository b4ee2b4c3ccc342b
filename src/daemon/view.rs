//! All that a display needs. The daemon and its clients build it from the same messages.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::api::{Message, Status, Timed};
use crate::campaign::{CampaignEnding, Outcome, Progress, TrialResult};
use crate::diagnosis::{Goal, Verdict};
use crate::record::{Contacts, Ending, Event, Proposal, Step};
use crate::report;

const MOST_LOG_LINES: usize = 200;
const MOST_RECENT_TRIALS: usize = 40;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub status: Status,
    /// The current run, or the latest.
    pub run: Option<RunView>,
    pub campaign: Option<CampaignView>,
    /// Whether an alarm has been raised since that run began.
    #[serde(default)]
    pub has_new_alarm: bool,
    /// Time and text, oldest first.
    pub log: VecDeque<(String, String)>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RunView {
    pub id: Option<i64>,
    pub goal: Goal,
    pub states: usize,
    #[serde(flatten)]
    pub contacts: Contacts,
    pub steps: Vec<Step>,
    /// The action that is under way, or awaits approval.
    pub next: Option<Proposal>,
    pub verdict: Option<Verdict>,
    pub ending: Option<Ending>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CampaignView {
    pub progress: Progress,
    /// Oldest first.
    pub recent: VecDeque<TrialResult>,
    pub closing: Option<CampaignEnding>,
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    if queue.len() >= most {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Snapshot {
    pub fn apply(&mut self, Timed { message, time }: Timed) {
        let line = match message {
            Message::Snapshot { snapshot } => return *self = *snapshot,
            Message::Status { status } => return self.status = *status,
            Message::Notice { text } | Message::Prompt { text } => Some(text),
            Message::Progress { progress } => self.progress(*progress),
            Message::CampaignEnded { closing } => {
                let line =
                    closing.end.problem().unwrap_or(format!("campaign {} finished", closing.id));
                self.campaign.get_or_insert_default().closing = Some(closing);
                Some(line)
            }
            Message::Run(event) => {
                // An intent is followed within moments by what came of it.
                let line =
                    report::event_line(&event).filter(|_| !matches!(event, Event::Intent { .. }));
                self.run_event(event);
                line
            }
        };
        if let Some(line) = line {
            push_bounded(&mut self.log, (time, line), MOST_LOG_LINES);
        }
    }

    fn progress(&mut self, mut progress: Progress) -> Option<String> {
        let Some(last) = progress.last.take() else {
            let line = format!("campaign {} started", progress.id);
            self.campaign = Some(CampaignView { progress, ..CampaignView::default() });
            return Some(line);
        };
        let line = (last.outcome != Outcome::Passed)
            .then(|| format!("{} {}: {}", last.name, last.outcome, last.reasons.join("; ")));
        let campaign = self.campaign.get_or_insert_default();
        campaign.progress = progress;
        push_bounded(&mut campaign.recent, last, MOST_RECENT_TRIALS);
        line
    }

    fn run_event(&mut self, event: Event) {
        if let Event::Started { .. } | Event::Alarm { revised: false, .. } = event {
            self.has_new_alarm = matches!(event, Event::Alarm { .. });
        }
        match (event, &mut self.run) {
            (Event::Started { id, goal, candidate_count, contacts, .. }, run) => {
                *run = Some(RunView {
                    id,
                    goal,
                    states: candidate_count,
                    contacts,
                    ..RunView::default()
                });
            }
            (Event::Proposed(proposal), Some(run)) => run.next = Some(proposal),
            (Event::Intent { closed }, Some(RunView { next: Some(next), .. }))
                if next.closed == closed =>
            {
                next.awaits_approval = false
            }
            (Event::Step(step), Some(run)) => {
                run.steps.push(step);
                run.next = None;
            }
            (Event::Belief { verdict }, Some(run)) => run.verdict = Some(*verdict),
            (Event::Finished { mut report }, Some(run)) => {
                report.ending.verdict.candidates.truncate(Verdict::TOP);
                (run.next, run.verdict, run.ending) =
                    (None, Some(report.ending.verdict.clone()), Some(report.ending));
            }
            _ => {}
        }
    }
}
