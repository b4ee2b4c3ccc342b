//! What a simulated sensor shows: a value that moves to its level over time, with noise.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::{Analog, Input};
use crate::rig::{HighWhen, Level};

/// The share of the configured settling time that a simulated sensor really needs.
pub const SETTLED_AFTER: f64 = 0.8;
/// As a share of the proper band's width.
const NOISE: f64 = 0.02;

pub struct Meter {
    from: f64,
    to: f64,
    since: Instant,
    settle: Duration,
    refresh: Duration,
    /// On a device that renews its values now and then, the latest and when it was taken.
    held: (f64, Instant),
    pub has_glitch: bool,
}

/// The raw number that a device would give for a value.
fn quantise(analog: &Analog, value: f64) -> f64 {
    let words = analog.encoding.encode((value - analog.offset) / analog.scale);
    analog.encoding.decode(&words).unwrap_or(f64::NAN)
}

/// A raw number by which this input can say that it has no value.
pub fn no_value(analog: &Analog) -> Option<f64> {
    let outside = analog.encoding.format.range().into_iter();
    analog.invalid.iter().copied().chain(outside).find(|raw| analog.sample(*raw).bit.is_none())
}

fn reads_as(analog: &Analog, value: f64) -> Option<Level> {
    analog.sample(quantise(analog, value)).value.map(|value| analog.level(value))
}

/// A value that reads as `level` even through this input's range and resolution.
fn typical(analog: &Analog, level: Level) -> f64 {
    let ([low, high], live) = (analog.proper, analog.live_above);
    let step = analog.scale.abs();
    let choices = match level {
        Level::Proper if analog.is_current => [low.midpoint(high), live + step, -live - step],
        Level::Proper => [low.midpoint(high), low, high],
        Level::Improper => [(live + 2.0 * low) / 3.0, high + (high - low).max(step), high + step],
        Level::Dead => [0.0, live - step, live],
    };
    choices.into_iter().find(|value| reads_as(analog, *value) == Some(level)).unwrap_or(choices[0])
}

/// The level that makes a sensor report `bit`, as near to the true one as may be.
fn level_for(high_when: HighWhen, truth: Level, bit: bool) -> Level {
    let choices = [truth, Level::Proper, Level::Dead, Level::Improper];
    choices.into_iter().find(|level| high_when.reads(*level) == bit).unwrap_or(truth)
}

impl Meter {
    pub fn new(input: &Input) -> Self {
        let (since, settle, refresh) = (Instant::now(), input.settle, input.refresh);
        Self { from: 0.0, to: 0.0, since, settle, refresh, held: (0.0, since), has_glitch: false }
    }

    /// Starts moving towards what reports `bit`, on a bus that is at `truth`.
    pub fn aim(&mut self, input: &Input, truth: Level, bit: bool) {
        let to = match &input.analog {
            Some(analog) => typical(analog, level_for(analog.high_when, truth, bit)),
            None => f64::from(bit),
        };
        if to != self.to {
            self.renew();
            (self.from, self.to, self.since) = (self.value(), to, Instant::now());
            self.settle = if truth == Level::Dead && to.abs() < self.from.abs() {
                input.settle_off
            } else {
                input.settle
            };
        }
    }

    /// Its bus has been joined to one that was at that `level` until `since`.
    pub fn take_charge(&mut self, input: &Input, level: Level, since: Instant) {
        self.renew();
        let from = input.analog.as_ref().map_or(1.0 - self.to, |analog| typical(analog, level));
        (self.from, self.since, self.settle) = (from, since, input.settle_off);
    }

    pub fn skip_settling(&mut self) {
        (self.from, self.held.0) = (self.to, self.to);
    }

    /// Catches up with the device's own clock, and gives the value that it holds.
    fn renew(&mut self) -> f64 {
        let overshoot = self.held.1.elapsed().as_nanos().checked_rem(self.refresh.as_nanos());
        let Some(overshoot) = overshoot else { return self.value() };
        let latest = Instant::now() - Duration::from_nanos(overshoot as u64);
        if latest >= self.held.1 + self.refresh {
            self.held = (self.value_at(latest), latest);
        }
        self.held.0
    }

    fn value(&self) -> f64 {
        self.value_at(Instant::now())
    }

    fn value_at(&self, time: Instant) -> f64 {
        let progress = time.saturating_duration_since(self.since).as_secs_f64()
            / (self.settle.as_secs_f64() * SETTLED_AFTER);
        if progress < 1.0 {
            // An exponential approach, bent to arrive.
            let left = ((-4.0 * progress).exp() - (-4.0f64).exp()) / (1.0 - (-4.0f64).exp());
            self.to + (self.from - self.to) * left
        } else {
            self.to
        }
    }

    pub fn is_dead(&self, input: &Input) -> bool {
        input.analog.as_ref().is_some_and(|analog| analog.level(self.value()) == Level::Dead)
    }

    /// The device's raw number now. Noise never carries a value over a threshold.
    pub fn raw(&mut self, input: &Input, rng: &mut fastrand::Rng) -> f64 {
        let value = self.renew();
        let Some(analog) = &input.analog else {
            return f64::from((value > 0.5) != input.active_low);
        };
        let noisy =
            value + (rng.f64() + rng.f64() - 1.0) * NOISE * (analog.proper[1] - analog.proper[0]);
        quantise(
            analog,
            if reads_as(analog, noisy) == reads_as(analog, value) { noisy } else { value },
        )
    }
}
