//! The daemon's shared state, and what anyone may do about the rig.

mod halts;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::api::{Activity, Approve, Holder, Inject, Message, Reason, Rejection, State, Status};
use super::hold::{Control, Hold, Peer, Waiting};
use super::hub::{Follower, Hub};
use super::lock;
use super::trips::TripBook;
use crate::diagnosis::{Faults, describe};
use crate::gate::{Evidence, Suspect};
use crate::record::{Event, Journal, Question, RunKind, Store, StoreError, Value};
use crate::rig::{Case, Pool};
use crate::run::{Bench, Repair, repair};
use crate::sim::Simulator;
use crate::station::{StationError, Trip, TripKind};

/// How long an answer waits for the record to be finished, once the rig is open.
const WIND_DOWN: Duration = Duration::from_secs(3);
const MOST_VIOLATIONS: usize = 100;

pub struct Daemon {
    pub bench: Bench,
    pub store: Store,
    pub hub: Hub,
    pub control: Mutex<Control>,
    pub trips: TripBook,
    /// When the latest `stop` was carried out.
    pub last_stop: Mutex<Option<(Instant, Trip)>>,
    /// The same for an `abort`.
    pub last_abort: Mutex<Option<Instant>>,
    /// Wakes the task that keeps the trips in the store.
    pub trips_due: Notify,
    /// Tells the monitor that faults which it remembers may be gone.
    pub is_mended: AtomicBool,
}

/// The hold lasts as long as this does.
pub struct Lease {
    daemon: Arc<Daemon>,
    pub cancel: CancellationToken,
    pub user: String,
}

impl Lease {
    pub fn update(&self, change: impl FnOnce(&mut Hold)) {
        lock(&self.daemon.control).hold.as_mut().map(change);
        self.daemon.publish_status();
    }

    pub fn announce_end(&self, why: String) {
        self.daemon.hub.notice(why.clone());
        self.update(|hold| hold.why = Some(why));
    }

    /// Why the hold is being ended against its holder's will.
    pub fn why(&self) -> Option<String> {
        lock(&self.daemon.control).hold.as_ref().and_then(|hold| hold.why.clone())
    }

    /// Gives the rig up, and tells the client why if it did not ask for that.
    pub fn release(self, follower: Option<&Follower>) {
        if let Some((text, follower)) = self.why().zip(follower) {
            follower.tell(Message::Notice { text });
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if std::thread::panicking() {
            drop(
                self.daemon
                    .bench
                    .station
                    .trip(TripKind::Internal.because("rigdx panicked; please report this")),
            );
        }
        let hold = lock(&self.daemon.control).hold.take();
        self.daemon.publish_status();
        self.daemon.trips_due.notify_one();
        hold.inspect(|hold| hold.ended.cancel());
    }
}

impl Daemon {
    pub fn status(&self) -> Status {
        let (config, panel, control) =
            (self.bench.config(), self.bench.station.panel(), lock(&self.control));
        let holder = control.hold.as_ref().map(|hold| hold.holder.clone());
        let sensors = config.rig.sensor_names().zip(&config.sensors).zip(panel.samples);
        let evidence = self.bench.keeper.evidence().suspects();
        Status {
            state: match holder.as_ref().map(|holder| holder.activity) {
                _ if panel.trip.is_some() => State::Tripped,
                None => State::Idle,
                Some(Activity::Manual) => State::Manual,
                Some(_) => State::Running,
            },
            closed: config.rig.closed_names(panel.closed),
            trip_kind: panel.trip.as_ref().map(|trip| trip.kind),
            trip: panel.trip.map(|trip| trip.reason),
            unconfirmed: panel.unconfirmed,
            online: panel.online,
            mock: self.bench.is_mock(),
            rig: config.rig.name.clone(),
            holder,
            prompt: match control.hold.as_ref().and_then(|hold| hold.waiting.as_ref()) {
                Some(Waiting::Prompt(text, _)) => Some(text.clone()),
                _ => None,
            },
            question: match control.hold.as_ref().and_then(|hold| hold.waiting.as_ref()) {
                Some(Waiting::Check(question, _)) => Some(Question::clone(question)),
                _ => None,
            },
            injected: self.bench.injected().filter(|_| !control.is_secret),
            sensors: sensors
                .map(|((name, input), sample)| {
                    (
                        name.to_owned(),
                        Value::new(
                            sample,
                            input.unit(),
                            sample.raw.into_iter().map(Some).collect(),
                        ),
                    )
                })
                .collect(),
            links: panel.links,
            suspects: Suspect::parts(&evidence),
            evidence,
            alarm: control.alarm.clone(),
            violations: control.violations.clone(),
        }
    }

