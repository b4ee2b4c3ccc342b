//! How a fault comes to be suspected, and ceases to be.

use super::*;
use crate::rig::{Fact, Metered};

#[test]
fn a_weld_that_shows_counts_even_where_the_rig_file_leaves_it_out() {
    let no_welds = (", stuck_closed: 0.01", "");
    for edits in [&[no_welds][..], &[no_welds, (", stuck_high: 0.01", "")]] {
        let mut bench = testbed(edits);
        bench.with("K3=stuck_closed").switch("K1").unwrap();
        assert!(bench.switch("K1 K2").is_err());
        assert!(testbed(edits).with("K2=stuck_closed").switch("K1 K3").is_err());
    }
    let mut blind = testbed(&[no_welds, (", stuck_high: 0.01", "")]);
    assert!(matches!(
        blind.with("K2=stuck_closed,K3=stuck_closed").switch("K1"),
        Err(Cause::Unexplained(_))
    ));
}

#[test]
fn a_weld_that_the_rig_file_leaves_out_also_counts_beside_another_fault() {
    let tie = "[ac_l, ac_r], faults: {stuck_open: 0.02";
    for (other, closed) in [("VDL=inverted", "K1"), ("RL=dead", "K1 K4 K6")] {
        let mut bench = testbed(&[(&format!("{tie}, stuck_closed: 0.01"), tie)]);
        bench.with(&format!("K3=stuck_closed,{other}")).switch(closed).unwrap();
        assert!(bench.suspects().contains("K3") && bench.switch(&format!("{closed} K2")).is_err());
    }
}

#[test]
fn a_diagnosis_clears_a_contactor_only_until_the_readings_say_otherwise() {
    let mut bench = testbed(&[]);
    assert!(bench.switch("K1 K2").is_err());
    bench.diagnose();
    assert_eq!((bench.switch("K1 K2"), bench.switch("K1")), (Ok(()), Ok(())));
    assert!(bench.with("K3=stuck_closed").switch("K1 K2").is_err());
    // The weld is out of sight again, and still counts.
    bench.switch("").unwrap();
    assert!(bench.switch("K1 K2").is_err() && bench.suspects().contains("K3"));
}

#[test]
fn a_weld_is_kept_until_readings_rule_it_out_whatever_else_goes_wrong() {
    for edits in [&[][..], &[RARE], &[("max_faults: 3", "max_faults: 1")]] {
        let mut bench = testbed(edits);
        bench.with("K2=stuck_closed").diagnose();
        assert_eq!(bench.suspects(), "K2");
        for hiding in ["GR=dead", "GR=degraded", "VAL=inverted", "VAR=stuck_low,VDR=stuck_low"] {
            bench.with(&format!("K2=stuck_closed,{hiding}")).diagnose();
            assert!(bench.suspects().contains("K2") && bench.switch("K1 K3").is_err(), "{hiding}");
        }
    }
    let mut bench = testbed(&[]);
    bench.with("K3=stuck_closed").diagnose();
    bench.with("").diagnose();
    assert_eq!((bench.suspects(), bench.switch("K1 K2")), (String::new(), Ok(())));
}

#[test]
fn readings_from_before_an_alarm_do_not_clear_its_suspect() {
    let mut bench = testbed(&[]);
    bench.diagnose();
    let faults = bench.with("K3=stuck_closed").hidden.by_name(&shipped("testbed"));
    let explanations = vec![Explanation { faults, probability: 1.0 }];
    bench.evidence.alarmed(&Alarm { explanations, ..Alarm::default() }, &Origin::default());
    for closed in ["K4", "K5", "K6"] {
        bench.switch(closed).unwrap();
    }
    assert_eq!(bench.suspects(), "K3");
    assert!(bench.switch("K1 K2").is_err());
}

#[test]
fn a_repair_drops_that_part_alone_and_proves_nothing() {
    let mut bench = testbed(&[]);
    bench.with("K2=stuck_closed,K3=stuck_closed").diagnose();
    assert_eq!(bench.suspects(), "K1 K2 K3");
    bench.evidence.repaired(&["K1".into(), "K3".into()]);
    assert_eq!(bench.suspects(), "K2");
    bench.evidence.repaired(&["K2".into()]);
    assert!(bench.switch("K1").is_err() && bench.suspects().contains("K2"));
}

