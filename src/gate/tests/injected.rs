//! What the gate makes of a campaign's faults.

use super::*;

#[test]
fn what_an_injection_explains_is_no_evidence_and_what_it_does_not_is() {
    for (hidden, suspects) in
        [("VAR=stuck_high", ""), ("K1=stuck_closed,VAR=stuck_high", "K1 K2 K3")]
    {
        let mut bench = testbed(&[]);
        bench.evidence.inject(Some(case(&bench.rig, "VAR=stuck_high")));
        bench.with(hidden).read();
        assert!(bench.suspects().contains("K2"));
        bench.evidence.inject(None);
        assert_eq!(bench.suspects(), suspects);
    }
}

#[test]
fn an_injector_does_not_complete_a_breach_and_an_injected_weld_is_a_veto() {
    let mut bench = testbed(&[
        ("max_risk: 0.001", ""),
        ("- never_parallel: [GL, GR]", "- {never_parallel: [GL, GR], max_risk: 0.05}"),
    ]);
    let faults = case(&bench.rig, "K3=stuck_closed");
    bench.evidence.inject(Some(faults.clone()));
    assert!(matches!(bench.switch("K1 K2"), Err(Cause::Veto(_))));
    bench.evidence.inject(None);
    bench.with("K1=stuck_closed,K2=stuck_closed").read();
    let injection = Injection { faults, relays: vec![8], ..Injection::default() };
    assert!(permit(Movement::Inject(injection), &bench.evidence).is_err());
}

#[test]
fn a_contactor_that_is_faked_open_does_not_clear_a_weld_behind_it() {
    let mut bench = testbed(&[]);
    let faults = case(&bench.rig, "K1=stuck_open");
    bench.evidence.begin(Occasion::Run);
    bench.evidence.take_injection(
        &Injection { software: faults.clone(), faults, ..Injection::default() },
        &Origin::default(),
    );
    bench.with("K1=stuck_open,K3=stuck_closed").switch("K1").unwrap();
    let rig = bench.rig.clone();
    let mut lone = bench.evidence.belief().lone_faults().faults(&rig);
    assert!(
        lone.any(|fault| fault.name(&rig) == "K3 stuck_closed") && bench.switch("K1 K2").is_err()
    );
}

#[test]
fn a_contactor_that_is_faked_open_is_not_relied_on_beside_a_real_fault() {
    let parts = "  G: {type: generator, bus: a}
  B: {type: battery, bus: load, faults: {dead: 3%}}
  H: {type: generator, bus: b}
  K1: {type: contactor, between: [a, load], normally_closed: true}
  K2: {type: contactor, between: [b, load]}";
    for (faked, is_refused) in [("", false), ("K2=stuck_open", true)] {
        let mut bench = trial(parts, "keep_live: [load]", faked, "");
        bench.switch("K1 K2").unwrap();
        assert_eq!(matches!(bench.switch("K2"), Err(Cause::Masked { .. })), is_refused);
    }
}

#[test]
fn a_step_is_vetoed_whose_way_back_an_injected_fault_would_spoil() {
    let parts = "  G: {type: generator, bus: a}
  KF: {type: contactor, between: [a, b]}
  KH: {type: contactor, between: [a, load]}";
    for (faked, real) in [("KF=stuck_open", ""), ("", "KF=stuck_open")] {
        let mut bench = trial(parts, "{open: KH, only_if: {KF: closed}}", faked, real);
        assert!(matches!(bench.switch("KF KH"), Err(Cause::Veto(_))));
    }
}

