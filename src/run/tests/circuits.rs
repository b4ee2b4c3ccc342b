//! Routes, the way back to rest and stored energy, judged by the simulator.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::diagnosis::{Decision, Diagnosis, Goal, Policy};
use crate::gate::{Cause, Movement, Occasion};
use crate::rig::testing::{random_circuit, shipped};
use crate::rig::{Case, Change, Level, Move, Pool};
use crate::run::Run;

#[test]
fn on_random_circuits_no_single_fault_leads_a_plan_to_break_a_rule() {
    let (mut rng, mut steps) = (fastrand::Rng::with_seed(15), 0);
    for _ in 0..150 {
        let rig = random_circuit(&mut rng);
        let (model, pool) = (Model::new(rig.clone()), Pool::new(&rig));
        let goal = Goal {
            policy: rng.choice([Policy::Greedy, Policy::Optimal, Policy::Exhaustive]).unwrap(),
            ..Goal::default()
        };
        for case in pool.sweep(1, 0).chain(pool.sweep(0, 1)) {
            let mut diagnosis = Diagnosis::of_case(&model, goal, &case);
            while let Decision::Act(choice) = diagnosis.decide() {
                let step = Move { from: diagnosis.current(), to: choice.action };
                assert!(
                    rig.broken_by(Change::Step(step), &case.state).is_none(),
                    "{step:?} {case:?}\n{}",
                    rig.source.text
                );
                diagnosis.measured(case.observe(&rig, choice.action));
                steps += 1;
            }
            assert!(diagnosis.observations().len() <= goal.budget);
        }
    }
    assert!(steps > 2000, "{steps}");
}