#[test]
fn in_a_run_with_glitches_earlier_readings_do_not_outvote_a_new_weld() {
    let mut bench = Bench::new(&shipped("testbed-metered"));
    bench.evidence.begin(Occasion::Run);
    for _ in 0..4 {
        ["K1", "K2", ""].into_iter().for_each(|closed| bench.switch(closed).unwrap());
    }
    bench.with("K3=stuck_closed").switch("K1").unwrap();
    assert!(bench.with("K3=stuck_closed").switch("K1 K2").is_err());
    let mut ended = bench.evidence.clone();
    ended.end(&Origin::default());
    assert!(
        ended.suspects().iter().any(|suspect| suspect.part == "K3") && ended.readings().is_empty()
    );
    // It may have been a glitch, which a later reading shows.
    let mut sound = Bench {
        evidence: bench.evidence.clone(),
        rig: bench.rig.clone(),
        hidden: Case::default(),
        way: vec![],
        ..bench
    };
    assert_eq!((sound.switch("K2"), sound.switch("K1 K2")), (Ok(()), Ok(())));
    bench.switch("K2").unwrap();
    assert!(bench.switch("K1 K2").is_err() && bench.suspects().contains("K3"));
}

#[test]
fn in_a_run_a_new_weld_is_not_blamed_on_another_contactor() {
    let mut bench = testbed(&[]);
    bench.evidence.begin(Occasion::Run);
    bench.read();
    (bench.at, bench.hidden) = (bench.action("K2"), case(&bench.rig, "K1=stuck_closed"));
    assert!(
        matches!(bench.switch("K2 K3"), Err(Cause::OneFault { fault, .. }) if fault == "K1 stuck_closed")
    );
}

#[test]
fn a_fault_that_came_in_a_run_and_was_taken_for_another_stays_feared() {
    let rig = testing::parse(
        "version: 1\nname: feeders\nbuses: [g, b, c, m, x, y]
components:
  G: {type: generator, bus: g}
  KB: {type: contactor, between: [g, b]}
  FB: {type: breaker, between: [b, m], faults: {stuck_open: 0.01}}
  KB2: {type: contactor, between: [g, c], faults: {stuck_open: 0.01}}
  KB3: {type: contactor, between: [c, b]}
  K: {type: contactor, between: [g, x]}
  KY: {type: contactor, between: [g, y]}
sensors: {V: {type: voltage, bus: m}}\ninterlocks: [{close: K, only_if: {FB: closed}}]",
    );
    for by_hand in [false, true] {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Run);
        bench.switch("KB").unwrap();
        bench.switch("").unwrap();
        bench.with("FB=stuck_open").switch("KB2 KB3").unwrap();
        if by_hand {
            bench.evidence.end(&Origin::default());
            bench.evidence.begin(Occasion::Manual);
        }
        bench.switch("KB2 KB3 KY").unwrap();
        assert!(bench.switch("KB2 KB3 KY K").is_err(), "{by_hand}");
        assert_eq!(bench.evidence.readings(), []);
    }
}

#[test]
fn a_wrong_guess_at_a_new_fault_does_not_clear_it() {
    let mut bench = Bench::new(&testing::parse(
        "version: 1\nname: feeders\nbuses: [g, a, b, out, m]
components:
  G: {type: generator, bus: g}
  FA: {type: fuse, between: [g, a], faults: {stuck_open: 0.01}}
  KA: {type: contactor, between: [a, out]}
  KB: {type: contactor, between: [g, b]}
  FB: {type: fuse, between: [b, out], faults: {stuck_open: 0.01}}
  TIE: {type: contactor, between: [a, b]}
  K: {type: contactor, between: [out, m]}
sensors: {V: {type: voltage, bus: out}}\ninterlocks: [{close: K, only_if: {FB: closed}}]",
    ));
    bench.evidence.begin(Occasion::Run);
    bench.switch("KB").unwrap();
    bench.switch("").unwrap();
    bench.with("FB=stuck_open").switch("TIE").unwrap();
    bench.switch("KA KB").unwrap();
    assert!(bench.switch("KA KB K").is_err());
}

