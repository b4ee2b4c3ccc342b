//! The short cuts for large rigs, against the long way.

use std::time::Duration;

use super::cost::NEARLY;
use super::knowledge::TIE;
use super::search::{LEAST_BITS, good_action};
use super::*;
use crate::rig::testing::{case, parse, shipped};
use crate::rig::{Action, Case, Pool};

/// Each point at which a run on that case takes an action, with its choice.
fn decisions(mut diagnosis: Diagnosis, case: &Case) -> Vec<(Diagnosis, Choice)> {
    let mut all = Vec::new();
    while let Decision::Act(choice) = diagnosis.decide() {
        all.push((diagnosis.clone(), choice));
        diagnosis.measured(case.observe(&diagnosis.belief().model().rig, choice.action));
    }
    all
}

/// The action's gain and the greatest safe one, with every action rated in full.
fn gains(diagnosis: &Diagnosis, action: Action) -> [f64; 2] {
    let (ratings, actions) =
        (diagnosis.belief().ratings().unwrap(), diagnosis.belief().model().actions().unwrap());
    let safe = ratings.iter().filter(|rating| rating.safe).map(|rating| rating.gain);
    [ratings[actions.binary_search(&action).unwrap()].gain, safe.fold(0.0, f64::max)]
}

#[test]
fn rating_only_the_contenders_finds_nearly_the_greatest_gain_and_gives_it_exactly() {
    // A lighter feeder, whose lines past the first forty cannot break.
    let text =
        shipped("ieee123").source.text.replacen("{stuck_open: 0.002}", "{stuck_open: 0.003}", 40);
    let rig = parse(&text.replace(", faults: {stuck_open: 0.002}", ""));
    let (model, mut spared) = (Model::new(rig.clone()), 0);
    for faults in ["", "L10=stuck_open", "Sw2=stuck_closed,Vn6=stuck_low", "SUB=dead"] {
        let case = case(&rig, faults);
        for (diagnosis, choice) in
            decisions(Diagnosis::of_case(&model, Goal::default(), &case), &case)
        {
            let [own, best] = gains(&diagnosis, choice.action);
            assert!(choice.search == Search::Exact && (choice.gain.unwrap() - own).abs() < 1e-12);
            assert!(own >= best * (1.0 - NEARLY) - TIE, "{faults}: {own} of {best}");
            let limits = diagnosis.ratings(diagnosis.bounds()).unwrap();
            let exact = diagnosis.belief().ratings().unwrap();
            assert!(limits.iter().zip(exact).all(|(limit, exact)| limit.gain > exact.gain - 1e-12));
            spared += limits.iter().filter(|rating| rating.work_left > 0.0).count();
        }
    }
    assert!(spared > 200, "{spared}");
}

#[test]
fn a_slow_sensor_is_left_alone_where_that_costs_no_action() {
    let (rig, healthy) = (shipped("adapt"), Case::default());
    let slow: Vec<bool> =
        rig.sensor_names().map(|name| ["E165", "E167", "E265", "E267"].contains(&name)).collect();
    let waits = |seconds: u64| {
        let mut diagnosis = Diagnosis::of_case(&Model::new(rig.clone()), Goal::default(), &healthy);
        diagnosis.pace.extra_waits =
            slow.iter().map(|is_slow| Duration::from_secs(seconds * u64::from(*is_slow))).collect();
        let disturbs = |(diagnosis, choice): &(Diagnosis, Choice)| {
            crate::rig::bits(diagnosis.belief().disturbed(diagnosis.current(), choice.action))
                .any(|sensor| slow[sensor])
        };
        decisions(diagnosis, &healthy).iter().map(disturbs).collect::<Vec<_>>()
    };
    assert_eq!((waits(0), waits(6)), (vec![true; 3], vec![true, true, false]));
}

/// For docs/performance.md, with `--nocapture`.
#[test]
fn the_gap_between_the_bounded_search_and_the_exact_choice_is_small() {
    for (name, every) in [("paper-large", 1), ("testbed", 1), ("ladder", 1), ("ieee123", 6)] {
        let (rig, mut actions, mut isolated) = (shipped(name), [0; 2], [0; 2]);
        let (model, cases) =
            (Model::new(rig.clone()), Vec::from_iter(Pool::new(&rig).sweep(1, 0).step_by(every)));
        let mut known = std::collections::HashMap::new();
        for (case, side) in cases.iter().flat_map(|case| [(case, 0), (case, 1)]) {
            let mut diagnosis = Diagnosis::of_case(&model, Goal::default(), case);
            loop {
                let seen = (side, diagnosis.before_and_since().1.to_vec());
                let next = *known.entry(seen).or_insert_with(|| match diagnosis.decide() {
                    Decision::Stop(_) => None,
                    Decision::Act(choice) if side == 0 => Some(choice.action),
                    Decision::Act(_) => {
                        good_action(diagnosis.belief(), &diagnosis.bounds(), LEAST_BITS)
                    }
                });
                let Some(action) = next else { break };
                diagnosis.measured(case.observe(&rig, action));
                actions[side] += 1;
            }
            isolated[side] += usize::from(rank_of(diagnosis.belief(), &case.state) == Some(1));
        }
        println!(
            "{name}: {} cases, actions {actions:?}, isolated {isolated:?}, exact then bounded",
            cases.len()
        );
        assert!(actions[1] * 10 <= actions[0] * 12 && isolated[1] >= isolated[0], "{name}");
    }
}
