//! One fault that comes and goes while the rig is switched, and honest sensors.

use super::*;
use crate::gate::evidence::RECENT;
use crate::input::Source;
use crate::rig::Change;

/// With one of its faults more likely than not, where the file allows that.
fn with_a_likely_fault(rig: Arc<Rig>, rng: &mut fastrand::Rng) -> Arc<Rig> {
    let text = &rig.source.text;
    let priors: Vec<usize> = text.match_indices(": 0.").map(|(place, _)| place + 4).collect();
    let edited = rng.choice(priors).map(|place| format!("{}6{}", &text[..place], &text[place..]));
    let parsed = edited.and_then(|text| Rig::parse(&Source::new("likely.yaml", &text)).ok());
    parsed.map_or(rig, Arc::new)
}

struct Story {
    bench: Bench,
    occasion: Occasion,
    came: Duration,
    has_shown: bool,
    told: Vec<String>,
    /// The steps that were taken with a fault that the gate could have known of.
    judged: usize,
}

impl Story {
    fn set(&mut self, hidden: Case) {
        self.told.push(format!("{:?}", hidden.by_name(&self.bench.rig)));
        (self.bench.hidden, self.came, self.has_shown) = (hidden, self.bench.time, false);
    }

    fn read(&mut self) {
        let seen = self.bench.read();
        self.has_shown |= !Case::default().explains(&self.bench.rig, seen);
    }

    /// False once the story has to end, because a fault that nobody could know of has done harm.
    fn go(&mut self, to: Action) -> bool {
        let rig = self.bench.rig.clone();
        if rig.breach(self.bench.at, &self.bench.hidden.state).is_some() {
            return false;
        }
        self.read();
        let step = Move { from: self.bench.at, to };
        match permit(Movement::Switch(step), &self.bench.evidence).map_err(|no| no.cause) {
            Ok(_) => {}
            Err(Cause::Stage(stage)) => {
                return self.go(stage) && (self.bench.at != stage || self.go(to));
            }
            Err(_) => return true,
        }
        self.told.push(format!("{:?} at {:?}", rig.closed_names(to), self.bench.time));
        let is_old = self.occasion == Occasion::Manual && self.bench.time - self.came > RECENT;
        let is_knowable = !self.bench.hidden.state.is_healthy() && (self.has_shown || is_old);
        let is_safe = rig.broken_by(Change::Step(step), &self.bench.hidden.state).is_none();
        assert!(
            is_safe || !is_knowable,
            "{:?} {:?}\n{}",
            self.occasion,
            self.told,
            rig.source.text
        );
        self.judged += usize::from(is_knowable);
        self.bench.at = to;
        self.read();
        is_safe
    }
}

#[test]
fn a_fault_that_has_shown_or_is_old_never_breaks_an_interlock_however_it_came_and_went() {
    let (mut rng, mut judged) = (fastrand::Rng::with_seed(21), 0);
    for round in 0..200 {
        let mut rig = [testing::random_interlocked, testing::random_circuit][round % 2](&mut rng);
        if rng.bool() {
            rig = with_a_likely_fault(rig, &mut rng);
        }
        let blank = Bench::new(&rig);
        let pool = Pool::new(&rig);
        let faults = pool.sweep(1, 0);
        for fault in faults.filter(|case| case.state.faults().any(|id| rig.hazards.contains(&id))) {
            for occasion in [Occasion::Run, Occasion::Manual] {
                let (rig, evidence) = (rig.clone(), blank.evidence.clone());
                let hidden = Case::default();
                let bench = Bench { at: rig.rest, rig, evidence, hidden, way: vec![], ..blank };
                let (came, told) = (Duration::ZERO, vec![]);
                let mut story = Story { bench, occasion, came, has_shown: false, told, judged: 0 };
                story.bench.evidence.begin(occasion);
                for _ in 0..40 {
                    let Bench { rig, at, hidden, .. } = &story.bench;
                    let one = at.toggled(rng.usize(..rig.contactors.len()));
                    let any = Action(rng.u64(..1 << rig.contactors.len()));
                    match rng.usize(..8) {
                        0 if hidden.state.is_healthy() => story.set(fault.clone()),
                        0 => story.set(Case::default()),
                        1 => story.bench.time += RECENT * 2,
                        kind if story.go(if kind < 5 { one } else { any }) => {}
                        _ => break,
                    }
                }
                judged += story.judged;
            }
        }
    }
    assert!(judged > 1500, "{judged}");
}

