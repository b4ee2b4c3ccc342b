//! Campaigns as the store has them.

use std::sync::Arc;

use serde::Serialize;

use super::grade::{Grader, accused};
use super::{Agenda, CampaignEnding, End, Grade, Grades, Outcome, Selection, TrialResult};
use crate::diagnosis::Stop;
use crate::input::{InputError, Source};
use crate::record::{CampaignRecord, Event, Store, StoreError};
use crate::report;
use crate::rig::{Case, Rig};
use crate::text::grouped;

const PAGE: u32 = 512;

/// All that it takes to report one again.
pub struct Past {
    pub agenda: Agenda,
    pub selection: Selection,
    pub mock: bool,
    pub ending: CampaignEnding,
}

#[derive(Serialize)]
pub struct Listed {
    id: i64,
    started: String,
    mock: bool,
    /// Its path. The first release did not keep that.
    script: Option<String>,
    rig: String,
    selection: String,
    running: bool,
    /// Why it ended before its last trial.
    problem: Option<String>,
    /// Those that have a result.
    trials: u64,
    passed: u64,
    failed: u64,
    skipped: u64,
    grades: Grades,
    unmet: Vec<String>,
}

fn damaged(error: InputError) -> StoreError {
    StoreError::Refused(error.to_string())
}

fn rig_of(text: &str) -> Result<Arc<Rig>, StoreError> {
    Rig::parse(&Source::new("the recorded rig", text)).map(Arc::new).map_err(damaged)
}

/// The next few stored results with numbers above `after`. None are left when it is empty.
pub fn stored_results(
    store: &Store,
    campaign: i64,
    after: u64,
) -> Result<Vec<TrialResult>, StoreError> {
    let mut known = None;
    let parse = |(run, json): (Option<i64>, String)| {
        let mut result = TrialResult { run, ..serde_json::from_str(&json)? };
        // The first release graded nothing, but its runs have all that it takes.
        let is_ungraded = result.grade.is_none() && result.stop.is_some_and(Stop::is_planned);
        if let Some(record) = run.filter(|_| is_ungraded).map(|run| store.run(run)).transpose()? {
            let (rig, grader) = match &mut known {
                Some(known) => known,
                none => none
                    .insert(rig_of(&record.rig_text).map(|rig| (rig.clone(), Grader::new(&rig)))?),
            };
            let (case, ending) = (Case::from_names(rig, result.injected()), &record.report.ending);
            (result.grade, result.accused) =
                (case.ok().and_then(|case| grader.grade(&case, ending)), accused(ending));
            let vetoes =
                record.events.iter().filter(|timed| matches!(timed.event, Event::Vetoed { .. }));
            result.vetoes = vetoes.filter_map(|timed| report::event_line(&timed.event)).collect();
        }
        Ok(result)
    };
    store.trials(campaign, after, PAGE)?.into_iter().map(parse).collect()
}

fn tally(store: &Store, id: i64) -> Result<Vec<(Outcome, Option<Grade>, u64)>, StoreError> {
    Ok(serde_json::from_str(&store.tally(id)?)?)
}

impl Past {
    pub fn load(store: &Store, id: i64) -> Result<Self, StoreError> {
        let record = store.campaigns(id, Some(1))?.pop().filter(|record| record.id == id);
        let none = || {
            StoreError::Refused(format!(
                "there is no campaign {id}; `rigdx campaigns list` shows them"
            ))
        };
        Self::of(store, &record.ok_or_else(none)?)
    }

    fn of(store: &Store, record: &CampaignRecord) -> Result<Self, StoreError> {
        let source = Source::new(record.path.as_deref().unwrap_or("SCRIPT"), &record.script);
        let agenda = Agenda::recall(&source, &rig_of(&record.rig)?).map_err(damaged)?;
        let (id, selection) = (record.id, Selection::recall(&record.selection));
        let ending = match &record.ending {
            Some(ending) => serde_json::from_str(ending)?,
            None => {
                let done: u64 = tally(store, id)?.iter().map(|(.., trials)| trials).sum();
                let end =
                    if done < selection.count(&agenda) { End::Unfinished } else { End::Finished };
                CampaignEnding {
                    id,
                    end,
                    unconfirmed: Vec::new(),
                    still_injected: record.by_hand.clone(),
                    unmet: Vec::new(),
                }
            }
        };
        Ok(Self { agenda, selection, mock: record.mock, ending })
    }
}

impl Listed {
    /// Newest first.
    pub fn all(store: &Store, most: Option<u32>) -> Result<Vec<Self>, StoreError> {
        store.campaigns(i64::MAX, most)?.into_iter().map(|record| Self::of(store, record)).collect()
    }

    fn of(store: &Store, record: CampaignRecord) -> Result<Self, StoreError> {
        let ending: CampaignEnding = match &record.ending {
            Some(ending) => serde_json::from_str(ending)?,
            None => Past::of(store, &record)?.ending,
        };
        let (tally, mut grades) = (tally(store, record.id)?, Grades::default());
        let [passed, failed, skipped] =
            [Outcome::Passed, Outcome::Failed, Outcome::Skipped].map(|outcome| {
                tally.iter().filter(|own| own.0 == outcome).map(|(.., trials)| trials).sum()
            });
        for (_, grade, trials) in tally {
            grade.inspect(|grade| grades.add(*grade, trials));
        }
        Ok(Self {
            id: record.id,
            started: record.started,
            mock: record.mock,
            script: record.path,
            rig: rig_of(&record.rig)?.name.clone(),
            selection: record.selection,
            running: record.is_running,
            problem: ending.end.problem().filter(|_| !record.is_running),
            trials: passed + failed + skipped,
            passed,
            failed,
            skipped,
            grades,
            unmet: ending.unmet,
        })
    }

    pub fn lines(&self) -> Vec<String> {
        let Self { id, rig, selection, .. } = self;
        let started = self.started.get(..19).unwrap_or_default().replace('T', " ");
        let (mode, script) =
            (if self.mock { "MOCK" } else { "LIVE" }, self.script.as_deref().unwrap_or("a script"));
        let [passed, failed, skipped] =
            [self.passed, self.failed, self.skipped].map(|n| grouped(n.into()));
        let details = [
            Some(format!("{passed} passed, {failed} failed, {skipped} skipped")),
            self.grades.line(),
            (!self.unmet.is_empty()).then(|| format!("UNMET: {}", self.unmet.join(", "))),
            self.running.then(|| "running".into()).or(self.problem.clone()),
        ];
        let head = format!("{id:>5}  {started}Z  {mode}  {script} on {rig}, {selection}");
        [head]
            .into_iter()
            .chain(details.into_iter().flatten().map(|line| format!("       {line}")))
            .collect()
    }
}
