//! Starts the daemon's tasks. If any of them ends, so does the daemon, with the rig open.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::trips::TripBook;
use super::{Daemon, Latch, Socket, hub, lock, routes, server, watch};
use crate::record::Store;
use crate::run::{Bench, Lookout};
use crate::station::{Panel, Station};

const STORE_RETRY: Duration = Duration::from_secs(1);
const ALARM_BACKLOG: usize = 1024;
/// Time for the last messages to reach their readers.
const FAREWELL: Duration = Duration::from_millis(50);

/// Serves until `cancel`. `on_ready` is called once requests are being answered.
pub async fn serve(
    bench: &Bench,
    store: &Store,
    latch: Arc<Latch>,
    socket: &Socket,
    cancel: &CancellationToken,
    on_ready: impl FnOnce(),
) -> io::Result<()> {
    // Running out of descriptors would keep `stop` from connecting.
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    // The first status must already say whether the hardware is there.
    if cancel.run_until_cancelled(bench.station.ready()).await.is_none() {
        return Ok(());
    }
    let trips = TripBook::open(bench, latch).await.map_err(io::Error::other)?;
    trips.catch_up(bench, store).await.map_err(io::Error::other)?;
    let daemon = Arc::new(Daemon {
        bench: bench.clone(),
        store: store.clone(),
        hub: hub::Hub::new(),
        control: Mutex::default(),
        trips,
        last_stop: Mutex::default(),
        last_abort: Mutex::default(),
        trips_due: Default::default(),
        is_mended: Default::default(),
    });

    let (router, station) = (routes::router(daemon.clone()), bench.station.clone());
    let (mut tasks, (alarms, unrecorded)) = (JoinSet::new(), mpsc::channel(ALARM_BACKLOG));
    let names = HashMap::from([
        (tasks.spawn(server::listen(socket.door()?, router)).id(), "server"),
        (tasks.spawn(async move { station.ended().await }).id(), "station"),
        (tasks.spawn(follow_station(daemon.clone())).id(), "status"),
        (tasks.spawn(keep_trips(daemon.clone())).id(), "trip"),
        (tasks.spawn(catch_up_when_online(daemon.clone())).id(), "recall"),
        (tasks.spawn(watch::watch(daemon.clone(), alarms)).id(), "monitor"),
        (tasks.spawn(look_out(bench.clone())).id(), "lookout"),
        (tasks.spawn(watch::record(daemon.clone(), unrecorded)).id(), "alarm"),
    ]);
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    // Not among the tasks, since it must outlast them through the last opening.
    sd_notify::watchdog_enabled()
        .map(|timeout| tokio::spawn(reassure_systemd(bench.station.clone(), timeout)));
    on_ready();
    let ended = cancel.run_until_cancelled(tasks.join_next_with_id()).await.flatten();
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    lock(&daemon.control).is_closing_down = true;
    // The caller opens once more, and reports what cannot be confirmed.
    let _ = daemon.end_hold("the daemon is shutting down".into()).await;
    daemon.try_to_store_trips().await;
    tokio::time::sleep(FAREWELL).await;
    let Some(ended) = ended else { return Ok(()) };
    let name = names[&ended.map_or_else(|error| error.id(), |(id, ())| id)];
    Err(io::Error::other(format!("the daemon's {name} task ended; please report this")))
}

async fn follow_station(daemon: Arc<Daemon>) {
    let (mut panel, mut before) = (daemon.bench.station.watch(), Panel::default());
    let mut evidence = daemon.bench.keeper.watch();
    loop {
        let now = panel.borrow_and_update().clone();
        daemon.publish_status();
        if now.unconfirmed != before.unconfirmed {
            match crate::report::alarms(None, &now.unconfirmed).pop() {
                Some(danger) => tracing::error!("{danger}"),
                None => tracing::warn!("every output is now confirmed off"),
            }
        }
        if now.trip != before.trip {
            now.trip.iter().for_each(|trip| tracing::warn!("tripped: {trip}"));
        }
        if now.trip != before.trip || !now.unrecorded.is_empty() {
            daemon.trips_due.notify_one();
        }
        before = now;
        let _ = tokio::select! { changed = panel.changed() => changed, changed = evidence.changed() => changed };
    }
}

async fn look_out(bench: Bench) {
    Lookout::default().keep(&bench).await
}

/// So that the status shows what is found. A failure is for whoever next wants the rig to hear of.
async fn catch_up_when_online(daemon: Arc<Daemon>) {
    let _ = daemon.bench.station.watch().wait_for(|panel| panel.online).await.map(drop);
    let _ = daemon.trips.catch_up(&daemon.bench, &daemon.store).await;
    std::future::pending().await
}

async fn keep_trips(daemon: Arc<Daemon>) {
    loop {
        daemon.trips_due.notified().await;
        if let Err(error) = daemon.store_trips().await {
            tracing::error!("the trip or its reset is not on record yet: {error}");
            while daemon.store_trips().await.is_err() {
                tokio::time::sleep(STORE_RETRY).await;
            }
        }
    }
}

/// Tells systemd that all is well, for as long as the station's owner makes progress.
async fn reassure_systemd(station: Station, timeout: Duration) {
    let mut last = None;
    loop {
        let pulse = Some(station.panel().pulse);
        if std::mem::replace(&mut last, pulse) != pulse {
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(timeout / 8).await;
    }
}
