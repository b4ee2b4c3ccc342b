//! When each sensor's reading can be believed. No I/O.

use tokio::time::Instant;

use crate::config::{Config, Sample};
use crate::rig::{Flow, Level, SensorSet, State, Watches, bits};

pub(super) struct Settling {
    settled_at: Vec<Instant>,
    /// The same, whatever the planner expects of the rig.
    sure_at: Vec<Instant>,
    /// Until then a sensor that does not read dead may show a stored charge.
    drained_at: Vec<Instant>,
    /// When a supply was last cut, or may have been.
    cut_at: Option<Instant>,
    /// Before this, anything may have been closed.
    known_from: Instant,
    /// Until then a bus may be rising even at rest, since something closed or a fault changed.
    rising_until: Instant,
    /// The sensors that read low and dead on a healthy rig at rest.
    dead_at_rest: SensorSet,
}

impl Settling {
    pub fn new(config: &Config) -> Self {
        let flow = Flow::of(&config.rig, config.rig.rest, &State::default());
        let is_dead = |watches| match watches {
            Watches::Bus { bus, .. } => flow.level(bus) == Level::Dead,
            _ => true,
        };
        let sensors = config.rig.sensors.iter().enumerate();
        let dead = sensors
            .fold(0, |all, (place, sensor)| all | u128::from(is_dead(sensor.watches)) << place);
        let now = Instant::now();
        Self {
            settled_at: vec![now; config.sensors.len()],
            sure_at: vec![now; config.sensors.len()],
            drained_at: vec![now; config.sensors.len()],
            cut_at: None,
            known_from: now,
            rising_until: now,
            dead_at_rest: dead & !flow.signals().high,
        }
    }

    /// Sensors outside `sensors` need only the usual time.
    pub fn disturb(&mut self, config: &Config, sensors: SensorSet, when: Instant) {
        for (sensor, (settled, input)) in
            self.settled_at.iter_mut().zip(&config.sensors).enumerate()
        {
            self.sure_at[sensor] = self.sure_at[sensor].max(when + input.settle);
            if let Some(cut) = self.cut_at.filter(|_| sensors >> sensor & 1 == 1) {
                self.drained_at[sensor] = cut + input.settle_off;
            }
            let usual = input.settle.min(config.timing.settle);
            *settled = (*settled)
                .max(when + if sensors >> sensor & 1 == 1 { input.settle } else { usual });
        }
    }

    /// Comes before the disturbance that goes with it.
    pub fn cut(&mut self, when: Instant) {
        self.cut_at = Some(when);
    }

    /// Nobody knows what was closed before. The look waits for what it sees of that.
    pub fn start(&mut self, config: &Config) {
        let known = self.cut_at;
        self.came_to_rest(config, Instant::now());
        (self.cut_at, self.known_from) = (known, Instant::now());
    }

    /// A bus that reads dead has no charge left.
    pub fn saw(&mut self, samples: &[Sample]) {
        let empty = self
            .drained_at
            .iter_mut()
            .zip(samples)
            .filter(|(_, sample)| Self::has_fallen(**sample));
        empty.for_each(|(drained, _)| *drained = Instant::now());
    }

    /// For samples that were taken from `time` on: when to take them again, if some may be stale.
    pub fn draining(&self, samples: &[Sample], time: Instant) -> Option<Instant> {
        let charged =
            samples.iter().zip(&self.drained_at).filter(|(sample, _)| !Self::has_fallen(**sample));
        charged.map(|(_, drained)| *drained).filter(|drained| *drained > time).max()
    }

    /// When every bus that is slow to discharge has done so, if that is still to come.
    pub fn all_drained(&self, config: &Config) -> Option<Instant> {
        let slow = config.sensors.iter().filter(|input| input.settle_off > input.settle);
        Some(self.cut_at? + slow.map(|input| input.settle_off).max()?)
            .filter(|time| *time > Instant::now())
    }

    /// When every bus has lost its charge, whatever the sensors say, if that is still to come.
    pub fn surely_drained(&self, config: &Config) -> Option<Instant> {
        let cut = self.cut_at.map_or(self.known_from, |cut| cut.max(self.known_from));
        Some(cut + config.time_to_drain()).filter(|time| *time > Instant::now())
    }

    pub fn came_to_rest(&mut self, config: &Config, when: Instant) {
        self.cut(when);
        match config.rig.has_break_contacts() {
            true => self.may_rise(config, SensorSet::MAX, when),
            false => self.disturb(config, SensorSet::MAX, when),
        }
    }

    pub fn faults_changed(&mut self, config: &Config) {
        self.cut(Instant::now());
        self.may_rise(config, SensorSet::MAX, Instant::now());
    }

    /// A contactor can weld as it closes, and then stays closed at rest.
    pub fn may_rise(&mut self, config: &Config, sensors: SensorSet, when: Instant) {
        self.disturb(config, sensors, when);
        self.rising_until = self.ready();
    }

    /// These may be on their way although nothing has moved.
    pub fn wait_again(&mut self, config: &Config, sensors: SensorSet) {
        for sensor in bits(sensors) {
            let settled = Instant::now() + config.sensors[sensor].settle;
            self.settled_at[sensor] = self.settled_at[sensor].max(settled);
            self.rising_until = self.rising_until.max(settled);
        }
    }

    pub fn ready(&self) -> Instant {
        self.settled_at.iter().copied().fold(Instant::now(), Instant::max)
    }

    /// The sensors that have had their whole time by then.
    pub fn sure_by(&self, time: Instant) -> SensorSet {
        self.sure_at.iter().rev().fold(0, |set, sure| set << 1 | u128::from(*sure <= time))
    }

    /// At rest a bus can only fall, so one that reads dead has settled. Gives the time by which the
    /// other sensors have, and those that would have to read dead then, if there are any.
    pub fn falling(&self) -> Option<(Instant, Vec<usize>)> {
        let (now, sensors) = (Instant::now(), 0..self.settled_at.len());
        let others = sensors.clone().filter(|sensor| self.dead_at_rest >> sensor & 1 == 0);
        let time = others
            .map(|sensor| self.settled_at[sensor].max(self.drained_at[sensor]))
            .fold(now, Instant::max);
        let unsettled: Vec<usize> =
            sensors.filter(|&sensor| self.settled_at[sensor] > time).collect();
        (!unsettled.is_empty() && now >= self.rising_until).then_some((time, unsettled))
    }

    pub fn has_fallen(sample: Sample) -> bool {
        sample.bit == Some(false) && sample.level.is_none_or(|level| level == Level::Dead)
    }
}
