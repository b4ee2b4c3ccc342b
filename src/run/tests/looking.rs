//! Nothing is believed at rest while a sensor or a charge is still on its way.

use super::*;
use crate::gate::Occasion;
use crate::rig::Case;
use crate::rig::testing::{case, parse};
use crate::run::Bench;
use crate::sim::Simulator;

#[tokio::test(start_paused = true)]
async fn a_current_that_rises_as_a_parallel_path_opens_is_waited_for() {
    let rig = parse(
        "version: 1\nname: paths\nbuses: [g, a, b, load]
components:
  G: {type: generator, bus: g}
  KA: {type: contactor, between: [g, a], faults: {stuck_closed: 0.01}}
  KB: {type: contactor, between: [g, b]}
  DA: {type: diode, from: a, to: load}
  DB: {type: diode, from: b, to: load}
  L: {type: load, bus: load}
sensors: {IA: {type: current, of: DA}}",
    );
    let lab = Lab::new(&rewired(&rig, &[("input: 0", "input: 0, settle: 1s")]), Mode::Once).await;
    lab.close("KB").await;
    assert_eq!(lab.station.measure().await.unwrap().reading.of(0), Some(false));
    lab.close("").await;
    // As the simulator has no higher supply that would take the load, the weld comes only now.
    lab.sim.turn(case(&rig, "KA=stuck_closed"));
    assert_eq!(lab.station.measure().await.unwrap().reading.of(0), Some(true));
}

#[tokio::test(start_paused = true)]
async fn a_charged_bus_is_read_again_though_a_slower_sensor_has_fallen() {
    let rig = parse(
        "version: 1\nname: charge\nbuses: [g, c, x]
components:
  G: {type: generator, bus: g}
  K: {type: contactor, between: [g, c]}
  KX: {type: contactor, between: [g, x]}
sensors: {VC: {type: voltage, bus: c}, VX: {type: voltage, bus: x}, VG: {type: voltage, bus: g}}",
    );
    let waits = [("input: 0", "input: 0, settle_off: 3s"), ("input: 1", "input: 1, settle: 1s")];
    let lab = Lab::new(&rewired(&rig, &waits), Mode::Once).await;
    lab.close("K").await;
    lab.station.measure().await.unwrap();
    lab.close("").await;
    let seen = lab.station.measure().await.unwrap().for_evidence();
    assert_eq!(seen, Case::default().observe(&rig, rig.rest));
}

