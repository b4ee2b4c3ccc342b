//! Waits that a step's safety rests on.

use super::*;
use crate::gate::Occasion;
use crate::rig::testing::parse;
use crate::sim::Notice;

#[tokio::test(start_paused = true)]
async fn the_way_back_gives_a_slow_contact_its_time() {
    let rig = parse(
        "version: 1\nname: bypass\nbuses: [g, out]\nsensors: {PB: {type: position, of: KB}}
interlocks: [{open: KI, only_if: {KB: closed}}]\ncomponents:
  G: {type: generator, bus: g}
  KB: {type: contactor, between: [g, out], normally_closed: true}
  KI: {type: contactor, between: [g, out]}",
    );
    for slow in [
        ("sensors:", "timing: {settle: 600ms}\nsensors:"),
        ("input: 0", "input: 0, settle: 600ms"),
        ("input: 0", "input: 0, settle_off: 600ms"),
    ] {
        let lab = Lab::new(&rewired(&rig, &[slow]), Mode::Once).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "KB KI").await.unwrap();
        switch(&lab, &mut session, "KI").await.unwrap();
        let mut notices = lab.sim.notices();
        let watch = async {
            let mut times = Vec::new();
            while times.len() < 2 {
                if let Some(Notice::Outputs(_)) = notices.recv().await {
                    times.push(Instant::now());
                }
            }
            times[1] - times[0]
        };
        let (between, opened) = tokio::join!(watch, lab.station.open());
        assert!(opened.is_ok() && between >= millis(600), "{between:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reading_from_before_a_long_dead_time_permits_nothing() {
    let rig = parse(
        "version: 1\nname: wait\nbuses: [g, x, z]\nsensors: {VG: {type: voltage, bus: g}}
interlocks: [{close: K2, only_if: {g: proper}}]\ncomponents:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  K1: {type: contactor, between: [g, x]}
  K2: {type: contactor, between: [g, z]}",
    );
    let config = rewired(&rig, &[("sensors:", "timing: {dead_time: 4s}\nsensors:")]);
    for (fault, is_permitted) in [("", true), ("G=dead", false)] {
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "K1").await.unwrap();
        switch(&lab, &mut session, "").await.unwrap();
        let fail = async {
            sleep(millis(1000)).await;
            lab.sim.turn(crate::rig::testing::case(&rig, fault));
        };
        let (answer, ()) = tokio::join!(switch(&lab, &mut session, "K2"), fail);
        assert_eq!(answer.is_ok(), is_permitted);
    }
}

