//! Checks by hand, answered from the truth.

use super::*;
use crate::rig::testing::{case, parse, random_circuit, shipped};
use crate::rig::*;

fn run_to_end(diagnosis: &mut Diagnosis, truth: &Case) -> Stop {
    loop {
        match diagnosis.decide() {
            Decision::Stop(stop) => return stop,
            Decision::Act(Choice { action, .. }) => {
                let seen = truth.observe(&diagnosis.belief().model().rig, action);
                diagnosis.measured(seen);
            }
        }
    }
}

fn stopped(rig: &std::sync::Arc<Rig>, faults: &str) -> (Diagnosis, Option<Stop>) {
    let truth = case(rig, faults);
    let mut diagnosis = Diagnosis::of_case(&Model::new(rig.clone()), Goal::default(), &truth);
    let stop = run_to_end(&mut diagnosis, &truth);
    diagnosis.has_rested = true;
    (diagnosis, Some(stop))
}

#[test]
fn a_test_point_is_measured_with_the_least_closed_and_without_one_a_part_is_inspected() {
    let (diagnosis, stop) = stopped(&shipped("testbed-metered"), "K4=stuck_open");
    // K1 and K4, and feed_l.
    let measure = Check::Measure { action: Action(0b1001), bus: 4 };
    assert_eq!(diagnosis.check_next(stop, &[]), Some(measure));
    let advice = CheckNext::of(&diagnosis, measure, stop, |_| String::new());
    let meanings =
        advice.outcomes.iter().map(|o| format!("{}: {}", o.outcome, describe(&o.faults)));
    assert_eq!(meanings.collect::<Vec<_>>(), ["proper: RL dead", "dead: K4 stuck_open"]);
    // The odds of the two priors are 0.05 / 0.9 to 0.02 / 0.97, but for rarer states.
    assert!((advice.outcomes[0].probability - 0.70).abs() < 0.02);
    let inspected = diagnosis.check_next(stop, &[measure]);
    assert!(matches!(inspected, Some(Check::Component(5 | 7))), "{inspected:?}");
}

#[test]
fn a_decided_verdict_asks_for_nothing() {
    for faults in ["", "K3=stuck_closed", "RL=degraded", "VAL=stuck_low"] {
        let (diagnosis, stop) = stopped(&shipped("testbed-metered"), faults);
        assert_eq!(diagnosis.check_next(stop, &[]), None, "{faults}");
    }
}

#[test]
fn after_a_stop_for_risk_the_check_is_the_one_that_lets_the_run_go_on() {
    // No sensor can show that KB is welded, so KA may never close.
    let rig = parse(
        "version: 1\nname: blind\nbuses: [a, b, bus]\ncomponents:\n\
         \x20 A: {type: generator, bus: a, faults: {dead: 0.3}}\n\
         \x20 B: {type: generator, bus: b, faults: {dead: 0.3}}\n\
         \x20 KA: {type: contactor, between: [a, bus]}\n\
         \x20 KB: {type: contactor, between: [b, bus], faults: {stuck_closed: 0.01}}\n\
         sensors:\n  V: {type: voltage, bus: bus, faults: {stuck_low: 0.01}}\n\
         interlocks: [{never_parallel: [A, B]}]",
    );
    let (mut diagnosis, stop) = stopped(&rig, "B=dead");
    assert_eq!(
        (stop, diagnosis.check_next(stop, &[])),
        (Some(Stop::Risk), Some(Check::Component(3)))
    );
    diagnosis.learn(&[Fact::known(&rig, "KB", "healthy").unwrap()]);
    assert!(matches!(diagnosis.decide(), Decision::Act(Choice { action: Action(1), .. })));
}

#[test]
fn on_random_circuits_checks_are_safe_and_come_to_an_end_with_the_truth_still_there() {
    let (rng, mut measured) = (&mut fastrand::Rng::with_seed(16), 0);
    for _ in 0..150 {
        let rig = random_circuit(rng);
        let points = format!("{}\ntest_points: [{}]", rig.source.text, rig.buses[1..].join(", "));
        let rig = parse(&points);
        let truth = rng.choice(Pool::new(&rig).sweep(1, 0).collect::<Vec<_>>()).unwrap();
        let mut diagnosis = Diagnosis::of_case(&Model::new(rig.clone()), Goal::default(), &truth);
        for asked in 0.. {
            let stop = run_to_end(&mut diagnosis, &truth);
            diagnosis.has_rested = true;
            let Some(check) = diagnosis.check_next(Some(stop), &[]) else { break };
            assert!(asked < 2 * rig.components.len(), "{points}");
            if let Check::Measure { action, bus } = check {
                let is_safe = action == rig.rest || rig.breach(action, &truth.state).is_none();
                assert!(
                    is_safe && bus > 0 && action.shared_with(rig.timed()).is_empty(),
                    "{points}"
                );
                measured += 1;
            }
            diagnosis.learn(&[check.outcome_in(&rig, &truth)]);
        }
        assert!(rank_of(diagnosis.belief(), &truth.state).is_some(), "{points}");
    }
    assert!(measured > 30, "{measured}");
}
