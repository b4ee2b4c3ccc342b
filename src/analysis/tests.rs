//! The known values come from the literal method and from exhaustive search, computed elsewhere.

use super::*;
use crate::diagnosis::{Diagnosis, Verdict};
use crate::input::Source;
use crate::rig::testing::{self, shipped};
use crate::rig::{Observation, Reading, Rig};

const LIES: &str = ", faults: {inverted: 0.2, stuck_high: 0.4}}";

fn analyse(rig: &Arc<Rig>, policy: Policy, budget: usize) -> Analysis {
    let goal = Goal { policy, budget, confidence: None };
    Analysis::of_rig(
        &Model::new(rig.clone()),
        &Options { goal, sample: None, seed: 0, on_progress: &|_, _| {} },
    )
}

/// The shipped rig with each sensor's faults replaced in turn.
fn with_sensors(name: &str, faults: &[&str]) -> Arc<Rig> {
    let text = shipped(name).source.text.clone();
    testing::parse(
        &faults
            .iter()
            .fold(text, |text, new| text.replacen(LIES, &format!(", faults: {{ {new} }}}}"), 1)),
    )
}

#[track_caller]
fn assert_rounds_to(value: f64, known: &str) {
    let digits = known.split_once('.').map_or(0, |(_, digits)| digits.len());
    assert_eq!(format!("{value:.digits$}"), known);
}

#[test]
fn the_known_values_hold() {
    let (invert, stick) = ("inverted: 0.2", "stuck_high: 0.4");
    let known = [
        (with_sensors("paper-small", &["", "", ""]), 64.0, "0.95068", 64.0, "2.47", "2.21875", 3),
        (
            with_sensors("paper-small", &["", invert, ""]),
            128.0,
            "0.95068",
            128.0,
            "3.07",
            "2.975000",
            4,
        ),
        (
            with_sensors("paper-small", &[invert, invert, stick]),
            512.0,
            "0.88286",
            512.0,
            "3.69",
            "3.407750",
            5,
        ),
        (shipped("paper-small"), 1728.0, "0.54776", 1728.0, "3.62", "3.200875", 5),
        (
            with_sensors("paper-large", &["", "", "", ""]),
            128.0,
            "0.93091",
            128.0,
            "1.78",
            "1.781250",
            3,
        ),
        (shipped("paper-large"), 10368.0, "0.71807", 10339.0, "3.68", "3.345525", 6),
    ];
    for (rig, cases, brute_force, matches, greedy_actions, fewest_mean, fewest_worst) in known {
        let (six, unlimited) =
            (analyse(&rig, Policy::Greedy, 6), analyse(&rig, Policy::Greedy, 100));
        assert_eq!((six.cases.0, six.matches_exhaustive), (cases, Some(Count(matches))));
        assert_rounds_to(six.exhaustive_reward.unwrap(), brute_force);
        assert_rounds_to(unlimited.reward, brute_force);
        assert_rounds_to(unlimited.mean_actions, greedy_actions);
        assert_rounds_to(six.fewest_mean_actions.unwrap(), fewest_mean);
        assert_eq!(six.fewest_worst_case_actions, Some(fewest_worst));
    }
}

/// On the large rig with healthy sensors, five first actions tie. The fewest movements pick one that
/// needs 1.78 actions on average, and file order alone would pick one that needs 2.28.
#[test]
fn the_tie_break_by_movements_matters() {
    fn actions(belief: &Belief) -> f64 {
        let ratings = belief.ratings().unwrap();
        let Some(best) = crate::diagnosis::greedy(
            ratings.iter().filter(|r| r.informative),
            belief.mass(),
            |_| 0,
        ) else {
            return 0.0;
        };
        belief.evidence()
            + belief
                .outcomes(best.test, usize::MAX)
                .unwrap()
                .iter()
                .map(|(_, after)| actions(after))
                .sum::<f64>()
    }
    assert_rounds_to(
        actions(&Belief::prior(&Model::new(with_sensors("paper-large", &["", "", "", ""])))),
        "2.28",
    );
}

