//! When each sensor's reading can be believed. No I/O.

use tokio::time::Instant;

use crate::config::{Config, Input, Sample};
use crate::rig::{Flow, HighWhen, Level, Sensor, SensorSet, State, Watches, bits, set_of};

pub(super) struct Settling {
    settled_at: Vec<Instant>,
    /// The same, whatever the planner expects of the rig.
    sure_at: Vec<Instant>,
    /// Until then a sensor that does not read dead may show a stored charge.
    drained_at: Vec<Instant>,
    /// When the contacts have followed their coils, where a step may rely on that.
    moved_at: Instant,
    /// When a supply was last cut, or may have been.
    cut_at: Instant,
    /// Until then a bus may be rising even at rest, since something closed or a fault changed.
    rising_until: Instant,
    /// The same for each sensor, whatever the planner expects of the rig.
    risen_at: Vec<Instant>,
    /// The sensors whose low bit stands for an improper bus, as one is while it discharges.
    low_while_falling: SensorSet,
    /// Those whose bit is low as soon as their bus sags, unless they give a level too.
    low_once_sagging: SensorSet,
    positions: SensorSet,
    /// Meters that run on their bus, and fall silent long before it is dead.
    self_powered: SensorSet,
    /// Those that a campaign has made faulty.
    pub falsified: SensorSet,
    /// Those that read low where a healthy rig has them high, and have not read high since.
    mute: SensorSet,
    /// The sensors that read low and dead on a healthy rig at rest.
    dead_at_rest: SensorSet,
}

impl Settling {
    pub fn new(config: &Config) -> Self {
        let flow = Flow::of(&config.rig, config.rig.rest, &State::default());
        let is_dead = |watches| match watches {
            Watches::Bus { bus, .. } => flow.level(bus) == Level::Dead,
            // A current rises when a parallel path opens.
            Watches::Current { .. } => false,
            Watches::Switch { .. } => true,
        };
        let is_vague = |sensor: &Sensor| sensor.high_when() == HighWhen::NotImproper;
        let is_self_powered = |input: &Input| config.devices[input.device].profile.silent_when_dead;
        let dead = set_of(config.rig.sensors.iter().map(|sensor| is_dead(sensor.watches)));
        let now = Instant::now();
        Self {
            settled_at: vec![now; config.sensors.len()],
            sure_at: vec![now; config.sensors.len()],
            drained_at: vec![now; config.sensors.len()],
            moved_at: now,
            cut_at: now,
            rising_until: now,
            risen_at: vec![now; config.sensors.len()],
            low_while_falling: set_of(config.rig.sensors.iter().map(is_vague)),
            low_once_sagging: config.rig.sensors_wanting_proper(),
            positions: config.rig.position_sensors(),
            self_powered: set_of(config.sensors.iter().map(is_self_powered)),
            falsified: 0,
            mute: 0,
            dead_at_rest: dead & !flow.signals().high,
        }
    }

    /// Sensors outside `sensors` need only the usual time.
    pub fn disturb(&mut self, config: &Config, sensors: SensorSet, when: Instant) {
        self.moved_at = self.moved_at.max(when + config.time_to_move());
        for (sensor, (settled, input)) in
            self.settled_at.iter_mut().zip(&config.sensors).enumerate()
        {
            self.sure_at[sensor] = self.sure_at[sensor].max(when + input.settle);
            if sensors >> sensor & 1 == 1 {
                self.drained_at[sensor] = self.cut_at + input.settle_off;
            }
            let usual = input.settle.min(config.timing.settle);
            *settled = (*settled)
                .max(when + if sensors >> sensor & 1 == 1 { input.settle } else { usual });
        }
    }

    /// Comes before the disturbance that goes with it.
    pub fn cut(&mut self, when: Instant) {
        self.cut_at = when;
    }

    /// A bus that reads dead has no charge left, unless its sensor may be stuck.
    pub fn saw(&mut self, samples: &[Sample], expected_high: SensorSet) {
        let high = set_of(samples.iter().map(|sample| sample.bit == Some(true)));
        self.mute = self.mute & !high | expected_high & self.fallen(samples) & !self.positions;
        let dead = self.fallen(samples) & !self.sagged(samples);
        bits(dead).for_each(|sensor| self.drained_at[sensor] = Instant::now());
    }

