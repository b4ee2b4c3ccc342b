//! Campaigns in the store: what they ran, and each trial's result.

use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, params};

use super::store::{text_id, this_process};
use super::{Draft, Store, StoreError, now};
use crate::config::Config;

/// What must stay the same for a campaign to be resumed.
#[derive(Clone)]
pub struct CampaignHeader {
    pub script: String,
    /// It may differ.
    pub path: String,
    pub config: Arc<Config>,
    pub mock: bool,
    /// Which of the script's trials are run, in words.
    pub selection: String,
}

/// A campaign as it was stored.
pub struct CampaignRecord {
    pub id: i64,
    pub started: String,
    pub is_running: bool,
    pub mock: bool,
    pub selection: String,
    pub script: String,
    pub rig: String,
    pub by_hand: Option<String>,
    /// The first release kept neither.
    pub path: Option<String>,
    pub ending: Option<String>,
}

fn note_begun(connection: &Connection, id: i64, path: &str) -> Result<(), StoreError> {
    connection.execute("REPLACE INTO campaign_notes VALUES (?, ?, NULL)", params![id, path])?;
    Ok(())
}

impl Store {
    pub fn begin_campaign(&self, header: &CampaignHeader) -> Result<i64, StoreError> {
        self.write(|t| {
            let CampaignHeader { script, path, config, mock, selection } = header;
            let texts = (
                text_id(t, script)?,
                text_id(t, &config.rig.source.text)?,
                text_id(t, &config.source.text)?,
            );
            let insert = "INSERT INTO campaigns VALUES (NULL, ?, ?, ?, ?, NULL, ?, ?, ?)";
            t.execute(
                insert,
                params![now(), this_process(), mock, selection, texts.0, texts.1, texts.2],
            )?;
            let id = t.last_insert_rowid();
            note_begun(t, id, path).map(|()| id)
        })
    }

    /// Takes the campaign over, if it is the same one and nobody is running it.
    pub fn resume_campaign(&self, id: i64, header: &CampaignHeader) -> Result<(), StoreError> {
        let query = "SELECT process, mock, selection, (SELECT text FROM texts WHERE id = script), \
                     (SELECT text FROM texts WHERE id = rig), (SELECT text FROM texts WHERE id = config) \
                     FROM campaigns WHERE id = ?";
        let refuse = |cause: String| {
            Err(StoreError::Refused(format!("cannot resume campaign {id}: {cause}")))
        };
        self.write(|t| {
            let found = t.query_row(query, [id], |row| {
                <(Option<String>, bool, String, String, String, String)>::try_from(row)
            });
            let Some((process, mock, selection, script, rig, config)) = found.optional()? else {
                return refuse("this record store has none by that id".into());
            };
            let files = [
                ("script", &script, &header.script),
                ("rig", &rig, &header.config.rig.source.text),
                ("config", &config, &header.config.source.text),
            ];
            if let Some((what, ..)) = files.iter().find(|(_, then, now)| then != now) {
                return refuse(format!("the {what} has changed since it began"));
            }
            if mock != header.mock {
                return refuse(format!("it ran {} --mock", if mock { "with" } else { "without" }));
            }
            if selection != header.selection {
                return refuse(format!("it ran {selection}, not {}", header.selection));
            }
            if process
                .is_some_and(|process| process != this_process() && crate::host::is_alive(&process))
            {
                return refuse("it is still running".into());
            }
            t.execute(
                "UPDATE campaigns SET process = ? WHERE id = ?",
                params![this_process(), id],
            )?;
            note_begun(t, id, &header.path)
        })
    }

    /// What the operator was asked to inject and has not yet removed.
    pub fn injected_by_hand(&self, id: i64) -> Result<Option<String>, StoreError> {
        self.read(|c| {
            Ok(c.query_row("SELECT by_hand FROM campaigns WHERE id = ?", [id], |row| row.get(0))?)
        })
    }

