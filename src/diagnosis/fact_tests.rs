//! What a person has established, against the literal list of pairs.

use std::collections::HashMap;

use super::literal::Literal;
use super::*;
use crate::rig::testing::{case, random, shipped};
use crate::rig::*;

/// Some fact, true or not, and for each pair whether it holds there.
fn draw(rig: &Rig, literal: &Literal, rng: &mut fastrand::Rng) -> (Fact, Vec<bool>) {
    let (x, modes, _) = rng.choice(&literal.pairs).unwrap();
    let pairs = literal.pairs.iter();
    let faults = |x: &usize| &literal.states[*x].0;
    match rng.usize(..3) {
        0 => {
            let component = rng.usize(..rig.components.len());
            let fault = faults(x).get(&component).copied();
            let holds = pairs.map(|(x, ..)| faults(x).get(&component).copied() == fault);
            (Fact::Component { component, fault }, holds.collect())
        }
        1 => {
            let sensor = rng.usize(..rig.sensors.len());
            let holds = pairs.map(|(_, own, _)| own[sensor] == modes[sensor]);
            (Fact::Sensor { sensor, fault: modes[sensor] }, holds.collect())
        }
        _ => {
            let action = Action(rng.u64(..1 << rig.contactors.len()));
            let (bus, word) = (rng.usize(..rig.buses.len()), rng.usize(..4));
            let level = [Metered::Dead, Metered::Live, Metered::Proper, Metered::Improper][word];
            let holds = pairs.map(|(x, ..)| {
                let [live, bad] = literal.levels(action, faults(x)).map(|all| all.contains(&bus));
                [!live, live, live && !bad, bad][word]
            });
            (Fact::Measured { action, bus, level }, holds.collect())
        }
    }
}

#[test]
fn the_posterior_given_facts_equals_the_literal_one() {
    let (rng, mut compared) = (&mut fastrand::Rng::with_seed(16), 0);
    for _ in 0..200 {
        let rig = random(rng);
        let mut literal = Literal::new(&rig);
        let truth = literal.case(rng.usize(..literal.pairs.len()));
        let mut diagnosis = Diagnosis::new(&Model::new(rig.clone()), Goal::default());
        while !literal.pairs.is_empty() && diagnosis.observations().len() < 3 {
            let (fact, holds) = draw(&rig, &literal, rng);
            let mut holds = holds.into_iter();
            literal.pairs.retain(|_| holds.next().unwrap());
            if rng.bool() {
                diagnosis.know(&[fact])
            } else {
                diagnosis.learn(&[fact])
            }
            let seen = truth.observe(&rig, *rng.choice(&literal.actions).unwrap());
            literal.observe(seen);
            diagnosis.observe(seen);

            let (belief, posterior) = (diagnosis.belief(), literal.posterior());
            let ours = belief.states().map(|(state, p)| (belief.model().states.state(state), p));
            let ours: HashMap<State, f64> = ours.collect();
            assert_eq!(ours.len(), posterior.len(), "{fact:?}\n{}", rig.source.text);
            for (x, p) in posterior {
                assert!((ours[&literal.state(x)] - p).abs() < 1e-9, "{}", rig.source.text);
                compared += 1;
            }
            // However little is left, a verdict and a decision can be had.
            let verdict = Verdict::concluding(&diagnosis, 1, false);
            assert_eq!(verdict.is_consistent(), !ours.is_empty());
            assert!(verdict.is_consistent() || verdict.contradiction.is_some());
            diagnosis.decide();
        }
    }
    assert!(compared > 1000, "{compared}");
}

/// A whole run on a rig with these faults, and whether it broke an interlock.
fn run_knowing(name: &str, faults: &str, part: &str, mode: &str) -> (Diagnosis, bool) {
    let rig = shipped(name);
    let truth = case(&rig, faults);
    let mut diagnosis = Diagnosis::of_case(&Model::new(rig.clone()), Goal::default(), &truth);
    diagnosis.know(&[Fact::known(&rig, part, mode).unwrap()]);
    let mut is_unsafe = false;
    while let Decision::Act(Choice { action, .. }) = diagnosis.decide() {
        is_unsafe |= rig.breach(action, &truth.state).is_some();
        diagnosis.measured(truth.observe(&rig, action));
    }
    (diagnosis, is_unsafe)
}

#[test]
fn a_weld_that_is_said_to_be_absent_is_still_looked_for_and_then_named_with_the_readings() {
    for name in ["testbed", "testbed-metered"] {
        let (diagnosis, is_unsafe) = run_knowing(name, "K3=stuck_closed", "K3", "healthy");
        let Contradiction { facts, readings } =
            Verdict::concluding(&diagnosis, 1, false).contradiction.unwrap();
        assert_eq!(crate::text::join(facts, ","), "K3 healthy");
        assert!(!is_unsafe && !readings.is_empty(), "{name}");
    }
}

#[test]
fn knowing_one_of_two_parts_that_read_alike_names_the_other() {
    let (diagnosis, _) = run_knowing("testbed-metered", "K4=stuck_open", "RL", "healthy");
    let verdict = Verdict::concluding(&diagnosis, 1, false);
    assert_eq!(describe(&verdict.candidates[0].faults), "K4 stuck_open");
    assert_eq!((verdict.components["RL"]["healthy"], verdict.contradiction), (1.0, None));
}
