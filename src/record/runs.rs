//! Reads runs back.

use rusqlite::{Row, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Ending, Event, Report, RunKind, Store, StoreError};
use crate::config::Config;
use crate::diagnosis::{Goal, Stop};
use crate::input::{InputError, Source};
use crate::rig::Rig;

const SUMMARY: &str = "id, kind, started, ended, user, mock, rig_name, stop, finding, process";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RunSummary {
    pub id: i64,
    /// Absent while the run goes on.
    pub stop: Option<Stop>,
    pub kind: RunKind,
    pub started: String,
    pub ended: Option<String>,
    pub user: String,
    pub mock: bool,
    pub rig: String,
    /// The verdict in one sentence.
    pub finding: Option<String>,
}

/// All that the store has on a run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    #[serde(flatten)]
    pub report: Report,
    pub kind: RunKind,
    pub started: String,
    pub ended: Option<String>,
    pub user: String,
    pub version: String,
    pub goal: Goal,
    pub rig_text: String,
    pub config_text: String,
    pub events: Vec<TimedEvent>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TimedEvent {
    pub time: String,
    #[serde(flatten)]
    pub event: Event,
}

impl Record {
    pub fn rig(&self) -> Result<Rig, InputError> {
        Rig::parse(&Source::new("the recorded rig", &self.rig_text))
    }
}

fn word<T: DeserializeOwned>(text: String) -> Result<T, StoreError> {
    Ok(serde_json::from_value(text.into())?)
}

fn summary(row: &Row) -> Result<RunSummary, StoreError> {
    let stop = match row.get::<_, Option<String>>("stop")? {
        Some(stop) => Some(word(stop)?),
        None if crate::host::is_alive(&row.get::<_, String>("process")?) => None,
        None => Some(Stop::Interrupted),
    };
    Ok(RunSummary {
        id: row.get("id")?,
        stop,
        kind: word(row.get("kind")?)?,
        started: row.get("started")?,
        ended: row.get("ended")?,
        user: row.get("user")?,
        mock: row.get("mock")?,
        rig: row.get("rig_name")?,
        finding: row.get::<_, Option<String>>("finding")?.filter(|finding| !finding.is_empty()),
    })
}

impl Store {
    /// Newest first. Manual switching, repairs, alarms and trips while idle are left out unless `every_kind`.
    pub fn runs(
        &self,
        most: Option<u32>,
        every_kind: bool,
        since: &str,
    ) -> Result<Vec<RunSummary>, StoreError> {
        let query = format!(
            "SELECT {SUMMARY} FROM runs WHERE (? OR kind NOT IN ('manual', 'trip', 'repair', 'alarm')) \
             AND started >= ? ORDER BY id DESC LIMIT ?"
        );
        self.read(|connection| {
            connection
                .prepare(&query)?
                .query_and_then(params![every_kind, since, most.map_or(-1, i64::from)], summary)?
                .collect()
        })
    }

    /// A run that did not end has its steps so far, and no verdict.
    pub fn run(&self, id: i64) -> Result<Record, StoreError> {
        let query = format!(
            "SELECT {SUMMARY}, version, goal, ending, (SELECT text FROM texts WHERE id = rig) AS rig_text, \
             (SELECT text FROM texts WHERE id = config) AS config_text FROM runs WHERE id = ?"
        );
        self.read(|connection| {
            let mut statement = connection.prepare(&query)?;
            let mut rows = statement.query([id])?;
            let row = rows.next()?.ok_or(StoreError::Refused(format!(
                "there is no run {id}; `rigdx runs list` shows them"
            )))?;
            let mut events = connection
                .prepare("SELECT time, body FROM events WHERE run = ? ORDER BY number")?;
            let timed = |row: &Row| {
                Ok(TimedEvent {
                    time: row.get(0)?,
                    event: serde_json::from_str(&row.get::<_, String>(1)?)?,
                })
            };
            let events: Vec<TimedEvent> =
                events.query_and_then([id], timed)?.collect::<Result<_, StoreError>>()?;
            let steps = events.iter().filter_map(|timed| match &timed.event {
                Event::Step(step) => Some(step.clone()),
                _ => None,
            });
            let look = events.iter().find_map(|timed| match &timed.event {
                Event::Look(look) => Some(look.clone()),
                _ => None,
            });
            let by_hand = events.iter().filter_map(|timed| match &timed.event {
                Event::ByHand(found) => Some(found.clone()),
                _ => None,
            });
            let (steps, by_hand) = (steps.collect(), by_hand.collect());
            let RunSummary { stop, kind, started, ended, user, mock, .. } = summary(row)?;
            let ending = match row.get::<_, Option<String>>("ending")? {
                Some(ending) => serde_json::from_str(&ending)?,
                None => Ending { stop, ..Ending::default() },
            };
            Ok(Record {
                report: Report { id: Some(id), mock, ending, look, steps, by_hand },
                kind,
                started,
                ended,
                user,
                version: row.get("version")?,
                goal: serde_json::from_str(&row.get::<_, String>("goal")?)?,
                rig_text: row.get("rig_text")?,
                config_text: row.get("config_text")?,
                events,
            })
        })
    }

    /// The latest live diagnoses and baseline checks of a rig of this name on these very links,
    /// oldest first.
    pub fn latest_diagnoses(&self, config: &Config, most: u32) -> Result<Vec<i64>, StoreError> {
        let query = "SELECT id FROM (SELECT id FROM runs WHERE kind IN ('diagnosis', 'baseline') AND NOT mock \
                     AND links = ? AND rig_name = ? ORDER BY id DESC LIMIT ?) ORDER BY id";
        let values = params![config.endpoints(), config.rig.name, most];
        self.read(|c| {
            Ok(c.prepare(query)?.query_map(values, |row| row.get(0))?.collect::<Result<_, _>>()?)
        })
    }
}
