//! One diagnosis, from the first decision to the verdict.

use std::sync::Arc;
use std::time::Instant;

use indexmap::IndexMap;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::ask::{Heard, Operator};
use super::progress::Progress;
use super::recheck::recheck;
use super::replay::advise;
use super::{Bench, Flicker, Interruption, Session, think};
use crate::diagnosis::{Check, Decision, Diagnosis, Faults, Knowledge, Stop, Verdict, why};
use crate::gate::{Evidence, Injection, Occasion, Refusal};
use crate::record::{Contacts, Event, Journal, Proposal, Report, RunKind, Silence, Step, in_time};
use crate::report;
use crate::rig::{Fact, Metered, SensorSet};

const MOST_STEPS_TO_A_CHECK: usize = 16;

pub struct Run {
    pub cancel: CancellationToken,
    /// In step mode, one message for each action that the operator approves.
    pub approvals: Option<mpsc::Receiver<()>>,
    /// Someone to make checks by hand.
    pub operator: Option<Operator>,
    /// What someone has established beforehand.
    pub known: Vec<Fact>,
    /// What the station is to inject first, and how each fault is caused.
    pub injection: Option<(Injection, IndexMap<String, String>)>,
    /// What it is to inject later.
    pub flicker: Option<Flicker>,
    /// The chance that a reading is falsified on its way to the planner. The gate gets the true one.
    pub glitches: Option<(f64, fastrand::Rng)>,
    /// Shown beside the verdict.
    pub injected: Option<Faults>,
    /// Whether to work out the verdict after every step, for someone who is watching.
    pub shows_belief: bool,
    pub most_candidates: usize,
    /// Whether the verdict is to name the next check by hand.
    pub advises: bool,
}

pub struct Diagnosed {
    pub report: Report,
    pub diagnosis: Arc<Diagnosis>,
    pub journal: Journal,
    /// Why the faults could not be injected, so that nothing was diagnosed.
    pub refused_injection: Option<Refusal>,
    /// Whether a `max_closed` ended the injected faults, and so the run.
    pub has_lost_injection: bool,
    pub flicker: Option<Flicker>,
    pub vetoes: Vec<String>,
}

enum Approval {
    Given,
    GivenAtRest,
    /// The rig has gone to rest, from where the step does not lead.
    Lapsed,
}

/// The next move, worked out off the I/O threads.
struct Thought {
    decision: Option<Decision>,
    seconds: f64,
    disturbed: SensorSet,
    reason: Option<String>,
}

impl Run {
    pub fn new(cancel: &CancellationToken) -> Self {
        Self {
            cancel: cancel.clone(),
            approvals: None,
            operator: None,
            known: Vec::new(),
            injection: None,
            flicker: None,
            glitches: None,
            injected: None,
            shows_belief: false,
            most_candidates: Verdict::TOP,
            advises: true,
        }
    }

    /// Diagnoses with the goal in the journal's header. Must be driven to its end: that opens the rig.
    pub async fn diagnose(mut self, mut session: Session<'_>) -> Diagnosed {
        let (id, header) = (session.journal.id(), session.journal.header().clone());
        let model = &session.bench.model;
        let (rig, candidate_count) = (model.rig.name.clone(), model.states.len());
        session.emit(&Event::Started {
            id,
            rig,
            mock: header.mock,
            goal: header.goal,
            candidate_count,
            contacts: Contacts::of(&model.rig),
        });
        let mut diagnosis = Diagnosis::new(model, header.goal);
        diagnosis.pace = session.bench.config().pace();
        let mut progress = Progress {
            diagnosis: Arc::new(diagnosis),
            look: None,
            refused_injection: None,
            steps: Vec::new(),
            by_hand: Vec::new(),
            is_falsified: self.glitches.is_some()
                || self.flicker.as_ref().is_some_and(Flicker::is_faked),
            is_injected_by_station: (self.injection.iter().map(|(injection, _)| injection))
                .chain(self.flicker.iter().map(|flicker| &flicker.injection))
                .any(Injection::is_by_station),
            has_lost_injection: false,
            flicker: self.flicker.take(),
            glitches: self.glitches.take(),
        };
        let (station, cancel) = (&session.bench.station, self.cancel.clone());
        let outcome =
            Session::guard(station, &cancel, self.steps(&mut session, &mut progress)).await;
        let mut ending = session.open(outcome).await;

        let has_lost_injection = progress.has_lost_injection;
        let Progress { mut diagnosis, look, steps, by_hand, refused_injection, flicker, .. } =
            progress;
        let (most, advises) = (self.most_candidates, self.advises);
        (ending, diagnosis) = think(move || {
            let is_unexplained = ending.stop == Some(Stop::Inconsistent);
            if is_unexplained {
                Arc::make_mut(&mut diagnosis).give_up_change();
            }
            ending.verdict = Verdict::concluding(&diagnosis, most, is_unexplained);
            if advises {
                advise(&mut ending, &diagnosis);
            }
            (ending, diagnosis)
        })
        .await;
        ending.finding = report::headline(&ending);
        ending.injected = self.injected;
        // The store keeps the top of the list; a replay gives the rest.
        let rest =
            ending.verdict.candidates.split_off(Verdict::TOP.min(ending.verdict.candidates.len()));
        let mut report = Report { id, mock: header.mock, ending, look, steps, by_hand };
        if let Some(store) = session.journal.store()
            && header.kind == RunKind::Diagnosis
            && report.ending.best().is_some()
        {
            let so_far = report.clone();
            let repairs = store.off_thread(move |store| recheck(store, &header.config, &so_far));
            // A store that fails is for the closing of the record to report.
            report.ending.repairs = in_time(repairs).await.unwrap_or_default();
        }
        session.close(&mut report.ending).await;
        report.ending.verdict.candidates.extend(rest);
        Diagnosed {
            report,
            refused_injection,
            has_lost_injection,
            flicker,
            diagnosis,
            vetoes: session.vetoes,
            journal: session.journal,
        }
    }

