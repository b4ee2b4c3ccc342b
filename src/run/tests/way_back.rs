//! A fault that shows while the rig is held, judged by the simulator as the rig goes to rest.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::rig::testing::{case, parse};
use crate::run::Run;

/// Either battery can hold the load up while the changeover is in mid-air.
const TWO_BATTERIES: &str = "version: 1\nname: feeds\nbuses: [u, s, a, b, a2, b2, load]
interlocks: [keep_live: [load]]
sensors: {VA: {type: voltage, bus: a}, VB: {type: voltage, bus: b}, P: {type: position, of: KA}}
components:
  U: {type: generator, bus: u}
  S: {type: generator, bus: s}
  A: {type: battery, bus: a, faults: {dead: 0.01}}
  B: {type: battery, bus: b, faults: {dead: 0.01}}
  DA: {type: diode, from: a, to: a2}
  DB: {type: diode, from: b, to: b2}
  KA: {type: contactor, between: [a2, load]}
  KB: {type: contactor, between: [b2, load]}
  X: {type: changeover, common: load, rest: u, thrown: s}";

async fn hold(lab: &Lab) -> Session<'_> {
    let mut session = by_hand(lab).await;
    switch(lab, &mut session, "KA KB").await.unwrap();
    switch(lab, &mut session, "KA KB X").await.unwrap();
    session
}

#[tokio::test(start_paused = true)]
async fn the_way_back_avoids_a_fault_that_has_shown_since_the_permit() {
    let (rig, mut unseen_breaches) = (parse(TWO_BATTERIES), 0);
    for fault in ["A=dead", "B=dead"].map(|fault| case(&rig, fault)) {
        for news in ["reading", "alarm", "sample", "none"] {
            let lab = Lab::new(&wired(&rig), Mode::Once).await;
            let mut session = hold(&lab).await;
            lab.sim.turn(fault.clone());
            sleep(millis(500)).await;
            match news {
                "reading" => session.read().await.unwrap(),
                "alarm" => lab.bench.learn_of(alarm(&rig, &fault)).await,
                "sample" => drop(session.glance().await.unwrap()),
                _ => {}
            }
            lab.station.open().await.unwrap();
            let breaches = lab.sim.take_violations();
            assert!(lab.sim.is_open() && (breaches.is_empty() || news == "none"), "{news}");
            unseen_breaches += breaches.len();
        }
    }
    assert_eq!(unseen_breaches, 1);
}

