//! From a device's raw numbers to a sensor's level and bit.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Encoding;
use crate::link::Table;
use crate::rig::{HighWhen, Level, Reported};

/// SCPI meters report overload and not-a-number as values of 9.9E37 and above.
const SCPI_OVERLOAD: f64 = 9.9e37;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Address {
    Modbus(Table, u16),
    Query(String),
}

/// A sensor or the emergency stop, as it is wired.
#[derive(Debug, Clone)]
pub struct Input {
    pub device: usize,
    pub address: Address,
    /// Where it is one bit of a register.
    pub bit: Option<u8>,
    /// Absent on a one-bit input.
    pub analog: Option<Analog>,
    pub active_low: bool,
    pub settle: Duration,
    /// How long its bus may hold a charge.
    pub settle_off: Duration,
    /// How old a value may be when it is read.
    pub refresh: Duration,
}

#[derive(Debug, Clone)]
pub struct Analog {
    pub encoding: Encoding,
    /// Raw numbers that mean "no value".
    pub invalid: Vec<f64>,
    /// Outside this, in the sensor's unit, it is the sensor that is broken.
    pub valid: [f64; 2],
    pub scale: f64,
    pub offset: f64,
    pub unit: String,
    pub live_above: f64,
    pub proper: [f64; 2],
    pub high_when: HighWhen,
    /// It flows above `live_above`, either way round, and has no levels. `proper` is then only
    /// the size of a usual value.
    pub is_current: bool,
}

/// One look at a sensor. Without a bit, it says nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// The number that the device gave.
    pub raw: Option<f64>,
    /// The same in the sensor's unit.
    pub value: Option<f64>,
    pub level: Option<Level>,
    pub bit: Option<bool>,
}

impl Sample {
    /// As much as it says: its level if it has one.
    pub fn reported(self) -> Option<Reported> {
        self.bit.map(|bit| self.level.map_or(Reported::Bit(bit.into()), Reported::Level))
    }

    /// Whether the two make the same reading, on a sensor that `reads_level` or not.
    pub fn agrees_with(self, other: Self, reads_level: bool) -> bool {
        self.bit == other.bit && (!reads_level || self.level == other.level)
    }
}

impl Analog {
    /// A change that is more than noise.
    pub fn notable(&self) -> f64 {
        let [low, high] = self.proper;
        0.05 * (high - low).max(0.1 * high.abs())
    }

    pub fn level(&self, value: f64) -> Level {
        match self.proper {
            _ if self.is_current && value.abs() > self.live_above => Level::Proper,
            _ if self.is_current => Level::Dead,
            [low, high] if (low..=high).contains(&value) => Level::Proper,
            _ if value > self.live_above => Level::Improper,
            _ => Level::Dead,
        }
    }

    pub fn sample(&self, raw: f64) -> Sample {
        let value = raw * self.scale + self.offset;
        if !value.is_finite() || raw.abs() >= SCPI_OVERLOAD || self.invalid.contains(&raw) {
            return Sample { raw: raw.is_finite().then_some(raw), ..Sample::default() };
        }
        // 2301 × 0.1 is 230.10000000000002, which must not fall outside a band that ends at 230.1.
        let rounded = (value * 1e9).round() / 1e9;
        let value = if value.abs() < 1e6 { rounded } else { value };
        if !(self.valid[0]..=self.valid[1]).contains(&value) {
            return Sample { raw: Some(raw), ..Sample::default() };
        }
        Sample { raw: Some(raw), value: Some(value), ..self.at(self.level(value)) }
    }

    /// The same for a value that has been scaled already.
    pub fn sample_of_value(&self, value: f64) -> Sample {
        let is_mark =
            |raw: &f64| (raw * self.scale + self.offset - value).abs() <= value.abs() * 1e-6;
        let is_valid =
            (self.valid[0]..=self.valid[1]).contains(&value) && value.abs() < SCPI_OVERLOAD;
        match is_valid && !self.invalid.iter().any(is_mark) {
            true => Sample { value: Some(value), ..self.at(self.level(value)) },
            false => Sample::default(),
        }
    }

    pub fn at(&self, level: Level) -> Sample {
        let bit = Some(self.high_when.reads(level));
        Sample { level: (!self.is_current).then_some(level), bit, ..Sample::default() }
    }
}

impl Input {
    /// The bits or registers that it takes up.
    pub fn width(&self) -> u16 {
        self.analog.as_ref().map_or(1, |analog| analog.encoding.format.words())
    }

    /// The part of each of them that is this input's.
    pub fn mask(&self) -> u16 {
        self.bit.map_or(u16::MAX, |bit| 1 << bit)
    }

    /// "input register 3", "holding register 5 bit 0", or the query.
    pub fn place(&self) -> String {
        match (&self.address, self.bit) {
            (Address::Modbus(table, address), None) => format!("{table} {address}"),
            (Address::Modbus(table, address), Some(bit)) => format!("{table} {address} bit {bit}"),
            (Address::Query(query), _) => crate::text::one_line(query),
        }
    }

    /// With its key.
    pub fn longest_wait(&self) -> (&'static str, Duration) {
        if self.settle_off > self.settle {
            ("settle_off", self.settle_off)
        } else {
            ("settle", self.settle)
        }
    }

    pub fn unit(&self) -> &str {
        self.analog.as_ref().map_or("", |analog| &analog.unit)
    }

    /// From the words that start at its address.
    pub fn sample(&self, words: &[u16]) -> Sample {
        match (&self.analog, words.first()) {
            (Some(analog), _) => {
                analog.encoding.decode(words).map(|raw| analog.sample(raw)).unwrap_or_default()
            }
            (None, Some(&word)) => {
                let is_set = word & self.mask() != 0;
                Sample {
                    raw: Some(is_set.into()),
                    bit: Some(is_set != self.active_low),
                    ..Sample::default()
                }
            }
            (None, None) => Sample::default(),
        }
    }

    /// What silence means on a device that its own bus powers.
    pub fn unpowered(&self) -> Sample {
        self.analog.as_ref().map(|analog| analog.at(Level::Dead)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn analog(scale: f64) -> Analog {
        let (unit, high_when) = ("V".into(), HighWhen::Proper);
        Analog {
            encoding: Encoding::default(),
            invalid: vec![],
            valid: [f64::MIN, f64::MAX],
            scale,
            offset: 0.0,
            unit,
            live_above: 5.0,
            proper: [220.0, 230.1],
            high_when,
            is_current: false,
        }
    }

    #[test]
    fn the_edges_of_the_band_are_proper_and_the_threshold_is_dead() {
        let level = |raw| analog(0.1).sample(raw).level.unwrap();
        let levels = [50.0, 51.0, 2199.0, 2200.0, 2301.0, 2302.0].map(level);
        use Level::*;
        assert_eq!(levels, [Dead, Improper, Improper, Proper, Proper, Improper]);
    }

    #[test]
    fn a_current_flows_above_its_threshold_in_either_direction() {
        let current = Analog { is_current: true, ..analog(1.0) };
        let bits = [-900.0, -5.1, -5.0, 0.0, 5.0, 5.1, 900.0].map(|raw| current.sample(raw).bit);
        assert_eq!(bits, [true, true, false, false, false, true, true].map(Some));
    }

    #[test]
    fn not_a_number_and_overload_say_nothing() {
        for raw in [f64::NAN, f64::INFINITY, 9.9e37, -9.9e37, 9.91e37] {
            assert_eq!(analog(1.0).sample(raw).bit, None);
        }
    }
}
