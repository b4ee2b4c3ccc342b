//! What the sensors report.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Action, Level, Rig};

/// One bit for each sensor, in file order.
pub type SensorSet = u128;

/// What a sensor can report. A one-bit sensor has only the first two.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    /// 0, or a dead bus.
    Low,
    /// 1, or a proper bus.
    High,
    Improper,
    /// Never reported: a current that parallel paths share, so that 0 and 1 both fit.
    Either,
}

/// One signal for each sensor. Both bits together are [`Signal::Either`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signals {
    pub high: SensorSet,
    pub improper: SensorSet,
}

/// What the sensors said. Those outside `known` said nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Reading {
    pub known: SensorSet,
    pub high: SensorSet,
    pub improper: SensorSet,
    /// Level sensors of which only a 0 is known, and so not whether their bus is dead or improper.
    pub vague: SensorSet,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Observation {
    pub action: Action,
    pub reading: Reading,
}

/// One sensor's reading, as files and JSON have it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Reported {
    Bit(u8),
    Level(Level),
}

pub type Readings = IndexMap<String, Option<Reported>>;

impl Signal {
    pub const ALL: [Self; 3] = [Self::Low, Self::High, Self::Improper];
    pub const TRUTHS: [Self; 4] = [Self::Low, Self::High, Self::Improper, Self::Either];

    /// What a simulated sensor makes of it.
    pub fn shown(self) -> Self {
        if self == Self::Either { Self::High } else { self }
    }

    pub fn level(self) -> Level {
        match self {
            Self::Low => Level::Dead,
            Self::High | Self::Either => Level::Proper,
            Self::Improper => Level::Improper,
        }
    }
}

impl Signals {
    pub fn of(self, sensor: usize) -> Signal {
        match (self.high >> sensor & 1, self.improper >> sensor & 1) {
            (1, 1) => Signal::Either,
            (1, _) => Signal::High,
            (_, 1) => Signal::Improper,
            _ => Signal::Low,
        }
    }

    pub fn set(&mut self, sensor: usize, signal: Signal) {
        put(&mut self.high, sensor, matches!(signal, Signal::High | Signal::Either));
        put(&mut self.improper, sensor, matches!(signal, Signal::Improper | Signal::Either));
    }

    pub fn either(self) -> SensorSet {
        self.high & self.improper
    }

    /// The sensors that are sure to tell the two apart.
    pub fn unlike(self, other: Self) -> SensorSet {
        (self.high ^ other.high | self.improper ^ other.improper)
            & !(self.either() | other.either())
    }

    /// With each open signal taken from `high`.
    pub fn decided(self, high: SensorSet) -> Self {
        Self { high: self.high & (high | !self.either()), improper: self.improper & !self.either() }
    }
}

fn put(set: &mut SensorSet, sensor: usize, is_member: bool) {
    *set = *set & !(1 << sensor) | u128::from(is_member) << sensor;
}

impl Reading {
    pub fn of_signals(known: SensorSet, Signals { high, improper }: Signals) -> Self {
        Self { known, high: high & known, improper: improper & !high & known, vague: 0 }
    }

    pub fn of_only(self, sensors: SensorSet) -> Self {
        Self {
            vague: self.vague & sensors,
            ..Self::of_signals(self.known & sensors, self.signals())
        }
    }

    pub fn signals(self) -> Signals {
        Signals { high: self.high, improper: self.improper }
    }

    /// The bit, which for a level sensor is whether its bus is proper.
    pub fn of(self, sensor: usize) -> Option<bool> {
        (self.known >> sensor & 1 == 1).then_some(self.high >> sensor & 1 == 1)
    }

    /// A bit for a level sensor means proper or not. A level for any other is reduced to its bit.
    pub fn set(&mut self, rig: &Rig, sensor: usize, reported: Option<Reported>) {
        let part = &rig.sensors[sensor];
        let is_high = |reported| match reported {
            Reported::Bit(bit) => bit == 1,
            Reported::Level(level) => part.high_when().reads(level),
        };
        put(&mut self.known, sensor, reported.is_some());
        put(&mut self.high, sensor, reported.is_some_and(is_high));
        put(
            &mut self.improper,
            sensor,
            part.reads_level && reported == Some(Reported::Level(Level::Improper)),
        );
        put(&mut self.vague, sensor, part.reads_level && reported == Some(Reported::Bit(0)));
    }

    pub fn reported(self, rig: &Rig, sensor: usize) -> Option<Reported> {
        let is_level = rig.sensors[sensor].reads_level && self.vague >> sensor & 1 == 0;
        self.of(sensor).map(|bit| match is_level {
            true => Reported::Level(self.signals().of(sensor).level()),
            false => Reported::Bit(bit.into()),
        })
    }

    /// The sensors whose reading is not that signal.
    pub fn unlike(self, signals: Signals) -> SensorSet {
        let differing = self.high ^ signals.high | (self.improper ^ signals.improper) & !self.vague;
        self.known & differing & !signals.either()
    }

    /// Whether the sensor's reading could be that signal.
    pub fn allows(self, sensor: usize, signal: Signal) -> bool {
        let mut signals = Signals::default();
        signals.set(sensor, signal);
        self.unlike(signals) >> sensor & 1 == 0
    }

    pub fn by_name(self, rig: &Rig) -> Readings {
        let named = rig.sensor_names().enumerate();
        named.map(|(sensor, name)| (name.to_owned(), self.reported(rig, sensor))).collect()
    }
}

impl fmt::Display for Reported {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bit(bit) => bit.fmt(f),
            Self::Level(level) => level.serialize(f),
        }
    }
}
