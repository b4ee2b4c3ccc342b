//! Takes up what earlier daemons have left, and records each trip that belongs to no run.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::Latch;
use crate::record::{Journal, Store, StoreError};
use crate::run::Bench;
use crate::station::Trip;

/// What fails is tried again next time.
pub struct TripBook {
    pub latch: Arc<Latch>,
    /// Whether the store has been asked while the devices were there.
    has_seen_devices: Mutex<bool>,
    unwritten: Mutex<Vec<Journal>>,
}

impl TripBook {
    pub async fn open(bench: &Bench, latch: Arc<Latch>) -> Result<Self, StoreError> {
        latch.recall(&bench.station).await?;
        Ok(Self { latch, has_seen_devices: false.into(), unwritten: Mutex::default() })
    }

    /// A port's other names are known only while it is there. So the latch and the evidence are
    /// looked for again once the station is online, before anything may close.
    pub async fn catch_up(&self, bench: &Bench, store: &Store) -> Result<(), StoreError> {
        let mut has_seen_devices = self.has_seen_devices.lock().await;
        if !*has_seen_devices && bench.station.panel().online && !bench.is_mock() {
            self.latch.recall(&bench.station).await?;
            bench.keeper.recall(store, bench.config()).await?;
            *has_seen_devices = true;
        }
        Ok(())
    }

    pub async fn record(
        &self,
        bench: &Bench,
        store: &Store,
        trips: impl FnOnce() -> Vec<Trip>,
    ) -> Result<(), StoreError> {
        let mut unwritten = self.unwritten.lock().await;
        for trip in trips() {
            unwritten.push(bench.trip_record(store, trip).await);
        }
        while let Some(journal) = unwritten.first_mut() {
            journal.commit().await?;
            unwritten.remove(0);
        }
        Ok(())
    }
}
