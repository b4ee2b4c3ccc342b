//! Faults and restarts that come just before a step, judged by the simulator.

use super::*;
use crate::config::Config;
use crate::gate::Occasion;
use crate::rig::SensorSet;
use crate::rig::testing::{case, parse};
use crate::sim::Notice;

/// The sensor `SLOW` is on that bus, and on a device and a link of its own.
fn with_a_slow_sensor(bus: &str, device: &str, sensor: &str) -> Config {
    let rig = parse(&format!(
        "version: 1\nname: two\nbuses: [g1, g2, m]\ninterlocks: [{{never_parallel: [G1, G2]}}]
components:
  G1: {{type: generator, bus: g1}}
  G2: {{type: generator, bus: g2}}
  K1: {{type: contactor, between: [g1, m], faults: {{stuck_closed: 0.002}}}}
  K2: {{type: contactor, between: [g2, m], faults: {{stuck_closed: 0.002}}}}
sensors:
  QUICK: {{type: voltage, bus: m, faults: {{stuck_high: 0.01}}}}
  SLOW: {{type: voltage, bus: {bus}}}"
    ));
    let (device, sensor) = (format!("link: b{device}"), format!("SLOW: {{device: far{sensor}"));
    rewired(&rig, &[FAR[0], FAR[1], ("link: b", &device), ("SLOW: {device: io", &sensor)])
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_comes_while_a_slow_sensor_is_awaited_is_not_closed_onto() {
    for (bus, device, sensor) in
        [("g1", ", refresh: 1s", ""), ("m", ", refresh: 1s", ""), ("m", "", ", settle: 2s")]
    {
        let config = with_a_slow_sensor(bus, device, sensor);
        for moment in (0..1900).step_by(50).map(Some).chain([None]) {
            let lab = Lab::new(&config, Mode::Once).await;
            let mut session = lab.session(&|_| {});
            session.begin(Occasion::Manual).await.unwrap();
            lab.station.touched().await;
            let weld = async {
                if let Some(moment) = moment {
                    sleep(millis(moment)).await;
                    lab.sim.turn(case(&config.rig, "K1=stuck_closed"));
                }
            };
            let (answer, ()) = tokio::join!(switch(&lab, &mut session, "K2"), weld);
            assert_eq!(answer.is_ok(), moment.is_none(), "{bus}{device}{sensor} {moment:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stuck_sensor_beside_a_slow_one_costs_a_second_reading_and_no_closing() {
    let lab = Lab::new(&with_a_slow_sensor("m", "", ", settle: 2s"), Mode::Once).await;
    lab.inject("QUICK=stuck_high");
    let (mut session, started) = (lab.session(&|_| {}), Instant::now());
    session.begin(Occasion::Manual).await.unwrap();
    session.switch(lab.action("K2"), SensorSet::MAX).await.unwrap().unwrap();
    assert_eq!((lab.sim.closed(), started.elapsed().as_secs()), (lab.action("K2"), 4));
}

#[tokio::test(start_paused = true)]
async fn nothing_closes_onto_a_contact_that_fell_in_during_the_dead_time() {
    let rig = parse(
        "version: 1\nname: two\nbuses: [g1, g2, m]\ninterlocks: [{never_parallel: [G1, G2]}]
sensors: {V: {type: voltage, bus: m}}
components:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  N: {type: contactor, between: [g1, m], normally_closed: true}
  K: {type: contactor, between: [g2, m]}",
    );
    let config = rewired(&rig, &[("sensors:", "timing: {dead_time: 200ms}\nsensors:")]);
    for moment in (20..200).step_by(20) {
        let lab = Lab::new(&config, Mode::Once).await;
        lab.station.ready().await.unwrap();
        let mut notices = lab.sim.notices();
        let restart = async {
            sleep(millis(moment)).await;
            lab.sim.meddle(0, false);
        };
        let (result, ()) = tokio::join!(lab.force("K"), restart);
        assert_eq!((result.is_err(), trip_kind(&lab)), (true, Some(TripKind::Output)), "{moment}");
        while let Ok(notice) = notices.try_recv() {
            assert!(!matches!(notice, Notice::Outputs(closed) if closed == ["N", "K"]), "{moment}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_permit_lapses_when_a_poll_or_an_alarm_shows_a_weld_in_the_dead_time() {
    let rig = with_a_slow_sensor("g1", "", "").rig;
    let config = rewired(&rig, &[("sensors:", "timing: {dead_time: 1500ms}\nsensors:")]);
    // Only a daemon polls while it waits.
    for (mode, has_weld) in [(Mode::Service, true), (Mode::Once, true), (Mode::Service, false)] {
        let (lab, weld) = (Lab::new(&config, mode).await, case(&rig, "K1=stuck_closed"));
        let mut session = by_hand(&lab).await;
        let fail = async {
            sleep(millis(600)).await;
            if has_weld {
                lab.sim.turn(weld.clone());
            }
            if mode == Mode::Once {
                lab.bench.learn_of(alarm(&rig, &weld)).await;
            }
        };
        let (answer, ()) = tokio::join!(switch(&lab, &mut session, "K2"), fail);
        assert_eq!(answer.is_err(), has_weld);
    }
}

#[tokio::test(start_paused = true)]
async fn a_weld_on_the_quick_sensor_is_kept_although_the_second_reading_is_cut_short() {
    let config = with_a_slow_sensor("m", "", ", settle: 2s");
    let lab = Lab::new(&config, Mode::Once).await;
    let mut session = by_hand(&lab).await;
    sleep(millis(3000)).await;
    session.read().await.unwrap();
    lab.sim.turn(case(&config.rig, "K1=stuck_closed"));
    sleep(millis(200)).await;
    tokio::time::timeout(millis(1000), session.read()).await.unwrap_err();
    let ending = session.open(Ok(Stop::Aborted)).await;
    assert!(ending.evidence.iter().any(|suspect| suspect.part == "K1"));
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_only_the_last_polls_have_shown_is_feared_at_rest() {
    let rig = parse(
        "version: 1\nname: polled\nbuses: [g, m, n, x]\nsensors: {V: {type: voltage, bus: n}}
interlocks: [never_all_closed: [K1, K2]]\ncomponents:
  G: {type: generator, bus: g}
  K0: {type: contactor, between: [g, m]}
  K1: {type: contactor, between: [g, x]}
  K2: {type: contactor, between: [m, n]}",
    );
    for fault in ["", "K2=stuck_closed"] {
        let lab = Lab::new(&wired(&rig), Mode::Service).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        switch(&lab, &mut session, "K0").await.unwrap();
        session.read().await.unwrap();
        lab.sim.turn(case(&rig, fault));
        sleep(millis(1000)).await;
        lab.station.open().await.unwrap();
        session.open(Ok(Stop::Aborted)).await;
        let mut session = by_hand(&lab).await;
        assert_eq!(switch(&lab, &mut session, "K1").await.is_ok(), fault.is_empty());
    }
}

/// A weld of KW shows on `u`, but only while KT is closed.
fn behind_a_tie(interlock: &str, quick: &str, slow: &str) -> Config {
    let rig = parse(&format!(
        "version: 1\nname: tie\nbuses: [g, t, u, x, y]\ninterlocks: [{interlock}]
sensors: {{QUICK: {{type: voltage, bus: u}}, SLOW: {{type: voltage, bus: u}}}}\ncomponents:
  G: {{type: generator, bus: g}}
  K1: {{type: contactor, between: [g, x]}}
  KT: {{type: contactor, between: [g, t]}}
  KA: {{type: contactor, between: [g, y]}}
  KW: {{type: contactor, between: [t, u], faults: {{stuck_closed: 0.01}}}}"
    ));
    rewired(
        &rig,
        &[("input: 0", &format!("input: 0{quick}")), ("input: 1", &format!("input: 1{slow}"))],
    )
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_has_shown_in_part_is_kept_when_an_opening_hides_it() {
    // In the first half of a reading, or in a poll after a reading that had the bus dead.
    for (mode, slow) in [(Mode::Once, ", settle: 2s"), (Mode::Service, "")] {
        let config = behind_a_tie("never_all_closed: [K1, KW]", ", settle_off: 20s", slow);
        for fault in ["", "KW=stuck_closed"] {
            let lab = Lab::new(&config, mode).await;
            let mut session = by_hand(&lab).await;
            switch(&lab, &mut session, "KT KA").await.unwrap();
            session.read().await.unwrap();
            lab.sim.turn(case(&config.rig, fault));
            sleep(millis(600)).await;
            if mode == Mode::Once {
                let _ = tokio::time::timeout(millis(1000), session.read()).await;
            }
            switch(&lab, &mut session, "KA").await.unwrap();
            assert_eq!(lab.bench.keeper.evidence().suspects().is_empty(), fault.is_empty());
            let answer = switch(&lab, &mut session, "KA K1").await;
            assert_eq!(answer.is_ok(), fault.is_empty(), "{slow} {answer:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_way_back_heeds_the_first_half_of_a_reading() {
    let config = behind_a_tie("{open: K1, only_if: {u: dead}}", "", ", settle: 2s");
    let lab = Lab::new(&config, Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Sequence).await.unwrap();
    for closed in ["KT", "KT K1"] {
        switch(&lab, &mut session, closed).await.unwrap();
    }
    session.read().await.unwrap();
    lab.sim.turn(case(&config.rig, "KW=stuck_closed"));
    sleep(millis(200)).await;
    tokio::time::timeout(millis(1000), session.read()).await.unwrap_err();
    lab.station.open().await.unwrap();
    assert_eq!(lab.sim.take_violations(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_permit_lapses_on_a_poll_also_where_its_step_begins_with_an_opening() {
    let config = behind_a_tie("never_all_closed: [K1, KW]", "", "");
    for fault in ["", "KW=stuck_closed"] {
        let lab = Lab::new(&config, Mode::Service).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "KT KA").await.unwrap();
        let step = |from| {
            crate::gate::Movement::Switch(crate::rig::Move { from, to: lab.action("KT K1") })
        };
        let permit = session.permit(step).await.unwrap().unwrap();
        lab.sim.turn(case(&config.rig, fault));
        sleep(millis(1000)).await;
        assert_eq!(lab.station.carry_out(permit, SensorSet::MAX).await.is_ok(), fault.is_empty());
        assert_eq!(lab.sim.take_violations(), [""; 0]);
    }
}
