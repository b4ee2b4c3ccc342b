//! One diagnosis, from the first decision to the verdict.

use std::sync::Arc;
use std::time::Instant;

use indexmap::IndexMap;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::replay::advise;
use super::{Bench, Interruption, Session, think};
use crate::diagnosis::{Decision, Diagnosis, Faults, Knowledge, Stop, Verdict, why};
use crate::gate::{Evidence, Injection, Occasion, Refusal};
use crate::record::{Contacts, Event, Journal, Look, Proposal, Report, RunKind, Step};
use crate::report;
use crate::rig::{Action, Observation, SensorSet, bits};

pub struct Run {
    pub cancel: CancellationToken,
    /// In step mode, one message for each action that the operator approves.
    pub approvals: Option<mpsc::Receiver<()>>,
    /// What the station is to inject first, and how each fault is caused.
    pub injection: Option<(Injection, IndexMap<String, String>)>,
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
}

struct Progress {
    diagnosis: Arc<Diagnosis>,
    look: Option<Look>,
    steps: Vec<Step>,
    /// Whether the diagnosis is told other things than the gate.
    is_falsified: bool,
    refused_injection: Option<Refusal>,
}

enum Approval {
    Given,
    GivenAtRest,
    /// The rig has gone to rest, from where the step does not lead.
    Lapsed,
}

impl Progress {
    /// Switches and reads. `None` if the step was not to be had.
    async fn step(
        &mut self,
        session: &mut Session<'_>,
        action: Action,
        disturbed: SensorSet,
    ) -> Result<Option<Look>, Interruption> {
        // A baseline has failed by then, and wrong wiring is no reason to switch on.
        let is_baseline = session.journal.header().kind == RunKind::Baseline;
        let learn = if is_baseline { Diagnosis::measured } else { Diagnosis::follow };
        let station = &session.bench.station;
        let step = async {
            match session.switch(action, disturbed).await? {
                Ok(()) => self.take_in(session, action, learn).await.map(Some),
                Err(_) => Ok(None),
            }
        };
        let (outcome, is_overdue) = tokio::select! {
            biased;
            () = station.overdue() => (Ok(None), true),
            outcome = step => (outcome, false),
        };
        if let Ok(None) = outcome {
            // The planner learns only that this step is not to be had, not why.
            Arc::make_mut(&mut self.diagnosis).refuse(action);
        }
        if is_overdue {
            session.rest().await?;
            Arc::make_mut(&mut self.diagnosis).has_rested = true;
        }
        outcome
    }

    /// Measures under the action, and has the diagnosis `learn` from that.
    async fn take_in(
        &mut self,
        session: &mut Session<'_>,
        action: Action,
        learn: fn(&mut Diagnosis, Observation),
    ) -> Result<Look, Interruption> {
        let measurement = session.measure().await?;
        // Someone has opened the rig meanwhile.
        if measurement.action != action {
            return Err(Interruption::Aborted);
        }
        let (mut diagnosis, seen) = (Diagnosis::clone(&self.diagnosis), measurement.observation());
        let (mut diagnosis, expected) = think(move || {
            let expected = diagnosis.belief().likeliest_case().unwrap_or_default();
            learn(&mut diagnosis, seen);
            (diagnosis, expected)
        })
        .await;
        let Bench { keeper, model, .. } = session.bench;
        if diagnosis.changed_after() != self.diagnosis.changed_after() && !self.is_falsified {
            let ((before, since), origin) = (diagnosis.before_and_since(), session.origin());
            let (before, since) = (before.to_vec(), since.to_vec());
            keeper.change(move |evidence| evidence.changed(&before, &since, &origin)).await;
        }
        let evidence = keeper.evidence();
        (diagnosis.suspects, diagnosis.glimpsed) = (evidence.held(), evidence.glimpsed());
        self.diagnosis = diagnosis.into();
        let odd = seen.reading.unlike(expected.signals(&model.rig, action))
            | model.rig.all_sensors() & !seen.reading.known;
        let surprising =
            Some(bits(odd).map(|sensor| model.rig.sensors[sensor].name.clone()).collect());
        Ok(Look { surprising, ..Look::of(session.bench.config(), &measurement) })
    }
}

/// The next move, worked out off the I/O threads.
struct Thought {
    decision: Decision,
    seconds: f64,
    disturbed: SensorSet,
    verdict: Option<Verdict>,
    reason: Option<String>,
}

impl Run {
    pub fn new(cancel: &CancellationToken) -> Self {
        Self {
            cancel: cancel.clone(),
            approvals: None,
            injection: None,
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
            is_falsified: false,
        };
        let (station, cancel) = (&session.bench.station, self.cancel.clone());
        let outcome =
            Session::guard(station, &cancel, self.steps(&mut session, &mut progress)).await;
        let mut ending = session.open(outcome).await;

        let Progress { mut diagnosis, look, steps, refused_injection, .. } = progress;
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
        session.close(&mut ending).await;
        ending.verdict.candidates.extend(rest);
        Diagnosed {
            report: Report { id, mock: header.mock, ending, look, steps },
            refused_injection,
            diagnosis,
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
            progress.is_falsified = injection.software != crate::rig::Case::default();
            if let Err(refusal) = session.inject(injection).await? {
                progress.refused_injection = Some(refusal);
                return Ok(Stop::Risk);
            }
        }
        if rig.needs_look() {
            let look = progress.take_in(session, rig.rest, Diagnosis::looked).await?;
            session.emit(&Event::Look(look.clone()));
            progress.look = Some(look);
        }
        loop {
            let Thought { decision, seconds, mut disturbed, verdict, reason } =
                self.think(session, progress).await;
            if let Some(verdict) = verdict {
                session.emit(&Event::Belief { verdict: verdict.into() });
            }
            let choice = match decision {
                Decision::Act(choice) => choice,
                Decision::Stop(stop) => return Ok(stop),
            };
            let action = choice.action;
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
                    continue;
                }
            }
            let Some(look) = progress.step(session, action, disturbed).await? else { continue };
            let step =
                Step::of(look, choice, seconds, progress.diagnosis.belief().candidate_count());
            session.emit(&Event::Step(step.clone()));
            progress.steps.push(step);
        }
    }

    fn think(
        &self,
        session: &Session,
        progress: &Progress,
    ) -> impl Future<Output = Thought> + use<> {
        let config = session.bench.config();
        let may_skip_waits = !config.rig.needs_routes()
            && config.sensors.iter().any(|input| input.settle > config.timing.settle);
        let (diagnosis, closed, shows_belief) =
            (progress.diagnosis.clone(), session.bench.station.action(), self.shows_belief);
        think(move || {
            let started = Instant::now();

            let decision = diagnosis.decide();
            let seconds = started.elapsed().as_secs_f64();
            let disturbed = match decision {
                // A suspect may be in no candidate, and only a settled reading can clear it.
                Decision::Act(choice) if may_skip_waits && diagnosis.suspects.is_empty() => {
                    diagnosis.belief().disturbed(closed, choice.action)
                }
                _ => SensorSet::MAX,
            };
            let verdict = shows_belief.then(|| Verdict::of(&diagnosis, Verdict::TOP));
            let reason = match &decision {
                Decision::Act(choice) if shows_belief => Some(why(diagnosis.belief(), choice)),
                _ => None,
            };
            Thought { decision, seconds, disturbed, verdict, reason }
        })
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
