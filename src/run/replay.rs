//! A verdict recomputed from a record alone.

use std::sync::Arc;

use crate::diagnosis::{Knowledge, Observations, Stop, Verdict};
use crate::input::{InputError, Source};
use crate::record::{Record, Report};
use crate::rig::{Observation, Reading, Readings, Rig};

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

/// The run's report with its verdict worked out again, for the recorded rig or a corrected one.
pub fn replay(
    record: &Record,
    corrected: Option<Rig>,
    most_candidates: usize,
) -> Result<Report, InputError> {
    let rig = corrected
        .map_or_else(|| Rig::parse(&Source::new("the recorded rig", &record.rig_text)), Ok)?;
    let mut report = record.report.clone();
    // The run may have ended so for a change that it could not prove.
    let is_unexplained =
        report.ending.stop == Some(Stop::Inconsistent) && rig.source.text == record.rig_text;
    let look = report.look.as_ref().map(|look| observation_of(&look.closed, &look.readings, &rig));
    let steps = report.steps.iter().map(|step| observation_of(&step.closed, &step.readings, &rig));
    let observations = Observations {
        look: look.transpose()?,
        steps: steps.collect::<Result<_, _>>()?,
        facts: Vec::new(),
    };
    let mut diagnosis = observations.begin(Arc::new(rig), record.goal);
    for (step, seen) in report.steps.iter_mut().zip(observations.steps) {
        diagnosis.observe(seen);
        if report.ending.verdict.changed_after.is_some() {
            diagnosis.allow_for_change();
        }
        step.candidate_count = diagnosis.belief().candidate_count();
    }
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
    report.ending.finding = crate::report::headline(&report.ending);
    Ok(report)
}

/// The record, with the verdict so far if the run never came to write one.
pub fn completed(mut record: Record) -> Result<Record, InputError> {
    if record.ended.is_none() {
        record.report = replay(&record, None, Verdict::TOP)?;
    }
    Ok(record)
}