    /// The same, for every live campaign that ran with this config.
    pub fn left_by_hand(&self, config: &Config) -> Result<Vec<(i64, String)>, StoreError> {
        let query = "SELECT id, by_hand FROM campaigns WHERE by_hand IS NOT NULL AND NOT mock \
                     AND config = (SELECT id FROM texts WHERE text = ?)";
        self.read(|c| {
            Ok(c.prepare(query)?
                .query_map([&config.source.text], |row| row.try_into())?
                .flatten()
                .collect())
        })
    }

    pub fn set_injected_by_hand(&self, id: i64, faults: Option<&str>) -> Result<(), StoreError> {
        self.write(|t| {
            Ok(t.execute("UPDATE campaigns SET by_hand = ? WHERE id = ?", params![faults, id])
                .map(drop)?)
        })
    }

    pub fn end_campaign(&self, id: i64, ending: &str) -> Result<(), StoreError> {
        self.write(|t| {
            t.execute(
                "UPDATE campaign_notes SET ending = ? WHERE campaign = ?",
                params![ending, id],
            )?;
            Ok(t.execute("UPDATE campaigns SET process = NULL WHERE id = ?", [id]).map(drop)?)
        })
    }

    /// Newest first, from that id down.
    pub fn campaigns(
        &self,
        from: i64,
        most: Option<u32>,
    ) -> Result<Vec<CampaignRecord>, StoreError> {
        self.read(|connection| {
            let notes = match connection.table_exists(None, "campaign_notes")? {
                true => "campaign_notes",
                false => "(SELECT NULL AS campaign, NULL AS path, NULL AS ending)",
            };
            let query = format!(
                "SELECT id, started, process, mock, selection, (SELECT text FROM texts WHERE id = script), \
                 (SELECT text FROM texts WHERE id = rig), by_hand, path, ending \
                 FROM campaigns LEFT JOIN {notes} ON campaign = id WHERE id <= ? ORDER BY id DESC LIMIT ?"
            );
            let record = |row: &rusqlite::Row| {
                let (id, started, process, mock, selection, script, rig, by_hand, path, ending) = row.try_into()?;
                let is_running = Option::is_some_and(process, |own: String| crate::host::is_alive(&own));
                Ok(CampaignRecord { id, started, is_running, mock, selection, script, rig, by_hand, path, ending })
            };
            let mut statement = connection.prepare(&query)?;
            Ok(statement.query_map([from, most.map_or(-1, i64::from)], record)?.collect::<Result<_, _>>()?)
        })
    }

    /// How many of a campaign's results have each outcome and grade, as a JSON list of those three.
    pub fn tally(&self, campaign: i64) -> Result<String, StoreError> {
        let query = "SELECT json_group_array(json_array(outcome, grade, trials)) FROM \
                     (SELECT result ->> 'outcome' AS outcome, result ->> 'grade' AS grade, count() AS trials \
                      FROM trials WHERE campaign = ? GROUP BY 1, 2)";
        self.read(|c| Ok(c.query_row(query, [campaign], |row| row.get(0))?))
    }

    /// Stores each trial's number and result together with the rest of its run, all or none.
    pub fn add_trials(
        &self,
        campaign: i64,
        trials: &[(u64, String, Option<Draft>)],
    ) -> Result<(), StoreError> {
        self.write(|t| {
            for (number, result, draft) in trials {
                let run = draft.as_ref().map(|draft| draft.write(t)).transpose()?;
                let mut insert = t.prepare_cached("INSERT INTO trials VALUES (?, ?, ?, ?)")?;
                insert.execute(params![campaign, number.cast_signed(), run, result])?;
            }
            Ok(())
        })
    }

    /// The run and result of up to `most` trials with numbers above `after`, in order.
    pub fn trials(
        &self,
        campaign: i64,
        after: u64,
        most: u32,
    ) -> Result<Vec<(Option<i64>, String)>, StoreError> {
        let query = "SELECT run, result FROM trials WHERE campaign = ? AND number > ? ORDER BY number LIMIT ?";
        self.read(|connection| {
            let mut statement = connection.prepare_cached(query)?;
            let rows = statement
                .query_map(params![campaign, after.cast_signed(), most], |row| row.try_into())?;
            Ok(rows.collect::<Result<_, _>>()?)
        })
    }
}
