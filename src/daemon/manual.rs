//! Manual switching, through the gate, and never for long.

use std::sync::Arc;

use indexmap::IndexMap;
use tokio::sync::{mpsc, oneshot};

use super::api::{Activity, Message, Position, Reason, Rejection};
use super::control::Lease;
use super::hold::{Order, Peer};
use super::hub::Follower;
use super::spell::Spell;
use super::{Daemon, lock, retry_in_background};
use crate::diagnosis::Stop;
use crate::record::{Event, RunKind};
use crate::rig::Action;
use crate::run::Session;
use crate::text;

/// Switches, taking the rig if it is free. A `follower` keeps a new hold only while it lives.
/// Gives the new hold's token, if there is one.
pub async fn switch(
    daemon: &Arc<Daemon>,
    peer: &Peer,
    contactors: &IndexMap<String, Position>,
    follower: Option<Follower>,
) -> Result<Option<tokio_util::sync::DropGuard>, Rejection> {
    let (answer, answered) = oneshot::channel();
    let mut order =
        Order { close: Action::ALL_OPEN, open: Action::ALL_OPEN, is_release: false, answer };
    for (name, position) in contactors {
        let names = daemon.bench.model.rig.contactor_names();
        let unknown = || {
            Reason::BadRequest.because(format!(
                "unknown contactor `{name}`; {}",
                text::suggest(name, names.clone())
            ))
        };
        let contactor = names.clone().position(|known| known == name).ok_or_else(unknown)?;
        let set = if *position == Position::Closed { &mut order.close } else { &mut order.open };
        *set = set.with(contactor, true);
    }
    let rig = &daemon.bench.model.rig;
    let stays_at_rest = order.target(rig.rest) == rig.rest;
    order.is_release = stays_at_rest && !rig.needs_routes();
    let going_on = match &lock(&daemon.control).hold {
        Some(hold) if hold.belongs_to(peer) && hold.manual.is_some() && follower.is_none() => {
            if !order.is_release {
                daemon.require_newer_than_any_halt(peer)?;
            }
            hold.manual.clone()
        }
        Some(hold) => return Err(hold.rejection()),
        None => None,
    };
    let (mut guard, only_opens) = (None, order.is_release);
    // If the spell has just ended, the dropped answer says so below.
    match going_on {
        Some(queue) => drop(queue.send(order)),
        None if stays_at_rest => drop(order.answer.send(daemon.require_confirmed())),
        None => {
            let lease = daemon.take_hold(peer, Activity::Manual, follower.is_none()).await?;
            let (queue, orders) = mpsc::unbounded_channel();
            let _ = queue.send(order);
            guard = follower.is_some().then(|| lease.cancel.clone().drop_guard());
            lease.update(|hold| hold.manual = Some(queue));
            tokio::spawn(serve(daemon.clone(), lease, Spell::new(orders, rig.rest), follower));
        }
    }
    answered.await.unwrap_or_else(|_| {
        daemon.require_confirmed()?;
        if only_opens { Ok(()) } else { Err(daemon.bench.station.trip_or_preempted().into()) }
    })?;
    Ok(guard)
}

async fn serve(daemon: Arc<Daemon>, lease: Lease, mut spell: Spell, follower: Option<Follower>) {
    let observer = |event: &Event| {
        let frame = daemon.publish_event(event);
        follower.iter().for_each(|follower| follower.send(frame.clone()));
    };
    match spell.queue_during(daemon.begin_record(RunKind::Manual, &lease.user)).await {
        Err(error) => spell.reject_first(error.into()),
        Ok(journal) => {
            let mut session = Session::new(&daemon.bench, journal, &observer);
            let outcome = Session::guard(
                &daemon.bench.station,
                &lease.cancel,
                spell.serve(&lease, &mut session),
            )
            .await;
            let is_done = outcome.is_ok();
            let mut ending = session.open(outcome.map(|()| Stop::Aborted)).await;
            session.close(&mut ending).await;
            spell.last.take_if(|_| !is_done || ending.trip.is_some());
            if let Some(why) = lease.why().filter(|_| spell.last.is_none() && ending.trip.is_none())
            {
                spell.reject_first(Reason::Unavailable.because(format!("lost the rig: {why}")));
            }
            retry_in_background(session.journal);
        }
    }
    lease.release(follower.as_ref());
    if let Some((answer, result)) = spell.last.take() {
        let _ = answer.send(result);
    }
    if let Some(follower) = follower {
        follower.finish(Message::Status { status: daemon.status().into() });
    }
}
