//! A folder beside the store, for what a locked store must not lose.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::StoreError;
use crate::link::{Place, UnitId};

/// One file for each device, named after it, so that a damaged one still says whose it is.
#[derive(Clone, Default)]
pub(super) struct Annex {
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

impl Annex {
    pub fn beside(store: &Path, suffix: &str) -> Self {
        // Also a link that leads nowhere yet, or the folder would move once the store is there.
        let follow = |link: &PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
        let target = std::iter::successors(Some(store.into()), follow).take(MOST_LINKS).last();
        let mut folder = store.canonicalize().ok().or(target).unwrap_or_default().into_os_string();
        folder.push(suffix);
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

    /// What is filed under any of these devices. `None` stands for a file that cannot be read.
    pub fn get<T: DeserializeOwned>(&self, places: &[Place]) -> Result<Vec<Option<T>>, StoreError> {
        let read = |file: &PathBuf| serde_json::from_slice(&fs::read(file).ok()?).ok();
        Ok(self.files(places).map_err(|error| self.failure(error))?.iter().map(read).collect())
    }

    /// False if a file is there without all of its content, as on a full disk.
    pub fn put(&self, places: &[Place], content: &impl Serialize) -> Result<bool, StoreError> {
        let Some(folder) = &self.folder else { return Ok(true) };
        let write = || {
            fs::create_dir_all(folder)?;
            let (body, mut is_whole) = (serde_json::to_vec(content)?, true);
            for place in places {
                let mut file = File::create(folder.join(name_of(place)))?;
                is_whole &= file.write_all(&body).and_then(|()| file.sync_all()).is_ok();
            }
            File::open(folder)?.sync_all().map(|()| is_whole)
        };
        write().map_err(|error| self.failure(error))
    }

    /// Another station's `put` may fail for it, and has to be made again.
    pub fn remove_if_empty(&self) {
        self.folder.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }

    pub fn clear(&self, places: &[Place]) -> Result<(), StoreError> {
        let clear = || self.files(places)?.iter().try_for_each(fs::remove_file);
        clear().map_err(|error| self.failure(error))
    }
}