#[tokio::test(start_paused = true)]
async fn a_way_back_that_is_waiting_for_its_first_step_is_replaced_too() {
    let rig = parse(TWO_BATTERIES);
    for fault in ["A=dead", "B=dead"].map(|fault| case(&rig, fault)) {
        let config = rewired(&rig, &[("sensors:", "timing: {settle: 1s}\nsensors:")]);
        let lab = Lab::new(&config, Mode::Once).await;
        let (_session, opening) = (hold(&lab).await, lab.station.open());
        sleep(millis(300)).await;
        lab.sim.turn(fault.clone());
        lab.bench.learn_of(alarm(&rig, &fault)).await;
        opening.await.unwrap();
        assert_eq!(lab.sim.take_violations(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_reads_on_while_it_waits_for_an_approval() {
    let parts = "[a2, load], faults: {stuck_open: 0.01}}";
    let text = TWO_BATTERIES.replace("[a2, load]}", parts);
    let text = text.replace("[b2, load]}", &parts.replace("a2", "b2"));
    let guarded = "[keep_live: [load], never_all_closed: [KA, KB]]";
    let text = text.replace("[keep_live: [load]]", guarded);
    let rig = parse(&text.replace("of: KA}", "of: KA}, Q: {type: position, of: KB}"));
    let lab = Lab::new(&wired(&rig), Mode::Once).await;
    let (cancel, (approve, approvals)) = (CancellationToken::new(), tokio::sync::mpsc::channel(1));
    let run = Run { approvals: Some(approvals), ..Run::new(&cancel) };
    let operator = async {
        approve.send(()).await.unwrap();
        sleep(millis(3000)).await;
        assert!(!lab.sim.is_open() && lab.bench.keeper.evidence().suspects().is_empty());
        lab.sim.turn(case(&rig, "B=dead"));
        sleep(millis(1000)).await;
        let suspects = lab.bench.keeper.evidence().suspects();
        cancel.cancel();
        suspects
    };
    let (_, suspects) = tokio::join!(run.diagnose(lab.session(&|_| {})), operator);
    assert_eq!(suspects.iter().map(|own| &own.part).collect::<Vec<_>>(), ["B"]);
}

#[tokio::test(start_paused = true)]
async fn a_reading_that_is_cut_short_by_a_slow_meter_still_changes_the_way_back() {
    let rig = parse(TWO_BATTERIES);
    let slow = [
        FAR[0],
        FAR[1],
        ("link: b", "link: b, refresh: 1s"),
        ("P: {device: io", "P: {device: far"),
    ];
    for fault in ["A=dead", "B=dead"].map(|fault| case(&rig, fault)) {
        let lab = Lab::new(&rewired(&rig, &slow), Mode::Once).await;
        let mut session = hold(&lab).await;
        lab.sim.turn(fault);
        sleep(millis(500)).await;
        tokio::time::timeout(millis(500), session.read()).await.unwrap_err();
        lab.station.open().await.unwrap();
        assert_eq!(lab.sim.take_violations(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_the_discharge_from_when_a_stuck_contactor_is_seen_to_let_go() {
    let rig = parse(
        "version: 1\nname: late\nbuses: [g, m, e]\nsensors: {P: {type: position, of: K1}, V: {type: voltage, bus: g}}
interlocks: [{open: KD, only_if: {m: dead}}]\ncomponents:
  G: {type: battery, bus: g}
  KD: {type: contactor, between: [m, e]}
  K1: {type: contactor, between: [g, m], faults: {stuck_closed: 0.01}}",
    );
    let config = rewired(&rig, &[("input: 1", "input: 1, settle_off: 2s")]);
    let lab = Lab::new(&config, Mode::Service).await;
    let mut session = by_hand(&lab).await;
    switch(&lab, &mut session, "KD").await.unwrap();
    switch(&lab, &mut session, "KD K1").await.unwrap();
    lab.sim.turn(case(&rig, "K1=stuck_closed"));
    let opening = lab.station.open();
    sleep(millis(1500)).await;
    lab.sim.turn(case(&rig, ""));
    let released = Instant::now();
    opening.await.unwrap();
    assert!(released.elapsed() >= millis(2000), "{:?}", released.elapsed());
}

async fn breaches_after(rig: &str, steps: &[String], fault: &str) -> Vec<String> {
    let rig = parse(rig);
    let lab = Lab::new(&wired(&rig), Mode::Once).await;
    let mut session = by_hand(&lab).await;
    for closed in steps {
        switch(&lab, &mut session, closed).await.unwrap();
    }
    lab.sim.turn(case(&rig, fault));
    sleep(millis(500)).await;
    session.read().await.unwrap();
    lab.station.open().await.unwrap();
    lab.sim.take_violations()
}

#[tokio::test(start_paused = true)]
async fn a_new_way_back_is_found_among_many_contactors_that_do_not_matter() {
    let others: Vec<String> = (0..10).map(|k| format!("X{k}")).collect();
    let part = |name| format!("  {name}: {{type: contactor, between: [g1, x]}}\n");
    let rig = format!(
        "version: 1\nname: many\nbuses: [g1, g2, z, a, x]\nsensors: {{V: {{type: voltage, bus: g2}}}}
interlocks: [{{open: KA, only_if: {{z: live}}}}, never_all_closed: [{}, Y]]\ncomponents:
  G1: {{type: generator, bus: g1}}
  G2: {{type: generator, bus: g2, faults: {{dead: 0.01}}}}
  D: {{type: diode, from: g2, to: z}}
  KC: {{type: contactor, between: [g1, z]}}
{}  Y: {{type: contactor, between: [g1, x]}}
  KA: {{type: contactor, between: [g1, a]}}",
        others.join(", "),
        others.iter().map(part).collect::<String>()
    );
    let steps = [format!("KC KA {}", others.join(" "))];
    assert_eq!(breaches_after(&rig, &steps, "G2=dead").await, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn where_no_way_back_suits_a_healthy_rig_too_the_likeliest_fault_decides() {
    let rig = "version: 1\nname: either\nbuses: [g, p, y]\nsensors: {P: {type: position, of: W}}
interlocks: [{close: KB, only_if: {y: dead}}, {open: KA, only_if: {y: live}}]\ncomponents:
  G: {type: generator, bus: g}
  KA: {type: contactor, between: [g, p]}
  KB: {type: contactor, between: [g, y], normally_closed: true}
  W: {type: contactor, between: [p, y], faults: {stuck_closed: 0.01}}";
    for fault in ["", "W=stuck_closed"] {
        assert_eq!(breaches_after(rig, &["".into(), "KA".into()], fault).await, [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_that_shows_only_on_the_way_back_of_a_run_is_a_suspect_at_rest() {
    let rig = parse(TWO_BATTERIES);
    let quick =
        [("sensors:", "timing: {settle: 1s}\nsensors:"), ("input: 0", "input: 0, settle: 50ms")];
    let config = rewired(&rig, &quick);
    let lab = Lab::new(&config, Mode::Service).await;
    let mut session = hold(&lab).await;
    let opening = lab.station.open();
    sleep(millis(200)).await;
    lab.sim.turn(case(&rig, "A=dead"));
    opening.await.unwrap();
    let evidence = session.open(Ok(Stop::Aborted)).await.evidence;
    assert_eq!(evidence.iter().map(|own| &own.part).collect::<Vec<_>>(), ["A"]);
}

#[tokio::test(start_paused = true)]
async fn a_bus_that_has_read_dead_and_comes_back_is_no_stored_charge() {
    let rig = parse(
        "version: 1\nname: back\nbuses: [g, m, n, z, y]
sensors: {VN: {type: voltage, bus: n}, VZ: {type: voltage, bus: z}}
interlocks: [never_all_closed: [K1, K2], {open: KT, only_if: {z: dead}}]\ncomponents:
  G: {type: generator, bus: g}
  KT: {type: contactor, between: [g, m]}
  KZ: {type: contactor, between: [m, z]}
  K1: {type: contactor, between: [m, n]}
  K2: {type: contactor, between: [g, y]}",
    );
    let config = rewired(&rig, &[("input: 1", "input: 1, settle_off: 2s")]);
    for (fault, suspects) in [("", 0), ("K1=stuck_closed", 1)] {
        let lab = Lab::new(&config, Mode::Service).await;
        let mut session = by_hand(&lab).await;
        switch(&lab, &mut session, "KT").await.unwrap();
        switch(&lab, &mut session, "KT KZ").await.unwrap();
        let opening = lab.station.open();
        sleep(millis(1000)).await;
        lab.sim.turn(case(&rig, fault));
        opening.await.unwrap();
        assert_eq!(session.open(Ok(Stop::Aborted)).await.evidence.len(), suspects);
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_store_takes_the_way_back_unless_a_stop_follows() {
    let config = rewired(&parse(TWO_BATTERIES), &[("sensors:", "timing: {settle: 1s}\nsensors:")]);
    for is_stopped in [false, true] {
        let lab = Lab::new(&config, Mode::Service).await;
        let _session = hold(&lab).await;
        let opening = lab.station.trip(TripKind::Store.because("the disk is full"));
        sleep(millis(100)).await;
        if is_stopped {
            drop(lab.station.trip(TripKind::EmergencyStop.because("someone said so")));
            sleep(millis(200)).await;
        }
        assert_eq!(lab.sim.is_open(), is_stopped);
        opening.await.unwrap();
        assert!(lab.sim.is_open() && lab.station.panel().is_latched);
        assert_eq!(lab.sim.take_violations().is_empty(), !is_stopped);
    }
}

/// Each of the two changeovers has to return first if one of the two contactors is welded.
const TWO_CHANGEOVERS: &str = "version: 1\nname: two\nbuses: [g1, g2, a, b, c, d, e]
interlocks: [never_parallel: [G1, G2]]
sensors: {VA: {type: voltage, bus: a}, VB: {type: voltage, bus: b}, VC: {type: voltage, bus: c}, VD: {type: voltage, bus: d}}
components:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  X: {type: changeover, common: g1, rest: a, thrown: c}
  Y: {type: changeover, common: g2, rest: d, thrown: b}
  K: {type: contactor, between: [a, b], faults: {stuck_closed: 0.01}}
  W: {type: contactor, between: [c, d], faults: {stuck_closed: 0.01}}
  Z: {type: contactor, between: [c, e]}";

#[tokio::test(start_paused = true)]
async fn changeovers_return_by_the_latest_evidence_after_a_dropped_step_and_within_one() {
    let rig = parse(TWO_CHANGEOVERS);
    let config = rewired(&rig, &[("sensors:", "timing: {dead_time: 1s}\nsensors:")]);
    for (is_stop, weld) in [(true, "W=stuck_closed"), (false, "K=stuck_closed")] {
        let (lab, weld) = (Lab::new(&config, Mode::Once).await, case(&rig, weld));
        let mut session = by_hand(&lab).await;
        for closed in ["X", "X Y", if is_stop { "X Y" } else { "X Y Z" }] {
            switch(&lab, &mut session, closed).await.unwrap();
        }
        let mut opening = None;
        if is_stop {
            let step = switch(&lab, &mut session, "X Y K");
            tokio::time::timeout(millis(450), step).await.unwrap_err();
        } else {
            let mut notices = lab.sim.notices();
            opening = Some(lab.station.open());
            notices.recv().await;
            sleep(millis(300)).await;
        }
        lab.sim.turn(weld.clone());
        lab.bench.learn_of(alarm(&rig, &weld)).await;
        match opening {
            Some(opening) => opening.await.unwrap(),
            None => lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap(),
        }
        assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]), "{is_stop}");
    }
}

#[tokio::test(start_paused = true)]
async fn off_the_way_back_changeovers_allow_for_a_suspect_or_else_the_likeliest_weld() {
    for (rare, likely) in [("K", "W"), ("W", "K")] {
        let buses = if rare == "K" { "[a, b]" } else { "[c, d]" };
        let prior = |chance| format!("{buses}, faults: {{stuck_closed: {chance}}}");
        let text = TWO_CHANGEOVERS.replace(&prior("0.01"), &prior("0.005"));
        let rig = parse(&text.replace("[c, e]}", "[g1, e], normally_closed: true}"));
        let config = wired(&rig);

        let sim = falling_in::crashed(&config, &[0, 1]).await;
        sim.turn(case(&rig, &format!("{likely}=stuck_closed")));
        sim.take_violations();
        let station = crate::station::Station::start(sim.attach(&config).into(), Mode::Once);
        station.await.unwrap().ready().await.unwrap();
        assert_eq!(sim.take_violations(), [""; 0], "{likely}");

        let (lab, weld) =
            (Lab::new(&config, Mode::Once).await, case(&rig, &format!("{rare}=stuck_closed")));
        lab.close("X").await;
        lab.close("X Y").await;
        lab.sim.turn(weld.clone());
        lab.bench.learn_of(alarm(&rig, &weld)).await;
        sleep(millis(1000)).await;
        lab.sim.meddle(4, false);
        lab.station.tripped().await;
        lab.station.open().await.unwrap();
        assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]), "{rare}");
    }
}
