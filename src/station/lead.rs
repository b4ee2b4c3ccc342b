//! How long the owner needs for steps, going by the requests that they take. No I/O.

use std::sync::Arc;
use std::time::Duration;

use super::driver::{self, Block};
use crate::config::Config;
use crate::link::{Request, Table};
use crate::rig::{Action, Move};

pub(super) struct Lead {
    pub config: Arc<Config>,
    /// To read every output back and feed every watchdog, on the slowest link.
    check: Duration,
    /// By how much a read that is under way can outlast a short request.
    longest_read: Duration,
    /// Whether a poll of the stop input can come before each request.
    is_polled: bool,
}

fn time_to_read(config: &Config, block: &Block) -> Duration {
    let data = match block.request {
        Request::Read { table: Table::Coil | Table::DiscreteInput, count, .. } => count.div_ceil(8),
        Request::Read { count, .. } => count.saturating_mul(2),
        _ => 0,
    };
    config.exchange_with(block.device, data.into())
}

impl Lead {
    pub fn new(config: &Arc<Config>) -> Self {
        let link = |device: usize| config.devices[device].link;
        let is_beside_outputs =
            |own| config.output_devices().any(|device| link(device) == link(own));
        let mut checks = vec![Duration::ZERO; config.links.len()];
        for device in config.output_devices() {
            let blocks = driver::read_back_blocks(config, device);
            checks[link(device)] += blocks.iter().map(|block| time_to_read(config, block)).sum();
            if config.devices[device].watchdog.is_some() {
                checks[link(device)] += config.exchange_with(device, 0);
            }
        }
        let neighbours = (0..config.devices.len()).filter(|&device| is_beside_outputs(device));
        let reads = neighbours.flat_map(|device| driver::sensor_blocks(config, device));
        let longest = reads.map(|block| time_to_read(config, &block)).max().unwrap_or_default();
        Self {
            config: config.clone(),
            check: checks.into_iter().max().unwrap_or_default(),
            longest_read: longest.saturating_sub(config.exchange()),
            is_polled: config.estop.as_ref().is_some_and(|stop| is_beside_outputs(stop.device)),
        }
    }

    /// Each stroke has its dead time, may find a check under way, and has one before and after it.
    /// Each output may have to be read before it is written.
    pub fn time_to_write(&self, step: Move) -> Duration {
        let mut points = [&[step.from][..], &step.waypoints(&self.config.rig)].concat();
        points.dedup();
        let [strokes, outputs] =
            [points.len() - 1, step.moved().closed().count()].map(|count| count.max(1) as u32);
        let requests = self.check * 3 * strokes + self.config.exchange() * 2 * outputs;
        self.config.timing.dead_time * strokes + requests * (1 + u32::from(self.is_polled))
    }

    /// From an action along its way back, until this contactor has opened. The step to rest opens
    /// it first, for which [`Config::usable`] leaves the time.
    pub fn time_to_open(&self, contactor: usize, at: Action, way: &[Action]) -> Duration {
        let (config, rest) = (&self.config, &self.config.rig.rest);
        let time = |step: Move| match step.to == *rest {
            true => config.pause_before(step),
            false => config.pause_before(step) + self.time_to_write(step),
        };
        let way = if way.is_empty() { std::slice::from_ref(rest) } else { way };
        let steps = Move::along(at, way).take_while(|step| step.from.closes(contactor));
        steps
            .map(time)
            .reduce(|sum, time| sum + time)
            .map_or(Duration::ZERO, |sum| sum + self.longest_read)
    }
}
