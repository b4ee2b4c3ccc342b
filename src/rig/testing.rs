//! Rigs and cases for tests.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Case, Rig};
use crate::input::Source;

pub fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

pub fn shipped(name: &str) -> Arc<Rig> {
    Arc::new(Rig::load(&path(&format!("rigs/{name}.yaml"))).unwrap())
}

pub fn parse(text: &str) -> Arc<Rig> {
    Arc::new(Rig::parse(&Source::new("rig.yaml", text)).unwrap_or_else(|e| panic!("{e}\n{text}")))
}

/// A case from `GL=dead,VDR=inverted`.
pub fn case(rig: &Rig, faults: &str) -> Case {
    let mut case = Case::default();
    for (part, mode) in faults.split(',').filter_map(|fault| fault.split_once('=')) {
        case.add(rig, part, mode).unwrap();
    }
    case
}

/// A small rig that uses every feature of the format sooner or later.
pub fn random(rng: &mut fastrand::Rng) -> Arc<Rig> {
    loop {
        if let Ok(rig) = Rig::parse(&Source::new("random.yaml", &random_text(rng))) {
            return Arc::new(rig);
        }
    }
}

/// The same, with an interlock that depends on a contactor, and priors down to one in a billion.
pub fn random_interlocked(rng: &mut fastrand::Rng) -> Arc<Rig> {
    loop {
        let text = random_text(rng);
        let text: String = text
            .split_inclusive('\n')
            .map(|line| match line.split_once("stuck_closed: ") {
                Some((start, _)) => {
                    format!("{start}stuck_closed: {:e}}}}}\n", 0.3 * 1e-9f64.powf(rng.f64()))
                }
                None => line.to_owned(),
            })
            .collect();
        match Rig::parse(&Source::new("random.yaml", &text)) {
            Ok(rig) if !rig.interlocked.is_empty() => return Arc::new(rig),
            _ => {}
        }
    }
}

/// The same, with level sensors and, if asked for, glitches.
pub fn random_metered(rng: &mut fastrand::Rng, has_glitches: bool) -> Arc<Rig> {
    loop {
        let mut text = String::new();
        for line in random_text(rng).lines() {
            let mut line = line.replace("high_when: proper", "reads: level");
            if rng.bool() {
                line = line.replace("high_when: live", "reads: level");
            }
            if line.contains("reads: level") {
                let more = random_priors(rng, &["biased", "stuck_improper"]).replace('}', ", ");
                line = line.replacen("faults: {", &more, 1);
            }
            if has_glitches && rng.usize(..3) == 0 {
                let own = rng.choice(["glitch: 0, faults_if", "glitch: 20%, faults_if"]).unwrap();
                line = line.replace("faults_if", own);
            }
            writeln!(text, "{line}").unwrap();
        }
        text += if has_glitches { "glitch: 0.03" } else { "" };
        match Rig::parse(&Source::new("random.yaml", &text)) {
            Ok(rig) if !rig.is_plain() && rig.has_glitches() == has_glitches => {
                return Arc::new(rig);
            }
            _ => {}
        }
    }
}

/// One with loads, diodes, changeovers, current sensors and rules about steps.
pub fn random_circuit(rng: &mut fastrand::Rng) -> Arc<Rig> {
    loop {
        if let Ok(rig) = Rig::parse(&Source::new("random.yaml", &circuit_text(rng))) {
            return Arc::new(rig);
        }
    }
}

