//! Whole runs through the gate, judged by the simulator. Nothing tells the controller the faults.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::diagnosis::Policy;
use crate::gate::{Occasion, Origin, Suspect};
use crate::record::{Event, Report, Store};
use crate::rig::{Pool, SensorSet, testing};
use crate::run::Run;

async fn run(lab: &Lab) -> Report {
    Run::new(&CancellationToken::new()).diagnose(lab.session(&|_| {})).await.report
}

#[tokio::test(start_paused = true)]
async fn on_random_rigs_no_single_fault_leads_a_run_to_break_an_interlock() {
    let (mut rng, mut welded_steps) = (fastrand::Rng::with_seed(2017), 0);
    for _ in 0..150 {
        let rig = testing::random_interlocked(&mut rng);
        let (mut config, pool) = (wired(&rig), Pool::new(&rig));
        config.goal.policy =
            rng.choice([Policy::Greedy, Policy::Optimal, Policy::Exhaustive]).unwrap();
        for case in pool.sweep(1, 0).chain(pool.sweep(0, 1)) {
            let lab = Lab::new(&config, Mode::Once).await;
            lab.sim.inject(case.clone());
            let report = run(&lab).await;
            assert_eq!(
                (report.ending.violations, report.ending.trip),
                (vec![], None),
                "{case:?}\n{}",
                rig.source.text
            );
            welded_steps += report.steps.len()
                * usize::from(
                    case.state.faults().any(|id| id.fault(&rig) == crate::rig::Fault::StuckClosed),
                );
        }
    }
    assert!(welded_steps > 200, "{welded_steps}");
}

