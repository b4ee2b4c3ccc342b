//! The gate alone, against callers that try everything.

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::diagnosis::{Decision, Diagnosis, Goal, Model};
use crate::monitor::{Alarm, Explanation};
use crate::rig::testing::{self, case, shipped};
use crate::rig::{Action, Case, Move, Observation, Pool, Reading, Rig, SensorSet};

/// A rig with hidden faults, and the evidence of whoever reads it.
struct Bench {
    rig: Arc<Rig>,
    evidence: Evidence,
    hidden: Case,
    at: Action,
    time: Duration,
    /// Every action that was taken.
    way: Vec<Action>,
    known: SensorSet,
}

impl Bench {
    fn new(rig: &Arc<Rig>) -> Self {
        let evidence = Evidence::new(&Model::new(rig.clone()));
        Self {
            rig: rig.clone(),
            evidence,
            hidden: Case::default(),
            at: Action::ALL_OPEN,
            time: Duration::ZERO,
            way: vec![],
            known: rig.all_sensors(),
        }
    }

    fn action(&self, closed: &str) -> Action {
        self.rig.contactor_names().map(|name| closed.split(' ').any(|k| k == name)).collect()
    }

    fn with(&mut self, faults: &str) -> &mut Self {
        self.hidden = case(&self.rig, faults);
        self
    }

    fn read(&mut self) -> Observation {
        let reading = Reading::of_signals(self.known, self.hidden.signals(&self.rig, self.at));
        let seen = Observation { action: self.at, reading };
        self.evidence.observe(Stamp { time: self.time, number: 0 }, seen, &Origin::default());
        seen
    }

    fn go(&mut self, to: Action) -> Result<(), Cause> {
        self.read();
        while let Err(refusal) =
            permit(Movement::Switch(Move { from: self.at, to }), &self.evidence)
        {
            let Cause::Stage(stage) = refusal.cause else { return Err(refusal.cause) };
            self.go(stage)?;
        }
        self.way.push(to);
        self.at = to;
        self.read();
        Ok(())
    }

    fn switch(&mut self, closed: &str) -> Result<(), Cause> {
        self.go(self.action(closed))
    }

    /// Every action that the planner wants must pass the gate, which alone fears a weld that is new.
    fn diagnose(&mut self) {
        self.evidence.begin(Occasion::Run);
        self.at = Action::ALL_OPEN;
        let mut diagnosis = Diagnosis::new(self.evidence.belief().model(), Goal::default());
        diagnosis.looked(self.read());
        diagnosis.suspects = self.evidence.held();
        while let Decision::Act(choice) = diagnosis.decide() {
            let glimpsed = self.evidence.glimpsed();
            if let Err(cause) = self.go(choice.action) {
                assert!(
                    matches!(cause, Cause::OneFault { .. }) && !glimpsed.is_empty(),
                    "{cause:?}"
                );
                diagnosis.refuse(choice.action);
                continue;
            }
            diagnosis.measured(self.read());
            diagnosis.suspects = self.evidence.held();
        }
        self.at = Action::ALL_OPEN;
        self.evidence.begin(Occasion::Manual);
    }

    fn suspects(&self) -> String {
        crate::text::join(self.evidence.suspects().iter().map(|suspect| &suspect.part), " ")
    }
}

fn testbed(edits: &[(&str, &str)]) -> Bench {
    let text = edits.iter().fold(shipped("testbed").source.text.clone(), |text, (old, new)| {
        assert!(text.contains(old));
        text.replace(old, new)
    });
    Bench::new(&testing::parse(&text))
}

const RARE: (&str, &str) = ("stuck_closed: 0.01", "stuck_closed: 1e-9");

#[test]
fn whatever_is_asked_no_single_fault_breaks_an_interlock() {
    let (mut rng, mut closings) = (fastrand::Rng::with_seed(12), 0);
    for _ in 0..400 {
        let rig = testing::random_interlocked(&mut rng);
        let (mut bench, blank) = (Bench::new(&rig), Evidence::new(&Model::new(rig.clone())));
        for hidden in Pool::new(&rig).sweep(1, 0) {
            (bench.evidence, bench.hidden, bench.at) = (blank.clone(), hidden, Action::ALL_OPEN);
            for _ in 0..24 {
                let (from, to) = (bench.at, Action(rng.u64(..1 << rig.contactors.len())));
                if bench.go(to).is_ok() && !to.without(from).is_empty() {
                    closings += 1;
                    assert!(
                        rig.breach(to, &bench.hidden.state).is_none(),
                        "{:?}\n{}",
                        bench.hidden,
                        rig.source.text
                    );
                }
            }
            bench.diagnose();
        }
    }
    assert!(closings > 3000, "{closings}");
}

