//! The gate alone, against callers that try everything.

mod by_hand;
mod injected;
mod late;
mod rare;
mod suspects;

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
        self.evidence.miss(self.rig.all_sensors() & !self.known);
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

fn trial(parts: &str, rule: &str, faked: &str, real: &str) -> Bench {
    let start =
        "version: 1\nname: trial\nbuses: [a, b, load]\nsensors: {V: {type: voltage, bus: load}}";
    let mut bench = Bench::new(&testing::parse(&format!(
        "{start}\ninterlocks: [{rule}]\ncomponents:\n{parts}"
    )));
    let (software, faults) =
        (case(&bench.rig, faked), case(&bench.rig, &format!("{faked},{real}")));
    bench.evidence.begin(Occasion::Run);
    bench.evidence.take_injection(
        &Injection { software, faults: faults.clone(), ..Injection::default() },
        &Origin::default(),
    );
    (bench.hidden, bench.at) = (faults, bench.rig.rest);
    bench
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
