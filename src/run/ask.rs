//! Has the operator make checks by hand, once switching has told what it can.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::answer::{Answer, answers};
use super::{Interruption, Session, think};
use crate::config::Config;
use crate::diagnosis::{Check, Diagnosis, Stop};
use crate::gate::Evidence;
use crate::record::{Event, Question, Silence};
use crate::report;
use crate::rig::Fact;
use crate::text;

/// What someone has typed for the question with that number.
pub struct Reply {
    pub number: usize,
    pub text: String,
    /// Hears why it was not taken, if it was not.
    pub taken: oneshot::Sender<Result<(), String>>,
}

/// The way to a run's operator.
pub struct Operator {
    replies: mpsc::Receiver<Reply>,
    asked: usize,
    /// Checks that are not to be asked for, or not again.
    pub(super) declined: Vec<Check>,
}

/// The other end of it.
#[derive(Clone)]
pub struct Replies(mpsc::Sender<Reply>);

impl Replies {
    /// `None` if the run has stopped asking.
    pub async fn send(&self, number: usize, text: String) -> Option<Result<(), String>> {
        let (taken, is_taken) = oneshot::channel();
        self.0.send(Reply { number, text, taken }).await.ok()?;
        is_taken.await.ok()
    }
}

pub(super) enum Heard {
    /// With the words that were typed.
    Found(Fact, String),
    Nothing(Silence),
}

fn warning(session: &Session, check: Check) -> String {
    let patience = session.bench.config().timing.manual_timeout.as_secs_f64();
    let danger = match check {
        Check::Measure { .. } => {
            format!(
                "THE RIG IS LIVE. Touch only the test point. Without an answer in {patience} s, the run ends at rest."
            )
        }
        _ => "THE RIG MAY BE LIVE, although it is at rest. Make the part safe first.".into(),
    };
    format!("{danger} Be clear of it before you answer, since it then switches again.")
}

impl Operator {
    pub fn new() -> (Self, Replies) {
        let (sender, replies) = mpsc::channel(1);
        (Self { replies, asked: 0, declined: Vec::new() }, Replies(sender))
    }

    /// Asks, with the rig as the check needs it. Only a measurement has to be made in time.
    pub(super) async fn ask(
        &mut self,
        session: &mut Session<'_>,
        diagnosis: Arc<Diagnosis>,
        check: Check,
        stop: Stop,
    ) -> Result<Heard, Interruption> {
        let (bench, config) = (session.bench, session.bench.config());
        let (at, is_timed) = (bench.station.action(), matches!(check, Check::Measure { .. }));
        let described = think(move || report::describe_check(&diagnosis, check, Some(stop))).await;
        let (answers, takes_volts) = answers(config, check);
        self.asked += 1;
        let deadline = Instant::now() + config.timing.manual_timeout;
        session.emit(&Event::Asked(Box::new(Question {
            number: self.asked,
            check: described,
            warning: warning(session, check),
            answers,
            takes_volts,
            seconds: is_timed.then_some(config.timing.manual_timeout.as_secs_f64()),
        })));
        let heard = tokio::select! {
            biased;
            () = sleep_until(deadline), if is_timed => Heard::Nothing(Silence::TimeOut),
            heard = async {
                session.journal.commit().await?;
                tokio::select! {
                    biased;
                    heard = self.listen(config, check) => Ok(heard),
                    failed = session.stand_by() => failed,
                }
            } => heard?,
        };
        // Someone has opened the rig meanwhile, so the answer is of another action.
        if bench.station.action() != at {
            return Err(Interruption::Aborted);
        }
        bench.keeper.change(Evidence::outdate).await;
        Ok(heard)
    }

    async fn listen(&mut self, config: &Config, check: Check) -> Heard {
        while let Some(Reply { number, text, taken }) = self.replies.recv().await {
            let answer = match number == self.asked {
                true => Answer::parse(config, check, &text),
                false => Err(format!("that is for check {number}, and this is {}", self.asked)),
            };
            let _ = taken.send(answer.as_ref().map(drop).map_err(String::clone));
            match answer {
                Ok(Answer::Found(fact)) => return Heard::Found(fact, text::one_line(text.trim())),
                Ok(Answer::Skip) => return Heard::Nothing(Silence::Skipped),
                Ok(Answer::Done) => break,
                Err(_) => {}
            }
        }
        Heard::Nothing(Silence::Done)
    }
}
