//! Runs a campaign's trials in order, and records each.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::baseline;
use super::injection::{Plan, Prompt, ask, at_rest};
use super::trials::Trial;
use super::{Outcome, Script, Selection, TrialResult};
use crate::diagnosis::{Stop, describe};
use crate::gate::{Evidence, Injection, Movement, Occasion, Origin, Refusal};
use crate::record::{
    CampaignHeader, Draft, Event, Header, Journal, RunKind, Store, StoreError, now,
};
use crate::rig::{Case, Change, Turn};
use crate::run::{self, Bench, Interruption, Run, Session};
use crate::sim::Simulator;
use crate::station::{Mode, TripKind};

/// Mock trials are stored together, this often. A crash loses no more, and a resume repeats them.
const BATCH_TIME: Duration = Duration::from_millis(100);
const PAGE: u32 = 512;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub id: i64,
    pub trials: u64,
    pub passed: u64,
    pub failed: u64,
    pub skipped: u64,
    pub seconds_left: Option<f64>,
    pub last: Option<TrialResult>,
}

/// How a campaign came to an end.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    Finished,
    Aborted,
    Tripped(String),
    BaselineFailed(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CampaignEnding {
    pub id: i64,
    pub end: End,
    pub unconfirmed: Vec<String>,
    /// Faults that the operator injected and has not said are gone.
    pub still_injected: Option<String>,
}

pub struct Campaign<'a> {
    pub script: &'a Script,
    pub selection: Selection,
    pub bench: &'a Bench,
    pub store: &'a Store,
    pub user: String,
    pub cancel: CancellationToken,
    pub operator: Option<mpsc::Sender<Prompt>>,
    /// Hears the events of each trial's run, for a display.
    pub observer: Option<&'a (dyn Fn(&Event) + Sync)>,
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
        self.last = Some(result);
    }
}

/// The next few stored results with numbers above `after`. None are left when it is empty.
pub fn stored_results(
    store: &Store,
    campaign: i64,
    after: u64,
) -> Result<Vec<TrialResult>, StoreError> {
    let parse = |(run, json): (_, String)| Ok(TrialResult { run, ..serde_json::from_str(&json)? });
    store.trials(campaign, after, PAGE)?.into_iter().map(parse).collect()
}

impl From<Interruption> for End {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Aborted => Self::Aborted,
            Interruption::Trip(trip) => Self::Tripped(trip.reason),
        }
    }
}

