//! Every part and rule, against the literal method.

use super::literal::Literal;
use crate::rig::testing::random_circuit;
use crate::rig::*;

#[test]
fn readings_and_broken_rules_equal_the_literal_ones() {
    let (rng, mut broken, mut shared) = (&mut fastrand::Rng::with_seed(15), 0, 0);
    for _ in 0..400 {
        let rig = random_circuit(rng);
        let literal = Literal::new(&rig);
        for _ in 0..60 {
            let x = rng.usize(..literal.states.len());
            let (state, faulty) = (literal.state(x), &literal.states[x].0);
            let from = Action(rng.u64(..1 << rig.contactors.len()));
            let to = (0..rng.usize(1..3))
                .fold(from, |to, _| to.toggled(rng.usize(..rig.contactors.len())));
            let signals = Flow::of(&rig, to, &state).signals();
            let ours: Vec<u8> =
                (0..rig.sensors.len()).map(|sensor| signals.of(sensor) as u8).collect();
            let breaks = rig.broken_by(Change::Whole(Move { from, to }), &state).is_some();
            assert_eq!(
                (ours, breaks),
                (literal.truths(to, faulty), literal.breaks(Move { from, to }, faulty)),
                "{from:?} {to:?} {faulty:?}\n{}",
                rig.source.text
            );
            broken += usize::from(breaks);
            shared += signals.either().count_ones();
        }
    }
    assert!(broken > 2000 && shared > 200, "{broken} {shared}");
}

#[test]
fn any_fault_that_can_break_a_rule_alone_is_a_hazard() {
    let rng = &mut fastrand::Rng::with_seed(16);
    for _ in 0..300 {
        let rig = random_circuit(rng);
        let parts = rig.components.iter().enumerate();
        let faults = parts.flat_map(|(index, part)| {
            part.kind.faults().iter().map(move |&fault| FaultId::new(index, fault))
        });
        let harmless: Vec<FaultId> = faults.filter(|fault| !rig.hazards.contains(fault)).collect();
        for from in rig.allowed_actions().unwrap() {
            let step =
                Change::Step(Move { from, to: from.toggled(rng.usize(..rig.contactors.len())) });
            let breaks = |state: &State| rig.broken_by(step, state).is_some();
            let found = harmless.iter().find(|fault| breaks(&State::default().with(**fault)));
            assert!(
                breaks(&State::default()) || found.is_none(),
                "{:?} {step:?}\n{}",
                found.map(|id| id.name(&rig)),
                rig.source.text
            );
        }
    }
}