#[test]
fn the_optimum_and_the_papers_figures_on_the_small_rig() {
    let rig = shipped("paper-small");
    for (budget, known) in (1..).zip(["0.000000", "0.385430", "0.510115", "0.546533", "0.547760"]) {
        let analysis = analyse(&rig, Policy::Optimal, budget);
        assert_rounds_to(analysis.optimal_reward.unwrap(), known);
        assert_rounds_to(analysis.reward, known);
    }
    let analysis = analyse(&rig, Policy::Greedy, 6);
    assert_rounds_to(analysis.zeta.unwrap(), "125.000000");
    assert_rounds_to(analysis.zeta_bar.unwrap(), "125.000000");
    let factor = analysis.submodularity.unwrap();
    assert!(
        factor.infinite
            && factor.witness.is_some_and(|w| w.gain_before == 0.0 && w.gain_after > 0.1)
    );
}

#[test]
fn with_six_actions_the_optimal_policy_equals_brute_force_on_the_large_rig() {
    let analysis = analyse(&shipped("paper-large"), Policy::Optimal, 6);
    assert_eq!((analysis.matches_exhaustive, analysis.limited), (Some(Count(10368.0)), false));
    assert!(analysis.greedy_ratio.unwrap() < 1.0 && analysis.submodularity.unwrap().infinite);
}

#[test]
fn with_healthy_sensors_and_even_priors_no_gain_ever_grows() {
    let factor = analyse(&with_sensors("paper-small", &["", "", ""]), Policy::Greedy, 6)
        .submodularity
        .unwrap();
    assert_eq!((factor.factor, factor.complete), (Some(1.0), true));
}

#[test]
fn a_sample_estimates_what_the_tree_gives() {
    let (rig, goal) = (shipped("paper-small"), Goal::default());
    let sampled = Analysis::of_rig(
        &Model::new(rig.clone()),
        &Options { goal, sample: Some(4000), seed: 1, on_progress: &|_, _| {} },
    );
    let exact = analyse(&rig, goal.policy, goal.budget);
    assert_eq!(
        (sampled.sampled, sampled.matches_exhaustive, exact.sampled),
        (Some(4000), None, None)
    );
    assert!(
        (sampled.reward - exact.reward).abs() < 0.02
            && (sampled.mean_actions - exact.mean_actions).abs() < 0.1
    );
    assert!((sampled.isolation_rate.unwrap() - exact.isolation_rate.unwrap()).abs() < 0.02);
}

#[test]
fn a_rig_and_its_exported_table_give_the_same_candidates_and_gains() {
    let mut rng = fastrand::Rng::with_seed(8);
    for rig in [shipped("paper-small")]
        .into_iter()
        .chain((0..30).map(|seed| testing::random(&mut fastrand::Rng::with_seed(seed))))
    {
        let model = Model::new(rig.clone());
        let table = ObjectTable::parse(&Source::new(
            "table.csv",
            str::from_utf8(&export_table(&model).unwrap()).unwrap(),
        ))
        .unwrap();
        let (mut diagnosis, mut objects) =
            (Diagnosis::new(&model, Goal::default()), ObjectBelief::prior(&table));
        for _ in 0..4 {
            let mut posteriors = std::collections::HashMap::new();
            objects.each_candidate(|group, posterior, _| {
                posteriors.extend([(table.groups[group].clone(), posterior)])
            });
            let candidates = Verdict::of(&diagnosis, usize::MAX).candidates;
            assert_eq!(
                (candidates.len(), diagnosis.belief().is_exhausted()),
                (posteriors.len(), objects.is_exhausted())
            );
            assert!(
                candidates
                    .iter()
                    .all(|c| (posteriors[&describe(&c.faults)] - c.probability).abs() < 1e-9)
            );
            let (ours, theirs) =
                (diagnosis.belief().ratings().unwrap(), objects.ratings().unwrap());
            assert!(
                ours.len() == theirs.len()
                    && ours.iter().zip(&theirs).all(|(a, b)| (a.gain - b.gain).abs() < 1e-9)
            );

            let test = rng.usize(..ours.len());
            let (high, _) =
                rng.choice(diagnosis.belief().outcomes(test, usize::MAX).unwrap()).unwrap();
            let written = format!(
                "y{}",
                crate::text::join((0..rig.sensors.len()).map(|s| high >> s & 1), "")
            );
            objects = objects
                .after(test, table.tests[test].outcomes.get_index_of(&written).unwrap() as u32);
            diagnosis.observe(Observation {
                action: model.actions().unwrap()[test],
                reading: Reading { known: rig.all_sensors(), high, ..Reading::default() },
            });
        }
    }
}

