//! One spell of manual switching. Closings wait their turn, and an opening overtakes them all.

use std::collections::VecDeque;
use std::time::SystemTime;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use super::advice::explain;
use super::api::Rejection;
use super::control::Lease;
use super::hold::Order;
use crate::gate::{Cause, Evidence, Occasion, Refusal};
use crate::rig::{Action, SensorSet};
use crate::run::{Interruption, Session};
use crate::text;

type Answer = Result<(), Rejection>;

pub struct Spell {
    orders: mpsc::UnboundedReceiver<Order>,
    /// The first is under way.
    closings: VecDeque<Order>,
    /// What clients have been told is closed.
    closed: Action,
    rest: Action,
    deadline: Instant,
    /// The answer to the order that ended the spell, which is due once the rig is free.
    pub last: Option<(oneshot::Sender<Answer>, Answer)>,
}

enum Turn {
    Opening(Order),
    Closed(Answer),
    /// The client of the first closing has gone.
    Abandoned,
    TimedOut,
    Overdue,
}

impl Spell {
    pub fn new(orders: mpsc::UnboundedReceiver<Order>, rest: Action) -> Self {
        Self {
            orders,
            closings: VecDeque::new(),
            closed: rest,
            rest,
            deadline: Instant::now(),
            last: None,
        }
    }

    /// Takes orders while `work` goes on. Nothing is closed yet, so an opening is answered at once.
    pub async fn queue_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                Some(order) = self.orders.recv() => match order.is_release {
                    true => {
                        self.closings.clear();
                        let _ = order.answer.send(Ok(()));
                    }
                    false => self.closings.push_back(order),
                },
                result = &mut work => return result,
            }
        }
    }

    pub fn reject_first(&mut self, rejection: Rejection) {
        self.last = self.closings.pop_front().map(|order| (order.answer, Err(rejection)));
    }

    /// Returns when the rig is to be opened.
    pub async fn serve(
        &mut self,
        lease: &Lease,
        session: &mut Session<'_>,
    ) -> Result<(), Interruption> {
        let (station, patience) =
            (&session.bench.station, session.bench.config().timing.manual_timeout);
        session.begin(Occasion::Manual).await?;
        while self.closed != self.rest || !self.closings.is_empty() {
            if let Some((answer, result)) = self.last.take() {
                let _ = answer.send(result);
            }
            let mut is_cut_short = true;
            match self.next_turn(session).await? {
                Turn::TimedOut => {
                    lease.announce_end(format!(
                        "manual switching timed out after {}",
                        text::span(patience)
                    ));
                    return Ok(());
                }
                Turn::Overdue => {
                    let contactor = session.note_overdue().unwrap_or_default();
                    lease.announce_end(format!("{contactor} reached its `max_closed`"));
                    return Ok(());
                }
                Turn::Closed(Ok(())) => {
                    (self.closed, self.deadline) = (station.action(), Instant::now() + patience);
                    let left = station
                        .panel()
                        .due
                        .map_or(patience, |due| patience.min(due - Instant::now()));
                    let until =
                        humantime::format_rfc3339_millis(SystemTime::now() + left).to_string();
                    lease.update(|hold| hold.holder.until = Some(until));
                    self.last = self.closings.pop_front().map(|order| (order.answer, Ok(())));
                    continue;
                }
                Turn::Closed(Err(rejection)) => {
                    is_cut_short = false;
                    self.reject_first(rejection);
                }
                Turn::Abandoned => drop(self.closings.pop_front()),
                Turn::Opening(order) => {
                    self.closings.clear();
                    self.closed = order.target(self.closed);
                    self.last = Some((order.answer, Ok(())));
                }
            }
            // Whatever an unfinished closing has closed, or is just closing, opens as well,
            // unless that might break an interlock in turn.
            let rig = &session.bench.model.rig;
            self.closed = match rig.needs_routes() {
                // A write that is under way is finished first.
                true => station.ready().await.map(|()| station.action())?,
                false => rig.energised(
                    rig.energised(self.closed).shared_with(rig.energised(station.action())),
                ),
            };
            let goes_on = self.closed != self.rest || !self.closings.is_empty();
            if goes_on && !rig.needs_routes() && (is_cut_short || self.closed != station.action()) {
                let _ = session.switch(self.closed, SensorSet::MAX).await?;
                self.closed = station.action();
            }
        }
        Ok(())
    }

    async fn next_turn(&mut self, session: &mut Session<'_>) -> Result<Turn, Interruption> {
        let (is_closed, deadline) = (self.closed != self.rest, self.deadline);
        let station = &session.bench.station;
        loop {
            let target = self
                .closings
                .front()
                .map(|order| (order.target(self.closed), order.close.and(order.open)));
            let mut work = std::pin::pin!(async {
                match target {
                    Some((target, named)) => close(session, target, named).await,
                    None => session.watch().await,
                }
            });
            while target.is_some() || self.closings.is_empty() {
                let gone = async {
                    self.closings.front_mut()?.answer.closed().await;
                    Some(())
                };
                tokio::select! {
                    biased;
                    () = station.overdue() => return Ok(Turn::Overdue),
                    Some(order) = self.orders.recv() => match order.is_release {
                        true => return Ok(Turn::Opening(order)),
                        false => self.closings.push_back(order),
                    },
                    () = sleep_until(deadline), if is_closed => return Ok(Turn::TimedOut),
                    Some(()) = gone => return Ok(Turn::Abandoned),
                    result = &mut work => return Ok(Turn::Closed(result?)),
                }
            }
        }
    }
}

/// By way of the stages that the gate asks for, which it does only once the whole way is permitted.
async fn close(
    session: &mut Session<'_>,
    to: Action,
    named: Action,
) -> Result<Answer, Interruption> {
    session.bench.keeper.change(Evidence::outdate).await;
    let mut way = vec![to];
    while let Some(&next) = way.last() {
        match session.switch(next, SensorSet::MAX).await? {
            Ok(()) => drop(way.pop()),
            Err(Refusal { cause: Cause::Stage(stage), .. }) => way.push(stage),
            Err(refusal) => return explain(session, refusal, to, named).await.map(Err),
        }
    }
    Ok(Ok(()))
}
