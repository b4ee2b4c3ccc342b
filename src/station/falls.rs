//! Notices when a bus may have lost its supply by itself, as when a stuck contactor lets go. No I/O.

use tokio::time::Instant;

use crate::config::Sample;
use crate::rig::{Level, Rig, SensorSet};

pub(super) struct Falls {
    /// Each sensor's latest sample that said anything.
    latest: Vec<Sample>,
    positions: SensorSet,
    /// When a switch was last seen to move, or a voltage or a current to drop.
    pub seen_at: Option<Instant>,
}

impl Falls {
    pub fn new(rig: &Rig) -> Self {
        let latest = vec![Sample::default(); rig.sensors.len()];
        Self { latest, positions: rig.position_sensors(), seen_at: None }
    }

    pub fn saw(&mut self, sensor: usize, sample: Sample) {
        let Some(bit) = sample.bit else { return };
        let before = std::mem::replace(&mut self.latest[sensor], sample);
        let is_position = self.positions >> sensor & 1 == 1;
        let has_sunk = matches!(
            before.level.zip(sample.level),
            Some((Level::Proper, Level::Improper | Level::Dead) | (Level::Improper, Level::Dead))
        );
        if has_sunk || (before.bit == Some(!bit) && (is_position || !bit)) {
            self.seen_at = Some(Instant::now());
        }
    }
}
