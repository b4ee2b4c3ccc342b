//! A mock lab for tests.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use super::{Bench, Diagnosed, Run, Session};
use crate::config::Config;
use crate::diagnosis::Model;
use crate::gate::{Movement, Permit};
use crate::input::Source;
use crate::record::{Event, Journal, RunKind};
use crate::rig::testing::{case, path};
use crate::rig::{Action, Flow, Move, Rig};
use crate::sim::{Audit, Simulator};
use crate::station::{Mode, Station, StationError};

/// A shipped config with some of its text replaced.
pub fn edited(name: &str, edits: &[(&str, &str)]) -> Config {
    try_edited(name, edits).unwrap_or_else(|error| panic!("{error}"))
}

pub fn try_edited(name: &str, edits: &[(&str, &str)]) -> Result<Config, crate::input::InputError> {
    let path = path(&format!("configs/{name}.yaml"));
    let text = replaced(std::fs::read_to_string(&path).unwrap(), edits);
    Config::parse(&Source::new(path, &text))
}

fn replaced(text: String, edits: &[(&str, &str)]) -> String {
    edits.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "{old:?} is not in {text}");
        text.replace(old, new)
    })
}

pub fn wired(rig: &Rig) -> Config {
    rewired(rig, &[])
}

/// Edits for [`rewired`] that add the device `far`, on the first link.
pub const FAR: [(&str, &str); 2] = [
    ("links: {", "links: {b: {type: tcp, address: 127.0.0.2}, "),
    ("devices: {", "devices: {far: {link: b, unit: 1}, "),
];

/// Everything on the device `io`, in the rig's order, and then some of that text replaced.
pub fn rewired(rig: &Rig, edits: &[(&str, &str)]) -> Config {
    let mut text = "version: 1\nrig: rig.yaml\nlinks: {a: {type: tcp, address: 127.0.0.1}}\n\
                    devices: {io: {link: a, unit: 1}}\ncontactors:\n"
        .to_owned();
    for (coil, name) in rig.contactor_names().enumerate() {
        writeln!(text, "  {name}: {{device: io, coil: {coil}}}").unwrap();
    }
    text += "sensors:\n";
    for (input, sensor) in rig.sensors.iter().enumerate() {
        let table =
            if sensor.reads_level { "proper: [20, 30], input_register" } else { "discrete_input" };
        writeln!(text, "  {}: {{device: io, {table}: {input}}}", sensor.name).unwrap();
    }
    Config::parse_with(&Source::new("config.yaml", &replaced(text, edits)), |_| {
        Ok(rig.source.clone())
    })
    .unwrap()
}

pub const WAGO: (&str, &str) = ("unit: 1}", "unit: 1, profile: wago-750, watchdog: 1s}");
pub const ESTOP: (&str, &str) = ("timing:", "estop: {device: relays, discrete_input: 0}\ntiming:");
pub const LONG_SETTLE: (&str, &str) = ("settle: 50ms", "settle: 15s");

pub struct Lab {
    pub bench: Bench,
    pub station: Station,
    pub sim: Simulator,
}

impl Lab {
    pub async fn new(config: &Config, mode: Mode) -> Self {
        Self::wired(config, config, mode).await
    }

    /// The station believes `config`, and the simulated rig is wired as `truth`.
    pub async fn wired(config: &Config, truth: &Config, mode: Mode) -> Self {
        let sim = Simulator::new(truth);
        // Thousands of labs are made, mostly of one rig.
        static MODELS: Mutex<BTreeMap<String, Arc<Model>>> = Mutex::new(BTreeMap::new());
        let model = MODELS
            .lock()
            .unwrap()
            .entry(config.rig.source.text.clone())
            .or_insert_with(|| Model::new(config.rig.clone()))
            .clone();
        let bench = Bench::start(config, Some(sim.clone()), mode, Some(model)).await.unwrap();
        Self { station: bench.station.clone(), bench, sim }
    }

    pub fn spoil(&self, wire: &str, seed: u64) {
        self.sim.spoil(wire.parse().unwrap(), seed);
    }

    pub fn inject(&self, faults: &str) {
        self.sim.inject(case(&self.bench.config().rig, faults));
    }

    pub fn action(&self, closed: &str) -> Action {
        let place = |name| {
            self.bench.config().rig.contactor_names().position(|known| known == name).unwrap()
        };
        closed
            .split_whitespace()
            .fold(Action::ALL_OPEN, |action, name| action.with(place(name), true))
    }

    /// Past the gate, for tests of what lies below it.
    pub async fn force(&self, closed: &str) -> Result<(), StationError> {
        let movement =
            Movement::Switch(Move { from: self.station.action(), to: self.action(closed) });
        self.station.carry_out(Permit::forged(movement), u128::MAX).await
    }

    pub async fn close(&self, closed: &str) {
        self.force(closed).await.unwrap();
    }

    pub fn session<'a>(&'a self, observer: &'a (dyn Fn(&Event) + Sync)) -> Session<'a> {
        Session::new(
            &self.bench,
            Journal::deferred(self.bench.header(RunKind::Diagnosis, "test".into())),
            observer,
        )
    }

    /// Runs a diagnosis, and checks what must hold however the wire behaves: every reading is the
    /// true one, the true state is never ruled out, and the devices saw nothing unsafe.
    pub async fn diagnose(&self) -> (Diagnosed, Audit) {
        let model = &self.bench.model;
        let outcome = Run::new(&CancellationToken::new()).diagnose(self.session(&|_| {})).await;
        let (truth, audit) = (self.sim.hidden(), self.sim.take_audit());
        for seen in outcome.diagnosis.look().iter().chain(outcome.diagnosis.observations()) {
            let expected = truth.report(Flow::of(&model.rig, seen.action, &truth.state).signals());
            assert_eq!(seen.reading.unlike(expected), 0, "a wrong reading");
        }
        assert!(
            outcome
                .diagnosis
                .belief()
                .states()
                .any(|(state, _)| model.states.state(state) == truth.state)
        );
        assert_eq!([&outcome.report.ending.violations[..], &audit.violations].concat(), [""; 0]);
        (outcome, audit)
    }
}