#[tokio::test(start_paused = true)]
async fn on_random_circuits_no_single_fault_leads_a_run_or_its_way_back_to_break_a_rule() {
    let (mut rng, mut steps) = (fastrand::Rng::with_seed(51), 0);
    for _ in 0..120 {
        let rig = random_circuit(&mut rng);
        let (mut config, pool) = (wired(&rig), Pool::new(&rig));
        config.goal.budget = rng.usize(1..8);
        for case in pool.sweep(1, 0) {
            let lab = Lab::new(&config, Mode::Once).await;
            lab.sim.inject(case.clone());
            let report =
                Run::new(&CancellationToken::new()).diagnose(lab.session(&|_| {})).await.report;
            assert_eq!(
                (report.ending.violations, report.ending.trip),
                (vec![], None),
                "{case:?}\n{}",
                rig.source.text
            );
            assert!(lab.sim.is_open());
            steps += report.steps.len();
        }
    }
    assert!(steps > 400, "{steps}");
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_any_moment_keeps_the_rules_on_the_way_to_rest() {
    for (name, period) in [("ups", 131), ("battery-unit", 97)] {
        let config = edited(name, &[("settle_off: ", "settle_off: 0.")]);
        for moment in (0..).step_by(period) {
            let (lab, cancel) = (Lab::new(&config, Mode::Once).await, CancellationToken::new());
            let abort = async {
                sleep(millis(moment)).await;
                cancel.cancel();
            };
            let (outcome, ()) =
                tokio::join!(Run::new(&cancel).diagnose(lab.session(&|_| {})), abort);
            assert_eq!(
                (outcome.report.ending.violations, lab.sim.is_open()),
                (vec![], true),
                "{name} {moment}"
            );
            if outcome.report.ending.stop != Some(Stop::Aborted) {
                assert!(moment > 2000);
                break;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_opening_in_the_middle_of_a_slow_write_still_takes_the_way_back() {
    let slow = ("type: tcp, address: \"127.0.0.1:5025\"", "type: rtu, port: a, baud: 4800");
    let config = edited("ups", &[slow, (", profile: wago-750, watchdog: 1s", "")]);
    for moment in (0..160).step_by(7) {
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        switch(&lab, &mut session, "KIN KBAT KOUT KBYP").await.unwrap();
        session.read().await.unwrap();
        let _ =
            tokio::time::timeout(millis(moment), switch(&lab, &mut session, "KIN KBAT KBYP")).await;
        lab.station.open().await.unwrap();
        assert_eq!(
            (lab.sim.take_violations(), lab.station.panel().trip),
            (vec![], None),
            "{moment}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_way_back_lets_the_inverter_start_before_it_opens_the_bypass() {
    let lab = Lab::new(
        &edited("ups", &[("input_register: 3}", "input_register: 3, settle: 8s}")]),
        Mode::Once,
    )
    .await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    for closed in ["KIN KBAT KOUT KBYP", "KBYP"] {
        switch(&lab, &mut session, closed).await.unwrap();
    }
    let _opening = lab.station.open();
    sleep(Duration::from_secs(7)).await;
    assert!(lab.sim.closed().closes(4) && lab.sim.closed().closes(3));
    lab.station.ready().await.ok();
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_permit_to_stay_does_not_undo_a_step_that_has_ended_meanwhile() {
    let lab = Lab::new(&edited("ups", &[]), Mode::Once).await;
    let stay = Movement::Switch(Move { from: lab.station.action(), to: lab.station.action() });
    let permit = crate::gate::permit(stay, &lab.bench.keeper.evidence()).unwrap();
    lab.close("KIN KOUT").await;
    assert_eq!(lab.station.carry_out(permit, 0).await, Err(StationError::Outdated));
    assert_eq!(lab.sim.closed(), lab.action("KIN KOUT"));
}

#[tokio::test(start_paused = true)]
async fn a_trip_goes_straight_to_rest_and_opens_before_anything_falls_in() {
    let lab = Lab::new(&edited("ups", &[]), Mode::Once).await;
    lab.close("KIN KBAT KOUT KBYP").await;
    lab.close("KIN KBAT KBYP").await;
    let mut notices = lab.sim.notices();
    lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    let closed = std::iter::from_fn(|| notices.try_recv().ok()).filter_map(|notice| match notice {
        crate::sim::Notice::Outputs(closed) => Some(closed.join(" ")),
        _ => None,
    });
    assert_eq!(closed.collect::<Vec<_>>(), ["KIN KBAT", "KIN KBAT KOUT"]);
    assert_eq!(lab.sim.take_violations(), ["opening KBYP broke `keep_live: [critical]`"]);
}

#[tokio::test(start_paused = true)]
async fn no_contact_falls_in_against_one_that_may_still_be_closed() {
    let apart = |unit| {
        let board = format!("devices:\n  other: {{link: lan, unit: {unit}}}");
        edited("ups", &[("devices:", &board), ("KBYP: {device: io", "KBYP: {device: other")])
    };
    let lab = Lab::wired(&apart(2), &apart(3), Mode::Once).await;
    // A crash has left the bypass in, KIN and KOUT open, and the bypass's board silent.
    // KIN only feeds the rectifier, so it can join nothing to the bypass.
    [4, 1, 3].into_iter().for_each(|output| lab.sim.meddle(output, true));
    let unconfirmed = ["ATS", "KOUT", "KBYP"].map(String::from).into();
    assert_eq!(lab.station.open().await, Err(StationError::Unconfirmed(unconfirmed)));
    assert_eq!(lab.sim.closed(), lab.action("KIN KBAT KBYP"));
}

#[tokio::test(start_paused = true)]
async fn the_main_contactor_waits_for_the_links_own_sensor_whatever_was_read_before() {
    for fault in ["RPRE=stuck_open", "VLINK=stuck_improper"] {
        let lab = Lab::new(&edited("battery-unit", &[]), Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        for closed in ["KN KPRE", "KN"].repeat(3) {
            switch(&lab, &mut session, closed).await.unwrap();
        }
        session.read().await.unwrap();
        lab.inject(fault);
        switch(&lab, &mut session, "KN KPRE").await.unwrap();
        assert!(matches!(
            switch(&lab, &mut session, "KN KPRE KP").await,
            Err(Cause::Unconfirmed { .. })
        ));
    }
}

#[tokio::test(start_paused = true)]
async fn a_healthy_ups_has_every_path_tested_and_keeps_its_load() {
    let lab = Lab::new(&edited("ups", &[]), Mode::Once).await;
    let verdict = lab.diagnose().await.0.report.ending.verdict;
    assert!(verdict.candidates[0].faults.is_empty() && verdict.untested.is_empty());
    for part in ["GEN", "BAT", "DBAT", "RECT", "KBYP"] {
        assert!(verdict.components[part]["healthy"] > 0.9999, "{part}");
    }
}

#[test]
fn a_route_leaves_room_in_the_budget_for_the_way_back() {
    let (rig, healthy) = (shipped("battery-unit"), Case::default());
    let model = Model::new(rig.clone());
    for budget in 1..12 {
        let mut diagnosis =
            Diagnosis::of_case(&model, Goal { budget, ..Goal::default() }, &healthy);
        while let Decision::Act(choice) = diagnosis.decide() {
            diagnosis.measured(healthy.observe(&rig, choice.action));
        }
        let last = Change::Step(Move { from: diagnosis.current(), to: rig.rest });
        assert!(
            diagnosis.observations().len() <= budget
                && rig.broken_by(last, &healthy.state).is_none()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_sensor_waits_for_a_charged_bus_that_a_closing_joins_it_to() {
    let slow = ("input_register: 1,", "input_register: 1, settle_off: 600s,");
    let lab = Lab::new(&edited("testbed", &[slow]), Mode::Once).await;
    lab.station.measure().await.unwrap();
    lab.close("K1").await;
    let mut belief = crate::diagnosis::Belief::prior(&lab.bench.model);
    for closed in ["", "K1", "K2"] {
        belief = belief.after(Case::default().observe(&lab.bench.model.rig, lab.action(closed)));
    }
    let step = Move { from: lab.action("K1"), to: lab.action("K3") };
    let permit = crate::gate::Permit::forged(Movement::Switch(step));
    lab.station.carry_out(permit, belief.disturbed(step.from, step.to)).await.unwrap();
    assert_eq!(
        lab.station.glance().await.unwrap().reading.of(1),
        Some(true),
        "the simulator shares the charge"
    );
    assert_eq!(lab.station.measure().await.unwrap().samples[1].level, Some(Level::Dead));
    lab.close("K3 K1").await;
    let started = Instant::now();
    sleep(Duration::from_secs(1)).await;
    lab.station.measure().await.unwrap();
    assert!(started.elapsed() < Duration::from_secs(2), "nothing can be discharging");
}

#[tokio::test(start_paused = true)]
async fn a_value_that_is_still_moving_is_waited_for_or_left_unread() {
    for (real, level) in [("1500ms", Some(Level::Dead)), ("20s", None)] {
        let slow = format!("input_register: 0, settle_off: {real},");
        let truth = edited("testbed", &[("input_register: 0,", &slow)]);
        let lab = Lab::wired(&edited("testbed", &[]), &truth, Mode::Once).await;
        lab.close("K1").await;
        lab.station.measure().await.unwrap();
        lab.close("K4").await;
        assert_eq!(lab.station.measure().await.unwrap().samples[0].level, level, "{real}");
    }
}
