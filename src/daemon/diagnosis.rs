//! A diagnosis on behalf of a client.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::api::{Answer, Message, Reason, Rejection, Start, Status};
use super::control::Lease;
use super::hold::{Peer, Waiting};
use super::hub::Follower;
use super::{Daemon, lock, retry_in_background};
use crate::diagnosis::Verdict;
use crate::record::{Event, Journal};
use crate::rig::{Case, Fact};
use crate::run::{Diagnosed, Operator, Run, Session};

pub async fn diagnose(
    daemon: Arc<Daemon>,
    lease: Lease,
    journal: Journal,
    request: Start,
    (case, known): (Option<Case>, Vec<Fact>),
    follower: Follower,
) {
    let standing = daemon.bench.simulator.as_ref().zip(case).map(|(simulator, case)| {
        let standing = simulator.hidden();
        simulator.inject(case);
        (simulator, standing)
    });
    if standing.is_some() {
        daemon.start_afresh().await;
    }
    let (approve, approvals) = mpsc::channel(1);
    let (operator, replies) = Operator::new();
    let observer = |event: &Event| {
        let wait_for = |waiting| lease.update(|hold| hold.waiting = waiting);
        match event {
            Event::Proposed(proposal) if proposal.awaits_approval => {
                wait_for(Some(Waiting::Action(approve.clone())))
            }
            Event::Asked(question) => {
                wait_for(Some(Waiting::Check(question.clone(), replies.clone())))
            }
            Event::ByHand(_) | Event::Unanswered { .. } | Event::Opened { .. } => wait_for(None),
            _ => {}
        }
        follower.send(daemon.publish_event(event));
    };
    let run = Run {
        approvals: request.step.then_some(approvals),
        operator: request.ask.then_some(operator),
        known,
        injected: daemon.bench.injected(),
        shows_belief: true,
        most_candidates: Verdict::most_listed(request.all),
        ..Run::new(&lease.cancel)
    };
    let Diagnosed { report, journal, .. } =
        run.diagnose(Session::new(&daemon.bench, journal, &observer)).await;
    match standing {
        Some((simulator, standing)) => simulator.inject(standing),
        None => lock(&daemon.control).is_secret = false,
    }
    let mut brief = report.clone();
    brief.ending.verdict.candidates.truncate(Verdict::TOP);
    daemon.hub.publish(Message::Run(Event::Finished { report: brief.into() }));
    // The rig is free by the time that its client hears of the end.
    lease.release(Some(&follower));
    follower.finish(Message::Run(Event::Finished { report: report.into() }));
    retry_in_background(journal);
}

/// Passes an answer on to the run that its sender's user holds.
pub async fn answer(daemon: &Daemon, peer: &Peer, answer: Answer) -> Result<Status, Rejection> {
    let not_waiting = || Reason::NotWaiting.because("no check by hand is waiting for an answer");
    let (number, replies) = match &lock(&daemon.control).hold {
        Some(hold) => match &hold.waiting {
            Some(Waiting::Check(..)) if hold.uid != peer.uid => return Err(hold.rejection()),
            Some(Waiting::Check(question, replies)) => (question.number, replies.clone()),
            _ => return Err(not_waiting()),
        },
        None => return Err(not_waiting()),
    };
    daemon.require_newer_than_any_halt(peer)?;
    if answer.number.is_some_and(|meant| meant != number) {
        return Err(Reason::NotWaiting.because(format!("the run is waiting for check {number}")));
    }
    let taken = replies.send(number, answer.answer).await.ok_or_else(not_waiting)?;
    taken.map_err(|cause| Reason::BadRequest.because(cause))?;
    // The run is about to do the same, but the answer must not show the question as open.
    if let Some(hold) = &mut lock(&daemon.control).hold {
        hold.waiting.take_if(|now| matches!(now, Waiting::Check(open, _) if open.number == number));
    }
    Ok(daemon.status())
}