#[test]
fn a_limit_of_its_own_does_not_blind_an_interlock_to_a_weld_that_came_in_a_run() {
    let mut bench = Bench::new(&testing::parse(
        "version: 1\nname: tie\nbuses: [g1, g2, l, r, x]\nsensors: {V: {type: voltage, bus: x}}
interlocks: [{never_all_closed: [T, K2], max_risk: 0}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  K1: {type: contactor, between: [g1, l]}
  K2: {type: contactor, between: [g2, r]}
  T: {type: contactor, between: [l, x], faults: {stuck_closed: 0.01}}
  J: {type: contactor, between: [l, r]}
  W: {type: contactor, between: [r, x], faults: {stuck_closed: 0.0001}}",
    ));
    bench.evidence.begin(Occasion::Run);
    bench.switch("K1").unwrap();
    bench.switch("").unwrap();
    bench.with("T=stuck_closed").switch("K1 J").unwrap();
    assert!(bench.switch("K1 J K2").is_err());
}

/// With these faults, each a suspect from an earlier run, and a new run begun.
fn suspecting(rig: &str, faults: &str) -> Bench {
    let mut bench = Bench::new(&testing::parse(&format!("version: 1\nname: own\n{rig}")));
    let (rig, state) = (bench.rig.clone(), bench.with(faults).hidden.state.clone());
    let suspects = state.faults().map(|fault| Suspect::of(&rig, fault, &Origin::default()));
    bench.evidence.restore(suspects.collect(), &[]);
    bench.evidence.begin(Occasion::Run);
    bench.at = rig.rest;
    bench
}

#[test]
fn suspects_count_as_present_all_at_once() {
    let rig = "buses: [g, load]\nsensors: {V: {type: voltage, bus: load}}
interlocks: [{keep_live: [load]}]\ncomponents:
  G: {type: generator, bus: g}
  N: {type: contactor, between: [g, load], normally_closed: true}
  F1: {type: fuse, between: [g, load], faults: {stuck_open: 0.01}}
  F2: {type: fuse, between: [g, load], faults: {stuck_open: 0.01}}
  F3: {type: fuse, between: [g, load], faults: {stuck_open: 0.01}}
  F4: {type: fuse, between: [g, load], faults: {stuck_open: 0.01}}";
    assert!(suspecting(rig, "F1=stuck_open").switch("").is_ok());
    assert!(suspecting(rig, "F1=stuck_open,F2=stuck_open,F3=stuck_open").switch("").is_err());
}

#[test]
fn a_weld_that_could_bring_a_degraded_supply_onto_a_bus_is_a_hazard() {
    let rig = "buses: [g1, g2, m, x]\nsensors: {V: {type: voltage, bus: m, high_when: live}}
interlocks: [{close: KL, only_if: {m: proper}}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2, faults: {degraded: 0.05}}
  K1: {type: contactor, between: [g1, m]}
  T: {type: contactor, between: [g2, m], faults: {stuck_closed: 0.0005}}
  KL: {type: contactor, between: [m, x]}";
    for faults in ["", "T=stuck_closed"] {
        let mut bench = suspecting(rig, faults);
        bench.at = bench.action("K1");
        assert_eq!(bench.switch("K1 KL").is_ok(), faults.is_empty());
    }
}

#[test]
fn a_hazard_that_shows_in_a_reading_which_no_state_explains_is_a_suspect() {
    let rig = testing::parse(
        "version: 1\nname: tie\nbuses: [a, b, l, r, aux]\ninterlocks: [never_parallel: [GA, GB]]
sensors: {VR: {type: voltage, bus: r}, VX: {type: voltage, bus: aux}}\ncomponents:
  GA: {type: generator, bus: a}
  GB: {type: generator, bus: b}
  GX: {type: generator, bus: aux, faults: {dead: 0.02}}
  KA: {type: contactor, between: [a, l]}
  KB: {type: contactor, between: [b, r]}
  T: {type: contactor, between: [l, r]}",
    );
    for is_injected in [false, true] {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Sequence);
        bench.evidence.inject(is_injected.then(|| case(&rig, "GX=dead")));
        bench.with("GX=dead,T=stuck_closed").switch("KA").unwrap();
        bench.switch("").unwrap();
        bench.evidence.end(&Origin::default());
        bench.evidence.begin(Occasion::Sequence);
        assert!(bench.switch("KA KB").is_err() && bench.suspects().contains('T'));
    }
}

#[test]
fn one_suspected_weld_is_not_relied_on_to_make_up_for_another() {
    let mut bench = Bench::new(&testing::parse(
        "version: 1\nname: cover\nbuses: [g, x, load]\ninterlocks: [keep_live: [load]]
sensors: {V: {type: voltage, bus: load}}\ncomponents:
  G: {type: generator, bus: g}
  A: {type: contactor, between: [g, x]}
  N: {type: contactor, between: [x, load], normally_closed: true}
  B: {type: contactor, between: [g, load]}",
    ));
    bench.at = bench.rig.rest;
    assert!(bench.with("A=stuck_closed").switch("").is_err());
    assert_eq!(bench.suspects(), "A B");
}

