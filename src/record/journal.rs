//! Writes one run's record as it goes.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Transaction, params};
use serde::{Deserialize, Serialize};

use super::store::{text_id, this_process};
use super::{Ending, Event, Store, StoreError, now};
use crate::config::Config;
use crate::diagnosis::Goal;

/// Contactors may be closed while a commit is waited for.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunKind {
    Diagnosis,
    Trial,
    /// A campaign's acceptance test.
    Sequence,
    /// The healthy check before a campaign.
    Baseline,
    /// A spell of manual switching, or the walk of `probe`.
    Manual,
    /// A trip while nobody held the rig.
    Trip,
    /// Someone said that parts were repaired.
    Repair,
    /// The daemon's monitor raised one.
    Alarm,
}

#[derive(Clone)]
pub struct Header {
    pub kind: RunKind,
    pub user: String,
    pub mock: bool,
    pub goal: Goal,
    pub config: Arc<Config>,
}

/// What of a run has not been written yet.
pub struct Draft {
    id: Option<i64>,
    header: Header,
    started: String,
    /// Number, time and JSON.
    events: Vec<(i64, String, String)>,
    /// Time, stop, finding and JSON.
    ending: Option<[String; 4]>,
}

pub struct Journal {
    /// Absent where the whole record is handed over at the end, to be written with others.
    store: Option<Store>,
    draft: Draft,
    count: i64,
}

impl RunKind {
    pub fn is_diagnosis(self) -> bool {
        matches!(self, Self::Diagnosis | Self::Trial | Self::Baseline)
    }

    /// Whether it records something that was said or noticed, with no steps.
    pub fn is_note(self) -> bool {
        matches!(self, Self::Repair | Self::Alarm)
    }
}

impl std::fmt::Display for RunKind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// A write that takes too long has failed.
pub async fn in_time<T>(
    write: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    let late = |_| StoreError::Failed("the disk does not answer".into());
    tokio::time::timeout(PATIENCE, write).await.map_err(late)?
}

impl Journal {
    /// A record that is in the store from its first commit on.
    pub fn new(store: &Store, header: Header) -> Self {
        Self { store: Some(store.clone()), ..Self::deferred(header) }
    }

    /// A record that is in the store from now on.
    pub async fn begin(store: &Store, header: Header) -> Result<Self, StoreError> {
        let mut journal = Self::new(store, header);
        journal.commit().await?;
        Ok(journal)
    }

    /// For mock runs only: nothing is on disk before [`Self::into_draft`] is stored.
    pub fn deferred(header: Header) -> Self {
        Self {
            store: None,
            draft: Draft { id: None, header, started: now(), events: Vec::new(), ending: None },
            count: 0,
        }
    }

    pub fn id(&self) -> Option<i64> {
        self.draft.id
    }

    pub fn store(&self) -> Option<&Store> {
        self.store.as_ref()
    }

    pub fn header(&self) -> &Header {
        &self.draft.header
    }

    /// Notes an event, to be written by the next commit.
    pub fn note(&mut self, event: &Event) {
        if !matches!(event, Event::Proposed(_) | Event::Belief { .. } | Event::Finished { .. }) {
            self.count += 1;
            self.draft.events.push((self.count, now(), json(event)));
        }
    }

    pub fn end(&mut self, ending: &Ending) {
        let stop = ending.stop.map(|stop| stop.to_string()).unwrap_or_default();
        self.draft.ending =
            Some([now(), stop, ending.finding.clone().unwrap_or_default(), json(ending)]);
    }

    /// Returns once everything noted is on disk. What fails or is cancelled is tried again next time.
    pub async fn commit(&mut self) -> Result<(), StoreError> {
        let Some(store) = &self.store else { return Ok(()) };
        let Draft { id, header, started, events, ending } = &self.draft;
        let copy = Draft {
            id: *id,
            header: header.clone(),
            started: started.clone(),
            events: events.clone(),
            ending: ending.clone(),
        };
        let written = store.off_thread(move |store| store.write(|t| copy.write(t)));
        self.draft.id = Some(in_time(written).await?);
        self.draft.events.clear();
        Ok(())
    }

    /// Whether there are events that are not in the store yet.
    pub fn is_behind(&self) -> bool {
        !self.draft.events.is_empty()
    }

    pub fn into_draft(self) -> Draft {
        self.draft
    }
}

fn json(value: &impl Serialize) -> String {
    // These types have no map with keys other than strings, so this cannot fail.
    serde_json::to_string(value).unwrap_or_default()
}

impl Draft {
    pub(super) fn write(&self, transaction: &Transaction) -> Result<i64, StoreError> {
        let id = self.id.map_or_else(|| self.insert(transaction), Ok)?;
        let mut insert =
            transaction.prepare_cached("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)")?;
        for (number, time, body) in &self.events {
            insert.execute(params![id, number, time, body])?;
        }
        if let Some([ended, stop, finding, ending]) = &self.ending {
            let update =
                "UPDATE runs SET ended = ?, stop = ?, finding = ?, ending = ? WHERE id = ?";
            transaction
                .prepare_cached(update)?
                .execute(params![ended, stop, finding, ending, id])?;
        }
        Ok(id)
    }

    fn insert(&self, transaction: &Transaction) -> Result<i64, StoreError> {
        let Header { kind, user, mock, goal, config } = &self.header;
        let (rig, config_text) = (
            text_id(transaction, &config.rig.source.text)?,
            text_id(transaction, &config.source.text)?,
        );
        let insert = "INSERT INTO runs (kind, started, user, version, process, mock, rig_name, rig, config, links, goal) \
                      VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
        let (kind, version) = (kind.to_string(), env!("CARGO_PKG_VERSION"));
        transaction.prepare_cached(insert)?.execute(params![
            kind,
            self.started,
            user,
            version,
            this_process(),
            mock,
            config.rig.name,
            rig,
            config_text,
            config.endpoints(),
            json(goal)
        ])?;
        Ok(transaction.last_insert_rowid())
    }
}
