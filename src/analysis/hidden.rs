//! The single faults that only the interlocks keep from being found.

use std::borrow::Cow;
use std::sync::Arc;

use crate::diagnosis::{Belief, Caution, Model};
use crate::rig::{
    Action, Case, Change, EachHazard, FaultId, Flow, Hazards, Lanes, Move, Rig, State,
};

const MOST_ACTIONS: usize = 4096;

/// The actions that a run on a healthy rig can come to, however many steps it takes. Each reading
/// rules faults out, and so may open the way to more.
fn safely_reached(model: &Arc<Model>, allowed: &[Action]) -> Vec<Action> {
    let rig = &model.rig;
    let (mut belief, mut reached, mut read) = (Belief::prior(model), vec![rig.rest], 0);
    while read < reached.len() {
        for &action in &reached[read..] {
            let seen = Case::default().observe(rig, action);
            // With glitches, a run reads twice where that is needed.
            if action == rig.rest
                || !belief
                    .lone_faults()
                    .without(EachHazard::alone(rig, action).fitting(seen.reading))
                    .is_empty()
            {
                belief = belief.after(seen).after(seen);
            }
        }
        read = reached.len();
        let caution = Caution::new(Cow::Borrowed(&belief), belief.lone_faults(), Hazards::NONE);
        let is_next = |&to: &Action| match rig.needs_routes() {
            false => caution.check(Change::Hold(to)).is_ok(),
            true => {
                (0..rig.contactors.len()).map(|k| Move { from: to.toggled(k), to }).any(|step| {
                    reached.contains(&step.from) && caution.check_with_ways_back(step).is_ok()
                })
            }
        };
        let next: Vec<Action> = allowed
            .iter()
            .copied()
            .filter(|action| !reached.contains(action))
            .filter(is_next)
            .collect();
        reached.extend(next);
    }
    reached
}

/// Whether some sensor is sure to tell the fault from a healthy rig, under one of the actions.
fn shows(rig: &Rig, fault: FaultId, actions: &[Action]) -> bool {
    let healthy = Flow::<4>::no_faults(rig);
    let mut faulty = healthy.clone();
    Flow::assume(&mut faulty, &State::default().with(fault));
    let mut flows = [Flow::new(rig), Flow::new(rig)];
    actions.chunks(Lanes::<4>::COUNT).any(|actions| {
        let commands = Flow::commands(rig, actions);
        flows
            .iter_mut()
            .zip([&healthy, &faulty])
            .for_each(|(flow, faults)| flow.solve(|k| commands[k], faults));
        (0..rig.sensors.len()).any(|sensor| {
            let [[a, b], [c, d]] = [0, 1].map(|flow| flows[flow].senses(sensor));
            let differs = (a.unlike(c) | b.unlike(d)) & !(a & b | c & d);
            (0..actions.len()).any(|lane| differs.get(lane))
        })
    })
}

/// `None` where the actions are too many.
pub(super) fn hidden_by_interlocks(model: &Arc<Model>) -> Option<Vec<String>> {
    let rig = &model.rig;
    if !rig.needs_look() {
        return Some(Vec::new());
    }
    let reached = safely_reached(model, model.actions().filter(|all| all.len() <= MOST_ACTIONS)?);
    let every: Vec<Action> = (0..1 << rig.contactors.len()).map(Action).collect();
    let parts = rig.components.iter().enumerate();
    let faults = parts.flat_map(|(index, part)| {
        part.faults.iter().map(move |(fault, _)| FaultId::new(index, *fault))
    });
    let hidden = faults.filter(|&fault| !shows(rig, fault, &reached) && shows(rig, fault, &every));
    Some(hidden.map(|fault| fault.name(rig)).collect())
}
