//! Someone says that parts have been repaired.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Keeper;
use super::recheck::finder;
use crate::diagnosis::Stop;
use crate::gate::Suspect;
use crate::record::{Ending, Event, FoundIn, Header, Journal, Store, StoreError};
use crate::text;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Repair {
    pub repaired: Vec<String>,
    /// The evidence against them that was dropped.
    pub dropped: Vec<Suspect>,
    /// The parts that there is still evidence against.
    pub suspects: Vec<String>,
    /// For each part, the diagnosis that the next one will be set beside.
    #[serde(default)]
    pub found_in: IndexMap<String, FoundIn>,
}

/// The repair is on record before any evidence goes.
pub async fn repair(
    keeper: &Keeper,
    store: &Store,
    header: Header,
    parts: Vec<String>,
) -> Result<Repair, StoreError> {
    let rig = header.config.rig.clone();
    let known = || rig.component_names().chain(rig.sensor_names());
    if let Some(part) = parts.iter().find(|part| known().all(|name| name != *part)) {
        return Err(StoreError::Refused(format!(
            "unknown part `{part}`; {}",
            text::suggest(part, known())
        )));
    }
    if parts.is_empty() {
        return Err(StoreError::Refused("name the parts that were repaired".into()));
    }
    let (config, mock, named) = (header.config.clone(), header.mock, parts.clone());
    let found = move |store: &Store| {
        let found = |part: &String| {
            Some((part.clone(), FoundIn::of(&finder(store, &config, mock, part).ok()??)))
        };
        Ok(named.iter().filter_map(found).collect())
    };
    let found_in = store.off_thread(found).await?;
    let mut journal = Journal::new(store, header);
    journal.note(&Event::Repaired { parts: parts.clone() });
    journal.end(&Ending { stop: Some(Stop::Exhausted), ..Ending::default() });
    journal.commit().await?;
    let (mut dropped, repaired) = (keeper.evidence().suspects(), parts.clone());
    dropped.retain(|suspect| parts.contains(&suspect.part));
    keeper.change(move |evidence| evidence.repaired(&parts)).await;
    keeper.save().await?;
    let suspects = Suspect::parts(&keeper.evidence().suspects());
    Ok(Repair { repaired, dropped, suspects, found_in })
}
