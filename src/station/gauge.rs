//! Takes the settled reading of all sensors, and knows for how long it shows the rig as it stands.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::grounds::Grounds;
use super::jobs::{Job, across};
use super::line::Line;
use super::measure::Track;
use super::sampling::has_old_samples;
use super::settling::Settling;
use super::{Measurement, Trip};
use crate::config::{Config, Sample};
use crate::gate::Stamp;
use crate::rig::{Action, Case, SensorSet};

/// After one that takes this long, as with a lost frame, the samples are confirmed.
const SLOW_READ_BACK: Duration = Duration::from_millis(250);
const MOST_TRIES: usize = 3;

pub(super) struct Gauge {
    config: Arc<Config>,
    pub settling: Settling,
    started: Instant,
    /// Of the latest measurement.
    stamp: Stamp,
    /// Absent once anything has moved.
    grounds: Option<Grounds>,
    sampled_from: Instant,
}

impl Gauge {
    pub fn new(config: &Arc<Config>) -> Self {
        Self {
            config: config.clone(),
            settling: Settling::new(config),
            started: Instant::now(),
            stamp: Stamp::default(),
            grounds: None,
            sampled_from: Instant::now(),
        }
    }

    /// The latest measurement, unless it is out of date.
    pub fn current(&self) -> Option<(Stamp, Grounds)> {
        Some((self.stamp, self.grounds.clone().filter(|own| own.lasts_until(Instant::now()))?))
    }

    pub fn outdate(&mut self) {
        self.grounds = None;
    }

    pub async fn measure(
        &mut self,
        lines: &mut [Line],
        action: Action,
        is_at_rest: bool,
    ) -> Result<Measurement, Trip> {
        self.outdate();
        let mut early = None;
        if let Some(time) = self.settling.early().filter(|_| is_at_rest) {
            let measurement = self.measure_from(lines, time).await?;
            early = self.settling.sure_early(&measurement.samples, time).zip(Some(measurement));
        }
        let (sure, mut measurement) = match early {
            Some(early) => early,
            None => self.measure_settled(lines).await?,
        };
        measurement.truth = measurement.truth.of_only(sure);
        let healthy = Case::default().signals(&self.config.rig, action);
        self.settling.saw(&measurement.samples, healthy.high);
        self.stamp = Stamp { number: self.stamp.number + 1, time: self.started.elapsed() };
        self.grounds = Some(Grounds::new(self.sampled_from, measurement.samples.clone()));
        Ok(Measurement { stamp: self.stamp, action, ..measurement })
    }

    /// With the sensors that have had their whole time.
    async fn measure_settled(
        &mut self,
        lines: &mut [Line],
    ) -> Result<(SensorSet, Measurement), Trip> {
        let ready = self.settling.ready();
        let mut measurement = self.measure_from(lines, ready).await?;
        if let Some(drained) = self.settling.draining(&measurement.samples, ready) {
            measurement = self.measure_from(lines, drained).await?;
        }
        Ok((self.settling.sure_by(ready), measurement))
    }

    /// Begins again if the rig changes meanwhile. A sensor that keeps doing so is left unread.
    async fn measure_from(
        &mut self,
        lines: &mut [Line],
        ready: Instant,
    ) -> Result<Measurement, Trip> {
        let mut tracks = Vec::new();
        for _ in 0..MOST_TRIES {
            self.sampled_from = ready.max(Instant::now());
            tracks = across(lines, Job::Measure(ready), async {}).await?.tracks;
            let holds = self.still_hold(lines, &mut tracks).await?;
            // A device that restarted meanwhile would make these the readings of another action.
            let sampled = Instant::now();
            across(lines, Job::CheckOutputs, async {}).await?;
            let was_quick = sampled.elapsed() < SLOW_READ_BACK;
            if holds && (was_quick || self.still_hold(lines, &mut tracks).await?) {
                break;
            }
        }
        let count = self.config.sensors.len();
        let mut measurement = Measurement {
            samples: vec![Sample::default(); count],
            raw: vec![vec![]; count],
            ..Default::default()
        };
        for (sensor, Track { last, raw, .. }) in tracks {
            measurement.reading.set(&self.config.rig, sensor, last.reported());
            (measurement.samples[sensor], measurement.raw[sensor]) = (last, raw);
        }
        measurement.truth = measurement.reading;
        Ok(measurement)
    }

    /// Samples those sensors again that were steady long before the slowest, and takes the reading
    /// from any that has changed.
    async fn still_hold(
        &self,
        lines: &mut [Line],
        tracks: &mut [(usize, Track)],
    ) -> Result<bool, Trip> {
        let mut holds = true;
        // Some are slow to answer, so the quickest may need another turn after them.
        for _ in 0..2 {
            if !lines.iter().any(has_old_samples) {
                break;
            }
            for (sensor, sample) in across(lines, Job::Resample, async {}).await?.samples {
                let reads_level = self.config.rig.sensors[sensor].reads_level;
                for (_, track) in tracks.iter_mut().filter(|(own, _)| *own == sensor) {
                    holds &= track.confirm(sample, reads_level);
                }
            }
        }
        Ok(holds)
    }
}
