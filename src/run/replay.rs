//! A verdict recomputed from a record alone.

use std::sync::Arc;

use crate::diagnosis::{Diagnosis, Knowledge, Observations, Stop, Verdict};
use crate::input::InputError;
use crate::record::{ByHand, Ending, Record, Report};
use crate::report;
use crate::rig::{Fact, Hazards, Observation, Reading, Readings, Rig};

/// A recorded reading in a rig's terms. Sensors that it does not have are left out.
pub fn observation_of(
    closed: &[String],
    readings: &Readings,
    rig: &Rig,
) -> Result<Observation, InputError> {
    let action = rig.action_of(closed).map_err(|name| {
        let file = rig.source.path.display();
        InputError::new(format!("the run closed `{name}`, and {file} has no such contactor"))
    })?;
    let mut reading = Reading::default();
    for (sensor, name) in rig.sensor_names().enumerate() {
        reading.set(rig, sensor, readings.get(name).copied().flatten());
    }
    Ok(Observation { action, reading })
}

/// Adds the next check by hand. It has to pass the gate with all the evidence that the run left.
pub(super) fn advise(ending: &mut Ending, diagnosis: &Diagnosis) {
    let (rig, mut diagnosis) = (&diagnosis.belief().model().rig, diagnosis.clone());
    diagnosis.suspects = Hazards::of(rig, ending.evidence.iter().filter_map(|s| s.fault(rig)));
    if ending.stop.is_some_and(Stop::is_planned) {
        ending.verdict.check_next = report::check_next(&diagnosis, ending.stop);
    }
}

/// The facts of each statement, with what is `known` now in the place of what was said of those parts.
fn restate(
    by_hand: &mut Vec<ByHand>,
    known: &[Fact],
    rig: &Rig,
) -> Result<Vec<Vec<Fact>>, InputError> {
    let facts_of = |found: &ByHand| {
        found.statement.facts(rig).map_err(|cause| {
            let (said, file) = (&found.statement, rig.source.path.display());
            InputError::new(format!("the run was given {said}, but for {file}: {cause}"))
        })
    };
    let is_replaced = |old: &Fact| known.iter().any(|new| new.is_of_same_part(*old));
    by_hand.retain(|found| !facts_of(found).is_ok_and(|facts| facts.iter().any(is_replaced)));
    let stated = |fact: &Fact| ByHand { statement: fact.stated(rig), after_step: 0, answer: None };
    by_hand.extend(known.iter().map(stated));
    by_hand.iter().map(facts_of).collect()
}

/// The run's report with its verdict worked out again, for the recorded rig or a corrected one.
pub fn replay(
    record: &Record,
    rig: Rig,
    known: &[Fact],
    most_candidates: usize,
) -> Result<Report, InputError> {
    let mut report = record.report.clone();
    // The run may have ended so for a change that it could not prove.
    let is_unexplained = report.ending.stop == Some(Stop::Inconsistent)
        && rig.source.text == record.rig_text
        && known.is_empty();
    let look = report.look.as_ref().map(|look| observation_of(&look.closed, &look.readings, &rig));
    let steps = report.steps.iter().map(|step| observation_of(&step.closed, &step.readings, &rig));
    let observations = Observations {
        look: look.transpose()?,
        steps: steps.collect::<Result<_, _>>()?,
        facts: Vec::new(),
    };
    let facts = restate(&mut report.by_hand, known, &rig)?;
    let mut diagnosis = observations.begin(Arc::new(rig), record.goal);
    let establish = |diagnosis: &mut Diagnosis, steps: usize| {
        let due = report.by_hand.iter().zip(&facts).filter(|(found, _)| found.after_step == steps);
        for (found, facts) in due {
            if found.answer.is_some() { diagnosis.learn(facts) } else { diagnosis.know(facts) }
        }
    };
    for (done, (step, seen)) in report.steps.iter_mut().zip(observations.steps).enumerate() {
        establish(&mut diagnosis, done);
        diagnosis.observe(seen);
        if report.ending.verdict.changed_after.is_some() {
            diagnosis.allow_for_change();
        }
        step.candidate_count = diagnosis.belief().candidate_count();
    }
    establish(&mut diagnosis, report.steps.len());
    let belief = diagnosis.belief();
    report.ending.stop = report.ending.stop.map(|stop| match stop {
        _ if !stop.is_planned() => stop,
        _ if is_unexplained || !diagnosis.is_consistent() => Stop::Inconsistent,
        _ if belief.is_exhausted() => Stop::Exhausted,
        // For another rig more could be learned, and the recorded actions are all there are.
        Stop::Exhausted if belief.model().rig.has_glitches() => stop,
        Stop::Exhausted | Stop::Inconsistent => Stop::Budget,
        _ => stop,
    });
    report.ending.verdict = Verdict::concluding(&diagnosis, most_candidates, is_unexplained);
    advise(&mut report.ending, &diagnosis);
    report.ending.finding = report::headline(&report.ending);
    Ok(report)
}

/// The record, with the verdict so far if the run never came to write one, and with the next
/// check, which a mock's trials and the first release did not store.
pub fn completed(mut record: Record) -> Result<Record, InputError> {
    if record.ended.is_none() {
        record.report = replay(&record, record.rig()?, &[], Verdict::TOP)?;
    } else if record.report.ending.best().is_some()
        && record.report.ending.verdict.check_next.is_none()
        && record.kind.is_diagnosis()
        && let Ok(again) = record.rig().and_then(|rig| replay(&record, rig, &[], 1))
    {
        record.report.ending.verdict.check_next = again.ending.verdict.check_next;
    }
    Ok(record)
}
