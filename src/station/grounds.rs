//! Whether the reading that a permit rests on still shows the rig as it stands. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use super::Panel;
use super::vigil::Vigil;
use crate::config::Sample;
use crate::rig::Rig;

const OLDEST_READING: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Grounds {
    /// When its first sample was due.
    begun: Instant,
    ended: Instant,
    samples: Vec<Sample>,
}

impl Grounds {
    pub fn new(begun: Instant, samples: Vec<Sample>) -> Self {
        Self { begun, ended: Instant::now(), samples }
    }

    pub fn lasts_until(&self, time: Instant) -> bool {
        time < self.ended + OLDEST_READING
    }

    /// After a stall any sample may be old, and after an alarm the gate knows more.
    pub fn is_overtaken(&self, vigil: &Vigil, panel: &Panel) -> bool {
        vigil.has_stalled_since(self.begun) || panel.revoked_at >= Some(self.ended)
    }

    /// Whether a sensor has said otherwise since, which means nothing once an output has moved.
    pub fn is_contradicted(&self, rig: &Rig, panel: &Panel) -> bool {
        let mut each = rig.sensors.iter().zip(self.samples.iter().zip(&panel.samples));
        each.any(|(sensor, (then, now))| {
            then.bit.is_some() && now.bit.is_some() && !then.agrees_with(*now, sensor.reads_level)
        })
    }
}
