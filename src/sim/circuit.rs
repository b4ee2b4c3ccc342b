//! The simulated circuit: outputs in, sensor values out, and a watch on what would be unsafe.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::Instant;

use super::charge::Charges;
use super::meter::{Meter, SETTLED_AFTER, no_value};
use crate::config::{Config, Purpose};
use crate::rig::{Action, Case, Change, Fault, Flow, Level, Move, Signal, State, Turn, Watches};

/// What the devices saw.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Audit {
    /// Each broken interlock, closing within the dead time, and write to someone else's output.
    pub violations: Vec<String>,
    pub requests: u64,
}

#[derive(Debug, Clone)]
pub enum Notice {
    /// The contactors that are now closed, and the injectors that are on.
    Outputs(Vec<String>),
    Violation(String),
    Event(String),
}

const MOST_VIOLATIONS: usize = 100;

pub struct Circuit {
    config: Arc<Config>,
    pub hidden: Case,
    outputs: Vec<bool>,
    meters: Vec<Meter>,
    charges: Charges,
    pub estop_pressed: bool,
    /// For the request that is being answered.
    pub has_no_values: bool,
    /// The contactors that opened last, and when.
    parting: Option<(Action, Instant)>,
    /// For each output, when it last moved.
    moved_at: Vec<Instant>,
    /// How long a read-back goes on showing an output as it was.
    pub read_back_lag: Duration,
    /// For each output, until when it does.
    stale_until: Vec<Instant>,
    noise: fastrand::Rng,
    /// The chance that a reading is wrong.
    glitch: f64,
    pub audit: Audit,
    listener: Option<mpsc::UnboundedSender<Notice>>,
}

impl Circuit {
    pub fn new(config: &Arc<Config>) -> Self {
        let mut circuit = Self {
            config: config.clone(),
            hidden: Case::default(),
            outputs: vec![false; config.outputs.len()],
            meters: config.sensors.iter().map(Meter::new).collect(),
            charges: Charges::none(config.rig.buses.len()),
            estop_pressed: false,
            has_no_values: false,
            parting: None,
            moved_at: vec![Instant::now(); config.outputs.len()],
            read_back_lag: Duration::ZERO,
            stale_until: vec![Instant::now(); config.outputs.len()],
            noise: fastrand::Rng::with_seed(0),
            glitch: 0.0,
            audit: Audit::default(),
            listener: None,
        };
        circuit.inject(Case::default());
        circuit
    }

    pub fn reseed(&mut self, seed: u64, glitch: f64) {
        self.noise.seed(seed);
        if std::mem::replace(&mut self.glitch, glitch) + glitch > 0.0 {
            self.solve();
        }
    }

    pub fn subscribe(&mut self) -> mpsc::UnboundedReceiver<Notice> {
        let (listener, notices) = mpsc::unbounded_channel();
        self.listener = Some(listener);
        notices
    }

    pub fn tell(&self, notice: impl FnOnce() -> Notice) {
        if let Some(listener) = &self.listener {
            let _ = listener.send(notice());
        }
    }

    pub fn violation(&mut self, what: String) {
        self.tell(|| Notice::Violation(what.clone()));
        if self.audit.violations.len() < MOST_VIOLATIONS {
            self.audit.violations.push(what);
        }
    }

    pub fn toggle_estop(&mut self) {
        self.estop_pressed ^= true;
        let state = if self.estop_pressed { "pressed" } else { "released" };
        self.tell(|| Notice::Event(format!("emergency stop {state}")));
    }

    pub fn inject(&mut self, faults: Case) {
        self.hidden = faults;
        self.solve();
        self.charges.drain();
        self.meters.iter_mut().for_each(Meter::skip_settling);
    }

    pub fn turn(&mut self, faults: Case) {
        let before = self.faults();
        self.hidden = faults;
        self.solve();
        self.judge_faults(&before);
    }

    fn judge_faults(&mut self, before: &Case) {
        let (config, now) = (self.config.clone(), self.faults());
        let turn = Turn { at: self.closed(), from: &before.state, to: &now.state };
        let mends = turn
            .from
            .faults()
            .any(|id| id.fault(&config.rig) == Fault::StuckOpen && !turn.to.has(id));
        // Contacts that were told to open may not have parted yet.
        let lingering =
            self.parting.filter(|(_, since)| mends && since.elapsed() < config.timing.dead_time);
        let closed = lingering.map_or(turn.at, |(parting, _)| turn.at.and(parting));
        if turn.from != turn.to
            && let Some(interlock) = (config.rig.breach(closed, turn.to))
                .or_else(|| config.rig.broken_by(Change::Inject(turn), State::healthy()))
        {
            self.violation(format!(
                "a change of the injected faults broke `{}`",
                config.rig.interlock_name(interlock)
            ));
        }
    }

    pub fn outputs(&self) -> &[bool] {
        &self.outputs
    }

    pub fn read_back(&self, output: usize) -> bool {
        self.outputs[output] != (Instant::now() < self.stale_until[output])
    }

    pub fn closed(&self) -> Action {
        let rig = &self.config.rig;
        rig.energised(self.outputs[..rig.contactors.len()].iter().copied().collect())
    }

