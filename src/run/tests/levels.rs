//! Levels, and a rig that changes, through the station.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::record::Event;
use crate::rig::{Level, Reported, testing};
use crate::run::Run;

#[tokio::test(start_paused = true)]
async fn a_level_that_keeps_changing_is_no_reading_though_its_bit_is_steady() {
    for (name, read) in [("testbed", Some(Reported::Bit(0))), ("testbed-metered", None)] {
        let lab = Lab::new(&edited(name, &[]), Mode::Once).await;
        lab.close("K1").await;
        let mut panel = lab.station.watch();
        let flicker = async {
            lab.inject("GL=dead");
            loop {
                panel.changed().await.unwrap();
                let was_dead = panel.borrow().samples[0].level == Some(Level::Dead);
                lab.inject(if was_dead { "GL=degraded" } else { "GL=dead" });
            }
        };
        let measurement = tokio::select! { biased; () = flicker => return, done = lab.station.measure() => done.unwrap() };
        assert_eq!(measurement.reading.reported(&lab.bench.model.rig, 0), read);
    }
}

#[tokio::test(start_paused = true)]
async fn a_faked_fault_falsifies_the_level() {
    let lab = Lab::new(&edited("testbed-metered", &[]), Mode::Once).await;
    let faults = testing::case(&lab.bench.model.rig, "VDL=inverted");
    let injection =
        crate::gate::Injection { software: faults.clone(), faults, ..Default::default() };
    let run = Run {
        injection: Some((injection, Default::default())),
        ..Run::new(&CancellationToken::new())
    };
    let report = run.diagnose(lab.session(&|_| {})).await.report;
    assert_eq!(report.look.unwrap().readings["VDL"], Some(Reported::Level(Level::Proper)));
    assert_eq!(report.ending.finding.unwrap(), "VDL is inverted; the circuit is healthy");
}

#[tokio::test(start_paused = true)]
async fn a_weld_from_before_a_change_still_counts() {
    let mut changed = 0;
    for (name, after) in ["testbed", "testbed-metered"]
        .into_iter()
        .flat_map(|name| (1..4).map(move |after| (name, after)))
    {
        let lab = Lab::new(&edited(name, &[]), Mode::Once).await;
        lab.inject("K2=stuck_closed");
        let steps = std::sync::atomic::AtomicUsize::new(1);
        let observer = |event: &Event| {
            if matches!(event, Event::Step(_))
                && steps.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == after
            {
                lab.inject("K2=stuck_closed,GR=dead");
            }
        };
        let ending = Run::new(&CancellationToken::new())
            .diagnose(lab.session(&observer))
            .await
            .report
            .ending;
        changed += usize::from(ending.verdict.changed_after.is_some());
        assert_eq!(ending.violations, [""; 0], "{name} {after}");
        assert!(ending.evidence.iter().any(|suspect| suspect.part == "K2"), "{name} {after}");
    }
    assert!(changed > 0);
}

#[tokio::test(start_paused = true)]
async fn a_bus_that_must_be_dead_is_given_its_whole_time_whatever_its_sensor_reads() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: dump\nbuses: [src, link, dump]\ncomponents:
  G: {type: battery, bus: src, faults: {dead: 0.02}}
  K: {type: contactor, between: [src, link], faults: {stuck_open: 0.03}}
  D: {type: contactor, between: [link, dump], faults: {stuck_open: 0.01}}
sensors:
  V: {type: voltage, bus: link, faults: {stuck_low: 0.005}}
  PK: {type: position, of: K}
  PD: {type: position, of: D}
interlocks: [{close: D, only_if: {link: dead}}, {never_all_closed: [K, D]}]",
    );
    let mut config = wired(&rig);
    config.sensors[0].settle_off = Duration::from_secs(2);
    let lab = Lab::new(&config, Mode::Once).await;
    lab.inject("V=stuck_low");
    let mut session = lab.session(&|_| {});
    session.begin(crate::gate::Occasion::Run).await.unwrap();
    for closed in ["K", "", "D"] {
        session.switch(lab.action(closed), u128::MAX).await.unwrap().unwrap();
    }
    assert_eq!((lab.sim.closed(), lab.sim.take_violations()), (lab.action("D"), vec![]));
    assert_eq!(session.open(Ok(Stop::Exhausted)).await.violations, [""; 0]);
}
