//! Samples a line's sensors until they agree with themselves, and stand still.

use std::time::Duration;

use tokio::time::Instant;

use super::Trip;
use super::drift::Drift;
use super::driver::Block;
use super::line::Line;
use super::sampling::sample;
use crate::config::Sample;

/// The pause between rounds once the first ones have not agreed.
const PACE: Duration = Duration::from_millis(10);
/// The least time between the samples of a value that may be drifting.
const SPACING: Duration = Duration::from_millis(50);
const MOST_KEPT: usize = 256;

#[derive(Clone, Default)]
pub(super) struct Track {
    pub last: Sample,
    pub raw: Vec<Option<f64>>,
    /// How many samples in a row gave the last one's bit, and its level if that counts.
    agreeing: usize,
    drift: Drift,
}

impl Track {
    fn leave_unread(&mut self) {
        self.last = Sample { bit: None, level: None, ..self.last };
    }

    /// False if a later sample takes the reading away.
    pub fn confirm(&mut self, sample: Sample, reads_level: bool) -> bool {
        let holds = self.last.bit.is_none() || self.last.agrees_with(sample, reads_level);
        if !holds {
            self.leave_unread();
        }
        holds
    }

    fn add(&mut self, sample: Sample, reads_level: bool) {
        self.agreeing = match sample.bit {
            None => 0,
            _ if self.last.agrees_with(sample, reads_level) => self.agreeing + 1,
            _ => 1,
        };
        self.last = sample;
        if self.raw.len() == MOST_KEPT {
            self.raw.remove(0);
        }
        self.raw.push(sample.raw);
    }
}

/// The sampling of one block.
struct Poll {
    refresh: Duration,
    /// Absent once it is steady, or has been given up.
    due: Option<Instant>,
    give_up: Instant,
    rounds: usize,
    failure: Option<Trip>,
}

/// This line's sensors, sampled from `ready` on. One that stays unsteady ends without a bit.
pub(super) async fn measure(line: &mut Line, ready: Instant) -> Result<Vec<(usize, Track)>, Trip> {
    line.tend_till(ready).await?;
    let started = Instant::now();
    let (timing, blocks) = (line.port.config.timing, line.sensor_blocks.clone());
    let mut tracks = vec![Track::default(); line.port.config.sensors.len()];
    let poll = |block: &Block| {
        // Until then, the device may still hold a value from before the rig had settled.
        let refresh = line.port.config.devices[block.device].profile.refresh;
        let due = Instant::now() + refresh;
        let give_up = due + refresh * timing.samples as u32 + timing.give_up;
        Poll { refresh, due: Some(due), give_up, rounds: 0, failure: None }
    };
    let mut polls: Vec<Poll> = blocks.iter().map(poll).collect();
    let is_steady = |track: &Track| track.agreeing >= timing.samples;
    while let Some(next) = polls.iter().filter_map(|poll| poll.due).min() {
        line.tend_till(next).await?;
        for (place, (block, poll)) in blocks.iter().zip(&mut polls).enumerate() {
            if poll.due.is_none_or(|due| due > Instant::now()) {
                continue;
            }
            poll.failure = match sample(line, place).await? {
                Ok(samples) => {
                    for (sensor, sample) in samples {
                        let track = &mut tracks[sensor];
                        if let Some(analog) = &line.port.config.sensors[sensor].analog {
                            track.drift.add(analog, sample, track.last, line.measured[sensor]);
                        }
                        track.add(sample, line.port.config.rig.sensors[sensor].reads_level);
                    }
                    None
                }
                Err(error) if error.is_refusal() => {
                    return Err(line.port.failure(block.device, &block.request, &error));
                }
                Err(error) => Some(line.port.failure(block.device, &block.request, &error)),
            };
            poll.rounds += 1;
            let (now, has_had_enough) = (Instant::now(), poll.rounds >= timing.samples);
            let is_followed =
                block.items.iter().any(|(sensor, _)| tracks[*sensor].drift.is_followed());
            let is_done = !is_followed
                && block.items.iter().all(|(sensor, _)| is_steady(&tracks[*sensor]))
                || (has_had_enough && now >= poll.give_up);
            // Asking any sooner would give the same sample twice.
            let spacing =
                if is_followed { SPACING.max((now - started) / 4) } else { Duration::ZERO };
            poll.due = (!is_done).then_some(now + poll.refresh.max(spacing));
        }
        if polls.iter().any(|poll| poll.due.is_some() && poll.rounds >= timing.samples) {
            line.tend_till(Instant::now() + PACE).await?;
        }
    }
    // A device that is still not answering is broken hardware, not an unsteady reading.
    if let Some(trip) = polls.into_iter().find_map(|poll| poll.failure) {
        return Err(trip);
    }
    let settled = |&(sensor, _): &(usize, usize)| {
        let mut track = std::mem::take(&mut tracks[sensor]);
        line.measured[sensor] = track.last;
        if !is_steady(&track) || track.drift.is_seen_to_move() {
            track.leave_unread();
        }
        (sensor, track)
    };
    Ok(blocks.iter().flat_map(|block| &block.items).map(settled).collect())
}