    pub fn publish_status(&self) {
        self.hub.publish_status(|| self.status());
    }

    pub fn publish_event(&self, event: &Event) -> Bytes {
        if let Event::Unsafe { what } = event {
            tracing::error!("{}", crate::report::violation_line(what));
            let mut control = lock(&self.control);
            control.violations.truncate(MOST_VIOLATIONS - 1);
            control.violations.push(what.clone());
            drop(control);
            self.publish_status();
        }
        self.hub.publish(Message::Run(event.clone()))
    }

    /// Keeps the latch, and records the trips that no holder will.
    pub async fn store_trips(&self) -> Result<(), StoreError> {
        let kept = self.trips.latch.keep(&self.bench.station).await;
        let unrecorded = || {
            let trips = match lock(&self.control).hold {
                Some(_) => Vec::new(),
                None => self.bench.station.take_unrecorded(),
            };
            trips
                .iter()
                .for_each(|trip| drop(self.publish_event(&Event::Tripped { trip: trip.clone() })));
            trips
        };
        self.trips.record(&self.bench, &self.store, unrecorded).await.and(kept)
    }

    /// The same, but a store that does not answer is not waited for long.
    pub async fn try_to_store_trips(self: &Arc<Self>) {
        let daemon = self.clone();
        let _ = tokio::time::timeout(
            WIND_DOWN,
            tokio::spawn(async move { daemon.store_trips().await }),
        )
        .await;
    }

    pub async fn take_hold(
        self: &Arc<Self>,
        peer: &Peer,
        activity: Activity,
        detached: bool,
    ) -> Result<Lease, Rejection> {
        let (user, cancel) = (peer.user().await, CancellationToken::new());
        let absence = Some(self.bench.station.panel()).filter(|panel| !panel.online);
        self.trips.catch_up(&self.bench, &self.store).await?;
        let mut control = lock(&self.control);
        if let Some(trip) = absence.and_then(|panel| panel.trip).or(self.bench.station.panel().trip)
        {
            return Err(Reason::Tripped
                .because(format!("the station is tripped: {trip}; `rigdx reset` clears that")));
        }
        if control.is_closing_down {
            return Err(Reason::Unavailable.because("the daemon is shutting down"));
        }
        self.require_newer_than_any_halt(peer)?;
        if let Some(hold) = &control.hold {
            return Err(hold.rejection());
        }
        let holder = Holder {
            user: user.clone(),
            pid: peer.pid,
            since: crate::record::now(),
            activity,
            detached,
            until: None,
        };
        control.hold = Some(Hold {
            holder,
            uid: peer.uid,
            cancel: cancel.clone(),
            ended: CancellationToken::new(),
            waiting: None,
            manual: None,
            why: None,
        });
        drop(control);
        self.publish_status();
        Ok(Lease { daemon: self.clone(), cancel, user })
    }

    pub async fn begin_record(&self, kind: RunKind, user: &str) -> Result<Journal, StoreError> {
        Journal::begin(&self.store, self.bench.header(kind, user.to_owned())).await
    }

    /// Ends the hold, if there is one, and waits until its rig is open.
    pub async fn end_hold(&self, why: String) -> Result<(), StationError> {
        let tokens = lock(&self.control).hold.as_mut().map(|hold| {
            hold.why.get_or_insert(why);
            (hold.cancel.clone(), hold.ended.clone())
        });
        let Some((cancel, ended)) = tokens else { return Ok(()) };
        cancel.cancel();
        let opened = self.bench.station.open().await;
        let _ = tokio::time::timeout(WIND_DOWN, ended.cancelled()).await;
        opened
    }

