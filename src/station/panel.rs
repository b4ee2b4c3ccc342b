//! What the station shows of itself.

use serde::{Deserialize, Serialize};

use super::interim::Interim;
use crate::config::{Config, Sample};
use crate::gate::Stamp;
use crate::link::Counters;
use crate::rig::{Action, Case, Observation, Reading, Rig, Signals, bits};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Panel {
    /// Commanded closed, and not confirmed open since.
    pub closed: Action,
    /// The action in force. It also has a contactor that an injection leaves open.
    pub action: Action,
    /// Latched until a reset.
    pub trip: Option<Trip>,
    /// False for the trip of hardware that has not yet appeared, which clears itself.
    pub is_latched: bool,
    /// A press of the stop input that the owner has yet to latch, as it does not during an opening.
    pub pressed: Option<Trip>,
    /// When a trip last latched, or the stop input was last seen pressed.
    pub halted_at: Option<tokio::time::Instant>,
    /// No permit counts that rests on a reading from before then.
    pub revoked_at: Option<tokio::time::Instant>,
    /// Trips that nobody has taken to put on record.
    pub unrecorded: Vec<Trip>,
    /// When a `max_closed` is going to send the rig to rest.
    pub due: Option<tokio::time::Instant>,
    /// The contactor whose `max_closed` has sent the rig to rest, until someone has taken note.
    pub overdue: Option<usize>,
    /// The outputs that could not be confirmed open. The station keeps trying.
    pub unconfirmed: Vec<String>,
    /// Whether every device has answered since the latest failure.
    pub online: bool,
    /// The latest sample of each sensor, or an empty one where it is out of date.
    pub samples: Vec<Sample>,
    pub interim: Interim,
    /// How often each sensor has been sampled, and how often the rig may have moved.
    pub sampled: Vec<u64>,
    pub movements: u64,
    /// When the latest step's last write was acknowledged.
    pub written_at: Option<tokio::time::Instant>,
    pub links: Vec<LinkHealth>,
    /// Goes up, without waking watchers, for as long as the owner makes progress.
    pub pulse: u64,
}

impl Panel {
    pub(super) fn show_progress(panel: &tokio::sync::watch::Sender<Self>) {
        panel.send_if_modified(|panel| {
            panel.pulse += 1;
            false
        });
    }

    pub(super) fn take_sample(&mut self, config: &Config, sensor: usize, sample: Sample) {
        self.interim.take(config, sensor, sample);
        self.samples[sensor] = sample;
        self.sampled[sensor] += 1;
    }

    pub fn settled_samples(&self) -> Option<Observation> {
        self.interim.seen_at(self.action)
    }

    /// For a trip that comes too late for the owner.
    pub(super) fn latch(&mut self, trip: Trip, is_news: bool) {
        if !std::mem::replace(&mut self.is_latched, true) {
            self.unrecorded.extend(is_news.then(|| trip.clone()));
            self.trip = Some(trip);
        }
    }

    pub(super) fn blank(config: &Config) -> Self {
        let health = |link: &crate::link::LinkSettings| LinkHealth {
            name: link.name.clone(),
            ..LinkHealth::default()
        };
        let samples = vec![Sample::default(); config.sensors.len()];
        let rest = config.rig.rest;
        Self {
            closed: rest,
            action: rest,
            sampled: vec![0; samples.len()],
            samples,
            links: config.links.iter().map(health).collect(),
            ..Self::default()
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkHealth {
    pub name: String,
    /// Whether its latest call was answered.
    pub up: bool,
    #[serde(flatten)]
    pub counters: Counters,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub struct Trip {
    pub kind: TripKind,
    pub reason: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TripKind {
    EmergencyStop,
    /// A port, address or device cannot be reached.
    Link,
    /// An output is not as commanded.
    Output,
    Watchdog,
    /// A device's settings are unsafe.
    Setting,
    /// The record store failed.
    Store,
    /// A fault that was injected by hand may still be there.
    Injection,
    /// An alarm shows that an interlock may be broken as the rig stands.
    Interlock,
    /// A panic.
    Internal,
}

impl TripKind {
    pub fn because(self, reason: impl Into<String>) -> Trip {
        Trip { kind: self, reason: reason.into() }
    }

    /// Whether it leaves no time for the way back. Nothing is wrong with a rig whose store has failed.
    pub(super) fn is_urgent(self) -> bool {
        self != Self::Store
    }
}

/// What the sensors settled on.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Measurement {
    pub stamp: Stamp,
    /// The action in force while it was taken.
    pub action: Action,
    pub reading: Reading,
    /// What the gate goes by: the same before any faked sensor fault, and without the slow sensors
    /// that were read early because the planner expected no change in them.
    pub truth: Reading,
    /// For each sensor its last sample, without a bit where the reading is null.
    pub samples: Vec<Sample>,
    /// For each sensor, the raw numbers that led there.
    pub raw: Vec<Vec<Option<f64>>>,
}

impl Measurement {
    /// Has the sensors report as if they had these faults. `truth` stays.
    pub(super) fn falsify(&mut self, rig: &Rig, faults: &Case) {
        self.report(rig, faults.report(self.reading.signals()));
    }

    /// Has each sensor report something else, with that chance.
    pub fn glitch(&mut self, rig: &Rig, chance: f64, rng: &mut fastrand::Rng) {
        let mut signals = self.reading.signals();
        for sensor in bits(self.reading.known) {
            if rng.f64() < chance {
                signals.set(sensor, rig.sensors[sensor].other_than(signals.of(sensor), rng));
            }
        }
        self.report(rig, signals);
    }

    fn report(&mut self, rig: &Rig, signals: Signals) {
        self.reading = Reading::of_signals(self.reading.known, signals);
        for sensor in bits(self.reading.known) {
            let sample = &mut self.samples[sensor];
            sample.bit = self.reading.of(sensor);
            if rig.sensors[sensor].reads_level {
                sample.level = Some(self.reading.signals().of(sensor).level());
            }
        }
    }

    pub fn for_evidence(&self) -> Observation {
        Observation { action: self.action, reading: self.truth }
    }

    pub fn observation(&self) -> Observation {
        Observation { action: self.action, reading: self.reading }
    }
}
