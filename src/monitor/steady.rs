//! Waits out each sensor's settling, and keeps what it then steadily reads.

use std::sync::Arc;

use crate::config::{Config, Sample};
use crate::rig::{Action, Flow, Level, Move, Reading, Reported, Rig, SensorSet, Signals, State};
use crate::rig::{Watches, bits};

/// Times from a file have been rounded.
const SLACK: f64 = 1e-6;

#[derive(Clone, Default)]
struct Track {
    settled_at: f64,
    /// The latest sample, and its time.
    last: Option<(Option<Reported>, f64)>,
    /// How many in a row have been that one, and how many have not been as expected.
    alike: usize,
    odd: usize,
    /// When the value that now counts was first seen.
    since: f64,
    steady: Option<Reported>,
}

/// A sensor's waits in seconds, each until the device has renewed its value too.
#[derive(Clone, Copy)]
struct Waits {
    usual: f64,
    settle: f64,
    longest: f64,
    refresh: f64,
}

pub(super) struct Steady {
    rig: Arc<Rig>,
    samples: usize,
    waits: Vec<Waits>,
    tracks: Vec<Track>,
    commanded_at: f64,
    reading: Reading,
    /// Those whose latest sample is not their steady value.
    wavering: SensorSet,
}

impl Steady {
    pub fn new(config: &Config) -> Self {
        let waits = config.sensors.iter().map(|input| {
            let [usual, settle, longest] =
                [input.settle.min(config.timing.settle), input.settle, input.longest_wait().1]
                    .map(|wait| (wait + input.refresh).as_secs_f64());
            Waits { usual, settle, longest, refresh: input.refresh.as_secs_f64() }
        });
        Self {
            rig: config.rig.clone(),
            samples: config.timing.samples,
            waits: waits.collect(),
            tracks: vec![Track::default(); config.sensors.len()],
            commanded_at: f64::MIN,
            reading: Reading::default(),
            wavering: 0,
        }
    }

    /// Without the sensors that are settling, or may be about to stop reading as `healthy` ones do.
    pub fn reading(&self, healthy: Signals) -> Reading {
        self.reading.of_only(!self.wavering | self.reading.unlike(healthy))
    }

    /// When the first of these took its present value.
    pub fn since(&self, sensors: SensorSet) -> Option<f64> {
        bits(sensors).map(|sensor| self.tracks[sensor].since).reduce(f64::min)
    }

    /// Those that have not changed since an `onset`, and have not had their time since then either.
    pub fn lagging(&self, onset: f64, now: f64) -> SensorSet {
        let lags = |&sensor: &usize| {
            (self.tracks[sensor].since < onset || self.wavering >> sensor & 1 == 1)
                && now + SLACK < onset + self.waits[sensor].longest
        };
        bits(self.reading.known).filter(lags).fold(0, |all, sensor| all | 1 << sensor)
    }

    pub fn longest_wait(&self) -> f64 {
        self.waits.iter().map(|waits| waits.longest).fold(0.0, f64::max)
    }

    fn wait(&mut self, sensor: usize, until: f64) {
        let settled_at = self.tracks[sensor].settled_at.max(until);
        self.tracks[sensor] = Track { settled_at, ..Track::default() };
        self.reading.set(&self.rig, sensor, None);
    }

    /// Anything may have moved until then.
    pub fn unsettle(&mut self, time: f64) {
        for sensor in 0..self.tracks.len() {
            // Times may be negative.
            self.tracks[sensor].settled_at = f64::MIN;
            self.wait(sensor, time + self.waits[sensor].longest);
        }
    }

    /// Has the sensors wait whose input the step changes in one of these states.
    pub fn moved<'s>(&mut self, time: f64, step: Move, states: impl Iterator<Item = &'s State>) {
        let rig = self.rig.clone();
        // A changeover breaks before it makes.
        if !step.moved().shared_with(rig.changeovers).is_empty() {
            self.unsettle(time);
        }
        self.commanded_at = time;
        for state in states {
            let [before, between, after] = [step.from, step.waypoints(&rig)[0], step.to]
                .map(|action: Action| Flow::of(&rig, action, state));
            // A dead bus may get a charge from another that it is joined to.
            let joined = after.dead_around(step.to.without(step.from));
            for (sensor, part) in rig.sensors.iter().enumerate() {
                if [&before, &after].iter().any(|end| between.differs(end, part.watches).any())
                    || matches!(part.watches, Watches::Bus { bus, .. } if joined[bus].any())
                {
                    let Waits { settle, longest, .. } = self.waits[sensor];
                    let rises = matches!(part.watches, Watches::Bus { bus, .. } if after.level(bus) == Level::Proper);
                    self.wait(sensor, time + if rises { settle } else { longest });
                }
            }
        }
    }

    pub fn sample(&mut self, time: f64, sensor: usize, sample: Sample, expected: Signals) {
        let (track, waits) = (&mut self.tracks[sensor], self.waits[sensor]);
        let is_stale = track.last.is_some_and(|(_, last)| time + SLACK < last + waits.refresh);
        if time + SLACK < track.settled_at || is_stale {
            return;
        }
        let said = match self.rig.sensors[sensor].reads_level {
            true => sample.reported(),
            false => sample.bit.map(|bit| Reported::Bit(bit.into())),
        };
        let is_alike = track.last.replace((said, time)).is_some_and(|(last, _)| last == said);
        if is_alike && said == track.steady {
            return;
        }
        // A step can reach further than expected: an inrush, a charge, or a fault that is not known.
        let wait = if sample.level.is_some_and(|level| level != Level::Dead)
            && matches!(track.steady, Some(Reported::Bit(0) | Reported::Level(Level::Dead)))
        {
            waits.longest
        } else {
            waits.usual
        };
        if track.steady.is_some() && time + SLACK < self.commanded_at + wait {
            return self.wait(sensor, self.commanded_at + wait);
        }
        let mut alone = Reading::default();
        alone.set(&self.rig, sensor, said);
        track.alike = if is_alike { track.alike + 1 } else { 1 };
        track.odd = if alone.unlike(expected) != 0 { track.odd + 1 } else { 0 };
        if track.alike.max(track.odd) >= self.samples {
            if said != track.steady && self.samples == 1 {
                track.since = time;
            }
            (track.steady, track.odd) = (said, 0);
            self.reading.set(&self.rig, sensor, said);
        } else if said != track.steady && track.alike.max(track.odd) == 1 {
            track.since = time;
        }
        self.wavering = self.wavering & !(1 << sensor) | u128::from(said != track.steady) << sensor;
    }
}
