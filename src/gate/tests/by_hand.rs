//! Faults that may have come since the readings that cleared a part.

use super::*;

#[test]
fn a_switching_by_hand_stops_on_the_way_only_where_that_shows_a_weld() {
    for (faults, from, to, stage) in [
        ("", "", "K1 K2 K4", "K1 K4"),
        ("", "K1", "K1 K2", "K1 K2"),
        ("", "K1 K3", "K2 K3", "K3"),
        ("", "K1", "K2", "K2"),
        ("", "", "K1 K3 K4", "K1 K3 K4"),
        ("VAR=stuck_low", "", "K1 K2", "K2"),
        ("GL=dead", "", "K1 K2", "K2"),
    ] {
        let mut bench = testbed(&[]);
        bench.with(faults).diagnose();
        bench.switch(from).unwrap();
        bench.way.clear();
        bench.switch(to).unwrap();
        assert_eq!(bench.way[0], bench.action(stage), "{from} to {to} with {faults}");
    }
    let mut bench = testbed(&[]);
    bench.known &= !2;
    bench.diagnose();
    assert!(bench.with("K3=stuck_closed").switch("K1 K2").is_err());
}

#[test]
fn where_no_stage_can_show_a_weld_only_a_recent_diagnosis_vouches() {
    let mut bench = testbed(&[
        ("bus: ac_l, faults", "bus: gen_l, faults"),
        ("bus: ac_r, faults", "bus: gen_r, faults"),
    ]);
    bench.diagnose();
    bench.time = Duration::from_secs(590);
    assert_eq!((bench.switch("K1 K2"), bench.switch("")), (Ok(()), Ok(())));
    bench.time = Duration::from_secs(610);
    assert_eq!(bench.switch("K1 K2"), Err(Cause::Stale("K3 stuck_closed".into())));
    bench.diagnose();
    let readings = bench.evidence.readings().to_vec();
    assert_eq!((bench.switch("K1 K2"), bench.switch("")), (Ok(()), Ok(())));
    bench.evidence.restore(vec![], &readings);
    assert_eq!(bench.switch("K1 K2"), Err(Cause::Stale("K3 stuck_closed".into())));
}

#[test]
fn a_wrong_reading_of_another_sensor_vouches_for_nothing() {
    let mut bench = Bench::new(&shipped("testbed-metered"));
    bench.with("VAR=stuck_low").diagnose();
    bench.time = Duration::from_secs(700);
    bench.with("VAR=stuck_low,K3=stuck_closed,VDL=stuck_improper").read();
    bench.with("VAR=stuck_low,K3=stuck_closed");
    assert!(bench.switch("K1").is_err() || bench.switch("K1 K2").is_err());
}

#[test]
fn a_weld_that_comes_between_switchings_by_hand_is_never_closed_onto() {
    let (mut rng, mut cleared, mut closings) = (fastrand::Rng::with_seed(3), testbed(&[]), 0);
    cleared.diagnose();
    for _ in 0..1500 {
        let mut bench = Bench {
            evidence: cleared.evidence.clone(),
            rig: cleared.rig.clone(),
            hidden: Case::default(),
            way: vec![],
            ..cleared
        };
        let (moment, weld) = (rng.usize(..4), rng.usize(..3));
        for step in 0..7 {
            if step == moment
                && bench.rig.breach(bench.at.with(weld, true), &Default::default()).is_none()
            {
                bench.with(&format!("K{}=stuck_closed", weld + 1));
            }
            let before = bench.way.len();
            let _ = bench.go(Action(rng.u64(..256)));
            closings += bench.way.len() - before;
            let is_safe =
                |action: &Action| bench.rig.breach(*action, &bench.hidden.state).is_none();
            assert!(
                bench.way[before..].iter().all(is_safe),
                "K{} before step {moment} of {:?}",
                weld + 1,
                bench.way
            );
        }
    }
    assert!(closings > 5000, "{closings}");
}

#[test]
fn by_hand_the_way_back_needs_recent_readings_too() {
    let parts = "  G: {type: generator, bus: a}
  KN: {type: contactor, between: [a, b]}
  KX: {type: contactor, between: [a, b]}
  KL: {type: contactor, between: [b, load], faults: {stuck_closed: 1%}}";
    let mut bench = trial(parts, "{open: KN, only_if: {KL: open}}", "", "");
    bench.evidence.begin(Occasion::Manual);
    ["KX", "", "KN", ""].into_iter().for_each(|closed| bench.switch(closed).unwrap());
    bench.time = Duration::from_secs(700);
    assert_eq!(bench.switch("KN"), Err(Cause::Stale("KL stuck_closed".into())));
}