    async fn steps(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
    ) -> Result<Stop, Interruption> {
        let rig = &session.bench.model.rig;
        session.begin(Occasion::Run).await?;
        if let Some((injection, means)) = self.injection.take() {
            session.emit(&Event::Injected { faults: injection.faults.by_name(rig), means });
            progress.is_falsified |= injection.software != crate::rig::Case::default();
            if let Err(refusal) = session.inject(injection).await? {
                progress.refused_injection = Some(refusal);
                return Ok(Stop::Risk);
            }
        }
        if !self.known.is_empty() {
            progress.establish(session, std::mem::take(&mut self.known), None).await?;
        }
        if rig.needs_look() {
            let look = progress.take_in(session, rig.rest, Diagnosis::looked).await?;
            session.emit(&Event::Look(look.clone()));
            progress.look = Some(look);
        }
        loop {
            // The gate would go on relying on faults that are no longer there.
            if progress.has_lost_injection {
                return Ok(Stop::Stalled);
            }
            let thought = self.think(session, progress, |diagnosis| Some(diagnosis.decide())).await;
            match thought.decision {
                Some(Decision::Stop(stop)) if !self.check(session, progress, stop).await? => {
                    return Ok(stop);
                }
                _ => self.act(session, progress, thought).await?,
            }
        }
    }

    /// Takes the step that has been decided on, if there is one and it is to be had.
    async fn act(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
        Thought { decision, seconds, mut disturbed, reason, .. }: Thought,
    ) -> Result<(), Interruption> {
        let Some(Decision::Act(choice)) = decision else { return Ok(()) };
        let rig = &session.bench.model.rig;
        session.emit(&Event::Proposed(Proposal::of(
            &choice,
            rig,
            reason,
            self.approvals.is_some(),
        )));
        match self.await_approval(session).await? {
            Approval::Given => {}
            Approval::GivenAtRest => disturbed = SensorSet::MAX,
            Approval::Lapsed => {
                Arc::make_mut(&mut progress.diagnosis).has_rested = true;
                return Ok(());
            }
        }
        if let Some(look) = progress.step(session, choice.action, disturbed).await? {
            let left = progress.diagnosis.belief().candidate_count();
            let step = Step::of(look, choice, seconds, left);
            session.emit(&Event::Step(step.clone()));
            progress.steps.push(step);
        }
        Ok(())
    }

    /// Has the operator, if there is one, make the next check by hand. Whether the run goes on.
    async fn check(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
        stop: Stop,
    ) -> Result<bool, Interruption> {
        let Some(operator) = &self.operator else { return Ok(false) };
        let (diagnosis, declined) = (progress.diagnosis.clone(), operator.declined.clone());
        let Some(check) = think(move || diagnosis.check_next(Some(stop), &declined)).await else {
            return Ok(false);
        };
        let is_set = self.set_for(session, progress, check).await?;
        let Some(operator) = &mut self.operator else { return Ok(false) };
        if !is_set {
            operator.declined.push(check);
            return Ok(true);
        }
        match operator.ask(session, progress.diagnosis.clone(), check, stop).await? {
            Heard::Found(fact, answer) => {
                // Whoever says "live" cannot tell more than that.
                if matches!(fact, Fact::Measured { level: Metered::Live, .. }) {
                    operator.declined.push(check);
                }
                progress.establish(session, vec![fact], Some(answer)).await.map(|()| true)
            }
            Heard::Nothing(why) => {
                operator.declined.push(check);
                session.emit(&Event::Unanswered { why });
                Ok(why == Silence::Skipped)
            }
        }
    }

