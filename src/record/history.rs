//! What the runs add up to: how often each contactor has closed, and each part been found at fault.

use std::collections::HashMap;

use indexmap::IndexMap;
use rusqlite::{Connection, params};
use serde::Serialize;

use super::{Ending, Event, Store, StoreError};
use crate::config::Config;
use crate::input::Source;
use crate::rig::Rig;

/// Ended by the planner, with a verdict.
const DECIDED: &str =
    "kind = 'diagnosis' AND stop IN ('exhausted', 'budget', 'confident', 'stalled', 'risk')";

#[derive(Debug, Default, Serialize)]
pub struct Wear {
    pub rig: String,
    pub links: String,
    pub mock: bool,
    /// Without repairs, alarms and trips, in which nothing closes.
    pub runs: usize,
    pub closings: IndexMap<String, u64>,
    pub findings: IndexMap<String, Findings>,
}

/// Of diagnoses. A trial's faults were put there.
#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub named: usize,
    /// As one of several, or with some doubt.
    pub suspected: usize,
    pub repaired: usize,
    /// The latest run that named or suspected it.
    pub last_run: Option<i64>,
    pub last_time: Option<String>,
}

impl Wear {
    fn take_events(&mut self, events: impl Iterator<Item = Event>, rest: &[String]) {
        let (mut closed, mut faked) = (rest.to_vec(), Vec::new());
        for event in events {
            let now = match event {
                // A closing that was never confirmed may well have been made.
                Event::Intent { closed } | Event::Switched { closed } => closed,
                Event::Opened { .. } | Event::Overdue { .. } => rest.to_vec(),
                Event::Injected { means, .. } => {
                    faked =
                        means.into_iter().filter(|(_, by)| by == "software").map(|m| m.0).collect();
                    continue;
                }
                Event::Repaired { parts } => {
                    parts
                        .into_iter()
                        .for_each(|p| self.findings.entry(p).or_default().repaired += 1);
                    continue;
                }
                _ => continue,
            };
            for name in now.iter().filter(|name| !closed.contains(name) && !faked.contains(name)) {
                *self.closings.entry(name.clone()).or_default() += 1;
            }
            closed = now;
        }
    }

    fn take_verdict(&mut self, ending: &Ending, id: i64, started: &str) {
        for (part, chance) in ending.verdict.suspected() {
            let own = self.findings.entry(part.to_owned()).or_default();
            *(if chance >= crate::diagnosis::SURE {
                &mut own.named
            } else {
                &mut own.suspected
            }) += 1;
            (own.last_run, own.last_time) = (Some(id), Some(started.to_owned()));
        }
    }
}

/// A recorded rig's contactors, and those of them that rest closed.
fn contactors(connection: &Connection, text: i64) -> Result<[Vec<String>; 2], StoreError> {
    let text: String =
        connection.query_row("SELECT text FROM texts WHERE id = ?", [text], |row| row.get(0))?;
    let names =
        |rig: Rig| [rig.contactor_names().map(String::from).collect(), rig.closed_names(rig.rest)];
    Ok(Rig::parse(&Source::new("the recorded rig", &text)).map(names).unwrap_or_default())
}

impl Store {
    /// For each station, real ones first, from the runs that started at that time or later.
    pub fn wear(&self, since: &str) -> Result<Vec<Wear>, StoreError> {
        let runs = format!(
            "SELECT id, started, rig_name, links, mock, rig, CASE WHEN {DECIDED} THEN ending END, \
             kind NOT IN ('repair', 'alarm', 'trip') FROM runs WHERE started >= ? ORDER BY id"
        );
        // Readings are most of the store, and say nothing of wear.
        let events = "SELECT body FROM events WHERE run = ? AND body NOT LIKE '{\"event\":\"step\"%' \
                      ORDER BY number";
        self.read(|connection| {
            let (mut runs, mut events) = (connection.prepare(&runs)?, connection.prepare(events)?);
            let (mut stations, mut rigs) = (IndexMap::<_, Wear>::new(), HashMap::new());
            type Run = (i64, String, String, String, bool, i64, Option<String>, bool);
            for run in runs.query_map([since], |row| Run::try_from(row))? {
                let (id, started, rig, links, mock, text, ending, is_run) = run?;
                let blank =
                    || Wear { rig: rig.clone(), links: links.clone(), mock, ..Wear::default() };
                let wear = stations.entry((mock, rig.clone(), links.clone())).or_insert_with(blank);
                if wear.runs == 0 || !rigs.contains_key(&text) {
                    let [all, rest] = contactors(connection, text)?;
                    all.into_iter().for_each(|name| _ = wear.closings.entry(name).or_default());
                    rigs.insert(text, rest);
                }
                wear.runs += usize::from(is_run);
                let event = |row: &rusqlite::Row| -> Result<Event, StoreError> {
                    Ok(serde_json::from_str(&row.get::<_, String>(0)?)?)
                };
                let own: Vec<Event> =
                    events.query_and_then([id], event)?.collect::<Result<_, _>>()?;
                wear.take_events(own.into_iter(), &rigs[&text]);
                if let Some(ending) = ending {
                    wear.take_verdict(&serde_json::from_str(&ending)?, id, &started);
                }
            }
            stations.sort_keys();
            Ok(stations.into_values().collect())
        })
    }

    /// The station's latest diagnoses that came to a verdict before that run, newest first.
    pub fn verdicts_before(
        &self,
        config: &Config,
        mock: bool,
        run: i64,
        most: u32,
    ) -> Result<Vec<i64>, StoreError> {
        let query = format!(
            "SELECT id FROM runs WHERE id < ? AND {DECIDED} AND mock = ? AND rig_name = ? AND links = ? \
             ORDER BY id DESC LIMIT ?"
        );
        let values = params![run, mock, config.rig.name, config.endpoints(), most];
        self.read(|c| {
            Ok(c.prepare(&query)?.query_map(values, |row| row.get(0))?.collect::<Result<_, _>>()?)
        })
    }

    /// The station's parts that were said to be repaired after that run.
    pub fn repaired_after(
        &self,
        config: &Config,
        mock: bool,
        run: i64,
    ) -> Result<Vec<String>, StoreError> {
        let query = "SELECT body FROM runs JOIN events ON run = id WHERE id > ?1 AND kind = 'repair' \
                     AND rig_name = ?2 AND links = ?3 AND mock = ?4";
        let values = params![run, config.rig.name, config.endpoints(), mock];
        let bodies: Vec<String> = self.read(|c| {
            Ok(c.prepare(query)?.query_map(values, |row| row.get(0))?.collect::<Result<_, _>>()?)
        })?;
        let parts = bodies.iter().flat_map(|body| match serde_json::from_str(body) {
            Ok(Event::Repaired { parts }) => parts,
            _ => Vec::new(),
        });
        Ok(parts.collect::<indexmap::IndexSet<_>>().into_iter().collect())
    }
}
