//! Notices when a bus may have lost its supply by itself, as when a stuck contactor lets go. No I/O.

use tokio::time::Instant;

use crate::config::Sample;
use crate::rig::{Level, Rig, SensorSet};

pub(super) struct Falls {
    /// Each sensor's latest sample that said anything.
    latest: Vec<Sample>,
    positions: SensorSet,
    /// When each was last seen to drop, or its switch to move.
    seen_at: Vec<Option<Instant>>,
}

impl Falls {
    pub fn new(rig: &Rig) -> Self {
        let latest = vec![Sample::default(); rig.sensors.len()];
        Self { latest, positions: rig.position_sensors(), seen_at: vec![None; rig.sensors.len()] }
    }

    pub fn latest_but_of(&self, sensors: SensorSet) -> Option<Instant> {
        let others = self.seen_at.iter().enumerate().filter(|(own, _)| sensors >> own & 1 == 0);
        others.filter_map(|(_, time)| *time).max()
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
            self.seen_at[sensor] = Some(Instant::now());
        }
    }
}