#[tokio::test(start_paused = true)]
async fn a_bus_drains_from_when_its_stuck_contactor_is_seen_to_let_go() {
    // The last has a sensor that would show a charge, if it were sound.
    let both = "bus: a}, VL: {type: voltage, bus: link, high_when: live";
    for sensor in ["bus: link", "bus: a, high_when: live", both] {
        let rig = parse(&format!(
        "version: 1\nname: earth\nbuses: [g, a, link, e]\nsensors: {{V: {{type: voltage, {sensor}}}}}
interlocks: [{{close: KE, only_if: {{link: dead}}}}]\ncomponents:
  G: {{type: battery, bus: g}}
  K: {{type: contactor, between: [g, a], faults: {{stuck_closed: 0.002}}}}
  D: {{type: diode, from: a, to: link}}
  KE: {{type: contactor, between: [link, e]}}"
    ));
        // The simulated V drops at once, as a real one does when its bus sags.
        let config = rewired(&rig, &[("input: 0", "input: 0, settle_off: 2s")]);
        let lab = Lab::wired(&config, &wired(&rig), Mode::Once).await;
        let mut session = by_hand(&lab).await;
        lab.inject("K=stuck_closed");
        sleep(millis(5000)).await;
        assert!(switch(&lab, &mut session, "KE").await.is_err());
        lab.inject("");
        let released = Instant::now();
        sleep(millis(300)).await;
        session.read().await.unwrap();
        switch(&lab, &mut session, "KE").await.unwrap();
        assert!(released.elapsed() >= millis(2000));
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_that_comes_in_a_long_pause_of_a_reading_is_seen_before_the_step() {
    let rig = parse(
        "version: 1\nname: pause\nbuses: [g, z]\nsensors: {VG: {type: voltage, bus: g}}
interlocks: [{close: K, only_if: {g: proper}}]\ncomponents:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  K: {type: contactor, between: [g, z]}",
    );
    let serial = ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 9600, timeout: 9s");
    let config = rewired(&rig, &[serial]);
    // Each of the reading's three requests is lost, or the process stalls while it is out.
    for (request, stalls) in (1..=3).flat_map(|request| [(request, false), (request, true)]) {
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = by_hand(&lab).await;
        lab.station.measure().await.unwrap();
        lab.sim.take_audit();
        if !stalls {
            lab.spoil(&format!("drop@{request}"), 0);
        }
        let fail = async {
            let mut seen = 0;
            while seen < request {
                sleep(millis(1)).await;
                seen += lab.sim.take_audit().requests;
            }
            lab.sim.turn(crate::rig::testing::case(&rig, "G=dead"));
            if stalls {
                tokio::time::advance(millis(5000)).await;
            }
        };
        let (answer, ()) = tokio::join!(switch(&lab, &mut session, "K"), fail);
        assert!(answer.is_err(), "{request} {stalls}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_live_bus_does_not_count_while_a_low_bit_may_hide_a_charge() {
    let text = "version: 1\nname: borrowed\nbuses: [g, a, b]
sensors: {VA: {type: voltage, bus: a}, VB: {type: voltage, bus: b, high_when: live}}\ncomponents:
  G: {type: generator, bus: g}
  KA: {type: contactor, between: [g, a]}
  KB: {type: contactor, between: [g, b]}";
    let live = text.replace("bus: a}", "bus: a, high_when: live}");
    let bit = "VA: {device: meter, discrete_input: 0";
    let volts = "VA: {device: meter, input_register: 0, live_above: 5, proper: [20, 30]";
    for (text, input, is_silent) in [(text, bit, false), (&live, volts, true)] {
        let rig = parse(text);
        let wiring = |is_silent: bool, more: &str| {
            let key = if is_silent { ", silent_when_dead: true" } else { "" };
            let meter = format!("devices: {{meter: {{link: a, unit: 2{key}}}, ");
            let input = format!("{input}{more}");
            rewired(&rig, &[("devices: {", &meter), ("VA: {device: io, discrete_input: 0", &input)])
        };
        // The simulated VA drops at once, as a real one does when its bus sags.
        let config = wiring(is_silent, ", settle_off: 2s");
        let lab = Lab::wired(&config, &wiring(false, ""), Mode::Once).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "KA").await.unwrap();
        let cut = Instant::now();
        switch(&lab, &mut session, "").await.unwrap();
        lab.station.measure().await.unwrap();
        assert!(cut.elapsed() < millis(1000));
        switch(&lab, &mut session, "KB").await.unwrap();
        lab.station.measure().await.unwrap();
        assert!(cut.elapsed() >= millis(2000));
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_surprise_no_sensor_is_read_early() {
    let rig = parse(
        "version: 1\nname: late\nbuses: [g, w, x, y]\ninterlocks: [never_all_closed: [W, X]]
sensors: {VW: {type: voltage, bus: w, faults: {stuck_high: 0.01}}, PW: {type: position, of: W}}
components:
  G: {type: generator, bus: g}
  W: {type: contactor, between: [g, w], faults: {stuck_closed: 0.002}}
  X: {type: contactor, between: [g, x]}
  Y: {type: contactor, between: [g, y]}",
    );
    let config = rewired(&rig, &[("input: 1", "input: 1, settle: 5s")]);
    for (fault, heard) in [("", 0b01), ("W=stuck_closed", 0b11)] {
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        sleep(millis(6000)).await;
        // As a planner would, which expects no change in either sensor.
        session.switch(lab.action("Y"), 0).await.unwrap().unwrap();
        lab.sim.turn(crate::rig::testing::case(&rig, fault));
        let truth = session.measure().await.unwrap().truth;
        assert_eq!((truth.known, truth.high), (heard, if fault.is_empty() { 0 } else { 0b11 }));
    }
}

#[tokio::test(start_paused = true)]
async fn a_sensor_that_did_not_show_its_supply_is_not_trusted_to_show_a_charge() {
    let rig = parse(
        "version: 1\nname: mute\nbuses: [g, a, b]\nsensors:
  VA: {type: voltage, bus: a, high_when: live, faults: {stuck_low: 0.01}}
  VB: {type: voltage, bus: b, high_when: live}\ncomponents:
  G: {type: generator, bus: g}
  KA: {type: contactor, between: [g, a]}
  KB: {type: contactor, between: [g, b]}",
    );
    let config = rewired(&rig, &[("input: 0", "input: 0, settle_off: 2s")]);
    for (fault, waits) in [("", false), ("VA=stuck_low", true)] {
        let lab = Lab::wired(&config, &wired(&rig), Mode::Once).await;
        lab.inject(fault);
        lab.close("KA").await;
        lab.station.measure().await.unwrap();
        let cut = Instant::now();
        lab.close("KB").await;
        lab.station.measure().await.unwrap();
        assert_eq!(cut.elapsed() >= millis(2000), waits);
    }
}

#[tokio::test(start_paused = true)]
async fn at_rest_too_a_condition_on_a_contact_waits_until_that_has_parted() {
    let rig = parse(
        "version: 1\nname: parting\nbuses: [g, a, b]\nsensors: {P: {type: position, of: K2}}
interlocks: [{close: K1, only_if: {K2: open}}]\ncomponents:
  G: {type: generator, bus: g}
  K1: {type: contactor, between: [g, a]}
  K2: {type: contactor, between: [g, b]}",
    );
    for slow in
        [("sensors:", "timing: {settle: 1s}\nsensors:"), ("input: 0", "input: 0, settle: 1s")]
    {
        // The simulated P drops at once, as one that is stuck low has.
        let lab = Lab::wired(&rewired(&rig, &[slow]), &wired(&rig), Mode::Once).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "K2").await.unwrap();
        switch(&lab, &mut session, "").await.unwrap();
        let opened = Instant::now();
        sleep(millis(200)).await;
        switch(&lab, &mut session, "K1").await.unwrap();
        assert!(opened.elapsed() >= millis(990), "{:?}", opened.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn a_supply_is_not_cut_before_the_next_has_made_contact_however_quick_the_sensors() {
    let rig = parse(
        "version: 1\nname: handover\nbuses: [a, b, load]\nsensors: {V: {type: voltage, bus: a}}
interlocks: [keep_live: [load]]\ncomponents:
  A: {type: generator, bus: a}
  B: {type: generator, bus: b}
  K1: {type: contactor, between: [a, load], normally_closed: true}
  K2: {type: contactor, between: [b, load]}",
    );
    let quick =
        [("sensors:", "timing: {settle: 1s}\nsensors:"), ("input: 0", "input: 0, settle: 20ms")];
    let lab = Lab::new(&rewired(&rig, &quick), Mode::Once).await;
    let mut session = by_hand(&lab).await;
    switch(&lab, &mut session, "K1 K2").await.unwrap();
    let closed = Instant::now();
    switch(&lab, &mut session, "K2").await.unwrap();
    assert!(closed.elapsed() >= millis(990), "{:?}", closed.elapsed());
}