    /// Sets outputs all at once, as one request does.
    pub fn write(&mut self, writes: &[(usize, bool)]) {
        if writes.iter().all(|&(output, on)| self.outputs[output] == on) {
            return;
        }
        let before = self.closed();
        let is_injector =
            |(output, _): &(usize, bool)| !self.config.outputs[*output].is_contactor();
        let injected = writes.iter().any(is_injector).then(|| self.faults());
        for &(output, on) in writes {
            if std::mem::replace(&mut self.outputs[output], on) != on {
                self.stale_until[output] = Instant::now() + self.read_back_lag;
            }
        }
        let (config, after) = (self.config.clone(), self.closed());
        let (rig, step) = (&config.rig, Move { from: before, to: after });
        self.tell(|| {
            let injectors = config
                .outputs
                .iter()
                .zip(&self.outputs)
                .filter(|(output, on)| **on && !output.is_contactor());
            Notice::Outputs(
                rig.closed_names(after)
                    .into_iter()
                    .chain(injectors.map(|(output, _)| output.name.clone()))
                    .collect(),
            )
        });
        // A changeover's own break is no part of the dead time.
        let is_too_soon =
            self.parting.is_some_and(|(_, opened)| opened.elapsed() < config.timing.dead_time)
                || (step.breaks_contact(rig)
                    && step.moved().closed().count() > 1
                    && !config.timing.dead_time.is_zero());
        if step.breaks_contact(rig) {
            self.parting = Some((before.without(after).without(rig.changeovers), Instant::now()));
        }
        for &(contactor, most) in rig.max_closed.iter().filter(|(k, _)| step.moved().closes(*k)) {
            let since = std::mem::replace(&mut self.moved_at[contactor], Instant::now());
            if before.closes(contactor) && since.elapsed() > most {
                self.violation(format!(
                    "{} stayed closed past its `max_closed`",
                    rig.contactor_name(contactor)
                ));
            }
        }
        let charged = rig.dead_before(step).find(|(bus, _)| self.is_charged(*bus));
        let faults = self.solve();
        injected.inspect(|before| self.judge_faults(before));
        let what = match step.makes_contact(rig) && !after.is_empty() {
            true => rig.closed_names(after).join(" "),
            false => format!("opening {}", rig.closed_names(step.moved()).join(" ")),
        };
        if is_too_soon && step.makes_contact(rig) {
            self.violation(format!("{what} closed within the dead time"));
        }
        let broken = rig.broken_by(Change::Step(step), &faults.state);
        if let Some(interlock) = broken.or(charged.map(|(_, interlock)| interlock)) {
            self.violation(format!("{what} broke `{}`", rig.interlock_name(interlock)));
        }
    }

    /// By the `settle_off` of its sensors, whatever they read.
    fn is_charged(&self, bus: usize) -> bool {
        let mut sensors = self.config.rig.sensors.iter().zip(&self.config.sensors);
        sensors.any(|(sensor, input)| {
            let lasts = input.settle_off.mul_f64(SETTLED_AFTER);
            matches!(sensor.watches, Watches::Bus { bus: own, .. } if own == bus)
                && input.settle_off > input.settle
                && self.charges.cut_off(bus).is_some_and(|since| since.elapsed() < lasts)
        })
    }

    /// The hidden faults, and those of the engaged injectors on parts that have none yet.
    fn faults(&self) -> Case {
        let mut faults = self.hidden.clone();
        for (output, _) in self.config.outputs.iter().zip(&self.outputs).filter(|(_, on)| **on) {
            if let Purpose::Injector(fault) = &output.purpose {
                for (part, mode) in fault.by_name(&self.config.rig) {
                    let _ = faults.add(&self.config.rig, &part, &mode);
                }
            }
        }
        faults
    }

    fn solve(&mut self) -> Case {
        let (faults, rig) = (self.faults(), &self.config.rig);
        let flow = Flow::of(rig, self.closed(), &faults.state);
        let (report, gained) = (faults.report(flow.signals()), self.charges.follow(&flow));
        for (sensor, meter) in self.meters.iter_mut().enumerate() {
            // Drawn whenever something moves, and only then.
            let (part, is_glitch) =
                (&rig.sensors[sensor], self.glitch > 0.0 && self.noise.f64() < self.glitch);
            let signal = match report.of(sensor) {
                meant if is_glitch => part.other_than(meant, &mut self.noise),
                meant => meant.shown(),
            };
            let truth = match part.watches {
                _ if part.reads_level => signal.level(),
                Watches::Bus { bus, .. } => flow.level(bus),
                _ => Level::Dead,
            };
            meter.aim(&self.config.sensors[sensor], truth, signal == Signal::High);
            if let Watches::Bus { bus, .. } = part.watches
                && let Some((since, level)) = gained[bus]
                && faults.fault_of_sensor(sensor).is_none()
            {
                meter.take_charge(&self.config.sensors[sensor], level, since);
            }
            if std::mem::replace(&mut meter.has_glitch, is_glitch) || is_glitch {
                meter.skip_settling();
            }
        }
        faults
    }

    pub fn raw(&mut self, sensor: usize) -> f64 {
        let input = &self.config.sensors[sensor];
        let mark = input.analog.as_ref().filter(|_| self.has_no_values).and_then(no_value);
        mark.unwrap_or_else(|| self.meters[sensor].raw(input, &mut self.noise))
    }

    /// Whether the device runs on a bus that is dead.
    pub fn is_unpowered(&self, device: usize) -> bool {
        let mut own = self
            .config
            .sensors
            .iter()
            .zip(&self.meters)
            .filter(|(input, _)| input.device == device);
        self.config.devices[device].profile.silent_when_dead
            && own.all(|(input, meter)| meter.is_dead(input))
    }
}