fn circuit_text(rng: &mut fastrand::Rng) -> String {
    let kinds: [(&str, &str, &[&str]); 12] = [
        ("G0", "generator, bus: b0", &["dead", "degraded"]),
        ("G1", "battery, bus: @", &["dead", "degraded"]),
        ("K0", "contactor, between: [@, @]", &["stuck_open", "stuck_closed"]),
        (
            "K1",
            "contactor, normally_closed: true, between: [b0, @]",
            &["stuck_open", "stuck_closed"],
        ),
        ("K2", "contactor, between: [@, @]", &["stuck_open", "stuck_closed"]),
        (
            "X",
            "changeover, common: @, rest: @, thrown: @",
            &["stuck_open", "stuck_rest", "stuck_thrown"],
        ),
        ("Y", "changeover, common: @, rest: @, thrown: @", &["stuck_thrown"]),
        ("D", "diode, from: @, to: @", &["stuck_open", "stuck_closed"]),
        ("R", "rectifier, from: @, to: @", &["dead", "degraded"]),
        ("F", "fuse, between: [@, @]", &["stuck_open"]),
        ("L0", "load, bus: @", &["dead"]),
        ("L1", "load, bus: @", &[]),
    ];
    let on_buses = |line: &str, rng: &mut fastrand::Rng| {
        let mut buses = ["b1", "b2", "b3", "b4", "b5", "b0"];
        rng.shuffle(&mut buses[..5 + usize::from(!line.contains("b0"))]);
        buses.iter().fold(line.to_owned(), |line, bus| line.replacen('@', bus, 1))
    };
    let (mut text, mut names) =
        ("version: 1\nname: random\nmax_faults: 2\n".to_owned(), Vec::new());
    text += "buses: [b0, b1, b2, b3, b4, b5]\ncomponents:\n";
    for (place, (name, kind, modes)) in kinds.into_iter().enumerate() {
        if place < 4 || rng.usize(..if name == "Y" { 12 } else { 4 }) < 3 {
            let (kind, faults) =
                (on_buses(kind, rng), random_priors(rng, modes).replace("0.", "0.0"));
            writeln!(text, "  {name}: {{type: {kind}, {faults}}}").unwrap();
            names.push(name);
        }
    }
    text += "sensors:\n";
    for sensor in 0..3 {
        let kind = match rng.usize(..6) {
            0 | 1 => format!("current, of: {}", rng.choice(&names).unwrap()),
            2 => format!("position, of: {}", rng.choice(["K0", "K1", "X"]).unwrap()),
            _ => on_buses("voltage, reads: level, bus: @", rng),
        };
        let faults = random_priors(rng, &[["inverted", "stuck_low", "stuck_high"][sensor]]);
        writeln!(text, "  S{sensor}: {{type: {kind}, {}}}", faults.replace("0.", "0.0")).unwrap();
    }
    let rules = [
        "never_parallel: [G0, G1]",
        "never_all_closed: [K0, K1]",
        "no_loops: true",
        "keep_live: [@]",
        "keep_live: [@, @]",
        "close: K0, only_if: {@: proper}",
        "close: K2, only_if: {@: dead, K1: closed}",
        "open: K1, only_if: {@: live}",
        "open: K0, only_if: {K2: open}",
        "close: K0, only_if: {X: thrown}",
        "close: X, only_if: {K0: open}",
    ];
    text += "interlocks:\n";
    for _ in 0..rng.usize(1..4) {
        writeln!(text, "  - {{{}}}", on_buses(rules[rng.usize(..rules.len())], rng)).unwrap();
    }
    text + rng.choice(["", "glitch: 0.002"]).unwrap()
}

fn random_priors(rng: &mut fastrand::Rng, modes: &[&str]) -> String {
    let chances = [0.0, 0.0, 0.0, 0.01, 0.1, 0.25, 0.5];
    let priors = modes.iter().map(|mode| format!("{mode}: {}", rng.choice(chances).unwrap()));
    format!("faults: {{{}}}", crate::text::join(priors, ", "))
}

fn random_text(rng: &mut fastrand::Rng) -> String {
    let sensor_modes = ["inverted", "stuck_high", "stuck_low"];
    let buses = rng.usize(3..6);
    let mut text =
        "version: 1\nname: random\nbuses: [b0, b1, b2, b3, b4]\ncomponents:\n".to_owned();
    let pair = |rng: &mut fastrand::Rng| {
        let a = rng.usize(..buses);
        (a, (a + rng.usize(1..buses)) % buses)
    };
    for name in ["G0", "G1"] {
        let faults = random_priors(rng, &["dead", "degraded"]);
        writeln!(text, "  {name}: {{type: generator, bus: b{}, {faults}}}", pair(rng).0).unwrap();
    }
    for k in 0..rng.usize(2..5) {
        let ((a, b), faults) = (pair(rng), random_priors(rng, &["stuck_open", "stuck_closed"]));
        writeln!(text, "  K{k}: {{type: contactor, between: [b{a}, b{b}], {faults}}}").unwrap();
    }
    let ((a, b), faults) = (pair(rng), random_priors(rng, &["dead", "degraded"]));
    writeln!(text, "  R: {{type: rectifier, from: b{a}, to: b{b}, {faults}}}").unwrap();
    if rng.bool() {
        let ((a, b), faults) = (pair(rng), random_priors(rng, &["stuck_open"]));
        writeln!(text, "  F: {{type: breaker, between: [b{a}, b{b}], {faults}}}").unwrap();
    }
    text += "sensors:\n";
    for s in 0..rng.usize(1..4) {
        let place = match rng.choice(["proper", "live", "not_improper", ""]).unwrap() {
            "" => format!("type: position, of: K{}", rng.usize(..2)),
            when => format!("type: voltage, bus: b{}, high_when: {when}", pair(rng).0),
        };
        let mut rules = Vec::new();
        for when in ["G0, is: degraded", "K1, is: stuck_open"] {
            if rng.usize(..4) == 0 {
                rules.push(format!("{{component: {when}, {}}}", random_priors(rng, &sensor_modes)));
            }
        }
        let (faults, rules) = (random_priors(rng, &sensor_modes), rules.join(", "));
        writeln!(text, "  S{s}: {{{place}, {faults}, faults_if: [{rules}]}}").unwrap();
    }
    let interlocks =
        ["never_parallel: [G0, G1]", "never_parallel: [G0, R, G1]", "never_all_closed: [K0, K1]"];
    let chosen: Vec<_> =
        interlocks.iter().filter(|_| rng.usize(..3) == 0).map(|i| format!("{{{i}}}")).collect();
    writeln!(text, "interlocks: [{}]\nmax_faults: {}", chosen.join(", "), rng.usize(1..5)).unwrap();
    writeln!(text, "max_risk: {}", rng.choice([0.001, 0.05, 1.0]).unwrap()).unwrap();
    text
}