#[tokio::test(start_paused = true)]
async fn two_welds_never_parallel_the_generators_in_a_first_run_or_a_second() {
    for (a, b) in [("K1", "K2"), ("K1", "K3"), ("K2", "K3")] {
        let lab = Lab::new(&edited("testbed", &[]), Mode::Once).await;
        lab.inject(&format!("{a}=stuck_closed,{b}=stuck_closed"));
        for _ in 0..2 {
            let report = lab.diagnose().await.0.report;
            assert_eq!(
                (report.look.unwrap().readings["VAL"], report.ending.stop),
                (Some(crate::rig::Reported::Bit(1)), Some(Stop::Risk))
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_does_not_close_onto_a_known_weld_that_other_faults_now_hide() {
    let config = edited("testbed", &[]);
    let (first, second) =
        (Lab::new(&config, Mode::Once).await, Lab::new(&config, Mode::Once).await);
    first.inject("K3=stuck_closed,GL=dead,VAL=stuck_low");
    assert!(run(&first).await.ending.violations.concat().contains("never_parallel"));
    second.inject("K3=stuck_closed");
    second.diagnose().await;
    second.inject("K3=stuck_closed,GL=dead,VAL=stuck_low");
    assert_eq!(second.diagnose().await.0.report.ending.evidence[0].part, "K3");
}

#[tokio::test(start_paused = true)]
async fn the_look_waits_for_a_bus_that_is_still_falling_and_for_no_other() {
    let lab = Lab::new(&edited("testbed", &[LONG_SETTLE]), Mode::Once).await;
    let started = Instant::now();
    lab.station.measure().await.unwrap();
    assert!(started.elapsed() < Duration::from_secs(1));
    lab.close("K1").await;
    assert_eq!(lab.station.measure().await.unwrap().action, lab.action("K1"));
    lab.station.open().await.unwrap();
    let report = lab.diagnose().await.0.report;
    assert_eq!(
        (report.look.unwrap().values["VAL"].level, report.ending.evidence),
        (Some(crate::rig::Level::Dead), vec![])
    );
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_comes_while_a_step_awaits_approval_is_seen_before_the_closing() {
    let lab = Lab::new(&edited("testbed", &[]), Mode::Once).await;
    let (approve, approvals) = tokio::sync::mpsc::channel(1);
    let run = Run { approvals: Some(approvals), ..Run::new(&CancellationToken::new()) };
    let operator = async {
        sleep(millis(500)).await;
        lab.inject("K2=stuck_closed,K3=stuck_closed");
        while approve.send(()).await.is_ok() {}
    };
    let (outcome, ()) = tokio::join!(run.diagnose(lab.session(&|_| {})), operator);
    assert_eq!(outcome.report.ending.violations, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_reading_that_has_grown_old_is_taken_again() {
    let lab = Lab::new(&edited("testbed", &[]), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Manual).await.unwrap();
    session.read().await.unwrap();
    lab.inject("K2=stuck_closed,K3=stuck_closed");
    sleep(Duration::from_secs(3)).await;
    assert!(session.switch(lab.action("K1"), SensorSet::MAX).await.unwrap().is_err());
    assert!(lab.sim.is_open());
}

#[tokio::test(start_paused = true)]
async fn a_reading_of_a_rig_that_someone_has_opened_is_not_taken_for_the_step() {
    let lab = Lab::new(&edited("testbed", &[]), Mode::Once).await;
    let observer = |event: &Event| {
        if matches!(event, Event::Switched { .. }) {
            drop(lab.station.open());
        }
    };
    let report = Run::new(&CancellationToken::new()).diagnose(lab.session(&observer)).await.report;
    assert_eq!((report.ending.stop, report.steps.len()), (Some(Stop::Aborted), 0));
}

/// `advance` moves the clock while no task runs, as SIGSTOP does.
#[tokio::test(start_paused = true)]
async fn after_a_stall_at_any_moment_the_stop_input_is_read_before_a_closing() {
    let links =
        "  other: {type: rtu, port: b, baud: 1200}\ndevices:\n  button: {link: other, unit: 3}";
    let apart =
        [("devices:", links), ("timing:", "estop: {device: button, discrete_input: 0}\ntiming:")];
    let dead_time = ("dead_time: 30ms", "dead_time: 400ms");
    let gap = ("unit: 1}", "unit: 1, gap: 400ms}");
    for (edits, wait) in [(&apart[..], dead_time), (&[ESTOP], dead_time), (&apart[..], gap)] {
        let config = edited("testbed", &[edits, &[wait]].concat());
        // With a gap, only the closing is still to be written.
        let (to, until) = if wait == gap { ("K1 K2", 250) } else { ("K2", 380) };
        for moment in (0..until).step_by(9) {
            let lab = Lab::new(&config, Mode::Once).await;
            lab.close("K1").await;
            let mut notices = lab.sim.notices();
            let stall = async {
                sleep(millis(moment)).await;
                lab.sim.toggle_estop();
                tokio::time::advance(Duration::from_secs(1)).await;
            };
            let (result, ()) = tokio::join!(lab.force(to), stall);
            assert!(result.is_err() && trip_kind(&lab).is_some(), "{moment}");
            while let Ok(notice) = notices.try_recv() {
                assert!(
                    !matches!(notice, crate::sim::Notice::Outputs(on) if !on.is_empty()),
                    "{moment}"
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_closing_that_is_given_up_during_the_dead_time_never_happens() {
    let lab =
        Lab::new(&edited("testbed", &[("dead_time: 30ms", "dead_time: 5s")]), Mode::Once).await;
    lab.close("K1 K4").await;
    assert!(tokio::time::timeout(Duration::from_secs(1), lab.force("K2 K4")).await.is_err());
    sleep(Duration::from_secs(10)).await;
    assert_eq!((lab.sim.closed(), lab.station.action()), (lab.action("K4"), lab.action("K4")));
}

#[tokio::test(start_paused = true)]
async fn the_owner_shows_progress_all_through_a_long_opening() {
    let lab = Lab::new(&edited("testbed", &[("timeout: 200ms", "timeout: 20s")]), Mode::Once).await;
    lab.close("K1").await;
    lab.spoil("ignore=100%", 0);
    let (mut opening, mut seconds) = (std::pin::pin!(lab.station.open()), 0);
    loop {
        let before = lab.station.panel().pulse;
        if tokio::time::timeout(Duration::from_secs(1), &mut opening).await.is_ok() {
            break assert!(seconds > 60);
        }
        assert_ne!(lab.station.panel().pulse, before);
        seconds += 1;
    }
}

#[tokio::test(start_paused = true)]
async fn a_faked_sensor_fault_does_not_hide_a_real_weld_from_the_gate() {
    let lab = Lab::new(&edited("testbed", &[]), Mode::Once).await;
    lab.inject("K2=stuck_closed,K3=stuck_closed");
    let faults = testing::case(&lab.bench.model.rig, "VAL=stuck_low,VAR=stuck_low");
    let injection =
        crate::gate::Injection { software: faults.clone(), faults, ..Default::default() };
    let run = Run {
        injection: Some((injection, Default::default())),
        ..Run::new(&CancellationToken::new())
    };
    let ending = run.diagnose(lab.session(&|_| {})).await.report.ending;
    assert_eq!(ending.violations, [""; 0]);
    assert!(ending.evidence.iter().any(|suspect| suspect.part == "K2"));
}

#[test]
fn readings_end_with_any_later_evidence_of_their_devices_and_of_no_others() {
    let (store, config) = (Store::in_memory().unwrap(), edited("testbed-tcp", &[]));
    let seen = vec![crate::rig::Case::default().observe(&config.rig, crate::rig::Action(1))];
    store.keep_evidence(&config, &[], &seen).unwrap();
    let neighbour = edited("testbed-tcp", &[("unit: 1}", "unit: 7}")]);
    assert_eq!(store.readings(&neighbour).unwrap(), None);
    store.keep_evidence(&neighbour, &[], &[]).unwrap();
    assert_eq!(store.readings(&config).unwrap(), Some(seen.clone()));
    store.keep_evidence(&edited("testbed-tcp", &[("127.0.0.1", "localhost")]), &[], &seen).unwrap();
    assert_eq!(store.readings(&config).unwrap(), Some(vec![]));
}

#[test]
fn a_suspect_outlasts_a_new_name_for_its_rig_and_a_swap_of_names() {
    let text = "version: 1\nname: old\nbuses: [g1, g2, m, x]\nsensors: {V: {type: voltage, bus: m}}
interlocks: [{never_parallel: [G1, G2]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  KA: {type: contactor, between: [g1, x]}
  KB: {type: contactor, between: [g2, m]}
  D: {type: diode, from: x, to: m}";
    let swapped = text.replace("KA", "KX").replace("KB", "KA").replace("KX", "KB");
    for wiring in ["coil: ", "holding_register: 5, bit: "] {
        let config = |text: &str| rewired(&testing::parse(text), &[("coil: ", wiring)]);
        let (store, old) = (Store::in_memory().unwrap(), config(text));
        let faults = testing::case(&old.rig, "KB=stuck_closed,D=stuck_closed").state;
        let suspect = |fault| Suspect::of(&old.rig, fault, &Origin::default());
        store.keep_evidence(&old, &faults.faults().map(suspect).collect::<Vec<_>>(), &[]).unwrap();
        let found = |config| Suspect::parts(&store.suspects(&config).unwrap()).join(" ");
        assert_eq!(found(config(&text.replace("old", "new"))), "KB D");
        assert_eq!(found(config(&text.replace("KB", "KC"))), "KC D");
        assert_eq!(found(config(&swapped)), "KB KA D");
        // Another rig on other outputs of the same device.
        let other = format!("{wiring}1").replace("5, bit: 1", "6, bit: ");
        assert_eq!(
            found(rewired(&testing::parse(&text.replace("old", "new")), &[("coil: ", &other)])),
            ""
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_that_is_pressed_only_during_a_slow_opening_latches() {
    let links =
        "  other: {type: rtu, port: b, baud: 115200}\ndevices:\n  button: {link: other, unit: 3}";
    let edits = [
        ("devices:", links),
        ("timing:", "estop: {device: button, discrete_input: 0}\ntiming:"),
        ("19200", "300"),
        ("timeout: 200ms", "timeout: 3s"),
    ];
    let lab = Lab::new(&edited("testbed", &edits), Mode::Once).await;
    lab.close("K1").await;
    let press = async {
        for _ in 0..2 {
            sleep(millis(150)).await;
            lab.sim.toggle_estop();
        }
    };
    let (opened, ()) = tokio::join!(lab.station.open(), press);
    assert!(opened.is_ok() && lab.sim.is_open());
    assert_eq!(trip_kind(&lab), Some(crate::station::TripKind::EmergencyStop));
}

#[tokio::test(start_paused = true)]
async fn a_slow_sensor_that_is_read_early_tells_the_gate_nothing() {
    let slow = ("input_register: 1,", "input_register: 1, settle: 900s,");
    let lab = Lab::new(&edited("testbed", &[slow]), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    sleep(Duration::from_secs(901)).await;
    lab.inject("K3=stuck_closed");
    // As a planner would, in whose candidates the tie is sound.
    session.switch(lab.action("K1"), 0b0001).await.unwrap().unwrap();
    assert_eq!(session.measure().await.unwrap().reading.of(1), Some(false));
    assert!(session.switch(lab.action("K1 K2"), SensorSet::MAX).await.unwrap().is_err());
}

#[tokio::test(start_paused = true)]
async fn a_look_just_after_a_brief_closing_waits_for_a_bus_that_may_be_rising() {
    let lab = Lab::new(&edited("testbed", &[LONG_SETTLE]), Mode::Once).await;
    lab.close("K6").await;
    lab.station.open().await.unwrap();
    let started = tokio::time::Instant::now();
    lab.station.measure().await.unwrap();
    assert!(started.elapsed() > Duration::from_secs(14));
}
