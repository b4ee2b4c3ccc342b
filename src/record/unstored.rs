//! A station's suspects that the store has yet to take, in a file beside it.

use std::path::Path;

use super::StoreError;
use super::annex::Annex;
use crate::config::Config;
use crate::gate::Suspect;

#[derive(Clone, Default)]
pub struct Unstored(Annex);

impl Unstored {
    pub fn beside(store: &Path) -> Self {
        Self(Annex::beside(store, "-suspects"))
    }

    /// A file that cannot be read may have named any hazard.
    pub fn get(&self, config: &Config) -> Result<Vec<Suspect>, StoreError> {
        let any = || Suspect::of_unreadable_record(&config.rig).collect::<Vec<_>>();
        Ok(self
            .0
            .get(&config.places())?
            .into_iter()
            .flat_map(|own| own.unwrap_or_else(any))
            .collect())
    }

    /// False if the file cannot be read, as on a full disk.
    pub fn set(&self, config: &Config, suspects: &[Suspect]) -> Result<bool, StoreError> {
        match suspects {
            [] => {
                self.0.clear(&config.places())?;
                self.0.remove_if_empty();
                Ok(true)
            }
            _ => self.0.put(&config.places(), &suspects),
        }
    }
}
