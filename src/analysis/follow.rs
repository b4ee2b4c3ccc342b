//! Diagnoses many cases at once. Those that have read alike so far share each decision.

use std::time::Instant;

use indexmap::IndexMap;
use rayon::prelude::*;

use crate::diagnosis::{Decision, Diagnosis, Knowledge, Search, Stop};
use crate::rig::{Action, Case, Observation};

pub(super) struct Member<'c> {
    pub number: usize,
    pub case: &'c Case,
    /// Absent where its sensors have no glitches.
    pub glitches: Option<fastrand::Rng>,
}

/// The decisions so far.
#[derive(Clone, Default)]
pub(super) struct Trace {
    /// The prior of the candidates before each action, and the time it took to choose.
    pub steps: Vec<(f64, f64)>,
    pub limited: bool,
}

/// Where some cases' diagnosis has stopped.
pub(super) struct Arrival<'c> {
    pub diagnosis: Diagnosis,
    pub stop: Stop,
    pub trace: Trace,
    pub members: Vec<Member<'c>>,
}

type Arrive<'a, 'c, T> = &'a (dyn Fn(Arrival<'c>) -> Vec<T> + Sync);

/// From the start of a run, with its look. What `arrive` gives comes in a fixed order.
pub(super) fn from_the_start<'c, T: Send>(
    diagnosis: Diagnosis,
    members: Vec<Member<'c>>,
    arrive: Arrive<'_, 'c, T>,
) -> Vec<T> {
    let rig = &diagnosis.belief().model().rig;
    match rig.needs_look() {
        true => branch(&diagnosis, rig.rest, Diagnosis::looked, &Trace::default(), members, arrive),
        false => onwards(diagnosis, Trace::default(), members, arrive),
    }
}

pub(super) fn onwards<'c, T: Send>(
    diagnosis: Diagnosis,
    mut trace: Trace,
    members: Vec<Member<'c>>,
    arrive: Arrive<'_, 'c, T>,
) -> Vec<T> {
    let started = Instant::now();
    match diagnosis.decide() {
        Decision::Stop(stop) => arrive(Arrival { diagnosis, stop, trace, members }),
        Decision::Act(choice) => {
            trace.steps.push((diagnosis.belief().mass(), started.elapsed().as_secs_f64()));
            trace.limited |= choice.search != Search::Exact;
            branch(&diagnosis, choice.action, Diagnosis::measured, &trace, members, arrive)
        }
    }
}

fn branch<'c, T: Send>(
    diagnosis: &Diagnosis,
    action: Action,
    learn: fn(&mut Diagnosis, Observation),
    trace: &Trace,
    members: Vec<Member<'c>>,
    arrive: Arrive<'_, 'c, T>,
) -> Vec<T> {
    let (rig, mut alike) = (&diagnosis.belief().model().rig, IndexMap::<_, Vec<_>>::new());
    for mut member in members {
        let seen = match &mut member.glitches {
            Some(rng) => member.case.observe_noisily(rig, action, 1.0, rng),
            None => member.case.observe(rig, action),
        };
        alike.entry(seen).or_default().push(member);
    }
    let follow = |(seen, members)| {
        let mut diagnosis = diagnosis.clone();
        learn(&mut diagnosis, seen);
        onwards(diagnosis, trace.clone(), members, arrive)
    };
    Vec::from_iter(alike).into_par_iter().flat_map_iter(follow).collect()
}
