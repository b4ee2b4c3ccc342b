//! Keeps a real station's evidence on disk: in the store, or beside it for as long as that fails.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use crate::config::Config;
use crate::gate::{Evidence, Suspect};
use crate::record::{Store, StoreError};
use crate::rig::Observation;

/// What the store has.
pub(super) type Content = (Vec<Suspect>, Vec<Observation>);

/// Every method may block.
pub(super) struct Filing {
    store: Store,
    config: Arc<Config>,
    evidence: watch::Receiver<Arc<Evidence>>,
    /// Held while the store is waited for.
    content: Mutex<Option<Content>>,
    filed: Mutex<Filed>,
}

struct Filed {
    in_store: Vec<Suspect>,
    /// Absent where that is not known.
    beside: Option<Vec<Suspect>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Filing {
    pub fn new(
        store: &Store,
        config: Arc<Config>,
        evidence: watch::Receiver<Arc<Evidence>>,
        content: Option<Content>,
    ) -> Self {
        let in_store = content.iter().flat_map(|(suspects, _)| suspects.clone()).collect();
        let filed = Filed { in_store, beside: None }.into();
        Self { store: store.clone(), config, evidence, content: content.into(), filed }
    }

    fn evidence(&self) -> Arc<Evidence> {
        self.evidence.borrow().clone()
    }

    /// Files the suspects that the store lacks beside it, without waiting for it.
    pub fn file_unstored(&self) -> Result<(), StoreError> {
        let (mut filed, mut new) = (lock(&self.filed), self.evidence().records());
        new.retain(|suspect| !filed.in_store.iter().any(|old| old.is_same_charge(suspect)));
        if filed.beside.take().as_ref() == Some(&new)
            || self.store.unstored.set(&self.config, &new)?
        {
            filed.beside = Some(new);
        }
        Ok(())
    }

    /// Unless the store is being written already. The next change, or [`Self::write`], catches up.
    pub fn follow(&self) {
        let _ = self.file_unstored();
        if self.content.try_lock().is_ok() {
            let _ = self.write();
        }
    }

    pub fn write(&self) -> Result<(), StoreError> {
        let mut content = lock(&self.content);
        loop {
            let evidence = self.evidence();
            let now = (evidence.records(), evidence.readings().to_vec());
            if content.as_ref() == Some(&now) {
                return Ok(());
            }
            self.store.keep_evidence(&self.config, &now.0, &now.1)?;
            lock(&self.filed).in_store.clone_from(&now.0);
            *content = Some(now);
            // A file that is left over only keeps a suspect for too long.
            let _ = self.file_unstored();
        }
    }
}
