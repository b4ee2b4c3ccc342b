//! A daemon's trip that has not been reset.
//!
//! It is a file beside the store, and no row in it, so that a locked store cannot lose a stop.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::StoreError;
use crate::link::{Place, UnitId};
use crate::station::{Trip, TripKind};

/// One file for each device, named after it, so that a damaged one still says whose it is.
#[derive(Clone, Default)]
pub struct Latches {
    /// Absent for a store in memory.
    folder: Option<PathBuf>,
}

/// Stands for `/` in a file's name.
const SLASH: &str = "\\";
const LONGEST_NAME: usize = 240;
const MOST_LINKS: usize = 40;

fn name_of(place: &Place) -> String {
    let mut name = format!("{}@{}", place.unit.0, place.endpoint.replace('/', SLASH));
    name.truncate(name.floor_char_boundary(LONGEST_NAME));
    name
}

fn place_of(name: &str) -> Option<Place> {
    let (unit, endpoint) = name.split_once('@')?;
    Some(Place { endpoint: endpoint.replace(SLASH, "/"), unit: UnitId(unit.parse().ok()?) })
}

impl Latches {
    pub fn beside(store: &Path) -> Self {
        // Also a link that leads nowhere yet, or the folder would move once the store is there.
        let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
        let target = std::iter::successors(Some(store.into()), follow).take(MOST_LINKS).last();
        let mut folder = store.canonicalize().ok().or(target).unwrap_or_default().into_os_string();
        folder.push("-latches");
        Self { folder: Some(folder.into()) }
    }

    fn failure(&self, error: io::Error) -> StoreError {
        StoreError::Failed(format!(
            "{}: {error}",
            self.folder.clone().unwrap_or_default().display()
        ))
    }

    fn files(&self, places: &[Place]) -> io::Result<Vec<PathBuf>> {
        let entries = match self.folder.as_ref().map(fs::read_dir) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => return Err(error),
            Some(Ok(entries)) => entries.collect::<io::Result<Vec<_>>>()?,
            _ => Vec::new(),
        };
        let is_own = |entry: &&fs::DirEntry| {
            let name = entry.file_name().to_string_lossy().into_owned();
            let stored = place_of(&name);
            places.iter().any(|place| {
                name == name_of(place)
                    || stored.as_ref().is_some_and(|stored| place.is_same(stored))
            })
        };
        Ok(entries.iter().filter(is_own).map(fs::DirEntry::path).collect())
    }

    /// The trip that is latched on any of these devices.
    pub fn get(&self, places: &[Place]) -> Result<Option<Trip>, StoreError> {
        let read = |file: &PathBuf| {
            let trip = fs::read(file).ok().and_then(|body| serde_json::from_slice(&body).ok());
            trip.unwrap_or_else(|| {
                TripKind::Store.because("a trip was latched, and its reason cannot be read")
            })
        };
        Ok(self.files(places).map_err(|error| self.failure(error))?.first().map(read))
    }

    pub fn set(&self, places: &[Place], trip: Option<&Trip>) -> Result<(), StoreError> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let write = |trip| {
            fs::create_dir_all(folder)?;
            for place in places {
                let mut file = File::create(folder.join(name_of(place)))?;
                // On a full disk the empty file still latches.
                let _ = file.write_all(&serde_json::to_vec(trip)?).and_then(|()| file.sync_all());
            }
            File::open(folder)?.sync_all()
        };
        let clear = || self.files(places)?.iter().try_for_each(fs::remove_file);
        trip.map_or_else(clear, write).map_err(|error| self.failure(error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_latch_that_was_filed_before_its_linked_store_existed_is_found() {
        let folder = tempfile::tempdir().unwrap();
        let (link, store) = (folder.path().join("link.db"), folder.path().join("disk/real.db"));
        std::os::unix::fs::symlink("disk/real.db", &link).unwrap();
        let places = [Place { endpoint: "/dev/a".into(), unit: UnitId(1) }];
        let trip = TripKind::EmergencyStop.because("test");
        Latches::beside(&link).set(&places, Some(&trip)).unwrap();
        File::create(store).unwrap();
        assert_eq!(Latches::beside(&link).get(&places).unwrap(), Some(trip));
    }
}
