//! Runs a campaign's trials in order, and records each.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::crew;
use super::injection::{Plan, Prompt, ask, at_rest};
use super::tester::Tried;
use super::trials::Trial;
use super::{
    CampaignEnding, End, Grades, Outcome, Script, Selection, Summary, Tester, TrialResult,
    stored_results,
};
use crate::diagnosis::describe;
use crate::gate::Origin;
use crate::record::{CampaignHeader, Draft, Store, StoreError, now};
use crate::station::TripKind;

/// Mock trials are stored together, this often. A crash loses no more, and a resume repeats them.
const BATCH_TIME: Duration = Duration::from_millis(30);

/// Each result with its number and the rest of its run.
type Batch = Vec<(u64, String, Option<Draft>)>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub id: i64,
    pub trials: u64,
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
    #[serde(default)]
    pub grades: Grades,
    pub seconds_left: Option<f64>,
    pub last: Option<TrialResult>,
}

pub struct Campaign<'a> {
    pub script: &'a Script,
    pub selection: Selection,
    pub tester: Tester<'a>,
    pub operator: Option<mpsc::Sender<Prompt>>,
    pub on_progress: &'a (dyn Fn(&Progress) + Sync),
    pub still_injected: Option<String>,
}

impl Progress {
    pub fn done(&self) -> u64 {
        self.passed + self.failed + self.skipped
    }

    fn add(&mut self, result: TrialResult) {
        *match result.outcome {
            Outcome::Passed => &mut self.passed,
            Outcome::Failed => &mut self.failed,
            Outcome::Skipped => &mut self.skipped,
        } += 1;
        result.grade.inspect(|grade| self.grades.add(*grade, 1));
        self.last = Some(result);
    }
}

/// Enters the campaign in the store, or takes up the one to `resume`, and gives its id.
pub fn enter(
    script: &Script,
    store: &Store,
    mock: bool,
    selection: Selection,
    resume: Option<i64>,
) -> Result<i64, StoreError> {
    let header = CampaignHeader {
        script: script.agenda.source.text.clone(),
        path: script.agenda.source.path.to_string_lossy().into_owned(),
        config: script.config.clone(),
        mock,
        selection: selection.to_string(),
    };
    match resume {
        Some(id) => store.resume_campaign(id, &header).map(|()| id),
        None => store.begin_campaign(&header),
    }
}

