//! Injectors on rigs with rules about steps, judged by the simulator.

use super::*;
use crate::gate::{Injection, Movement, Occasion, Permit};
use crate::rig::testing::{case, shipped};

#[tokio::test(start_paused = true)]
async fn an_injector_does_not_drop_a_bus_that_must_stay_live() {
    let injectors = "injectors:\n  INV: {dead: {device: io, coil: 8}}";
    let lab = Lab::new(&edited("ups", &[("injectors:", injectors)]), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    for (relay, fault) in [(5, "INV=dead"), (6, "UTIL=dead")] {
        let faults = case(&lab.bench.model.rig, fault);
        let injection = Injection { faults, relays: vec![relay], ..Default::default() };
        assert!(session.inject(injection).await.unwrap().is_err() && lab.sim.is_open());
    }
}

#[tokio::test(start_paused = true)]
async fn an_injection_is_judged_as_the_movements_that_it_is() {
    for (name, faults, is_allowed) in [
        ("battery-unit", "KP=stuck_closed", false),
        ("battery-unit", "KN=stuck_closed", true),
        ("battery-unit", "KN=stuck_closed,DRIVE=dead", false),
        ("ups", "ATS=stuck_thrown", false),
        ("ups", "INV=dead,KBYP=stuck_closed", false),
        ("ups", "KBYP=stuck_closed", true),
    ] {
        let lab = Lab::new(&edited(name, &[]), Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        let injection = Injection {
            faults: case(&lab.bench.model.rig, faults),
            is_by_hand: true,
            ..Default::default()
        };
        assert_eq!(session.inject(injection).await.unwrap().is_ok(), is_allowed, "{faults}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_injected_weld_is_released_only_after_the_wait_that_an_opening_would_have() {
    let rule = ("{open: KN, only_if: {KL: open}}", "{open: KN, only_if: {link: dead}}");
    let rig = shipped("battery-unit")
        .source
        .text
        .replace(rule.0, rule.1)
        .replace(", stuck_closed: 0.005", "");
    let config = edited(
        "battery-unit",
        &[("timing:", "injectors: {KN: {stuck_closed: {device: io, coil: 8}}}\ntiming:")],
    );
    let read_rig = |path: &std::path::Path| Ok(crate::input::Source::new(path, &rig));
    let lab =
        Lab::new(&crate::config::Config::parse_with(&config.source, read_rig).unwrap(), Mode::Once)
            .await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    let injection = Injection {
        faults: case(&lab.bench.model.rig, "KN=stuck_closed"),
        relays: vec![4],
        ..Default::default()
    };
    session.inject(injection).await.unwrap().unwrap();
    switch(&lab, &mut session, "KPRE").await.unwrap();
    let _opening = lab.station.open();
    sleep(millis(3900)).await;
    assert!(lab.sim.closed().is_empty() && !lab.sim.is_open());
    sleep(millis(500)).await;
    assert!(lab.sim.is_open());
}

#[tokio::test(start_paused = true)]
async fn a_removal_that_is_cut_short_leaves_the_wait_before_the_release() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: removal\nbuses: [g, b, x]\nsensors: {V: {type: voltage, bus: b}}
interlocks: [{open: K, only_if: {b: live}}]\ncomponents:
  G: {type: generator, bus: g}
  B: {type: contactor, between: [g, b], normally_closed: true}
  K: {type: contactor, between: [g, x], faults: {stuck_closed: 0.002}}",
    );
    let more =
        "injectors: {K: {stuck_closed: {device: io, coil: 8}}}\ntiming: {dead_time: 1s}\nsensors:";
    let config = rewired(&rig, &[("sensors:", more), ("input: 0", "input: 0, settle: 4s")]);
    let lab = Lab::new(&config, Mode::Once).await;
    let inject = |injection| {
        lab.station.carry_out(Permit::forged(Movement::Inject(injection)), SensorSet::MAX)
    };
    let faults = case(&rig, "K=stuck_closed");
    inject(Injection { faults, relays: vec![2], ..Default::default() }).await.unwrap();
    lab.station.touched().await;
    tokio::time::timeout(millis(500), inject(Injection::default())).await.unwrap_err();
    let asked = Instant::now();
    lab.station.open().await.unwrap();
    assert!(asked.elapsed() >= millis(3000), "{:?}", asked.elapsed());
}

#[tokio::test(start_paused = true)]
async fn an_injector_waits_for_the_contacts_that_have_just_opened_to_part() {
    let relay = ("injectors:\n", "injectors:\n  K3: {stuck_closed: {device: relays, coil: 14}}\n");
    let config = edited("testbed", &[relay, ("dead_time: 30ms", "dead_time: 2s")]);
    let lab = Lab::new(&config, Mode::Once).await;
    lab.close("K1 K2").await;
    lab.close("K1").await;
    let (opened, faults) = (Instant::now(), case(&config.rig, "K3=stuck_closed"));
    let (relays, live) =
        (vec![config.rig.contactors.len()], Some((lab.action("K1"), Default::default())));
    let weld = Injection { faults, relays, live, ..Default::default() };
    lab.station.carry_out(Permit::forged(Movement::Inject(weld)), SensorSet::MAX).await.unwrap();
    assert!(opened.elapsed() >= millis(2000), "{:?}", opened.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_release_that_comes_late_does_not_undo_the_next_injection() {
    let config = edited(
        "testbed",
        &[(
            "type: rtu, port: /dev/ttyUSB0, baud: 19200, parity: none, stop_bits: 1",
            "type: tcp, address: 127.0.0.1",
        )],
    );
    let relay = config.rig.contactors.len();
    for cue in 1..5 {
        let lab = Lab::new(&config, Mode::Once).await;
        let inject = async |relays| {
            let movement = Movement::Inject(Injection { relays, ..Default::default() });
            lab.station.carry_out(Permit::forged(movement), SensorSet::MAX).await.unwrap();
        };
        inject(vec![relay]).await;
        lab.spoil(&format!("linger@{cue}"), 0);
        inject(vec![]).await;
        inject(vec![relay]).await;
        sleep(millis(3000)).await;
        assert_eq!((lab.sim.is_open(), trip_kind(&lab)), (false, None), "{cue}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_supply_is_given_back_only_once_the_contacts_have_moved() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: supply\nbuses: [g, b, x]\nsensors: {V: {type: voltage, bus: b}}
interlocks: [{open: K, only_if: {b: dead}}]\ncomponents:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  W: {type: contactor, between: [g, b], faults: {stuck_closed: 0.002}}
  K: {type: contactor, between: [b, x]}",
    );
    let more = "injectors: {G: {dead: {device: io, coil: 8}}}\ntiming: {dead_time: 1s}\nsensors:";
    let lab = Lab::new(&rewired(&rig, &[("sensors:", more)]), Mode::Once).await;
    let injection =
        Injection { faults: case(&rig, "G=dead"), relays: vec![2], ..Default::default() };
    lab.station
        .carry_out(Permit::forged(Movement::Inject(injection)), SensorSet::MAX)
        .await
        .unwrap();
    lab.close("K").await;
    let _opening = lab.station.open();
    sleep(millis(900)).await;
    assert!(lab.sim.closed().is_empty() && !lab.sim.is_open());
    sleep(millis(5000)).await;
    assert!(lab.sim.is_open());
}

#[tokio::test(start_paused = true)]
async fn no_weld_is_injected_whose_release_would_drop_a_bus_that_it_alone_keeps_live() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: fed\nbuses: [g, load]\nsensors: {V: {type: voltage, bus: load}}
interlocks: [keep_live: [load]]\ncomponents:
  G: {type: generator, bus: g}
  K: {type: contactor, between: [g, load]}",
    );
    let relay = ("sensors:", "injectors: {K: {stuck_closed: {device: io, coil: 8}}}\nsensors:");
    let lab = Lab::new(&rewired(&rig, &[relay]), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    let injection =
        Injection { faults: case(&rig, "K=stuck_closed"), relays: vec![1], ..Default::default() };
    let cause = session.inject(injection).await.unwrap().unwrap_err().cause;
    assert!(matches!(cause, Cause::NoRelease(_)), "{cause:?}");
}

#[tokio::test(start_paused = true)]
async fn the_release_of_a_weld_that_is_injected_at_rest_is_judged_with_the_rigs_own_faults() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: own\nbuses: [g, m, load]\nsensors: {V: {type: voltage, bus: m}}
interlocks: [keep_live: [load]]\ncomponents:
  G: {type: generator, bus: g}
  K1: {type: contactor, between: [g, m], faults: {stuck_closed: 0.01}}
  K2: {type: contactor, between: [m, load]}",
    );
    let relay = ("sensors:", "injectors: {K2: {stuck_closed: {device: io, coil: 8}}}\nsensors:");
    for own in ["", "K1=stuck_closed"] {
        let lab = Lab::new(&rewired(&rig, &[relay]), Mode::Once).await;
        lab.inject(own);
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Sequence).await.unwrap();
        let faults = case(&rig, "K2=stuck_closed");
        let injection = Injection { faults, relays: vec![2], ..Default::default() };
        assert_eq!(session.inject(injection).await.unwrap().is_ok(), own.is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn any_injector_stays_until_the_last_contact_of_the_way_back_has_had_its_time() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: short\nbuses: [g, h, load]\nsensors: {V: {type: voltage, bus: load}}
interlocks: [keep_live: [load]]\ncomponents:
  G: {type: generator, bus: g}
  H: {type: generator, bus: h}
  KM: {type: contactor, between: [g, load], normally_closed: true}
  D: {type: diode, from: h, to: load}",
    );
    let more =
        "injectors: {D: {stuck_closed: {device: io, coil: 8}}}\ntiming: {settle: 1s}\nsensors:";
    let lab = Lab::new(&rewired(&rig, &[("sensors:", more)]), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Sequence).await.unwrap();
    let faults = case(&rig, "D=stuck_closed");
    session
        .inject(Injection { faults, relays: vec![1], ..Default::default() })
        .await
        .unwrap()
        .unwrap();
    switch(&lab, &mut session, "").await.unwrap();
    session.read().await.unwrap();
    let _opening = lab.station.open();
    sleep(millis(900)).await;
    assert!(lab.sim.closed() == rig.rest && !lab.sim.is_open());
    sleep(millis(500)).await;
    assert!(lab.sim.is_open());
}