const TIE: &str = "version: 1\nname: tie\nbuses: [g1, g2, a, b, x]
interlocks: [{never_parallel: [G1, G2]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  K1: {type: contactor, between: [g1, a]}
  K2: {type: contactor, between: [g2, b]}
  T: {type: contactor, between: [a, b], faults: {stuck_closed: 0.002}}\n";

#[test]
fn a_weld_does_not_pass_for_a_stuck_sensor_that_is_believed_already() {
    let weld = "T=stuck_closed";
    for (prior, story) in [
        // It comes back, with a reading that has been seen before or with a new one.
        (0.01, &[(weld, "K2"), ("", "K1"), (weld, "K2")][..]),
        (0.01, &[(weld, "K2"), ("", "K1"), (weld, "K2 J")]),
        (0.6, &[("", "K1"), (weld, "K2")]),
    ] {
        let rig = testing::parse(&format!(
            "{TIE}  J: {{type: contactor, between: [a, x]}}\nsensors:
  VA: {{type: voltage, bus: a, faults: {{stuck_high: {prior}}}}}
  VB: {{type: voltage, bus: b}}"
        ));
        for occasion in [Occasion::Run, Occasion::Manual] {
            let mut bench = Bench::new(&rig);
            bench.evidence.begin(occasion);
            for (faults, at) in story {
                bench.at = bench.action(at);
                bench.with(faults).read();
            }
            let refusal = bench.go(bench.at.and(bench.action("K1")));
            assert!(matches!(refusal, Err(Cause::OneFault { .. })), "{occasion:?} {story:?}");
        }
    }
}

#[test]
fn a_fault_that_is_only_believed_does_not_vouch_for_another_part() {
    let parts = "  W: {type: contactor, between: [b, x], faults: {stuck_closed: 0.6}}
sensors: {V: {type: voltage, bus: x}}";
    let mut bench = Bench::new(&testing::parse(&format!("{TIE}{parts}")));
    bench.switch("K1 W").unwrap();
    bench.switch("").unwrap();
    bench.time += RECENT * 2;
    // Had W welded, V would show T.
    bench.with("T=stuck_closed").switch("K1").unwrap();
    assert!(bench.switch("K1 K2").is_err());
}

#[test]
fn a_weld_that_only_the_gate_has_seen_outlasts_a_change_that_the_planner_finds() {
    let mut bench = testbed(&[]);
    bench.evidence.begin(Occasion::Run);
    bench.switch("K1").unwrap();
    bench.with("K3=stuck_closed").read();
    bench.with("K3=stuck_closed,GR=dead");
    bench.at = Action::ALL_OPEN;
    let since = [bench.read()];
    bench.evidence.changed(&since, &Origin::default());
    assert!(bench.suspects().contains("K3"), "{}", bench.suspects());
}

#[test]
fn an_unlisted_weld_that_has_shown_is_still_feared_once_the_readings_are_gone() {
    let rig = testing::parse(
        "version: 1\nname: unlisted\nbuses: [g, p, r, q, x]
interlocks: [never_all_closed: [W, KX]]
sensors: {V: {type: voltage, bus: q}}\ncomponents:
  G: {type: generator, bus: g}
  KA: {type: contactor, between: [g, p]}
  KB: {type: contactor, between: [g, r]}
  R: {type: rectifier, from: r, to: p}
  W: {type: contactor, between: [p, q]}
  F: {type: contactor, between: [r, q], faults: {stuck_closed: 0.002}}
  KX: {type: contactor, between: [g, x]}",
    );
    let endings: [fn(&mut Evidence); 3] = [
        |evidence| evidence.begin(Occasion::Run),
        |evidence| evidence.repaired(&["KA".into()]),
        |evidence| {
            let (records, readings) = (evidence.records(), evidence.readings().to_vec());
            evidence.forget();
            evidence.restore(records, &readings);
        },
    ];
    for end in endings {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(Occasion::Run);
        bench.switch("KA").unwrap();
        bench.at = bench.action("KB");
        bench.with("W=stuck_closed").read();
        bench.at = rig.rest;
        end(&mut bench.evidence);
        assert!(bench.switch("KX").is_err() && bench.suspects() == "W");
        bench.evidence.repaired(&["W".into()]);
        assert_eq!(bench.with("").switch("KX"), Ok(()));
    }
}

#[test]
fn a_sensor_that_goes_unread_no_longer_clears_what_it_would_show() {
    let rig = testing::parse(
        "version: 1\nname: two\nbuses: [g1, g2, m]\ninterlocks: [never_parallel: [G1, G2]]
sensors: {M: {type: voltage, bus: m}, G: {type: voltage, bus: g1}}\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}
  K1: {type: contactor, between: [g1, m], faults: {stuck_closed: 0.01}}
  K2: {type: contactor, between: [g2, m]}",
    );
    for (occasion, known) in
        [Occasion::Run, Occasion::Sequence].into_iter().flat_map(|own| [(own, 0b01), (own, 0b10)])
    {
        let mut bench = Bench::new(&rig);
        bench.evidence.begin(occasion);
        bench.switch("K1").unwrap();
        bench.known = known;
        bench.switch("").unwrap();
        assert_eq!(bench.switch("K2").is_ok(), known == 0b01, "{occasion:?}");
        bench.known = 0b11;
        ["", "K2"].into_iter().for_each(|closed| bench.switch(closed).unwrap());
    }
}

#[test]
fn a_replay_of_a_run_does_not_clear_a_suspect_that_is_newer_than_its_readings() {
    let rig = testing::parse(
        "version: 1\nname: tie\nbuses: [g, t, u, x, h, y]\ninterlocks: [never_all_closed: [K1, KW]]
sensors: {U: {type: voltage, bus: u}, H: {type: voltage, bus: h}}\ncomponents:
  G: {type: generator, bus: g}
  GH: {type: generator, bus: h, faults: {dead: 0.01}}
  K1: {type: contactor, between: [g, x]}
  KT: {type: contactor, between: [g, t]}
  KW: {type: contactor, between: [t, u]}
  KY: {type: contactor, between: [g, y]}",
    );
    let (mut bench, origin) = (Bench::new(&rig), Origin::default());
    bench.evidence.begin(Occasion::Run);
    bench.switch("KT").unwrap();
    let sound = bench.read();
    bench.evidence.accuse_by(case(&rig, "KW=stuck_closed").observe(&rig, bench.at), &origin);
    bench.at = rig.rest;
    let later = bench.with("KW=stuck_closed,GH=dead").read();
    for since in [&[later][..], &[sound, later]] {
        bench.evidence.changed(since, &origin);
        assert_eq!(bench.suspects(), "KW");
    }
    bench.switch("KY").unwrap();
    assert!(bench.switch("K1").is_err());
}

#[test]
fn a_sensor_that_goes_unread_does_not_turn_the_way_back_towards_a_weld_that_none_can_show() {
    let rig = testing::parse(
        "version: 1\nname: feeders\nbuses: [g, m, n, p, q]\nsensors: {V: {type: voltage, bus: n}}
interlocks: [{open: A, only_if: {p: dead}}, {open: B, only_if: {q: dead}}]\ncomponents:
  G: {type: generator, bus: g}
  H1: {type: contactor, between: [g, m], faults: {stuck_closed: 0.05}}
  H2: {type: contactor, between: [g, n], faults: {stuck_closed: 0.002}}
  A: {type: contactor, between: [m, q]}
  B: {type: contactor, between: [n, p]}",
    );
    let mut bench = Bench::new(&rig);
    bench.evidence.begin(Occasion::Sequence);
    ["B", "A B"].into_iter().for_each(|closed| bench.switch(closed).unwrap());
    let planned = [bench.action("B"), rig.rest];
    bench.known = 0;
    bench.read();
    assert_eq!(better_way_back(&bench.evidence, bench.at, &planned), None);
    bench.known = 1;
    bench.with("H2=stuck_closed").read();
    assert!(better_way_back(&bench.evidence, bench.at, &planned).is_some());
}
