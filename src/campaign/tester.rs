//! Carries out one trial on a bench, once any fault that needs a person is in place.

use tokio_util::sync::CancellationToken;

use super::injection::Plan;
use super::trials::Trial;
use super::{End, Outcome, TrialResult, baseline};
use crate::diagnosis::Stop;
use crate::gate::{Evidence, Injection, Movement, Occasion, Refusal};
use crate::record::{Draft, Event, Header, Journal, RunKind, Store};
use crate::rig::{Case, Change, Turn};
use crate::run::{self, Bench, Interruption, Run, Session};
use crate::sim::Simulator;
use crate::station::Mode;

pub struct Tester<'a> {
    pub bench: &'a Bench,
    pub store: &'a Store,
    pub user: String,
    pub cancel: CancellationToken,
    /// Hears the events of each trial's run, for a display.
    pub observer: Option<&'a (dyn Fn(&Event) + Sync)>,
}

impl Tester<'_> {
    /// Fails where the station has tripped or the campaign is cancelled, before or during `work`.
    pub(super) async fn guard<T>(&self, work: impl Future<Output = T>) -> Result<T, End> {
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

    pub(super) async fn check_baseline(&self) -> Result<(), End> {
        let outcome = self
            .diagnose(self.bench, self.bench.header(RunKind::Baseline, self.user.clone()), None)
            .await?;
        self.guard(async {}).await?;
        baseline::judge(&outcome).map_err(End::BaselineFailed)
    }

    pub(super) async fn try_out(
        &self,
        trial: &Trial<'_>,
        plan: Plan,
    ) -> Result<(TrialResult, Option<Draft>), End> {
        // A spoiled wire leaves traces in a station, so such a trial gets one of its own.
        let own = match trial.entry.wire.is_empty() {
            true => None,
            false => Some(
                Bench::start(
                    self.bench.config(),
                    Some(Simulator::new(self.bench.config())),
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
    pub(super) async fn objection_to(&self, case: &Case) -> Result<Option<Refusal>, End> {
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
        let goal = bench.config().goal.with(trial.entry.budget, trial.entry.policy);
        let header = Header { goal, ..bench.header(RunKind::Trial, self.user.clone()) };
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
}