impl From<StoreError> for End {
    fn from(error: StoreError) -> Self {
        Interruption::from(error).into()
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
        script: script.source.text.clone(),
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
        let mut batch = Vec::new();
        let mut end = self.run_trials(id, &mut batch).await.err().unwrap_or(End::Finished);
        let stored = self.store.off_thread(move |store| {
            store.add_trials(id, &batch).and_then(|()| store.release_campaign(id))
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
        if let (Some(trip), None) = (by_hand.or(store), self.bench.station.panel().trip) {
            let _ = self.bench.station.trip(trip).await;
        }
        CampaignEnding {
            id,
            end,
            unconfirmed: self.bench.station.panel().unconfirmed,
            still_injected: self.still_injected,
        }
    }

    async fn run_trials(
        &mut self,
        id: i64,
        batch: &mut Vec<(u64, String, Option<Draft>)>,
    ) -> Result<(), End> {
        let mut progress =
            Progress { id, trials: self.selection.count(self.script), ..Progress::default() };
        let done_up_to = |progress: &Progress| progress.last.as_ref().map_or(0, |last| last.number);
        loop {
            let after = done_up_to(&progress);
            let page = self.store.off_thread(move |store| stored_results(store, id, after)).await?;
            if page.is_empty() {
                break;
            }
            page.into_iter().for_each(|result| progress.add(result));
        }
        let (after, resumed) = (done_up_to(&progress), progress.done());
        progress.last = None;
        (self.on_progress)(&progress);
        self.still_injected =
            self.store.off_thread(move |store| store.injected_by_hand(id)).await?;
        self.clear_by_hand(id).await?;
        if !self.bench.is_mock() && resumed < progress.trials {
            self.check_baseline().await?;
        }
        let (started, mut stored_at) = (Instant::now(), Instant::now());
        for trial in self.selection.trials(self.script, after) {
            let (result, draft) = self.trial(id, &trial).await?;
            batch.push((trial.number, serde_json::to_string(&result).unwrap_or_default(), draft));
            if !self.bench.is_mock() || stored_at.elapsed() >= BATCH_TIME {
                let batch = std::mem::take(batch);
                self.store.off_thread(move |store| store.add_trials(id, &batch)).await?;
                stored_at = Instant::now();
            }
            progress.add(result);
            let each = started.elapsed().as_secs_f64() / (progress.done() - resumed) as f64;
            progress.seconds_left =
                Some(each * progress.trials.saturating_sub(progress.done()) as f64);
            (self.on_progress)(&progress);
            self.clear_by_hand(id).await?;
        }
        Ok(())
    }

    /// Fails where the station has tripped or the campaign is cancelled, before or during `work`.
    async fn guard<T>(&self, work: impl Future<Output = T>) -> Result<T, End> {
        Ok(Session::guard(&self.bench.station, &self.cancel, async { Ok(work.await) }).await?)
    }

    async fn diagnose(
        &self,
        bench: &Bench,
        header: Header,
        plan: Option<Plan>,
    ) -> Result<run::Diagnosed, End> {
        let journal = match bench.is_mock() {
            true => Journal::deferred(header),
            false => Journal::begin(self.store, header).await?,
        };
        let run = Run {
            injected: plan
                .as_ref()
                .map(|plan| plan.injection.faults.by_name(&self.bench.model.rig)),
            injection: plan.map(|plan| (plan.injection, plan.means)),
            shows_belief: self.observer.is_some(),
            advises: !bench.is_mock(),
            ..Run::new(&self.cancel)
        };
        let observer = self.observer.unwrap_or(&|_| {});
        let outcome = run.diagnose(Session::new(bench, journal, observer)).await;
        self.observer.inspect(|observer| {
            observer(&Event::Finished { report: outcome.report.clone().into() })
        });
        match outcome.report.ending.stop {
            Some(Stop::Aborted) => Err(End::Aborted),
            _ => Ok(outcome),
        }
    }

    async fn check_baseline(&self) -> Result<(), End> {
        let outcome = self
            .diagnose(self.bench, self.bench.header(RunKind::Baseline, self.user.clone()), None)
            .await?;
        self.guard(async {}).await?;
        baseline::judge(&outcome).map_err(End::BaselineFailed)
    }

    async fn trial(
        &mut self,
        id: i64,
        trial: &Trial<'_>,
    ) -> Result<(TrialResult, Option<Draft>), End> {
        self.guard(async {}).await?;
        let rig = &self.script.config.rig;
        let skip = |reason| Ok((TrialResult::unrun(trial, rig, Outcome::Skipped, reason), None));
        let plan = match plan(self.script, trial, self.bench.is_mock()) {
            Ok(plan) => plan,
            Err(reason) => return skip(reason),
        };
        if !plan.by_hand.is_empty() {
            let Some(operator) = self.operator.clone() else { return skip(plan.needs_operator()) };
            self.let_settle().await?;
            if let Some(refusal) = self.objection_to(&trial.case).await? {
                return skip(format!("injecting it was {refusal}"));
            }
            // Whoever was asked may have begun, whatever happens next.
            let by_hand = Case::from_names(rig, plan.by_hand.clone()).unwrap_or_default().state;
            let origin = Origin::by_hand(id, now());
            self.bench
                .keeper
                .change(move |evidence| evidence.inject_by_hand(id, &by_hand, &origin))
                .await;
            self.note_by_hand(id, Some(describe(&plan.by_hand))).await?;
            let request = format!("{} Inject {}.", at_rest(rig), describe(&plan.by_hand));
            if !self.guard(ask(&operator, request)).await? {
                self.note_by_hand(id, None).await?;
                return skip("the operator skipped it".into());
            }
        }
        // A spoiled wire leaves traces in a station, so such a trial gets one of its own.
        let own = match trial.entry.wire.is_empty() {
            true => None,
            false => Some(
                Bench::start(
                    &self.script.config,
                    Some(Simulator::new(&self.script.config)),
                    Mode::Once,
                    Some(self.bench.model.clone()),
                )
                .await
                .map_err(Interruption::from)?,
            ),
        };
        let result = self.try_on(own.as_ref().unwrap_or(self.bench), trial, plan).await;
        if let Some(own) = own {
            let _ = own.station.shut_down().await;
        }
        result
    }

    /// A fault made by hand can close or cut a circuit as a contactor does, so the gate is asked first.
    async fn objection_to(&self, case: &Case) -> Result<Option<Refusal>, End> {
        let rig = &self.bench.model.rig;
        let is_by_hand = rig.concerns_interlocks(Change::Inject(Turn::at_rest(rig, &case.state)));
        let injection = Injection { faults: case.clone(), is_by_hand, ..Injection::default() };
        let journal = Journal::deferred(self.bench.header(RunKind::Trial, self.user.clone()));
        let mut session = Session::new(self.bench, journal, &|_| {});
        let ask = async {
            session.begin(Occasion::Run).await?;
            session.permit(|_| Movement::Inject(injection.clone())).await
        };
        Ok(Session::guard(&self.bench.station, &self.cancel, ask).await?.err())
    }

    async fn try_on(
        &self,
        bench: &Bench,
        trial: &Trial<'_>,
        plan: Plan,
    ) -> Result<(TrialResult, Option<Draft>), End> {
        let before = bench.simulator.as_ref().map(|simulator| {
            let before = simulator.hidden();
            simulator.inject(trial.case.clone());
            simulator.spoil(trial.entry.wire.clone(), trial.seed);
            simulator.take_audit();
            (simulator, before)
        });
        if bench.is_mock() {
            bench.keeper.change(Evidence::forget).await;
        }
        let header =
            Header { goal: trial.entry.goal, ..bench.header(RunKind::Trial, self.user.clone()) };
        let (started, means) = (tokio::time::Instant::now(), plan.means.clone());
        let outcome = self.diagnose(bench, header, Some(plan)).await;
        let mut violations = Vec::new();
        if let Some((simulator, before)) = before {
            simulator.inject(before);
            violations =
                outcome.iter().flat_map(|run| run.report.ending.violations.clone()).collect();
            violations.extend(
                (!simulator.is_open()).then(|| "the simulated rig did not end at rest".into()),
            );
        }
        let outcome = outcome?;
        if let Some(refusal) = outcome.refused_injection {
            let reason = format!("injecting it was {refusal}");
            return Ok((
                TrialResult::unrun(trial, &bench.model.rig, Outcome::Skipped, reason),
                None,
            ));
        }
        let result = TrialResult {
            means,
            seconds: started.elapsed().as_secs_f64(),
            ..TrialResult::judge(trial, &outcome, violations)
        };
        Ok((result, Some(outcome.journal.into_draft())))
    }

    /// What a person does to the rig is a step too, and the rig has only just come to rest.
    async fn let_settle(&self) -> Result<(), End> {
        let config = &self.script.config;
        let wait = if config.rig.has_step_rules { config.time_to_drain() } else { Duration::ZERO };
        self.guard(tokio::time::sleep(wait)).await
    }

    async fn note_by_hand(&mut self, id: i64, faults: Option<String>) -> Result<(), End> {
        if faults.is_none() {
            self.bench.keeper.change(move |evidence| evidence.removed_by_hand(id)).await;
        }
        self.bench.keeper.save().await?;
        let stored = faults.clone();
        self.store
            .off_thread(move |store| store.set_injected_by_hand(id, stored.as_deref()))
            .await?;
        self.still_injected = faults;
        Ok(())
    }

    /// The campaign goes on only once the operator says that the fault is gone.
    async fn clear_by_hand(&mut self, id: i64) -> Result<(), End> {
        self.guard(async {}).await?;
        let Some(faults) = &self.still_injected else { return Ok(()) };
        let operator = self.operator.as_ref().ok_or(End::Aborted)?;
        self.let_settle().await?;
        let request = format!("{} Remove {faults}.", at_rest(&self.bench.model.rig));
        if !self.guard(ask(operator, request)).await? {
            return Err(End::Aborted);
        }
        self.note_by_hand(id, None).await
    }
}

/// An error is why the trial must be skipped.
fn plan(script: &Script, trial: &Trial, mock: bool) -> Result<Plan, String> {
    if !mock && !trial.entry.wire.is_empty() {
        return Err("wire faults need the mock".into());
    }
    Plan::new(&script.config, &trial.case, mock)
}

/// A dry run: each trial on the mock, told with the means that a run with `mock` would use.
pub async fn rehearse(
    mut campaign: Campaign<'_>,
    mock: bool,
    mut tell: impl FnMut(TrialResult),
) -> Result<(), End> {
    let script = campaign.script;
    for trial in campaign.selection.trials(script, 0) {
        tell(match plan(script, &trial, mock) {
            Ok(plan) => TrialResult { means: plan.means, ..campaign.trial(0, &trial).await?.0 },
            Err(reason) => TrialResult::unrun(&trial, &script.config.rig, Outcome::Skipped, reason),
        });
    }
    Ok(())
}