#[test]
fn adding_an_advised_sensor_gives_the_predicted_isolation() {
    // With healthy sensors and no limit on risk, the policy gets all that there is to get.
    let text = shipped("testbed")
        .source
        .text
        .replace("- never_parallel: [GL, GR]", "- {never_parallel: [GL, GR], max_risk: 1}");
    let text = text.lines().map(|line| {
        line.split_once(", faults: {stuck_low")
            .map_or(line.into(), |(start, _)| format!("{start}}}"))
    });
    let text = crate::text::join(text, "\n");
    let before = analyse(&testing::parse(&text), Policy::Greedy, 100);
    let advice = before.advice.unwrap();
    assert!(
        (advice.isolation - before.isolation_rate.unwrap()).abs() < 1e-9
            && advice.add[0].isolation > advice.isolation + 0.05
    );
    let first = |key| advice.add.iter().find(|addition| addition.sensor.contains(key)).unwrap();
    for addition in ["reads: level", "high_when: live"].map(first) {
        let after = analyse(
            &testing::parse(
                &text.replace("sensors:", &format!("sensors:\n  NEW: {}", addition.sensor)),
            ),
            Policy::Greedy,
            100,
        );
        assert!((after.isolation_rate.unwrap() - addition.isolation).abs() < 1e-9);
        assert_eq!(after.ambiguity_groups, Some(addition.ambiguity_groups));
    }
    assert_eq!(advice.redundant, [""; 0]);
    let twin =
        testing::parse(&text.replace("sensors:", "sensors:\n  TWIN: {type: voltage, bus: ac_l}"));
    assert_eq!(Advice::of(&Model::new(twin)).unwrap().redundant, ["TWIN", "VAL"]);
}

#[test]
fn a_fault_that_no_sensor_can_see_is_named() {
    let blind = shipped("testbed")
        .source
        .text
        .replace("bus: dc_r,", "bus: gen_l,")
        .replace("bus: dc_l,", "bus: gen_r,");
    let undetectable = analyse(&testing::parse(&blind), Policy::Greedy, 1).undetectable.unwrap();
    assert!(
        undetectable.contains(&"RL dead".into()) && undetectable.len() == 10,
        "{undetectable:?}"
    );
}

#[test]
fn the_intervals_of_small_samples_hold_the_exact_figures() {
    let model = Model::new(shipped("paper-small"));
    let analyse = |sample, seed| {
        Analysis::of_rig(
            &model,
            &Options { goal: Goal::default(), sample, seed, on_progress: &|_, _| {} },
        )
    };
    let (exact, mut held) = (analyse(None, 0), [0; 4]);
    assert!(exact.intervals.is_none());
    for seed in 0..40 {
        let own = analyse(Some(20), seed).intervals.unwrap();
        let figures = [
            (own.reward, exact.reward),
            (own.mean_actions, exact.mean_actions),
            (own.detection_rate.unwrap(), exact.detection_rate.unwrap()),
            (own.isolation_rate.unwrap(), exact.isolation_rate.unwrap()),
        ];
        for (held, ([low, high], value)) in held.iter_mut().zip(figures) {
            *held += usize::from((low..=high).contains(&value));
        }
    }
    assert!(held.iter().all(|times| *times >= 37), "{held:?}");
    // Wilson's interval for 15 of 20, by hand.
    assert_eq!(sample::interval(0.75, 20.0).map(|end| (end * 1e3).round()), [531.0, 888.0]);
}

#[test]
fn progress_only_rises_and_comes_near_the_end() {
    for sample in [None, Some(30)] {
        let told = std::sync::Mutex::new(Vec::new());
        let on_progress = &|done, _| told.lock().unwrap().push(done);
        Analysis::of_rig(
            &Model::new(shipped("paper-small")),
            &Options { goal: Goal::default(), sample, seed: 0, on_progress },
        );
        let told = told.into_inner().unwrap();
        assert!(told.is_sorted() && told.len() > 10 && told.last() >= Some(&98), "{told:?}");
    }
}
