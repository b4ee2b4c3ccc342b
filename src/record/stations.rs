//! What the store knows of a station from one process to the next: its evidence.
//!
//! What holds closings back is found by the devices, however they are spelled and whatever else in
//! the files has changed. What lets closings through is found only by the very same files.

use rusqlite::{Row, params};

use super::store::text_id;
use super::{Store, StoreError};
use crate::config::{Config, Output};
use crate::gate::Suspect;
use crate::link::{Place, UnitId};
use crate::rig::{Action, Observation, Reading, Signals};

/// A row's id and place, which come first in it.
fn located(row: &Row) -> rusqlite::Result<(i64, Place)> {
    Ok((
        row.get(0)?,
        Place { endpoint: row.get(1).unwrap_or_default(), unit: UnitId(row.get(2).unwrap_or(0)) },
    ))
}

/// A column that may have been damaged.
fn text(row: &Row, column: &str) -> String {
    row.get(column).unwrap_or_default()
}

/// That the row is there says enough: the part may have any of its hazards.
fn damaged(config: &Config, part: &str) -> Vec<Suspect> {
    Suspect::of_unreadable_record(&config.rig).filter(|suspect| suspect.part == part).collect()
}

/// An output's address, and above it the number of its bit from 1.
fn terminal_of(output: &Output) -> i64 {
    i64::from(output.address) | output.coding.bit().map_or(0, |bit| i64::from(bit) + 1) << 16
}

/// What stands in that place for a part without an output. It is filed under one of the station's.
fn beside(output: &Output) -> i64 {
    -2 - terminal_of(output)
}

/// The parts that a stored suspect may be now. Where its name and its output disagree, that is both.
fn present_names(
    config: &Config,
    place: &Place,
    terminal: Option<i64>,
    rig: &str,
    part: &str,
) -> Vec<String> {
    let devices: Vec<usize> =
        config.output_devices().filter(|&device| config.place(device).is_same(place)).collect();
    let outputs = || config.outputs.iter().filter(|output| devices.contains(&output.device));
    let is_this_rig =
        outputs().any(|output| rig == config.rig.name || terminal == Some(beside(output)));
    let named = config.rig.component_names().filter(|name| is_this_rig && *name == part);
    let contactors = || outputs().filter(|output| output.is_contactor());
    let mut wired: Vec<_> = contactors().filter(|own| terminal == Some(terminal_of(own))).collect();
    // A row may lack its output's bit.
    if wired.is_empty() && named.clone().next().is_none() {
        wired.extend(contactors().filter(|own| terminal == Some(own.address.into())));
    }
    let mut names: Vec<String> =
        named.map(String::from).chain(wired.into_iter().map(|own| own.name.clone())).collect();
    names.dedup();
    names
}

impl Store {
    /// The rows about this station's parts, under their present names.
    fn suspect_rows(&self, config: &Config) -> Result<Vec<(i64, Place, Vec<Suspect>)>, StoreError> {
        let query = "SELECT rowid, endpoint, unit, address, rig_name, part, body FROM suspects ORDER BY rowid";
        let columns = |row: &Row| {
            let texts = ["rig_name", "part", "body"].map(|column| text(row, column));
            Ok((located(row)?, row.get("address").ok(), texts))
        };
        let rows: Vec<_> = self
            .read(|c| Ok(c.prepare(query)?.query_map([], columns)?.collect::<Result<_, _>>()?))?;
        let own = |((id, place), terminal, [rig, part, body]): (_, Option<i64>, [String; 3])| {
            let parts = present_names(config, &place, terminal, &rig, &part);
            let suspects = |part: &String| match serde_json::from_str(&body) {
                Ok(suspect) => vec![Suspect { part: part.clone(), ..suspect }],
                Err(_) => damaged(config, part),
            };
            (!parts.is_empty()).then(|| (id, place, parts.iter().flat_map(suspects).collect()))
        };
        Ok(rows.into_iter().filter_map(own).collect())
    }

    pub fn suspects(&self, config: &Config) -> Result<Vec<Suspect>, StoreError> {
        Ok(self.suspect_rows(config)?.into_iter().flat_map(|(.., suspects)| suspects).collect())
    }

