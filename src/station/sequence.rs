//! The order of the writes that take the outputs from one position to another. No I/O.

use crate::gate::Outputs;
use crate::rig::Rig;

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
