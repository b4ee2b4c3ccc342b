//! The samples between two readings that show the rig as it stands. No I/O.

use tokio::time::Instant;

use crate::config::{Config, Sample};
use crate::rig::{Action, Observation, Reading, SensorSet};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Interim {
    /// Taken since the latest measurement, and long enough after anything moved.
    settled: Reading,
    /// The sensors that have given one since then, also before that measurement.
    arrived: SensorSet,
    /// When an output or an injected fault last changed, or may have.
    still_since: Option<Instant>,
    /// What had settled before each opening that no reading came before, until someone has taken note.
    pub(super) parting: Vec<Observation>,
}

impl Interim {
    pub(super) fn unsettle(&mut self) {
        (self.settled, self.arrived) = (Reading::default(), 0);
        self.still_since = Some(Instant::now());
    }

    /// A whole reading has taken their place.
    pub(super) fn supersede(&mut self) {
        self.settled = Reading::default();
    }

    pub(super) fn take(&mut self, config: &Config, sensor: usize, sample: Sample) {
        // No charge comes back to a bus that has read dead, while nothing moves.
        let counts = self.arrived >> sensor & 1 == 1 || self.has_settled(config, sensor, sample);
        self.settled.set(&config.rig, sensor, sample.reported().filter(|_| counts));
        self.arrived |= self.settled.known;
    }

    fn has_settled(&self, config: &Config, sensor: usize, sample: Sample) -> bool {
        let input = &config.sensors[sensor];
        let may_be_a_charge =
            sample.bit == Some(true) && config.rig.position_sensors() >> sensor & 1 == 0;
        let wait = if may_be_a_charge { config.time_to_drain() } else { input.settle };
        self.still_since.is_some_and(|time| time.elapsed() >= wait + input.refresh)
    }

    pub(super) fn seen_at(&self, action: Action) -> Option<Observation> {
        (self.settled.known != 0).then_some(Observation { action, reading: self.settled })
    }

    /// Before the rig leaves that action for one where a fault that has just shown may be out of sight.
    pub(super) fn part_from(&mut self, action: Action) {
        let news = self.seen_at(action).filter(|seen| !self.parting.contains(seen));
        self.parting.extend(news);
    }
}
