//! Abort, stop and reset, and the requests that they overtake.

use std::sync::Arc;
use std::time::Instant;

use super::{Daemon, WIND_DOWN};
use crate::daemon::api::{Reason, Rejection, Status};
use crate::daemon::hold::Peer;
use crate::daemon::lock;
use crate::record::StoreError;
use crate::station::{Trip, TripKind};

impl Daemon {
    pub async fn abort(&self, peer: &Peer) -> Result<Status, Rejection> {
        *lock(&self.last_abort) = Some(Instant::now());
        if lock(&self.control).hold.is_some() {
            let (opened, user) = tokio::join!(self.end_hold(peer.sent("abort")), peer.user());
            self.hub.notice(format!("abort by {user}"));
            opened?;
        }
        self.require_confirmed().map(|()| self.status())
    }

    pub async fn stop(self: &Arc<Self>, peer: &Peer) -> Result<Status, Rejection> {
        let trip = TripKind::EmergencyStop.because(peer.sent("emergency stop"));
        *lock(&self.last_stop) = Some((Instant::now(), trip.clone()));
        let (opening, stopping) =
            (self.bench.station.trip(trip.clone()), self.trips.latch.expect_stop(trip));
        let opening = async move {
            let opened = opening.await;
            drop(stopping);
            opened
        };
        // Not after the opening, which a silent device can draw out.
        let keeping = tokio::time::timeout(WIND_DOWN, self.trips.latch.renew(&self.bench.station));
        let (opened, kept, user) = tokio::join!(opening, keeping, peer.user());
        self.hub.notice(format!("emergency stop by {user}"));
        let kept =
            kept.unwrap_or_else(|_| Err(StoreError::Failed("the disk does not answer".into())));
        let ended = lock(&self.control).hold.as_ref().map(|hold| hold.ended.clone());
        if let Some(ended) = ended {
            let _ = tokio::time::timeout(WIND_DOWN, ended.cancelled()).await;
        }
        self.try_to_store_trips().await;
        opened?;
        if let Err(error) = kept {
            return Err(Reason::Unavailable.because(format!("the rig is at rest and tripped, but a restart of the daemon would clear the trip: {error}")));
        }
        Ok(self.status())
    }

    /// A request must not undo a stop that its sender cannot have known of.
    fn stop_since(&self, peer: &Peer) -> Option<Trip> {
        lock(&self.last_stop).clone().filter(|(time, _)| *time > peer.arrived).map(|(_, trip)| trip)
    }

    /// For whatever can lead to a closing. An older request was meant for a rig that has been stopped since.
    pub fn require_newer_than_any_halt(&self, peer: &Peer) -> Result<(), Rejection> {
        let halted_at = self.bench.station.panel().halted_at.map(Into::into);
        if self.stop_since(peer).is_some()
            || halted_at.max(*lock(&self.last_abort)) > Some(peer.arrived)
        {
            let why = "a stop, a trip or an abort may have come after this request; send it again";
            return Err(Reason::Unavailable.because(why));
        }
        Ok(())
    }

    pub async fn reset(self: &Arc<Self>, peer: &Peer) -> Result<Status, Rejection> {
        if self.bench.station.panel().trip.is_some() {
            // What the trip cut short must be over first, or it could go on afterwards.
            lock(&self.control).hold.as_ref().map_or(Ok(()), |hold| Err(hold.rejection()))?;
            if self.stop_since(peer).is_none() {
                let refused = |error| Reason::Tripped.because(format!("cannot reset: {error}"));
                self.bench.station.reset_as_of(peer.arrived.into()).await.map_err(refused)?;
            }
            if let Some(trip) = self.stop_since(peer) {
                self.bench.station.trip(trip.clone()).await?;
                return Err(Reason::Tripped
                    .because(format!("cannot reset: a newer {trip} came in between")));
            }
            self.try_to_store_trips().await;
            self.hub.notice(format!("reset by {}", peer.user().await));
        }
        Ok(self.status())
    }
}