const TWO: &str = "version: 1\nname: two\nbuses: [g1, g2, m]\nsensors: {V: {type: voltage, bus: m}}
interlocks: [{never_all_closed: [K1, K2]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  K1: {type: contactor, between: [g1, m], faults: {stuck_closed: 0.002}}
  K2: {type: contactor, between: [g2, m]}";

#[test]
fn a_weld_that_has_shown_outlasts_an_injection_that_hides_it() {
    let mut bench = Bench::new(&testing::parse(TWO));
    bench.evidence.begin(Occasion::Run);
    bench.with("K1=stuck_closed").read();
    let (faults, live) = (case(&bench.rig, "G1=dead"), Some((bench.at, Default::default())));
    let injection = Injection { faults, live, ..Injection::default() };
    bench.evidence.take_injection(&injection, &Origin::default());
    bench.with("K1=stuck_closed,G1=dead").read();
    bench.evidence.end(&Origin::default());
    assert_eq!(bench.suspects(), "K1 K2");
}

#[test]
fn a_fault_that_was_left_by_hand_may_be_hiding_a_weld() {
    let hiding = "K1=stuck_closed,G1=dead";
    for (was_seen, hidden, suspects) in
        [(true, hiding, "G1 K1 K2"), (false, hiding, "G1"), (false, "", "")]
    {
        let mut bench = Bench::new(&testing::parse(TWO));
        was_seen.then(|| bench.with("K1=stuck_closed").read());
        bench.evidence.inject_by_hand(1, &case(&bench.rig, "G1=dead").state, &Origin::default());
        bench.evidence.begin(Occasion::Run);
        assert!(bench.with(hidden).switch("K2").is_err());
        // That shows whether the generator is back.
        assert_eq!(bench.switch("K1").is_err(), was_seen);
        bench.switch("").unwrap();
        assert_eq!((bench.switch("K2").is_ok(), &*bench.suspects()), (hidden.is_empty(), suspects));
    }
}

/// KB's weld shows only while KA is closed and G works.
const SERIES: &str = "version: 1\nname: series\nbuses: [g, a, m, x, y]
sensors: {VM: {type: voltage, bus: m, faults: {stuck_high: 0.01}}, VX: {type: voltage, bus: x}}
interlocks: [{never_all_closed: [KB, KD]}]\ncomponents:
  G: {type: generator, bus: g, faults: {dead: 0.02}}
  KA: {type: contactor, between: [g, a], faults: {stuck_open: 0.01}}
  KB: {type: contactor, between: [a, m], faults: {stuck_closed: 0.0005}}
  KX: {type: contactor, between: [g, x]}
  KD: {type: contactor, between: [g, y]}";

#[test]
fn a_reading_that_a_fault_by_hand_has_silenced_does_not_count_once_that_is_gone() {
    for how in ["removed", "shown", "inspected"] {
        let mut bench = Bench::new(&testing::parse(SERIES));
        let dead = case(&bench.rig, "G=dead");
        bench.evidence.inject_by_hand(1, &dead.state, &Origin::default());
        bench.with("G=dead,KB=stuck_closed").switch("KA").unwrap();
        bench.switch("").unwrap();
        let injection = Injection { relays: vec![4], ..Injection::default() };
        let refusal = permit(Movement::Inject(injection), &bench.evidence).unwrap_err();
        assert_eq!(refusal.cause, Cause::LeftOver("G dead".into()));
        bench.with("KB=stuck_closed");
        match how {
            "removed" => bench.evidence.removed_by_hand(1),
            "shown" => bench.switch("KX").unwrap(),
            _ => {
                let sound = crate::rig::Fact::Component { component: 0, fault: None };
                let model = bench.evidence.belief().model().clone();
                bench.evidence.learn(&model, sound, &Origin::default());
            }
        }
        assert!(bench.switch("KD").is_err() && bench.suspects().is_empty(), "{how}");
    }
}

#[test]
fn a_weld_that_shows_only_beside_a_diagnosed_trial_s_fault_is_feared_again() {
    // The belief blames KY, and then has no room for a second fault.
    let rig = SERIES.replace("0.0005", "0.005").replace(", faults: {stuck_high: 0.01}", "");
    let bypass = "KY: {type: contactor, between: [g, m], faults: {stuck_closed: 0.01}}";
    let rig = format!("max_faults: 1\n{rig}\n  {bypass}");
    let mut bench = Bench::new(&testing::parse(&rig));
    bench.evidence.begin_baseline();
    bench.switch("KA").unwrap();
    bench.switch("").unwrap();
    bench.evidence.begin(Occasion::Run);
    let injection = Injection { faults: case(&bench.rig, "KA=stuck_closed"), ..Default::default() };
    bench.evidence.take_injection(&injection, &Origin::default());
    assert!(matches!(
        bench.with("KA=stuck_closed,KB=stuck_closed").switch("KD"),
        Err(Cause::Masked { .. })
    ));
}

#[test]
fn a_fault_that_was_left_by_hand_may_be_hiding_its_own_part_s_weld() {
    let mut bench = Bench::new(&testing::parse(TWO));
    let open = case(&bench.rig, "K1=stuck_open");
    bench.evidence.inject_by_hand(1, &open.state, &Origin::default());
    assert!(matches!(bench.with("K1=stuck_open").switch("K2"), Err(Cause::OneFault { .. })));
}

#[test]
fn an_unlisted_weld_that_shows_only_beside_an_injected_fault_is_a_suspect_after_the_trial() {
    let parts = "  G1: {type: generator, bus: a}
  K1: {type: contactor, between: [a, load]}
  K2: {type: contactor, between: [a, load]}
  K3: {type: contactor, between: [a, b]}";
    for (own, suspects) in [("", ""), (",K2=stuck_closed", "K2")] {
        let mut bench = trial(parts, "never_all_closed: [K2, K3]", "", "K1=stuck_open");
        bench.at = bench.action("K1");
        bench.with(&format!("K1=stuck_open{own}")).read();
        bench.evidence.end(&Origin::default());
        assert_eq!(bench.suspects(), suspects);
    }
}

const TWO_SUPPLIES: &str =
    "version: 1\nname: two\nbuses: [a, b, load]\ninterlocks: [keep_live: [load]]
components:
  G1: {type: generator, bus: a}
  G2: {type: generator, bus: b}";

#[test]
fn no_injector_drags_a_changeover_that_is_stuck_the_other_way() {
    let rig = testing::parse(&format!(
        "{TWO_SUPPLIES}
  C: {{type: changeover, common: load, rest: a, thrown: b, faults: {{stuck_thrown: 0.01}}}}
sensors: {{P: {{type: position, of: C}}}}"
    ));
    let faults = case(&rig, "C=stuck_rest");
    let turn = crate::rig::Change::Inject(crate::rig::Turn::at_rest(&rig, &faults.state));
    for (own, drops) in [("", false), ("C=stuck_thrown", true)] {
        assert_eq!(rig.broken_by(turn, &case(&rig, own).state).is_some(), drops, "{own}");
    }
}

#[test]
fn the_second_half_of_a_swap_is_judged_from_where_the_first_ends() {
    let mut bench = Bench::new(&testing::parse(&format!(
        "{TWO_SUPPLIES}
  K1: {{type: contactor, between: [a, load], normally_closed: true}}
  K2: {{type: contactor, between: [b, load]}}
sensors: {{V: {{type: voltage, bus: load}}}}"
    )));
    bench.evidence.begin(Occasion::Sequence);
    bench.at = bench.action("K2");
    let turn = |bench: &Bench, from, to| {
        let live = Some((bench.at, case(&bench.rig, from).state));
        Injection { faults: case(&bench.rig, to), relays: vec![2], live, ..Injection::default() }
    };
    bench.evidence.take_injection(&turn(&bench, "", "G1=dead"), &Origin::default());
    bench.with("G1=dead").read();
    let ask = |to| permit(Movement::Inject(turn(&bench, "G1=dead", to)), &bench.evidence).is_ok();
    assert_eq!((ask(""), ask("G2=dead")), (true, false));
}

#[test]
fn a_contactor_that_is_faked_open_may_still_be_welded() {
    let parts = "  G: {type: generator, bus: a}
  K1: {type: contactor, between: [a, b], faults: {stuck_closed: 0.01}}
  K2: {type: contactor, between: [b, load]}
  K3: {type: contactor, between: [b, load], normally_closed: true}";
    let rule = "{keep_live: [load], max_risk: 0}";
    for (hidden, is_allowed) in [("K1=stuck_closed,K2=stuck_open", false), ("K2=stuck_open", true)]
    {
        let mut bench = trial(parts, rule, "K1=stuck_open,K2=stuck_open", "");
        bench.with(hidden).switch("K2 K3").unwrap();
        assert_eq!(bench.switch("K2").is_ok(), is_allowed);
    }
}

#[test]
fn suspects_count_all_at_once_beside_an_injected_fault() {
    let weld = |k| {
        format!("  K{k}: {{type: contactor, between: [g, b{k}], faults: {{stuck_closed: 0.01}}}}\n")
    };
    let rig = testing::parse(&format!(
        "version: 1\nname: four\nbuses: [g, b1, b2, b3, b4]\ninterlocks: [never_all_closed: [K1, K2, K3, K4]]
sensors: {{P1: {{type: position, of: K1}}, P2: {{type: position, of: K2}}, V: {{type: voltage, bus: b4}}}}
components:\n  G: {{type: generator, bus: g}}\n{}  K3: {{type: contactor, between: [g, b3]}}\n",
        [1, 2, 4].map(weld).concat()
    ));
    for (hidden, is_allowed) in
        [("K1=stuck_closed", true), ("K1=stuck_closed,K2=stuck_closed", false)]
    {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Sequence);
        bench.with(hidden).read();
        let (faults, live) = (case(&rig, "K3=stuck_closed"), Some((bench.at, Default::default())));
        let injection = Injection { faults, live, ..Injection::default() };
        bench.evidence.take_injection(&injection, &Origin::default());
        assert_eq!(bench.switch("K4").is_ok(), is_allowed, "{hidden}");
    }
}