    /// Brings the rig to where a check is made, and lets it settle. False if there is no safe way.
    async fn set_for(
        &mut self,
        session: &mut Session<'_>,
        progress: &mut Progress,
        check: Check,
    ) -> Result<bool, Interruption> {
        let rest = session.bench.model.rig.rest;
        let aim = if let Check::Measure { action, .. } = check { action } else { rest };
        if aim == rest {
            session.rest().await?;
            Arc::make_mut(&mut progress.diagnosis).has_rested = true;
            return session.read().await.map(|()| true);
        }
        for _ in 0..MOST_STEPS_TO_A_CHECK {
            let diagnosis = progress.diagnosis.clone();
            if !think(move || diagnosis.is_consistent()).await {
                break;
            }
            if progress.diagnosis.current() == aim && session.bench.station.action() == aim {
                return Ok(true);
            }
            let towards =
                move |diagnosis: &Diagnosis| diagnosis.step_towards(aim).map(Decision::Act);
            let thought = self.think(session, progress, towards).await;
            if thought.decision.is_none() {
                break;
            }
            // A test point may be on a bus that no sensor watches.
            self.act(session, progress, Thought { disturbed: SensorSet::MAX, ..thought }).await?;
        }
        Ok(false)
    }

    /// Tells whoever is watching what is believed by now.
    async fn think(
        &self,
        session: &mut Session<'_>,
        progress: &Progress,
        decide: impl FnOnce(&Diagnosis) -> Option<Decision> + Send + 'static,
    ) -> Thought {
        let config = session.bench.config();
        let may_skip_waits = !config.rig.needs_routes()
            && progress.by_hand.is_empty()
            && config.sensors.iter().any(|input| input.settle > config.timing.settle);
        let (diagnosis, closed, shows_belief) =
            (progress.diagnosis.clone(), session.bench.station.action(), self.shows_belief);
        let (thought, verdict) = think(move || {
            let started = Instant::now();
            let decision = decide(&diagnosis);
            let seconds = started.elapsed().as_secs_f64();
            let disturbed = match decision {
                // A suspect may be in no candidate, and only a settled reading can clear it. Nor
                // is one that is merely said to be absent.
                Some(Decision::Act(choice)) if may_skip_waits && diagnosis.suspects.is_empty() => {
                    diagnosis.belief().disturbed(closed, choice.action)
                }
                _ => SensorSet::MAX,
            };
            let verdict = shows_belief.then(|| Verdict::of(&diagnosis, Verdict::TOP));
            let reason = match &decision {
                Some(Decision::Act(choice)) if shows_belief => {
                    Some(why(diagnosis.belief(), choice))
                }
                _ => None,
            };
            (Thought { decision, seconds, disturbed, reason }, verdict)
        })
        .await;
        verdict
            .into_iter()
            .for_each(|verdict| session.emit(&Event::Belief { verdict: verdict.into() }));
        thought
    }

    /// Waits for the operator, in step mode. The rig goes to rest if that takes too long.
    async fn await_approval(
        &mut self,
        session: &mut Session<'_>,
    ) -> Result<Approval, Interruption> {
        let Some(approvals) = &mut self.approvals else { return Ok(Approval::Given) };
        session.journal.commit().await?;
        let (Bench { station, keeper, model, .. }, rig) = (session.bench, &session.bench.model.rig);
        let patience = session.bench.config().timing.manual_timeout;
        let is_closed = station.action() != rig.rest;
        let approval = tokio::select! {
            biased;
            () = station.overdue() => None,
            approval = approvals.recv() => Some(approval.map(|()| Approval::Given)),
            () = tokio::time::sleep(patience), if is_closed => None,
            failed = session.stand_by() => return failed,
        };
        let approval = match approval {
            Some(approval) => approval,
            None if model.rig.needs_routes() => {
                session.rest().await?;
                // One that came meanwhile was for another step.
                while approvals.try_recv().is_ok() {}
                Some(Approval::Lapsed)
            }
            None => {
                let _ = session.switch(rig.rest, SensorSet::MAX).await?;
                approvals.recv().await.map(|()| Approval::GivenAtRest)
            }
        };
        keeper.change(Evidence::outdate).await;
        approval.ok_or(Interruption::Aborted)
    }
}