#[tokio::test(start_paused = true)]
async fn a_bus_that_is_improper_as_it_discharges_is_not_taken_for_dead() {
    let rig = |high_when| {
        parse(&format!(
            "version: 1\nname: charge\nbuses: [g, c]
components: {{G: {{type: generator, bus: g}}, K: {{type: contactor, between: [g, c]}}}}
sensors: {{V: {{type: voltage, bus: c, high_when: {high_when}}}}}"
        ))
    };
    let wait = [("input: 0", "input: 0, settle_off: 3s")];
    // The simulated bit of a `live` sensor falls as that of a `not_improper` one does at first.
    let [config, truth] = ["not_improper", "live"].map(|kind| rewired(&rig(kind), &wait));
    let lab = Lab::wired(&config, &truth, Mode::Once).await;
    lab.close("K").await;
    lab.station.measure().await.unwrap();
    lab.close("").await;
    lab.inject("");
    let opened = Instant::now();
    lab.station.measure().await.unwrap();
    assert!(opened.elapsed() >= millis(2990), "{:?}", opened.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_bus_is_given_its_time_to_drain_after_a_weld_was_freed_before_a_reset() {
    let rig = parse(
        "version: 1\nname: earth\nbuses: [g, m, e]\ninterlocks: [{close: KE, only_if: {m: dead}}]
components:
  G: {type: generator, bus: g}
  K: {type: contactor, between: [g, m]}
  KE: {type: contactor, between: [m, e]}
sensors: {VM: {type: voltage, bus: m, faults: {stuck_low: 0.005}}}",
    );
    let config = rewired(&rig, &[("input: 0", "input: 0, settle_off: 5s")]);
    let lab = Lab::new(&config, Mode::Service).await;
    lab.sim.turn(case(&rig, "K=stuck_closed,VM=stuck_low"));
    lab.station.ready().await.unwrap();
    lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    sleep(millis(60_000)).await;
    lab.sim.turn(case(&rig, "VM=stuck_low"));
    lab.station.reset().await.unwrap();
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Manual).await.unwrap();
    switch(&lab, &mut session, "KE").await.unwrap();
    assert_eq!((lab.sim.closed(), lab.sim.take_violations()), (lab.action("KE"), vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_charge_that_an_earlier_process_left_does_not_pass_for_a_supply() {
    let rig = parse(
        "version: 1\nname: charge\nbuses: [g, link, out]
components:
  G: {type: battery, bus: g}
  KB: {type: contactor, between: [g, link]}
  KI: {type: contactor, between: [link, out]}
sensors: {V: {type: voltage, bus: out}}",
    );
    let config = rewired(&rig, &[("input: 0", "input: 0, settle_off: 4s")]);
    let sim = Simulator::new(&config);
    sim.meddle(0, true);
    sleep(millis(1000)).await;
    let bench = Bench::start(&config, Some(sim.clone()), Mode::Once, None).await.unwrap();
    let lab = Lab { station: bench.station.clone(), bench, sim };
    lab.station.measure().await.unwrap();
    lab.close("KI").await;
    assert_eq!(lab.station.measure().await.unwrap().reading.of(0), Some(false));
}

#[tokio::test(start_paused = true)]
async fn a_charge_does_not_outvote_the_sensor_that_shows_a_supply_has_just_died() {
    let rig = parse(
        "version: 1\nname: spare\nbuses: [g1, g2, dc, load]\ninterlocks: [{keep_live: [load]}]
components:
  G1: {type: battery, bus: g1}
  G2: {type: generator, bus: g2, faults: {dead: 0.01}}
  R: {type: rectifier, from: g2, to: dc}
  D: {type: diode, from: dc, to: load}
  N: {type: contactor, between: [g1, load], normally_closed: true}
sensors: {V2: {type: voltage, bus: g2, faults: {stuck_low: 0.01}}, VDC: {type: voltage, bus: dc}}",
    );
    for faults in ["", "G2=dead"] {
        let config = rewired(&rig, &[("input: 1", "input: 1, settle_off: 4s")]);
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Manual).await.unwrap();
        sleep(millis(10_000)).await;
        lab.sim.turn(case(&rig, faults));
        sleep(millis(300)).await;
        let is_done = switch(&lab, &mut session, "").await.is_ok();
        assert_eq!((is_done, lab.sim.take_violations()), (faults.is_empty(), vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn the_look_waits_for_a_supply_that_an_earlier_process_may_have_held_back() {
    let rig = parse(
        "version: 1\nname: held\nbuses: [g, m]\nsensors: {V: {type: voltage, bus: m}}\ncomponents:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  K: {type: contactor, between: [g, m]}",
    );
    // An injector on the next coil shows in the contactors' read-back, before it is released.
    for (coil, is_on, waits) in [(1, false, false), (1, true, true), (8, false, true)] {
        let injector =
            format!("injectors: {{G: {{dead: {{device: io, coil: {coil}}}}}}}\nsensors:");
        let config =
            rewired(&rig, &[("input: 0", "input: 0, settle: 3s"), ("sensors:", &injector)]);
        let (begun, sim) = (Instant::now(), Simulator::new(&config));
        sim.meddle(1, is_on);
        let bench = Bench::start(&config, Some(sim), Mode::Once, None).await.unwrap();
        bench.station.measure().await.unwrap();
        assert_eq!(begun.elapsed() >= millis(3000), waits, "{coil} {is_on}");
    }
}
