//! The order of the writes that take the outputs from one position to another. No I/O.

use crate::gate::Outputs;
use crate::rig::{Action, Rig, State};

/// What moving an output does to its contacts, in the order of break before make.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Stroke {
    Break,
    /// A changeover does both.
    Throw,
    Make,
}

/// Outputs that move together, and are read back before the next phase.
#[derive(Debug, PartialEq)]
pub(super) struct Phase {
    /// Which outputs are energised afterwards.
    pub outputs: Outputs,
    pub stroke: Stroke,
}

impl Stroke {
    pub const ALL: [Self; 3] = [Self::Break, Self::Throw, Self::Make];

    pub fn of(rig: &Rig, output: usize, energises: bool) -> Self {
        let is_contactor = output < rig.contactors.len();
        match is_contactor && rig.rest.closes(output) {
            _ if is_contactor && rig.changeovers.closes(output) => Self::Throw,
            rests_closed if rests_closed == energises => Self::Break,
            _ => Self::Make,
        }
    }
}

/// Outputs that are de-energised together on the straight way to rest.
pub(super) struct Release {
    pub outputs: Vec<usize>,
    pub makes_contact: bool,
}

/// Whether de-energising the output makes a contact.
pub(super) fn falls_in(rig: &Rig, output: usize) -> bool {
    Stroke::of(rig, output, false) != Stroke::Break
}

/// Changeovers that interlocks depend on, in an order in which they can return one by one once
/// the contactors have opened. That of the `way` back is kept where it works.
fn returns(rig: &Rig, on: Action, way: &[Action]) -> Vec<usize> {
    let mut left: Vec<usize> = rig.changeovers.shared_with(rig.interlocked).closed().collect();
    // After a crash any of them may be thrown.
    let thrown = on.shared_with(rig.changeovers);
    let mut at = if thrown.is_empty() { rig.changeovers } else { thrown };
    left.sort_by_key(|&k| (at.closes(k), way.iter().filter(|stop| stop.closes(k)).count()));
    let mut order = Vec::new();
    while !left.is_empty() {
        let safe = |closed: Action| {
            let after = |k| at.with(k, false).and(closed);
            left.iter().position(|&k| rig.breach(after(k), &State::default()).is_none())
        };
        let next = safe(rig.rest.without(on)).or_else(|| safe(Action::ALL_OPEN));
        let next = left.remove(next.unwrap_or(0));
        at = at.with(next, false);
        order.push(next);
    }
    order
}

/// Break before make, and the injectors last.
pub(super) fn releases(rig: &Rig, now: &Outputs, way: &[Action]) -> Vec<Release> {
    let those = |stroke| {
        let own = (0..rig.contactors.len()).filter(move |&k| Stroke::of(rig, k, false) == stroke);
        own.collect::<Vec<usize>>()
    };
    let on = now[..rig.contactors.len()].iter().copied().collect();
    let mut returning: Vec<_> = returns(rig, on, way).into_iter().map(|k| vec![k]).collect();
    let free = rig.changeovers.without(rig.interlocked).closed();
    match returning.first_mut() {
        Some(first) => first.extend(free),
        None => returning.push(free.collect()),
    }
    let making = returning.into_iter().chain([those(Stroke::Make)]).map(|outputs| (outputs, true));
    let injectors = (rig.contactors.len()..now.len()).collect();
    let groups =
        [(those(Stroke::Break), false)].into_iter().chain(making).chain([(injectors, false)]);
    let groups = groups.filter(|(outputs, _)| !outputs.is_empty());
    groups.map(|(outputs, makes_contact)| Release { outputs, makes_contact }).collect()
}

pub(super) fn phases(rig: &Rig, now: &Outputs, target: &Outputs) -> Vec<Phase> {
    let mut outputs = now.clone();
    let phase = |stroke| {
        let before = outputs.clone();
        let own =
            (0..now.len()).filter(|&output| Stroke::of(rig, output, target[output]) == stroke);
        own.for_each(|output| outputs.follow(target, output));
        (outputs != before).then(|| Phase { outputs: outputs.clone(), stroke })
    };
    Stroke::ALL.into_iter().filter_map(phase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_contact_makes_until_every_one_that_must_break_has() {
        // A changeover, three normally closed contactors, a normally open one, and an injector.
        let (rig, changeover, at_rest) = (crate::rig::testing::shipped("ups"), 1, 0b1110);
        let outputs =
            |set: u8| Outputs::forged((0..6).map(|k| (set ^ at_rest) >> k & 1 == 1).collect());
        for (from, to) in (0..64).flat_map(|from| (0..64).map(move |to| (from, to))) {
            let mut now = from;
            for Phase { outputs: next, stroke } in phases(&rig, &outputs(from), &outputs(to)) {
                let next = (0..64).find(|set| outputs(*set) == next).unwrap();
                let expected = match stroke {
                    Stroke::Break => from & (to | changeover),
                    Stroke::Throw => to & (from | changeover),
                    Stroke::Make => to,
                };
                assert!(next == expected && next != now);
                assert!(stroke == Stroke::Break || now & !to & !changeover == 0);
                now = next;
            }
            assert_eq!(now, to);
        }
    }
}
