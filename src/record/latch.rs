//! A daemon's trip that has not been reset.
//!
//! It is a file beside the store, and no row in it, so that a locked store cannot lose a stop.

use std::path::Path;

use super::StoreError;
use super::annex::Annex;
use crate::link::Place;
use crate::station::{Trip, TripKind};

#[derive(Clone, Default)]
pub struct Latches(Annex);

impl Latches {
    pub fn beside(store: &Path) -> Self {
        Self(Annex::beside(store, "-latches"))
    }

    /// The trip that is latched on any of these devices.
    pub fn get(&self, places: &[Place]) -> Result<Option<Trip>, StoreError> {
        let unreadable =
            || TripKind::Store.because("a trip was latched, and its reason cannot be read");
        Ok(self.0.get(places)?.into_iter().next().map(|trip| trip.unwrap_or_else(unreadable)))
    }

    pub fn set(&self, places: &[Place], trip: Option<&Trip>) -> Result<(), StoreError> {
        match trip {
            // On a full disk the empty file still latches.
            Some(trip) => self.0.put(places, trip).map(drop),
            None => self.0.clear(places),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::UnitId;

    #[test]
    fn a_latch_that_was_filed_before_its_linked_store_existed_is_found() {
        let folder = tempfile::tempdir().unwrap();
        let (link, store) = (folder.path().join("link.db"), folder.path().join("disk/real.db"));
        std::os::unix::fs::symlink("disk/real.db", &link).unwrap();
        let places = [Place { endpoint: "/dev/a".into(), unit: UnitId(1) }];
        let trip = TripKind::EmergencyStop.because("test");
        Latches::beside(&link).set(&places, Some(&trip)).unwrap();
        std::fs::File::create(store).unwrap();
        assert_eq!(Latches::beside(&link).get(&places).unwrap(), Some(trip));
    }
}
