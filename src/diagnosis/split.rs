//! How one action splits the classes of states.

use rustc_hash::FxHashMap;

use crate::rig::{SensorSet, Signal, Signals, bits};

/// A split's readings beyond this many may repeat, which costs less memory than finding them.
const MAX_SHARED_READINGS: usize = 1 << 18;

/// What healthy sensors read in every class under one action.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Split {
    /// For each class, its place in `readings`.
    pub ids: Vec<u32>,
    pub readings: Vec<SensorSet>,
    /// Beside each of those, the level sensors that read improper. It ends with the last that has any.
    improper: Vec<SensorSet>,
}

impl Split {
    pub fn reading(&self, class: u32) -> SensorSet {
        self.readings[self.ids[class as usize] as usize]
    }

    pub fn signals(&self, class: u32) -> Signals {
        let improper = self.improper.get(self.ids[class as usize] as usize).copied();
        Signals { high: self.reading(class), improper: improper.unwrap_or(0) }
    }
}

impl FromIterator<Signals> for Split {
    fn from_iter<I: IntoIterator<Item = Signals>>(all: I) -> Self {
        let (mut readings, mut improper) = (Vec::new(), Vec::new());
        let mut known = FxHashMap::default();
        let id = |reading: Signals| {
            known.get(&reading).copied().unwrap_or_else(|| {
                let id = readings.len() as u32;
                if reading.improper != 0 {
                    improper.resize(readings.len(), 0);
                    improper.push(reading.improper);
                }
                readings.push(reading.high);
                if known.len() < MAX_SHARED_READINGS {
                    known.insert(reading, id);
                }
                id
            })
        };
        Self { ids: all.into_iter().map(id).collect(), readings, improper }
    }
}

/// For each sensor, the bit that most of the weight gives. A plan takes a current that may read
/// either way to read so, which is the reading that tells least.
pub(super) fn majority(weighed: impl Iterator<Item = (Signals, f64)> + Clone) -> SensorSet {
    let open = weighed.clone().fold(0, |all, (signals, _)| all | signals.either());
    let is_high = |&sensor: &usize| {
        let vote = |(signals, weight): (Signals, f64)| match signals.of(sensor) {
            Signal::Either => 0.0,
            Signal::High => weight,
            _ => -weight,
        };
        weighed.clone().map(vote).sum::<f64>() >= 0.0
    };
    bits(open).filter(is_high).fold(0, |all, sensor| all | 1 << sensor)
}

/// What an action is worth.
#[derive(Debug, Clone, Copy)]
pub(super) struct Score {
    /// With glitches, the information about the state in bits.
    pub gain: f64,
    /// The chance that two surviving pairs read alike: the sum of (E(v,y) / E)².
    pub overlap: f64,
    /// Whether the surviving pairs do not all read alike.
    pub informative: bool,
}