#[test]
fn a_stricter_limit_of_its_own_does_not_spare_an_interlock_the_look_for_a_new_weld() {
    let own_limit = "{never_parallel: [GL, GR], max_risk: 0.0001}";
    let text = shipped("testbed").source.text.replace("never_parallel: [GL, GR]", own_limit);
    let mut bench = Bench::new(&testing::parse(&text));
    bench.diagnose();
    bench.evidence.begin(Occasion::Manual);
    bench.at = Action::ALL_OPEN;
    bench.switch("K1 K2").unwrap();
    bench.switch("").unwrap();
    bench.with("K3=stuck_closed").switch("K1 K2").unwrap_err();
}

#[test]
fn a_new_weld_that_would_break_one_interlock_already_is_still_feared_for_another() {
    let rig = testing::parse(
        "version: 1\nname: since\nbuses: [g, m, o]\ncomponents:
  G: {type: generator, bus: g}
  N: {type: contactor, between: [g, m], normally_closed: true}
  K: {type: contactor, between: [g, m], faults: {stuck_closed: 0.01}}
  J: {type: contactor, between: [m, o]}
sensors: {VM: {type: voltage, bus: m}}
interlocks: [{never_all_closed: [N, K]}, {never_all_closed: [K, J]}]",
    );
    let sight = stages::Sight { rig: &rig, case: Case::default(), suspected: vec![], known: 1 };
    let feared = sight.relied_on(&[Move { from: rig.rest, to: rig.rest.with(2, true) }]);
    assert_eq!(feared.faults(&rig).map(|id| id.name(&rig)).collect::<Vec<_>>(), ["K stuck_closed"]);
}

#[test]
fn by_hand_a_new_weld_is_looked_for_where_only_one_closing_at_a_time_is_safe() {
    let each = |n: usize| {
        let next = n % 3 + 1;
        format!(
            "  G{n}: {{type: generator, bus: g{n}}}
  K{n}: {{type: contactor, between: [g{n}, b{n}]}}
  T{n}: {{type: contactor, between: [b{n}, b{next}], faults: {{stuck_closed: 0.01}}}}\n"
        )
    };
    let rig = testing::parse(&format!(
        "version: 1\nname: triangle\nbuses: [g1, g2, g3, b1, b2, b3]\ncomponents:\n{}sensors:
  V1: {{type: voltage, bus: b1}}\n  V2: {{type: voltage, bus: b2}}\n  V3: {{type: voltage, bus: b3}}
interlocks: [{{never_parallel: [G1, G2, G3]}}]",
        (1..=3).map(each).collect::<String>()
    ));
    for tie in 1..=3 {
        let mut bench = Bench::new(&rig);
        for closed in ["K1", "K2", "K1 K2 K3", ""] {
            bench.switch(closed).unwrap();
        }
        bench.with(&format!("T{tie}=stuck_closed")).switch("K1 K2 K3").unwrap_err();
    }
}

#[test]
fn by_hand_a_new_fault_is_looked_for_before_a_return_or_an_opening_too() {
    let rig = testing::parse(
        "version: 1\nname: return\nbuses: [g1, g2, a, m, x]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  A: {type: contactor, between: [g1, a], faults: {stuck_closed: 0.01}}
  B: {type: contactor, between: [a, m]}
  X: {type: changeover, common: m, rest: g2, thrown: x}
sensors: {VA: {type: voltage, bus: a}}
interlocks: [{never_parallel: [G1, G2]}]",
    );
    let mut bench = Bench::new(&rig);
    for closed in ["X", "X A", "X A B"] {
        bench.switch(closed).unwrap();
    }
    bench.with("A=stuck_closed").switch("B").unwrap_err();

    let mut bench = Bench::new(&shipped("ups"));
    let (without_mains, on_bypass) = (bench.action("KBAT KOUT KBYP"), "KIN KBAT KOUT KBYP");
    bench.at = bench.rig.rest;
    for closed in [on_bypass, "KBAT KOUT KBYP", on_bypass] {
        bench.switch(closed).unwrap();
    }
    bench.with("DBAT=stuck_open").switch("KBAT KOUT").unwrap_err();
    assert_eq!(bench.at, without_mains);
}

