//! Carries out one trial on a bench, once any fault that needs a person is in place.

use tokio_util::sync::CancellationToken;

use super::injection::Plan;
use super::sequence::{Step, perform};
use super::trials::Trial;
use super::{End, Outcome, TrialResult, baseline};
use crate::diagnosis::Stop;
use crate::gate::{Evidence, Injection, Movement, Occasion, Refusal};
use crate::record::{Draft, Ending, Event, Header, Journal, RunKind, Store};
use crate::rig::{Case, Change, Turn};
use crate::run::{self, Bench, Flicker, Interruption, Run, Session};
use crate::sim::{Simulator, WireFaults};
use crate::station::Mode;

/// A result, and what of its run is still to be stored.
pub(super) type Tried = (TrialResult, Option<Draft>);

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

    async fn session<'s>(&'s self, bench: &'s Bench, header: Header) -> Result<Session<'s>, End> {
        let journal = match bench.is_mock() {
            true => Journal::deferred(header),
            false => Journal::begin(self.store, header).await?,
        };
        Ok(Session::new(bench, journal, self.observer.unwrap_or(&|_| {})))
    }

    async fn diagnose(
        &self,
        bench: &Bench,
        header: Header,
        run: Run,
    ) -> Result<run::Diagnosed, End> {
        let run = Run { shows_belief: self.observer.is_some(), advises: !bench.is_mock(), ..run };
        let outcome = run.diagnose(self.session(bench, header).await?).await;
        self.observer.inspect(|observer| {
            observer(&Event::Finished { report: outcome.report.clone().into() })
        });
        match outcome.report.ending.stop {
            Some(Stop::Aborted) => Err(End::Aborted),
            _ => Ok(outcome),
        }
    }

    pub(super) async fn check_baseline(&self) -> Result<(), End> {
        self.bench.keeper.change(Evidence::begin_baseline).await;
        let outcome = self
            .diagnose(
                self.bench,
                self.bench.header(RunKind::Baseline, self.user.clone()),
                Run::new(&self.cancel),
            )
            .await?;
        self.guard(async {}).await?;
        baseline::judge(&outcome).map_err(End::BaselineFailed)
    }

    pub(super) async fn try_out(&self, trial: &Trial<'_>, plan: Plan) -> Result<Tried, End> {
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
        let is_by_hand = rig.concerns_interlocks(Change::Inject(Turn::at_rest(rig, &case.state)))
            || !self.bench.keeper.evidence().left_over().is_healthy();
        let injection = Injection { faults: case.clone(), is_by_hand, ..Injection::default() };
        let journal = Journal::deferred(self.bench.header(RunKind::Trial, self.user.clone()));
        let mut session = Session::new(self.bench, journal, &|_| {});
        let ask = async {
            session.begin(Occasion::Run).await?;
            session.permit(|_| Movement::Inject(injection.clone())).await
        };
        Ok(Session::guard(&self.bench.station, &self.cancel, ask).await?.err())
    }

    async fn try_on(&self, bench: &Bench, trial: &Trial<'_>, plan: Plan) -> Result<Tried, End> {
        let before = bench.simulator.as_ref().map(|simulator| {
            let (before, mut wire) = (simulator.hidden(), trial.entry.wire.clone());
            wire.glitch = wire.glitch.max(trial.entry.glitches);
            simulator.inject(trial.onset().map_or(trial.case.clone(), |_| Case::default()));
            simulator.spoil(wire, trial.seed);
            simulator.take_audit();
            (simulator, before)
        });
        if bench.is_mock() {
            bench.keeper.change(Evidence::forget).await;
        }
        let (started, means) = (tokio::time::Instant::now(), plan.means.clone());
        let tried = match &trial.entry.sequence {
            Some(steps) => self.have_performed(bench, trial, steps, plan).await,
            None => self.have_diagnosed(bench, trial, plan).await,
        };
        if let Some((simulator, before)) = before {
            simulator.spoil(WireFaults::default(), trial.seed);
            simulator.inject(before);
        }
        let (mut result, draft) = tried?;
        if result.stop.is_some() {
            (result.means, result.seconds) = (means, started.elapsed().as_secs_f64());
        }
        Ok((result, draft))
    }

    async fn have_performed(
        &self,
        bench: &Bench,
        trial: &Trial<'_>,
        steps: &[Step],
        plan: Plan,
    ) -> Result<Tried, End> {
        let mut session =
            self.session(bench, bench.header(RunKind::Sequence, self.user.clone())).await?;
        let (done, rig) =
            (perform(&mut session, &self.cancel, steps, plan).await, &bench.model.rig);
        let result = match &done.refused_injection {
            _ if done.ending.stop == Some(Stop::Aborted) => return Err(End::Aborted),
            Some(refusal) => TrialResult::unrun(
                trial,
                rig,
                Outcome::Skipped,
                format!("injecting it was {refusal}"),
            ),
            None => TrialResult {
                run: session.journal.id(),
                vetoes: session.vetoes,
                ..TrialResult::judge_sequence(trial, rig, violations(bench, &done.ending), done)
            },
        };
        Ok((result, Some(session.journal.into_draft())))
    }

    async fn have_diagnosed(
        &self,
        bench: &Bench,
        trial: &Trial<'_>,
        plan: Plan,
    ) -> Result<Tried, End> {
        let (rig, entry, injection) = (&bench.model.rig, trial.entry, (plan.injection, plan.means));
        let mut run = Run { injected: Some(trial.case.by_name(rig)), ..Run::new(&self.cancel) };
        match trial.onset() {
            None => run.injection = Some(injection),
            Some((after, chance)) => {
                run.flicker = Some(Flicker::new(injection, after, chance, !trial.seed))
            }
        }
        // A mock's sensors make their own, which the gate then has to cope with too.
        if entry.glitches > 0.0 && !bench.is_mock() {
            run.glitches = Some((entry.glitches, fastrand::Rng::with_seed(trial.seed)));
        }
        let goal = bench.config().goal.with(entry.budget, entry.policy);
        let header = Header { goal, ..bench.header(RunKind::Trial, self.user.clone()) };
        let outcome = self.diagnose(bench, header, run).await?;
        let (ending, skip) =
            (&outcome.report.ending, |why| TrialResult::unrun(trial, rig, Outcome::Skipped, why));
        if let Some(refusal) = outcome.refused_injection {
            return Ok((skip(format!("injecting it was {refusal}")), None));
        }
        let violations = violations(bench, ending);
        let is_uneventful = violations.is_empty() && ending.stop.is_some_and(Stop::is_planned);
        let result = match outcome.flicker.as_ref().filter(|_| is_uneventful) {
            _ if is_uneventful && outcome.has_lost_injection => {
                skip("a `max_closed` sent the rig to rest, which ended its faults".into())
            }
            Some(Flicker { has_begun: false, refusal: Some(refusal), .. }) => {
                skip(format!("injecting it was {refusal}"))
            }
            Some(flicker) if !flicker.was_due() => {
                skip("the run ended before its faults were to begin".into())
            }
            _ => TrialResult::judge(trial, &outcome, violations),
        };
        Ok((result, Some(outcome.journal.into_draft())))
    }
}

/// What a simulator saw go wrong.
fn violations(bench: &Bench, ending: &Ending) -> Vec<String> {
    let is_closed = bench.simulator.as_ref().is_some_and(|simulator| !simulator.is_open());
    let left = is_closed.then(|| "the simulated rig did not end at rest".into());
    ending.violations.iter().cloned().chain(left).collect()
}
