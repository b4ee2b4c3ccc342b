//! Keeps the latch on disk, and records each trip that belongs to no run.

use std::sync::{Arc, Weak};

use tokio::sync::Mutex;

use super::lock;
use crate::link::Place;
use crate::record::{Journal, Store, StoreError};
use crate::run::{Bench, think};
use crate::station::Trip;

/// What fails is tried again next time.
pub struct TripBook {
    /// Where the latch is filed.
    places: Arc<[Place]>,
    stored: Mutex<Option<Trip>>,
    /// Whether the store has been asked while the devices were there.
    has_seen_devices: Mutex<bool>,
    unwritten: Mutex<Vec<Journal>>,
    /// A stop that the owner has yet to take in, as it does not during an opening.
    stopping: std::sync::Mutex<Weak<Trip>>,
}

impl TripBook {
    /// Trips the station again if it was latched when the daemon last ended.
    pub async fn open(
        bench: &Bench,
        store: &Store,
        places: Arc<[Place]>,
    ) -> Result<Self, StoreError> {
        let (stored, has_seen_devices, unwritten, stopping) = Default::default();
        let book = Self { places, stored, has_seen_devices, unwritten, stopping };
        book.recall_latch(bench, store).await?;
        Ok(book)
    }

    async fn recall_latch(&self, bench: &Bench, store: &Store) -> Result<(), StoreError> {
        let (mut stored, places) = (self.stored.lock().await, self.places.clone());
        let recall = move |store: &Store| {
            let found = store.latches.get(&places)?;
            // It may be filed under a name that the port loses when it is plugged in again.
            found.iter().for_each(|trip| drop(store.latches.set(&places, Some(trip))));
            Ok(found)
        };
        let found = store.off_thread(recall).await?;
        if let Some(trip) = found.filter(|_| stored.is_none()) {
            *stored = Some(trip.clone());
            let _ = bench.station.recall(trip).await;
        }
        Ok(())
    }

    /// A port's other names are known only while it is there. So the latch and the evidence are
    /// looked for again once the station is online, before anything may close.
    pub async fn catch_up(&self, bench: &Bench, store: &Store) -> Result<(), StoreError> {
        let mut has_seen_devices = self.has_seen_devices.lock().await;
        if !*has_seen_devices && bench.station.panel().online && !bench.is_mock() {
            self.recall_latch(bench, store).await?;
            bench.keeper.recall(store, bench.config()).await?;
            *has_seen_devices = true;
        }
        Ok(())
    }

    /// It counts as latched for as long as the result is kept.
    pub fn expect_stop(&self, trip: Trip) -> Arc<Trip> {
        let trip = Arc::new(trip);
        *lock(&self.stopping) = Arc::downgrade(&trip);
        trip
    }

    pub async fn keep_latch(&self, bench: &Bench, store: &Store) -> Result<(), StoreError> {
        let mut stored = self.stored.lock().await;
        let stopping = lock(&self.stopping).upgrade().map(|trip| Trip::clone(&trip));
        let panel = bench.station.panel();
        let latch = panel.trip.filter(|_| panel.is_latched).or(stopping).or(panel.pressed);
        if latch != *stored {
            let (latches, places, trip) =
                (store.latches.clone(), self.places.clone(), latch.clone());
            think(move || latches.set(&places, trip.as_ref())).await?;
            *stored = latch;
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
