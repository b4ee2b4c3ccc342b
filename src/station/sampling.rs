//! Single samples of a line's sensors, and their age.

use std::time::Duration;

use tokio::time::Instant;

use super::Trip;
use super::driver::{self, Block};
use super::line::Line;
use crate::config::Sample;
use crate::link::LinkError;

/// A sample may be this much older than its device and its line make necessary.
const GRACE: Duration = Duration::from_millis(150);

/// A block's latest sample.
#[derive(Clone, Copy)]
pub(super) struct Sampled {
    pub at: Instant,
    pub took: Duration,
}

/// One sample of each sensor of the block at that place. The outer error comes from a chore.
pub(super) async fn sample(
    line: &mut Line,
    place: usize,
) -> Result<Result<Vec<(usize, Sample)>, LinkError>, Trip> {
    let (config, blocks) = (line.port.config.clone(), line.sensor_blocks.clone());
    let (block, begun) = (&blocks[place], Instant::now());
    let samples = match line.ask(block.device, &block.request).await? {
        Ok(reply) => Ok(driver::samples_in(&config, block, &reply).collect::<Vec<_>>()),
        Err(error)
            if error.is_silence() && config.devices[block.device].profile.silent_when_dead =>
        {
            Ok(block
                .items
                .iter()
                .map(|&(sensor, _)| (sensor, config.sensors[sensor].unpowered()))
                .collect())
        }
        Err(error) => Err(error),
    };
    line.sampled[place] = Sampled { at: Instant::now(), took: begun.elapsed() };
    samples.iter().flatten().for_each(|&(sensor, sample)| line.falls.saw(sensor, sample));
    line.port.panel.send_modify(|panel| {
        block.items.iter().for_each(|&(sensor, _)| panel.samples[sensor] = Sample::default());
        for &(sensor, sample) in samples.iter().flatten() {
            panel.take_sample(&config, sensor, sample);
        }
    });
    Ok(samples)
}

pub(super) async fn require_sample(
    line: &mut Line,
    place: usize,
) -> Result<Vec<(usize, Sample)>, Trip> {
    sample(line, place).await?.map_err(|error| {
        let Block { device, request, .. } = &line.sensor_blocks[place];
        line.port.failure(*device, request, &error)
    })
}

pub(super) async fn read_sensors(line: &mut Line) -> Result<(), Trip> {
    for place in 0..line.sensor_blocks.len() {
        require_sample(line, place).await?;
    }
    Ok(())
}

/// Whether a block has been left waiting for slower ones. Those about as quick, on its own line,
/// do not count: they could never all be newer.
fn is_old(line: &Line, place: usize) -> bool {
    let Sampled { at, took } = line.sampled[place];
    let peers = line.sampled.iter().map(|other| other.took).filter(|other| *other <= took * 4);
    let refresh = line.port.config.devices[line.sensor_blocks[place].device].profile.refresh;
    at.elapsed() > GRACE + refresh + peers.sum()
}

pub(super) fn has_old_samples(line: &Line) -> bool {
    (0..line.sampled.len()).any(|place| is_old(line, place))
}

/// One more sample of each sensor whose latest has grown old.
pub(super) async fn resample(line: &mut Line) -> Result<Vec<(usize, Sample)>, Trip> {
    let old: Vec<usize> = (0..line.sampled.len()).filter(|&place| is_old(line, place)).collect();
    let mut samples = Vec::new();
    for place in old {
        samples.extend(require_sample(line, place).await?);
    }
    Ok(samples)
}