    /// Fails while an output may be closed against orders.
    pub fn require_confirmed(&self) -> Result<(), Rejection> {
        let unconfirmed = self.bench.station.panel().unconfirmed;
        if unconfirmed.is_empty() {
            Ok(())
        } else {
            Err(StationError::Unconfirmed(unconfirmed).into())
        }
    }

    /// A run would go on with another rig than it began with.
    fn require_no_run(&self) -> Result<(), Rejection> {
        match &lock(&self.control).hold {
            Some(hold) if hold.holder.activity != Activity::Manual => Err(hold.rejection()),
            _ => Ok(()),
        }
    }

    pub async fn repaired(&self, peer: &Peer, parts: Vec<String>) -> Result<Repair, Rejection> {
        self.require_no_run()?;
        self.trips.catch_up(&self.bench, &self.store).await?;
        let header = self.bench.header(RunKind::Repair, peer.user().await);
        self.bench.station.touched().await;
        let done = repair(&self.bench.keeper, &self.store, header, parts).await?;
        self.is_mended.store(true, Relaxed);
        self.publish_event(&Event::Repaired { parts: done.repaired.clone() });
        Ok(done)
    }

    /// A mock with other faults is another rig.
    pub async fn start_afresh(&self) {
        lock(&self.control).violations.clear();
        self.is_mended.store(true, Relaxed);
        self.bench.keeper.change(Evidence::forget).await;
    }

    pub fn approve(&self, peer: &Peer, request: &Approve) -> Result<Status, Rejection> {
        let mut control = lock(&self.control);
        let not_waiting = || Reason::NotWaiting.because("nothing is waiting for approval");
        let hold = control.hold.as_mut().ok_or_else(not_waiting)?;
        if hold.uid != peer.uid {
            return Err(hold.rejection());
        }
        self.require_newer_than_any_halt(peer)?;
        match hold.waiting.take().ok_or_else(not_waiting)? {
            waiting @ Waiting::Check(..) => {
                hold.waiting = Some(waiting);
                return Err(Reason::NotWaiting.because("the run is waiting for `rigdx answer`"));
            }
            waiting @ Waiting::Action(_) if request.skip => {
                hold.waiting = Some(waiting);
                return Err(
                    Reason::BadRequest.because("an action cannot be skipped; approve it or abort")
                );
            }
            Waiting::Action(approvals) => drop(approvals.try_send(())),
            Waiting::Prompt(_, answer) => drop(answer.send(!request.skip)),
        }
        drop(control);
        self.publish_status();
        Ok(self.status())
    }

    /// The simulator, and these faults in its terms.
    pub fn mock_case(&self, faults: Faults) -> Result<(&Simulator, Case), Rejection> {
        let live = || {
            Reason::BadRequest
                .because("this daemon runs a live rig; faults can be injected only on a mock")
        };
        let simulator = self.bench.simulator.as_ref().ok_or_else(live)?;
        Ok((
            simulator,
            Case::from_names(&self.bench.model.rig, faults)
                .map_err(|cause| Reason::BadRequest.because(cause))?,
        ))
    }

    pub async fn inject(&self, request: Inject) -> Result<Status, Rejection> {
        let ((simulator, mut case), rig) = (self.mock_case(request.faults)?, &self.bench.model.rig);
        if request.random {
            let pool = Pool::new(rig);
            let singles: Vec<Case> = pool
                .sweep(1, 1)
                .filter(|case| case.state.faults().len() == 1)
                .take(10_000)
                .collect();
            // Every other time, no sensor lies.
            let honest = fastrand::bool();
            case = fastrand::choice(
                singles.iter().filter(|case| case.sensors.is_empty() == honest).collect::<Vec<_>>(),
            )
            .map_or_else(|| pool.draw(&mut fastrand::Rng::new()), Case::clone);
        }
        self.require_no_run()?;
        let what =
            if request.random { "a secret fault".into() } else { describe(&case.by_name(rig)) };
        simulator.inject(case);
        lock(&self.control).is_secret = request.random;
        self.start_afresh().await;
        self.hub.notice(format!("the mock now has {what}"));
        self.publish_status();
        Ok(self.status())
    }
}
