//! Deletes old mock runs. Nothing that a real rig did is ever deleted.

use std::time::Duration;

use serde::Serialize;

use super::{Store, StoreError};

/// A daemon may be waiting to put an intent on record, so each write is short and has a pause.
const BATCH: usize = 500;
const PAUSE: Duration = Duration::from_millis(30);

#[derive(Debug, Serialize)]
pub struct Pruned {
    pub runs: usize,
    pub campaigns: usize,
}

impl Store {
    /// The ids that the query gives, each beside the process that may still be at work on it.
    fn idle(&self, query: &str, before: &str) -> Result<Vec<i64>, StoreError> {
        let rows: Vec<(i64, Option<String>)> = self.read(|c| {
            Ok(c.prepare(query)?
                .query_map([before], |row| row.try_into())?
                .collect::<Result<_, _>>()?)
        })?;
        let is_idle = |(_, process): &(i64, Option<String>)| {
            !process.as_deref().is_some_and(crate::host::is_alive)
        };
        Ok(rows.into_iter().filter(is_idle).map(|(id, _)| id).collect())
    }

    fn delete(&self, ids: &[i64], statements: &[&str]) -> Result<(), StoreError> {
        for batch in ids.chunks(BATCH) {
            self.write(|t| {
                let mut each =
                    statements.iter().flat_map(|sql| batch.iter().map(move |id| (sql, id)));
                Ok(each.try_for_each(|(sql, id)| t.prepare_cached(sql)?.execute([id]).map(drop))?)
            })?;
            std::thread::sleep(PAUSE);
        }
        Ok(())
    }

    /// Those from before that time. A campaign goes whole or not at all.
    pub fn prune(&self, before: &str, is_dry_run: bool) -> Result<Pruned, StoreError> {
        let campaigns = self.idle(
            "SELECT id, process FROM campaigns WHERE mock AND started < ?1 AND NOT EXISTS \
             (SELECT 1 FROM trials JOIN runs ON runs.id = run \
              WHERE campaign = campaigns.id AND runs.started >= ?1)",
            before,
        )?;
        let gone = crate::text::join(&campaigns, ",");
        let runs = self.idle(
            &format!(
                "SELECT id, CASE WHEN stop IS NULL THEN process END FROM runs WHERE mock AND started < ? \
                 AND id NOT IN (SELECT run FROM trials WHERE run NOT NULL AND campaign NOT IN ({gone}))"
            ),
            before,
        )?;
        if !is_dry_run {
            let query =
                format!("SELECT rowid, NULL FROM trials WHERE campaign IN ({gone}) AND ? NOT NULL");
            let trials = self.idle(&query, before)?;
            // The order below keeps every reference sound, and checking them scans all trials per run.
            self.read(|c| Ok(c.pragma_update(None, "foreign_keys", false)?))?;
            self.delete(&trials, &["DELETE FROM trials WHERE rowid = ?"])?;
            self.delete(
                &campaigns,
                &[
                    "DELETE FROM campaign_notes WHERE campaign = ?",
                    "DELETE FROM campaigns WHERE id = ?",
                ],
            )?;
            self.delete(
                &runs,
                &["DELETE FROM events WHERE run = ?", "DELETE FROM runs WHERE id = ?"],
            )?;
        }
        Ok(Pruned { runs: runs.len(), campaigns: campaigns.len() })
    }

    /// Gives the free space back to the disk. Nobody else can write meanwhile.
    pub fn shrink(&self) -> Result<(), StoreError> {
        self.read(|c| Ok(c.execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")?))
    }
}