    /// For samples that were taken from `time` on: when to take them again, if some may be stale.
    pub fn draining(&self, samples: &[Sample], time: Instant) -> Option<Instant> {
        let mut charged = set_of(samples.iter().map(|_| true)) & !self.fallen(samples);
        // What they show may have come from a bus whose own sensor cannot show it.
        if charged & !self.positions != 0 {
            charged |= self.sagged(samples);
        }
        bits(charged).map(|sensor| self.drained_at[sensor]).filter(|drained| *drained > time).max()
    }

    /// When every bus that is slow to discharge has done so, if that is still to come.
    pub fn all_drained(&self, config: &Config) -> Option<Instant> {
        let slow = config.sensors.iter().filter(|input| input.settle_off > input.settle);
        Some(self.cut_at + slow.map(|input| input.settle_off).max()?)
            .filter(|time| *time > Instant::now())
    }

    /// When every bus has lost its charge, whatever the sensors say, if that is still to come.
    /// One may have `fallen` later than the latest cut.
    pub fn surely_drained(&self, config: &Config, fallen: Option<Instant>) -> Option<Instant> {
        let since = fallen.map_or(self.cut_at, |fallen| fallen.max(self.cut_at));
        Some(since + config.time_to_drain()).filter(|time| *time > Instant::now())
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
        self.risen_at.clone_from(&self.sure_at);
    }

    /// These may be on their way although nothing has moved.
    pub fn wait_again(&mut self, config: &Config, sensors: SensorSet) {
        for sensor in bits(sensors) {
            let settled = Instant::now() + config.sensors[sensor].settle;
            self.settled_at[sensor] = self.settled_at[sensor].max(settled);
            self.rising_until = self.rising_until.max(settled);
            self.drained_at[sensor] = Instant::now() + config.sensors[sensor].settle_off;
        }
    }

    pub fn ready(&self) -> Instant {
        self.settled_at.iter().copied().fold(Instant::now().max(self.moved_at), Instant::max)
    }

    /// The sensors that have had their whole time by then.
    pub fn sure_by(&self, time: Instant) -> SensorSet {
        passed(&self.sure_at, time)
    }

    /// At rest a bus can only fall, so one that reads dead has settled. Gives the time by which the
    /// other sensors have, if that is any sooner.
    pub fn early(&self) -> Option<Instant> {
        let (now, sensors) = (Instant::now(), 0..self.settled_at.len());
        let others = sensors.filter(|sensor| self.dead_at_rest >> sensor & 1 == 0);
        let time = others
            .map(|sensor| self.settled_at[sensor].max(self.drained_at[sensor]))
            .fold(now.max(self.moved_at), Instant::max);
        (self.ready() > time && now >= self.rising_until).then_some(time)
    }

    /// Those that are sure among samples from that [early](Self::early) time. `None` if some are
    /// still on their way.
    pub fn sure_early(&self, samples: &[Sample], time: Instant) -> Option<SensorSet> {
        let fallen = self.fallen(samples) & self.dead_at_rest;
        let has_arrived =
            |sensor: usize| fallen >> sensor & 1 == 1 || self.settled_at[sensor] <= time;
        ((0..samples.len()).all(has_arrived) && self.draining(samples, time).is_none())
            .then(|| self.sure_by(time) | fallen & passed(&self.risen_at, time))
    }

    /// Those that read low, and would do so with a charge left.
    fn sagged(&self, samples: &[Sample]) -> SensorSet {
        let is_low_bit = |sample: &Sample| sample.bit == Some(false) && sample.level.is_none();
        set_of(samples.iter().map(is_low_bit)) & self.low_once_sagging
            | self.fallen(samples) & self.blind()
    }

    /// The sensors that may read dead on a charged bus.
    pub fn blind(&self) -> SensorSet {
        self.self_powered | self.falsified | self.mute
    }

    /// Those that read as they will once their bus has lost its charge.
    fn fallen(&self, samples: &[Sample]) -> SensorSet {
        let has_fallen = |sensor: usize| match samples[sensor] {
            Sample { bit: Some(_), level: Some(level), .. } => level == Level::Dead,
            Sample { bit, .. } => bit == Some(false) && self.low_while_falling >> sensor & 1 == 0,
        };
        set_of((0..samples.len()).map(has_fallen))
    }
}

/// The sensors whose time has come by then.
fn passed(times: &[Instant], time: Instant) -> SensorSet {
    set_of(times.iter().map(|own| *own <= time))
}
