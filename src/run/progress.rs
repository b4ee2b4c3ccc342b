//! What a run has done and learnt so far.

use std::sync::Arc;

use super::{Bench, Flicker, Interruption, Session, think};
use crate::diagnosis::Diagnosis;
use crate::gate::Refusal;
use crate::record::{ByHand, Event, Look, RunKind, Step};
use crate::rig::{Action, Fact, Observation, SensorSet, bits};

pub(super) struct Progress {
    pub diagnosis: Arc<Diagnosis>,
    pub look: Option<Look>,
    pub steps: Vec<Step>,
    pub by_hand: Vec<ByHand>,
    /// Whether the diagnosis is told other things than the gate.
    pub is_falsified: bool,
    /// By a relay or in software, which going to rest ends.
    pub is_injected_by_station: bool,
    pub has_lost_injection: bool,
    pub flicker: Option<Flicker>,
    pub glitches: Option<(f64, fastrand::Rng)>,
    pub refused_injection: Option<Refusal>,
}

impl Progress {
    /// Switches and reads. `None` if the step was not to be had.
    pub async fn step(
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
            if let Some(flicker) = &mut self.flicker {
                flicker.turn(session, self.steps.len()).await?;
            }
            match session.switch(action, disturbed).await? {
                Ok(()) => self.take_in(session, action, learn).await.map(Some),
                Err(_) => Ok(None),
            }
        };
        let outcome = Session::in_time(station, step).await;
        let (is_overdue, outcome) = (outcome.is_none(), outcome.unwrap_or(Ok(None)));
        if let Ok(None) = outcome {
            // The planner learns only that this step is not to be had, not why.
            Arc::make_mut(&mut self.diagnosis).refuse(action);
        }
        if is_overdue {
            self.flicker.iter_mut().for_each(|flicker| flicker.is_halted = true);
            self.has_lost_injection = self.is_injected_by_station;
            session.rest().await?;
            Arc::make_mut(&mut self.diagnosis).has_rested = true;
        }
        outcome
    }

    /// Measures under the action, and has the diagnosis `learn` from that.
    pub async fn take_in(
        &mut self,
        session: &mut Session<'_>,
        action: Action,
        learn: fn(&mut Diagnosis, Observation),
    ) -> Result<Look, Interruption> {
        let mut measurement = session.measure().await?;
        // Someone has opened the rig meanwhile.
        if measurement.action != action {
            return Err(Interruption::Aborted);
        }
        let rig = &session.bench.model.rig;
        self.glitches.iter_mut().for_each(|(rate, rng)| measurement.glitch(rig, *rate, rng));
        self.flicker.iter_mut().for_each(|flicker| flicker.note(rig, measurement.observation()));
        let (mut diagnosis, seen) = (Diagnosis::clone(&self.diagnosis), measurement.observation());
        let (mut diagnosis, expected) = think(move || {
            let expected = diagnosis.belief().likeliest_case().unwrap_or_default();
            learn(&mut diagnosis, seen);
            (diagnosis, expected)
        })
        .await;
        let Bench { keeper, model, .. } = session.bench;
        if diagnosis.changed_after() != self.diagnosis.changed_after() && !self.is_falsified {
            let (since, origin) = (diagnosis.before_and_since().1.to_vec(), session.origin());
            session.bench.learn(move |evidence| evidence.changed(&since, &origin)).await;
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

    /// Puts facts on record, and has the diagnosis and the gate go by them. With an `answer` they
    /// have been found just now, and without they were known beforehand.
    pub async fn establish(
        &mut self,
        session: &mut Session<'_>,
        facts: Vec<Fact>,
        answer: Option<String>,
    ) -> Result<(), Interruption> {
        let (Bench { keeper, model, .. }, after_step) = (session.bench, self.steps.len());
        for fact in &facts {
            let statement = fact.stated(&model.rig);
            let found = ByHand { statement, after_step, answer: answer.clone() };
            session.emit(&Event::ByHand(found.clone()));
            self.by_hand.push(found);
        }
        // Evidence may go for it, and so it is on disk first.
        session.journal.commit().await?;
        let fresh = facts.first().copied().filter(|_| answer.is_some());
        let mut diagnosis = Diagnosis::clone(&self.diagnosis);
        let mut diagnosis = think(move || {
            if fresh.is_some() {
                diagnosis.learn(&facts)
            } else {
                diagnosis.know(&facts)
            }
            diagnosis
        })
        .await;
        let (model, origin) = (diagnosis.belief().model().clone(), session.origin());
        session
            .bench
            .learn(move |evidence| match fresh {
                Some(fact) => evidence.learn(&model, fact, &origin),
                None => evidence.know(&model, &origin),
            })
            .await;
        let evidence = keeper.evidence();
        (diagnosis.suspects, diagnosis.glimpsed) = (evidence.held(), evidence.glimpsed());
        self.diagnosis = diagnosis.into();
        Ok(())
    }
}
