//! Feeds the monitor while the rig is idle or switched by hand, and acts on its alarms.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::api::Activity;
use super::{Daemon, lock};
use crate::diagnosis::Stop;
use crate::monitor::{Alarm, Monitor, Notice};
use crate::record::{Ending, Event, Journal, RunKind, now};
use crate::report::alarm_line;
use crate::run::think;
use crate::station::{Panel, TripKind};

/// Of one alarm that keeps coming back. Past it, only its clients hear.
const MOST_RECORDED: usize = 200;

/// Takes in what is new on the panel since `before`, or starts afresh after a gap.
fn feed(
    monitor: &mut Monitor,
    started: Instant,
    before: Option<&Panel>,
    panel: &Panel,
) -> Option<Notice> {
    let time = started.elapsed().as_secs_f64();
    monitor.command(time, panel.closed);
    // The panel shows only the latest of several movements.
    let Some(before) = before.filter(|before| before.movements == panel.movements) else {
        monitor.unsettle(time);
        return None;
    };
    for (sensor, sample) in panel.samples.iter().enumerate() {
        if panel.sampled[sensor] != before.sampled[sensor] {
            monitor.sample(time, sensor, *sample);
        }
    }
    monitor.judge(time)
}

/// The store is left to `records`, so that a slow disk cannot delay a trip.
pub async fn watch(daemon: Arc<Daemon>, records: mpsc::Sender<Event>) {
    let (mut monitor, started) = (Monitor::new(daemon.bench.config()), Instant::now());
    let (mut panels, mut before) = (daemon.bench.station.watch(), None);
    while panels.changed().await.is_ok() {
        let panel = panels.borrow_and_update().clone();
        let activity = lock(&daemon.control).hold.as_ref().map(|hold| hold.holder.activity);
        if !panel.online || activity.is_some_and(|activity| activity != Activity::Manual) {
            before = None;
            continue;
        }
        let is_mended = daemon.is_mended.swap(false, Relaxed);
        let notice;
        (monitor, before, notice) = think(move || {
            if is_mended {
                monitor.forget();
            }
            let notice = feed(&mut monitor, started, before.as_ref(), &panel);
            (monitor, Some(panel), notice)
        })
        .await;
        if let Some(notice) = notice {
            let _ = records.try_send(act_on(&daemon, notice).await);
        }
    }
    // The end of the station is for its own task to report.
    std::future::pending().await
}

async fn act_on(daemon: &Daemon, notice: Notice) -> Event {
    let standing = lock(&daemon.control).alarm.clone();
    let (alarm, revised) = match notice {
        Notice::Raised(alarm) => (Some(Alarm { at: Some(now()), ..alarm }), false),
        Notice::Revised(alarm) => {
            (Some(Alarm { at: standing.as_ref().and_then(|old| old.at.clone()), ..alarm }), true)
        }
        Notice::Cleared => (None, false),
    };
    if let Some(alarm) = alarm.clone() {
        // After a reset, the same alarm does not trip the station again.
        if alarm.breach.is_some() && standing.is_none_or(|old| !revised || old.breach.is_none()) {
            drop(daemon.bench.station.trip(TripKind::Interlock.because(alarm_line(&alarm))));
        }
        daemon.bench.learn_of(alarm).await;
    }
    lock(&daemon.control).alarm.clone_from(&alarm);
    let event =
        alarm.map_or(Event::AlarmCleared, |alarm| Event::Alarm { alarm: alarm.into(), revised });
    daemon.publish_status();
    daemon.publish_event(&event);
    event
}

/// One record for an alarm, with its revisions, its clearing and its returns.
pub async fn record(daemon: Arc<Daemon>, mut events: mpsc::Receiver<Event>) {
    let mut open: Option<(Journal, Alarm, usize)> = None;
    while let Some(event) = events.recv().await {
        if let Event::Alarm { alarm, revised: false } = &event
            && open.as_ref().is_none_or(|(_, first, _)| !alarm.repeats(first))
        {
            tracing::warn!("alarm: {}", alarm_line(alarm));
            let header = daemon.bench.header(RunKind::Alarm, think(crate::host::own_user).await);
            let old = open.replace((Journal::new(&daemon.store, header), Alarm::clone(alarm), 0));
            old.into_iter().for_each(|(journal, ..)| super::retry_in_background(journal));
        }
        let Some((journal, _, count @ ..MOST_RECORDED)) = &mut open else { continue };
        *count += 1;
        if let Event::Alarm { alarm, .. } = &event {
            let finding = Some(alarm_line(alarm));
            journal.end(&Ending { stop: Some(Stop::Exhausted), finding, ..Ending::default() });
        }
        journal.note(&event);
        let (committed, saved) = tokio::join!(journal.commit(), daemon.bench.keeper.save());
        if let Err(error) = committed.and(saved) {
            tracing::error!("an alarm is not on record yet: {error}");
        }
    }
}