/// After `seen` has shown the parts sound, the faults change, and the switching must not happen.
fn is_stopped_in_time(rig: &str, [before, after]: [&str; 2], seen: &str, wanted: &str) {
    let rig = testing::parse(&format!("version: 1\nname: own\n{rig}"));
    let mut bench = Bench::new(&rig);
    bench.at = rig.rest;
    bench.with(before).switch(seen).unwrap();
    bench.go(rig.rest).unwrap();
    bench.with(before).switch(wanted).unwrap();
    bench.switch(seen).unwrap();
    bench.go(rig.rest).unwrap();
    assert!(bench.with(after).switch(wanted).is_err(), "{:?}", bench.way);
}

const TIES: &str = "buses: [g1, g2, l, m, r, x]
sensors: {VL: {type: voltage, bus: l}, VM: {type: voltage, bus: m}, VR: {type: voltage, bus: r}}
components:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  K1: {type: contactor, between: [g1, l]}
  K2: {type: contactor, between: [g2, r]}
  T2: {type: contactor, between: [m, r], faults: {stuck_closed: 0.01}}\n";

#[test]
fn a_new_weld_is_looked_for_that_is_dangerous_only_beside_a_known_one() {
    let rig = format!(
        "{TIES}  T1: {{type: contactor, between: [l, m], faults: {{stuck_closed: 0.01}}}}
interlocks: [{{never_parallel: [G1, G2]}}]"
    );
    is_stopped_in_time(&rig, ["T1=stuck_closed", "T1=stuck_closed,T2=stuck_closed"], "K1", "K1 K2");
}

#[test]
fn a_hazard_that_no_stop_avoids_does_not_cancel_the_stop_for_another() {
    let rig = format!(
        "{TIES}  F: {{type: fuse, between: [l, m]}}\n  E: {{type: contactor, between: [l, x]}}
interlocks: [{{never_parallel: [G1, G2]}}, {{never_all_closed: [K1, E]}}, {{never_all_closed: [K2, E]}}]"
    );
    is_stopped_in_time(&rig, ["", "T2=stuck_closed"], "K1", "K1 K2");
}

#[test]
fn a_new_fault_is_looked_for_that_would_only_spoil_the_way_back() {
    let rig = "buses: [g, a, fan, b]\nsensors: {V: {type: voltage, bus: fan}}
interlocks: [{open: B, only_if: {fan: live}}]\ncomponents:
  G: {type: generator, bus: g}
  A: {type: contactor, between: [g, a]}
  F: {type: fuse, between: [a, fan], faults: {stuck_open: 0.01}}
  B: {type: contactor, between: [g, b]}";
    is_stopped_in_time(rig, ["", "F=stuck_open"], "A", "A B");
}

#[test]
fn a_current_that_may_read_either_way_does_not_spare_the_stop() {
    let rig = testing::parse(
        "version: 1\nname: standby\nbuses: [g, load]\ninterlocks: [{keep_live: [load]}]
sensors: {I: {type: current, of: F}, V: {type: voltage, bus: load}}\ncomponents:
  G: {type: generator, bus: g}
  F: {type: fuse, between: [g, load], faults: {stuck_open: 0.01}}
  N1: {type: contactor, between: [g, load], normally_closed: true}
  L: {type: load, bus: load}",
    );
    let sight = stages::Sight { rig: &rig, case: Case::default(), suspected: vec![], known: 0b11 };
    let fuse = case(&rig, "F=stuck_open").state.faults().next().unwrap();
    assert!(sight.hidden_at(rig.rest).has(&rig, fuse));
    assert!(!sight.hidden_at(Action::ALL_OPEN).has(&rig, fuse));
}

#[test]
fn it_stops_among_its_openings_where_the_others_would_blind_the_sensor() {
    let rig = testing::parse(
        "version: 1\nname: blind\nbuses: [g1, g2, m, load]\ninterlocks: [never_parallel: [G1, G2]]
sensors: {V: {type: voltage, bus: load}}\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  KL: {type: contactor, between: [m, load]}
  K1: {type: contactor, between: [g1, m], faults: {stuck_closed: 0.01}}
  K2: {type: contactor, between: [g2, m]}",
    );
    for fault in ["", "K1=stuck_closed"] {
        let mut bench = Bench::new(&rig);
        assert_eq!((bench.switch("KL"), bench.switch("KL K1")), (Ok(()), Ok(())));
        assert_eq!(bench.with(fault).switch("K2").is_ok(), fault.is_empty());
        assert_eq!(bench.way[2], bench.action("KL"));
    }
}
