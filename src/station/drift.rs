//! Tells a voltage that is still on its way from one that has arrived. No I/O.

use crate::config::{Analog, Sample};
use crate::rig::Level;

/// Back-to-back samples are too close to show a slow drift, and spaced ones cost time. So a value
/// is followed only once something about it is suspicious.
#[derive(Clone, Default)]
pub(super) struct Drift {
    /// The latest three spaced values, from the moment that it is followed.
    values: Vec<f64>,
    is_moving: bool,
}

impl Drift {
    /// `last` is the sample before this one, and `earlier` the result of the previous measurement.
    pub fn add(&mut self, analog: &Analog, sample: Sample, last: Sample, earlier: Sample) {
        let (Some(value), Some(level)) = (sample.value, sample.level) else {
            return *self = Self::default();
        };
        let is_far = |other: Sample| {
            other.value.is_some_and(|other| (value - other).abs() > analog.notable())
        };
        let is_suspicious = level == Level::Improper
            || is_far(last)
            || (earlier.level == sample.level && is_far(earlier));
        if self.values.is_empty() && !is_suspicious {
            return;
        }
        self.values.drain(..self.values.len().saturating_sub(2));
        self.values.push(value);
        let has_fallen = level == Level::Dead
            && last.value.or(earlier.value).is_none_or(|before| value <= before);
        self.is_moving = !has_fallen
            && match self.values[..] {
                [a, b, c] => (b - a) * (c - b) >= 0.0 && (c - a).abs() > analog.notable() / 2.0,
                _ => true,
            };
    }

    /// Whether it has yet to be seen to stand still.
    pub fn is_followed(&self) -> bool {
        self.is_moving
    }

    pub fn is_seen_to_move(&self) -> bool {
        self.is_moving && self.values.len() == 3
    }
}
