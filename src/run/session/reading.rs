//! Reads the rig, and takes what it shows to the evidence.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Interruption, Session};
use crate::gate::Evidence;
use crate::record::{Event, Look, StoreError};
use crate::rig::Observation;
use crate::run::Bench;
use crate::station::{Measurement, StationError};

/// Between readings while nothing is asked, so that a weld counts from when it shows.
pub const WATCH_PAUSE: Duration = Duration::from_millis(250);

impl Session<'_> {
    /// What the sensors had shown by the time that they were cut short still counts against a part.
    /// Until the session `is_over`, a whole reading of the same action can take its place.
    pub(super) async fn hear_out(&mut self, is_over: bool) {
        let is_new = |seen: &Observation| {
            let part = |old: Observation| old.reading.of_only(seen.reading.known);
            self.latest.is_none_or(|old| old.action != seen.action || part(old) != seen.reading)
        };
        let mut parting = self.bench.station.take_parting_samples();
        parting.retain(is_new);
        let at = self.bench.station.action();
        let half_heard = self.half_heard.take_if(|seen| is_over || seen.action != at);
        let (all, origin): (Vec<_>, _) =
            (half_heard.into_iter().chain(parting).collect(), self.origin());
        if !all.is_empty() {
            let accuse = move |evidence: &mut Evidence| {
                all.into_iter().for_each(|seen| evidence.accuse_by(seen, &origin));
            };
            self.bench.learn(accuse).await;
        }
    }

    /// The settled reading, which the evidence has taken in.
    pub async fn measure(&mut self) -> Result<Measurement, Interruption> {
        self.hear_out(false).await;
        // The record catches up while the sensors settle, and for no longer.
        let catching_up = async {
            if self.journal.is_behind() {
                self.journal.commit().await?;
            }
            std::future::pending::<Result<_, StoreError>>().await
        };
        let measurement = tokio::select! {
            biased;
            measurement = Self::whole_reading(self.bench, &mut self.half_heard) => measurement?,
            failed = catching_up => failed?,
            never = self.lookout.keep(self.bench) => never,
        };
        self.half_heard = None;
        let (stamp, seen, origin) = (measurement.stamp, measurement.for_evidence(), self.origin());
        let unread = self.bench.model.rig.all_sensors() & !measurement.reading.known;
        let observe = move |evidence: &mut Evidence| {
            evidence.observe(stamp, seen, &origin);
            evidence.miss(unread);
        };
        self.bench.learn(observe).await;
        self.latest = Some(seen);
        Ok(measurement)
    }

    /// A hazard that has only just come shows on the quick sensors first, and would pass for a
    /// fault of theirs. So the slow ones get their time again, if a `max_closed` leaves it.
    async fn whole_reading(
        bench: &Bench,
        half_heard: &mut Option<Observation>,
    ) -> Result<Measurement, StationError> {
        let (station, config) = (&bench.station, bench.config());
        let mut first = station.measure().await?;
        // They were read early for a rig that is as the planner thinks.
        let early = first.reading.known & !first.truth.known;
        if early != 0 && bench.keeper.evidence().is_surprised_by(first.observation()) {
            bench.beware_of(*half_heard.insert(first.for_evidence())).await;
            first = station.measure_after(early).await?;
        }
        let lagging =
            bench.keeper.evidence().lagging_in(first.for_evidence(), config.slow_sensors());
        let has_time = |due| Instant::now() + 2 * config.pace().opening < due;
        if lagging == 0 || !station.panel().due.is_none_or(has_time) {
            return Ok(first);
        }
        let reading = first.truth.of_only(!lagging);
        bench.beware_of(*half_heard.insert(Observation { action: first.action, reading })).await;
        station.measure_after(lagging).await
    }

    /// A reading for the evidence alone.
    pub async fn read(&mut self) -> Result<(), Interruption> {
        let (before, measurement) = (self.latest, self.measure().await?);
        if self.latest != before {
            self.emit(&Event::Reading(Look::of(self.bench.config(), &measurement)));
        }
        Ok(())
    }

    /// One sample of each sensor, settled or not.
    pub async fn glance(&mut self) -> Result<Measurement, Interruption> {
        let glance = self.bench.station.glance().await?;
        self.lookout.heed_samples(self.bench).await;
        Ok(glance)
    }

    /// Keeps reading, so that a fault counts from the moment that it shows. The record catches up meanwhile.
    pub async fn watch<T>(&mut self) -> Result<T, Interruption> {
        loop {
            if self.journal.is_behind() {
                self.journal.commit().await?;
            }
            if self.bench.model.rig.needs_look() {
                self.read().await?;
            }
            sleep(WATCH_PAUSE).await;
        }
    }

    /// For a run that waits for a person. At rest, that person may be working on the rig.
    pub async fn stand_by<T>(&mut self) -> Result<T, Interruption> {
        let rig = &self.bench.model.rig;
        if rig.needs_look() && self.bench.station.action() != rig.rest {
            sleep(WATCH_PAUSE).await;
            return self.watch().await;
        }
        std::future::pending().await
    }
}
