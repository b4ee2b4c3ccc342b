//! Holds a station's evidence for everyone who switches it, and keeps the store's copy current.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;

use super::filing::Filing;
use super::{observation_of, think};
use crate::config::Config;
use crate::diagnosis::Model;
use crate::gate::{Evidence, Occasion, Origin, Stamp};
use crate::record::{Event, Record, RunKind, Store, StoreError, in_time};
use crate::rig::{FaultId, State};

/// How far back the runs of a store without evidence are read.
const MOST_RECALLED: u32 = 32;

#[derive(Clone)]
pub struct Keeper {
    /// Replaced whole, so that a reader never waits for a change or for the disk.
    evidence: watch::Sender<Arc<Evidence>>,
    changing: Arc<Mutex<()>>,
    /// Absent for a mock, whose evidence ends with its process.
    filing: watch::Sender<Option<Arc<Filing>>>,
}

impl Keeper {
    pub fn new(model: &Arc<Model>) -> Self {
        Self {
            evidence: watch::Sender::new(Evidence::new(model).into()),
            changing: Arc::default(),
            filing: watch::Sender::new(None),
        }
    }

    pub fn evidence(&self) -> Arc<Evidence> {
        self.evidence.borrow().clone()
    }

    pub fn watch(&self) -> watch::Receiver<Arc<Evidence>> {
        self.evidence.subscribe()
    }

    /// Without interlocks no fault is dangerous, and there is nothing to keep.
    fn is_idle(&self) -> bool {
        !self.evidence.borrow().rig().needs_look()
    }

    /// Takes up what the store knows of a real station, and keeps it there from now on.
    pub async fn recall(&self, store: &Store, config: &Arc<Config>) -> Result<(), StoreError> {
        if self.is_idle() {
            return Ok(());
        }
        let (keeper, config) = (self.clone(), config.clone());
        let recall = move |store: &Store| {
            let (readings, suspects) = (store.readings(&config)?, store.suspects(&config)?);
            let _turn = keeper.changing.lock().unwrap_or_else(PoisonError::into_inner);
            let mut evidence = Evidence::clone(&keeper.evidence());
            let content = readings.clone().map(|readings| (suspects.clone(), readings));
            if readings.is_none() {
                learn_from_records(&mut evidence, store, &config)?;
            }
            let readings = readings.unwrap_or_else(|| evidence.readings().to_vec());
            // The store's readings are from before those, and would clear them.
            let unstored = store.unstored.get(&config)?;
            let readings = if unstored.is_empty() { &readings[..] } else { &[] };
            evidence.restore([suspects, unstored].concat(), readings);
            keeper.evidence.send_replace(evidence.into());
            let filing = Filing::new(store, config, keeper.watch(), content);
            keeper.filing.send_replace(Some(filing.into()));
            Ok(())
        };
        store.off_thread(recall).await
    }

    /// Once begun, the change is made even if this is dropped. The store follows in the background.
    pub async fn change(&self, change: impl FnOnce(&mut Evidence) + Send + 'static) {
        if self.is_idle() {
            return;
        }
        let keeper = self.clone();
        think(move || {
            let _turn = keeper.changing.lock().unwrap_or_else(PoisonError::into_inner);
            let mut evidence = Evidence::clone(&keeper.evidence());
            change(&mut evidence);
            keeper.evidence.send_replace(evidence.into());
            keeper.filing().map(|filing| tokio::task::spawn_blocking(move || filing.follow()));
        })
        .await;
    }

    fn filing(&self) -> Option<Arc<Filing>> {
        self.filing.borrow().clone()
    }

    /// Returns once the evidence is in the store.
    pub async fn save(&self) -> Result<(), StoreError> {
        let Some(filing) = self.filing() else { return Ok(()) };
        in_time(think(move || filing.write())).await
    }

    /// Returns once the next process will find every suspect, in the store or beside it.
    pub async fn hand_over(&self) -> Result<(), StoreError> {
        let Some(filing) = self.filing() else { return Ok(()) };
        in_time(think(move || filing.file_unstored().or_else(|_| filing.write()))).await
    }
}

/// A store from before evidence was kept has it only in its runs and campaigns.
fn learn_from_records(
    evidence: &mut Evidence,
    store: &Store,
    config: &Config,
) -> Result<(), StoreError> {
    let rig = &config.rig;
    for id in store.latest_diagnoses(config, MOST_RECALLED)? {
        evidence.begin(Occasion::Run);
        let Ok(Record { kind, started, events, rig_text, .. }) = store.run(id) else { continue };
        let origin = Origin { source: format!("run {id}"), time: started };
        let seen = events.iter().filter_map(|timed| match &timed.event {
            Event::Look(look) => observation_of(&look.closed, &look.readings, rig).ok(),
            Event::Step(step) => observation_of(&step.closed, &step.readings, rig).ok(),
            _ => None,
        });
        for seen in seen.filter(|seen| rig.breach(seen.action, &State::default()).is_none()) {
            evidence.observe(Stamp::default(), seen, &origin);
        }
        // After a baseline check, a campaign went on to do things to the rig.
        if kind != RunKind::Diagnosis || rig_text != rig.source.text {
            evidence.begin(Occasion::Run);
        }
    }
    for (campaign, faults) in store.left_by_hand(config)? {
        let is_named = |fault: &FaultId| faults.split(" + ").any(|name| name == fault.name(rig));
        let faults: State = FaultId::all(rig).filter(is_named).collect();
        evidence.inject_by_hand(campaign, &faults, &Origin::by_hand(campaign, String::new()));
    }
    evidence.begin(Occasion::Manual);
    Ok(())
}