    /// The rows about any of this station's devices, each with whether it is of a rig of this name,
    /// and with its readings if they were taken with these very files and links.
    fn reading_rows(
        &self,
        config: &Config,
    ) -> Result<Vec<(i64, bool, Option<String>)>, StoreError> {
        let query = "SELECT rowid, endpoint, unit, rig_name IS ?, body, links IS ? AND (SELECT text FROM texts WHERE id = rig) IS ? \
                     AND (SELECT text FROM texts WHERE id = config) IS ? AS is_same FROM readings";
        let files = params![
            config.rig.name,
            config.endpoints(),
            config.rig.source.text,
            config.source.text
        ];
        let columns = |row: &Row| {
            Ok((
                located(row)?,
                row.get(3)?,
                row.get::<_, bool>("is_same")?.then(|| text(row, "body")),
            ))
        };
        let rows: Vec<_> = self.read(|c| {
            Ok(c.prepare(query)?.query_map(files, columns)?.collect::<Result<_, _>>()?)
        })?;
        let places = config.places();
        let own = rows
            .into_iter()
            .filter(|((_, stored), ..)| places.iter().any(|place| place.is_same(stored)));
        Ok(own.map(|((id, _), is_named, body)| (id, is_named, body)).collect())
    }

    /// `None` where no evidence has ever been kept for this rig on these devices.
    pub fn readings(&self, config: &Config) -> Result<Option<Vec<Observation>>, StoreError> {
        let (rig, mut rows) = (&config.rig, self.reading_rows(config)?);
        rows.retain(|(_, is_named, _)| *is_named);
        let observation = |(action, known, high, improper): (u64, u128, u128, u128)| {
            let is_sound = action.checked_shr(rig.contactors.len() as u32).unwrap_or(0) == 0
                && known & !rig.all_sensors() == 0;
            is_sound.then_some(Observation {
                action: Action(action),
                reading: Reading::of_signals(known, Signals { high, improper }),
            })
        };
        let parse = |body: &str| {
            serde_json::from_str::<Vec<_>>(body).ok()?.into_iter().map(observation).collect()
        };
        let agreed = |body: &&String| rows.iter().all(|row| row.2.as_ref() == Some(body));
        Ok(rows.first().map(|row| {
            row.2.as_ref().filter(agreed).and_then(|body| parse(body)).unwrap_or_default()
        }))
    }

    /// Replaces both, or neither.
    pub fn keep_evidence(
        &self,
        config: &Config,
        suspects: &[Suspect],
        readings: &[Observation],
    ) -> Result<(), StoreError> {
        let (old, outdated) = (self.suspect_rows(config)?, self.reading_rows(config)?);
        let readings: Vec<_> = readings
            .iter()
            .map(|seen| {
                (seen.action.0, seen.reading.known, seen.reading.high, seen.reading.improper)
            })
            .collect();
        // The name that a port has now may be gone when it is plugged in again.
        let places = config.places();
        let mut aliases: Vec<(&Place, &String)> = Vec::new();
        for (own, (_, stored, _)) in
            places.iter().flat_map(|own| old.iter().map(move |row| (own, row)))
        {
            let alias = (own, &stored.endpoint);
            if own.endpoint != stored.endpoint && !aliases.contains(&alias) && own.is_same(stored) {
                aliases.push(alias);
            }
        }
        self.write(|t| {
            for (id, ..) in &old {
                t.execute("DELETE FROM suspects WHERE rowid = ?", [id])?;
            }
            for suspect in suspects {
                let own = config.outputs.iter().find(|output| output.name == suspect.part);
                let Some(output) = own.or(config.outputs.first()) else { continue };
                let address = own.map_or(beside(output), terminal_of);
                let (place, body) = (config.place(output.device), serde_json::to_string(suspect)?);
                let others =
                    aliases.iter().filter(|(own, _)| **own == place).map(|(_, name)| *name);
                for endpoint in others.chain([&place.endpoint]) {
                    let values = params![
                        endpoint,
                        place.unit.0,
                        address,
                        config.rig.name,
                        suspect.part,
                        body
                    ];
                    t.execute("INSERT INTO suspects VALUES (?, ?, ?, ?, ?, ?)", values)?;
                }
            }
            let (rig, config_text) =
                (text_id(t, &config.rig.source.text)?, text_id(t, &config.source.text)?);
            // Whatever was read before, by whatever name, must not clear what has been seen since.
            for (id, is_named, _) in outdated {
                let change = if is_named {
                    "DELETE FROM readings"
                } else {
                    "UPDATE readings SET body = '[]'"
                };
                t.execute(&format!("{change} WHERE rowid = ?"), [id])?;
            }
            let body = serde_json::to_string(&readings)?;
            for Place { endpoint, unit } in config.places() {
                let values = params![
                    endpoint,
                    unit.0,
                    config.rig.name,
                    config.endpoints(),
                    rig,
                    config_text,
                    body
                ];
                t.execute("INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?)", values)?;
            }
            Ok(())
        })
    }
}
