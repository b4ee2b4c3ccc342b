//! Keeps a daemon's latch on disk, from the station's first poll to its last. It needs no store.

use std::path::PathBuf;
use std::sync::{Arc, Weak};

use tokio::sync::Mutex;

use super::lock;
use crate::link::Place;
use crate::record::{Latches, StoreError};
use crate::run::think;
use crate::station::{Station, Trip};

/// The default one is filed nowhere.
#[derive(Default)]
pub struct Latch {
    /// The store that it is filed beside.
    db: Option<PathBuf>,
    places: Arc<[Place]>,
    stored: Mutex<Option<Trip>>,
    /// A stop that the owner has yet to take in, as it does not during an opening.
    stopping: std::sync::Mutex<Weak<Trip>>,
}

impl Latch {
    pub fn new(db: PathBuf, places: Vec<Place>) -> Self {
        Self { db: Some(db), places: places.into(), ..Self::default() }
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Latches, &[Place]) -> T + Send + 'static,
    ) -> T {
        let (db, places) = (self.db.clone(), self.places.clone());
        think(move || work(&db.as_deref().map(Latches::beside).unwrap_or_default(), &places)).await
    }

    /// Trips the station again if it was latched when the daemon last ended.
    pub(super) async fn recall(&self, station: &Station) -> Result<(), StoreError> {
        let mut stored = self.stored.lock().await;
        let find = |latches: &Latches, places: &[Place]| {
            let found = latches.get(places)?;
            // It may be filed under a name that the port loses when it is plugged in again.
            found.iter().for_each(|trip| drop(latches.set(places, Some(trip))));
            Ok::<_, StoreError>(found)
        };
        if let Some(trip) = self.on_disk(find).await?.filter(|_| stored.is_none()) {
            *stored = Some(trip.clone());
            let _ = station.recall(trip).await;
        }
        Ok(())
    }

    /// It counts as latched for as long as the result is kept.
    pub(super) fn expect_stop(&self, trip: Trip) -> Arc<Trip> {
        let trip = Arc::new(trip);
        *lock(&self.stopping) = Arc::downgrade(&trip);
        trip
    }

    /// Brings the disk up to date. What fails is tried again next time.
    pub async fn keep(&self, station: &Station) -> Result<(), StoreError> {
        self.write(station, false).await
    }

    /// The same, without trusting that a file from earlier is still there.
    pub async fn renew(&self, station: &Station) -> Result<(), StoreError> {
        self.write(station, true).await
    }

    async fn write(&self, station: &Station, anew: bool) -> Result<(), StoreError> {
        let mut stored = self.stored.lock().await;
        let stopping = lock(&self.stopping).upgrade().map(|trip| Trip::clone(&trip));
        let panel = station.panel();
        let latch = panel.trip.filter(|_| panel.is_latched).or(stopping).or(panel.pressed);
        if latch != *stored || (anew && latch.is_some()) {
            let trip = latch.clone();
            self.on_disk(move |latches, places| latches.set(places, trip.as_ref())).await?;
            *stored = latch;
        }
        Ok(())
    }

    /// Apart from the records, which may be waiting for the store. Those report a failure.
    pub async fn follow(self: Arc<Self>, station: Station) {
        let mut panel = station.watch();
        loop {
            let _ = self.keep(&station).await;
            let _ = panel.changed().await;
        }
    }
}