#[test]
fn a_weld_that_only_a_hand_meter_has_shown_is_a_suspect_after_the_run() {
    let rig = testing::parse(
        "version: 1\nname: metered\nbuses: [g, n, x]\nsensors: {V: {type: voltage, bus: g}}
interlocks: [never_all_closed: [K1, K2]]\ncomponents:
  G: {type: generator, bus: g}
  K1: {type: contactor, between: [g, x]}
  K2: {type: contactor, between: [g, n]}
  K3: {type: contactor, between: [g, n], faults: {stuck_closed: 0.02}}",
    );
    for (level, suspects) in [(Metered::Live, "K2"), (Metered::Dead, "")] {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Run);
        bench.read();
        let fact = Fact::Measured { action: rig.rest, bus: 1, level };
        let model = bench.evidence.belief().model().given(&[fact]);
        bench.evidence.learn(&model, fact, &Origin::default());
        bench.evidence.end(&Origin::default());
        bench.evidence.begin(Occasion::Manual);
        assert_eq!(
            (bench.suspects(), bench.switch("K1").is_ok()),
            (suspects.into(), suspects.is_empty())
        );
    }
}

#[test]
fn samples_that_are_no_whole_reading_accuse_and_never_clear() {
    let mut bench = Bench::new(&testing::parse(
        "version: 1\nname: hasty\nbuses: [g, n, x]\nsensors: {V: {type: voltage, bus: n}}
interlocks: [never_all_closed: [K1, K2]]\ncomponents:
  G: {type: generator, bus: g}
  K1: {type: contactor, between: [g, x]}
  K2: {type: contactor, between: [g, n], faults: {stuck_closed: 0.02}}",
    ));
    let healthy = bench.read();
    let welded = case(&bench.rig, "K2=stuck_closed").observe(&bench.rig, bench.at);
    for (seen, suspects) in [(healthy, ""), (welded, "K2"), (healthy, "K2")] {
        bench.evidence.accuse_by(seen, &Origin::default());
        assert_eq!(bench.suspects(), suspects);
    }
}

#[test]
fn what_a_person_finds_against_the_readings_is_kept_and_they_do_not_clear_it() {
    let rig = testing::parse(
        "version: 1\nname: late\nbuses: [a, m, p, load, z]\nsensors: {V: {type: voltage, bus: m, high_when: live}}
interlocks: [{close: KL, only_if: {a: proper}}]\ncomponents:
  G: {type: generator, bus: a, faults: {dead: 0.02}}
  H: {type: generator, bus: p}
  K1: {type: contactor, between: [a, m]}
  KL: {type: contactor, between: [p, load]}
  KZ: {type: contactor, between: [p, z]}",
    );
    let measured = |level| Fact::Measured { action: rig.rest, bus: 0, level };
    let inspected = Fact::all_known(&rig, [("G".to_owned(), "dead".to_owned())]).unwrap()[0];
    for (fact, faults) in [
        (measured(Metered::Proper), ""),
        (inspected, "G=dead"),
        (measured(Metered::Dead), "G=dead"),
        (measured(Metered::Improper), "G=degraded"),
    ] {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Run);
        ["K1", ""].into_iter().for_each(|closed| bench.switch(closed).unwrap());
        let model = bench.evidence.belief().model().given(&[fact]);
        bench.with(faults).evidence.learn(&model, fact, &Origin::default());
        bench.evidence.end(&Origin::default());
        bench.evidence.begin(Occasion::Manual);
        ["KZ", ""].into_iter().for_each(|closed| bench.switch(closed).unwrap());
        assert_eq!(bench.suspects(), if faults.is_empty() { "" } else { "G" }, "{fact:?}");
        assert_eq!(bench.switch("KL").is_ok(), faults.is_empty(), "{fact:?}");
    }
}

#[test]
fn with_glitches_a_sensor_that_may_be_stuck_still_clears_no_suspect() {
    let stuck = ", faults: {stuck_low: 0.0005}";
    for (faults, occasion, suspects) in
        [(stuck, Occasion::Run, "K1"), (stuck, Occasion::Manual, "K1"), ("", Occasion::Run, "")]
    {
        let mut bench = Bench::new(&testing::parse(&format!(
            "version: 1\nname: seen\nbuses: [g, m, x, y]\nglitch: 0.01\ninterlocks: [never_all_closed: [K1, K2]]
sensors: {{P: {{type: position, of: K1{faults}}}}}\ncomponents:
  G: {{type: generator, bus: g}}
  K1: {{type: contactor, between: [g, m], faults: {{stuck_closed: 0.01}}}}
  K2: {{type: contactor, between: [g, x]}}
  KY: {{type: contactor, between: [g, y]}}"
        )));
        // Seen too often to have been a glitch.
        bench.with("K1=stuck_closed").switch("KY").unwrap();
        bench.evidence.begin(occasion);
        ["", "KY"].repeat(6).into_iter().for_each(|closed| bench.with("").switch(closed).unwrap());
        assert_eq!(bench.suspects(), suspects, "{occasion:?}");
    }
}