#[test]
fn nothing_closes_unless_the_latest_reading_is_of_the_rig_as_it_stands() {
    let mut bench = testbed(&[]);
    let ask = |bench: &Bench, from, to| {
        permit(
            Movement::Switch(Move { from: bench.action(from), to: bench.action(to) }),
            &bench.evidence,
        )
    };
    assert_eq!(ask(&bench, "", "K4").unwrap_err().cause, Cause::Unread);
    assert!(ask(&bench, "K1 K4", "K4").is_ok());
    bench.read();
    assert_eq!(ask(&bench, "K1", "K1 K4").unwrap_err().cause, Cause::Unread);
    let permit = ask(&bench, "", "K4").unwrap();
    assert!(permit.holds(&bench.rig, Action::ALL_OPEN, Some(Stamp::default())));
    for (at, latest) in [
        ("K1", Some(Stamp::default())),
        ("", Some(Stamp { number: 1, ..Stamp::default() })),
        ("", None),
    ] {
        assert!(!permit.holds(&bench.rig, bench.action(at), latest));
    }
}

#[test]
fn a_rare_weld_is_feared_unless_the_interlock_has_a_limit_of_its_own() {
    assert!(
        matches!(testbed(&[RARE]).switch("K1 K2"), Err(Cause::OneFault { fault, .. }) if fault == "K3 stuck_closed")
    );
    let own = |limit| format!("- {{never_parallel: [GL, GR], max_risk: {limit}}}");
    let rule = "- never_parallel: [GL, GR]";
    assert_eq!(testbed(&[RARE, (rule, &own(1e-6))]).switch("K1 K2"), Ok(()));
    assert!(matches!(testbed(&[RARE, (rule, &own(0.0))]).switch("K1 K2"), Err(Cause::Risk { .. })));
    let both = format!("{}\n  - never_all_closed: [K4, K5]", own(0.5));
    let mut bench = testbed(&[(rule, &both)]);
    assert_eq!(bench.switch("K1 K2"), Ok(()));
    assert!(matches!(bench.switch("K4"), Err(Cause::Risk { .. })));
}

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
    bench.switch("K1").unwrap();
    bench.switch("").unwrap();
    let faults = bench.with("K3=stuck_closed").hidden.by_name(&shipped("testbed"));
    let explanations = vec![Explanation { faults, probability: 1.0 }];
    bench.evidence.alarmed(&Alarm { explanations, ..Alarm::default() }, &Origin::default());
    bench.switch("K4").unwrap();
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
fn a_contactor_that_is_faked_open_does_not_clear_a_weld_behind_it() {
    let mut bench = testbed(&[]);
    let faults = case(&bench.rig, "K1=stuck_open");
    bench.evidence.begin(Occasion::Run);
    bench.evidence.take_injection(&Injection {
        software: faults.clone(),
        faults,
        ..Injection::default()
    });
    bench.with("K1=stuck_open,K3=stuck_closed").switch("K1").unwrap();
    let rig = bench.rig.clone();
    let mut lone = bench.evidence.belief().lone_faults().faults(&rig);
    assert!(
        lone.any(|fault| fault.name(&rig) == "K3 stuck_closed") && bench.switch("K1 K2").is_err()
    );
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

fn trial(parts: &str, rule: &str, faked: &str, real: &str) -> Bench {
    let start =
        "version: 1\nname: trial\nbuses: [a, b, load]\nsensors: {V: {type: voltage, bus: load}}";
    let mut bench = Bench::new(&testing::parse(&format!(
        "{start}\ninterlocks: [{rule}]\ncomponents:\n{parts}"
    )));
    let (software, faults) =
        (case(&bench.rig, faked), case(&bench.rig, &format!("{faked},{real}")));
    bench.evidence.begin(Occasion::Run);
    bench.evidence.take_injection(&Injection {
        software,
        faults: faults.clone(),
        ..Injection::default()
    });
    (bench.hidden, bench.at) = (faults, bench.rig.rest);
    bench
}

#[test]
fn a_contactor_that_is_faked_open_is_not_relied_on_beside_a_real_fault() {
    let parts = "  G: {type: generator, bus: a}
  B: {type: battery, bus: load, faults: {dead: 3%}}
  H: {type: generator, bus: b}
  K1: {type: contactor, between: [a, load], normally_closed: true}
  K2: {type: contactor, between: [b, load]}";
    for (faked, is_vetoed) in [("", false), ("K2=stuck_open", true)] {
        let mut bench = trial(parts, "keep_live: [load]", faked, "");
        bench.switch("K1 K2").unwrap();
        assert_eq!(matches!(bench.switch("K2"), Err(Cause::Veto(_))), is_vetoed);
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
    let sight = stages::Sight { rig: &rig, case: Case::default(), known: 1 };
    let feared = sight.relied_on(Move { from: rig.rest, to: rig.rest.with(2, true) });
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