impl Campaign<'_> {
    /// Runs the trials that campaign `id` has no result for. The rig is open when this returns.
    pub async fn run(mut self, id: i64) -> CampaignEnding {
        let (mut batch, mut summary) = (Vec::new(), Summary::new(&self.script.agenda.rig));
        let mut end =
            self.run_trials(id, &mut batch, &mut summary).await.err().unwrap_or(End::Finished);
        summary.conclude(&self.script.agenda, self.selection);
        let ending = CampaignEnding {
            id,
            end: end.clone(),
            unconfirmed: self.tester.bench.station.panel().unconfirmed,
            still_injected: self.still_injected.clone(),
            unmet: summary.unmet.iter().map(|name| (*name).to_owned()).collect(),
        };
        let json = serde_json::to_string(&ending).unwrap_or_default();
        let stored = self.tester.store.off_thread(move |store| {
            store.add_trials(id, &batch).and_then(|()| store.end_campaign(id, &json))
        });
        if let (Err(error), End::Finished | End::Aborted) = (stored.await, &end) {
            end = error.into();
        }
        // Nothing else may switch a rig with a forgotten weld on it, or with no store.
        let by_hand = self.still_injected.as_ref().map(|faults| {
            TripKind::Injection
                .because(format!("{faults} may still be injected by hand; remove it"))
        });
        let store = if let End::Tripped(reason) = &end {
            Some(TripKind::Store.because(reason))
        } else {
            None
        };
        if let (Some(trip), None) = (by_hand.or(store), self.tester.bench.station.panel().trip) {
            let _ = self.tester.bench.station.trip(trip).await;
        }
        CampaignEnding { end, unconfirmed: self.tester.bench.station.panel().unconfirmed, ..ending }
    }

    async fn run_trials(
        &mut self,
        id: i64,
        batch: &mut Batch,
        summary: &mut Summary,
    ) -> Result<(), End> {
        let mut progress = Progress {
            id,
            trials: self.selection.count(&self.script.agenda),
            ..Progress::default()
        };
        let done_up_to = |progress: &Progress| progress.last.as_ref().map_or(0, |last| last.number);
        loop {
            let after = done_up_to(&progress);
            let page =
                self.tester.store.off_thread(move |store| stored_results(store, id, after)).await?;
            if page.is_empty() {
                break;
            }
            page.iter().for_each(|result| summary.add(result));
            page.into_iter().for_each(|result| progress.add(result));
        }
        let (after, resumed) = (done_up_to(&progress), progress.done());
        progress.last = None;
        (self.on_progress)(&progress);
        self.still_injected =
            self.tester.store.off_thread(move |store| store.injected_by_hand(id)).await?;
        self.clear_by_hand(id).await?;
        // A sequence switches what it says and no more, and is its own check of the rig.
        let is_diagnosed = |trial: Trial| trial.entry.sequence.is_none();
        if !self.tester.bench.is_mock()
            && self.selection.trials(&self.script.agenda, after).any(is_diagnosed)
        {
            self.tester.check_baseline().await?;
        }
        let (started, on_progress) = (Instant::now(), self.on_progress);
        let mut note = |batch: &mut Batch, (result, draft): Tried| {
            batch.push((result.number, serde_json::to_string(&result).unwrap_or_default(), draft));
            summary.add(&result);
            progress.add(result);
            let each = started.elapsed().as_secs_f64() / (progress.done() - resumed) as f64;
            progress.seconds_left =
                Some(each * progress.trials.saturating_sub(progress.done()) as f64);
            progress.clone()
        };
        // With nobody watching, a mock need not take one trial after another.
        if self.tester.bench.is_mock() && self.tester.observer.is_none() {
            let mut stored_at = Instant::now();
            return crew::try_all(&self.tester, self.script, (self.selection, after), |tried| {
                on_progress(&note(batch, tried));
                if stored_at.elapsed() >= BATCH_TIME {
                    self.tester.store.add_trials(id, &std::mem::take(batch))?;
                    stored_at = Instant::now();
                }
                Ok(())
            });
        }
        for trial in self.selection.trials(&self.script.agenda, after) {
            let progress = note(batch, self.trial(id, &trial).await?);
            let batch = std::mem::take(batch);
            self.tester.store.off_thread(move |store| store.add_trials(id, &batch)).await?;
            on_progress(&progress);
            self.clear_by_hand(id).await?;
        }
        self.let_rise().await
    }

    /// The next process cannot know that a supply has only just been given back, and would look too soon.
    async fn let_rise(&self) -> Result<(), End> {
        let config = &self.script.config;
        let has_injectors = config.outputs.iter().any(|output| !output.is_contactor());
        let counts = has_injectors && config.rig.needs_look() && !self.tester.bench.is_mock();
        match config.sensors.iter().map(|input| input.settle).max().filter(|_| counts) {
            Some(settle) => self.tester.guard(tokio::time::sleep(settle)).await,
            None => Ok(()),
        }
    }

    async fn trial(&mut self, id: i64, trial: &Trial<'_>) -> Result<Tried, End> {
        self.tester.guard(async {}).await?;
        let rig = &self.script.config.rig;
        let skip = |reason| Ok((TrialResult::unrun(trial, rig, Outcome::Skipped, reason), None));
        let plan = match Plan::for_trial(&self.script.config, trial, self.tester.bench.is_mock()) {
            Ok(plan) => plan,
            Err(reason) => return skip(reason),
        };
        if !plan.by_hand.is_empty() {
            let Some(operator) = self.operator.clone() else { return skip(plan.needs_operator()) };
            self.let_settle().await?;
            if let Some(refusal) = self.tester.objection_to(&trial.case).await? {
                return skip(format!("injecting it was {refusal}"));
            }
            // Whoever was asked may have begun, whatever happens next.
            let by_hand = plan.injection.made.clone();
            let origin = Origin::by_hand(id, now());
            self.tester
                .bench
                .keeper
                .change(move |evidence| evidence.inject_by_hand(id, &by_hand, &origin))
                .await;
            self.note_by_hand(id, Some(describe(&plan.by_hand))).await?;
            let request = format!("{} Inject {}.", at_rest(rig), describe(&plan.by_hand));
            if !self.tester.guard(ask(&operator, request)).await?? {
                self.note_by_hand(id, None).await?;
                return skip("the operator skipped it".into());
            }
        }
        self.tester.try_out(trial, plan).await
    }

    /// What a person does to the rig is a step too, and the rig has only just come to rest.
    async fn let_settle(&self) -> Result<(), End> {
        let config = &self.script.config;
        let wait = if config.rig.has_step_rules { config.time_to_drain() } else { Duration::ZERO };
        self.tester.guard(tokio::time::sleep(wait)).await
    }

    async fn note_by_hand(&mut self, id: i64, faults: Option<String>) -> Result<(), End> {
        if faults.is_none() {
            self.tester.bench.station.touched().await;
            self.tester.bench.keeper.change(move |evidence| evidence.removed_by_hand(id)).await;
        }
        self.tester.bench.keeper.save().await?;
        let stored = faults.clone();
        self.tester
            .store
            .off_thread(move |store| store.set_injected_by_hand(id, stored.as_deref()))
            .await?;
        self.still_injected = faults;
        Ok(())
    }

    /// The campaign goes on only once the operator says that the fault is gone.
    async fn clear_by_hand(&mut self, id: i64) -> Result<(), End> {
        self.tester.guard(async {}).await?;
        let Some(faults) = &self.still_injected else { return Ok(()) };
        let operator = self.operator.as_ref().ok_or(End::Aborted)?;
        self.let_settle().await?;
        let request = format!("{} Remove {faults}.", at_rest(&self.tester.bench.model.rig));
        if !self.tester.guard(ask(operator, request)).await?? {
            return Err(End::Aborted);
        }
        self.note_by_hand(id, None).await
    }
}

/// A dry run: each trial on the mock, told with the means that a run with `mock` would use.
pub async fn rehearse(
    mut campaign: Campaign<'_>,
    mock: bool,
    mut tell: impl FnMut(TrialResult),
) -> Result<(), End> {
    let script = campaign.script;
    for trial in campaign.selection.trials(&script.agenda, 0) {
        tell(match Plan::for_trial(&script.config, &trial, mock) {
            Ok(plan) => TrialResult { means: plan.means, ..campaign.trial(0, &trial).await?.0 },
            Err(reason) => TrialResult::unrun(&trial, &script.config.rig, Outcome::Skipped, reason),
        });
    }
    Ok(())
}
