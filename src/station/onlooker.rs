//! Follows a rig that something else switches. It has no way to write: it never holds a permit,
//! arms no watchdog, and opens nothing.

use std::sync::Arc;

use futures_util::future::try_join_all;
use tokio::sync::watch;

use super::driver::{self, Block};
use super::line::Line;
use super::lock::StationLock;
use super::sampling::read_sensors;
use super::{Panel, StationError, Trip};
use crate::config::{Config, Sample};
use crate::rig::Action;

pub struct Onlooker {
    config: Arc<Config>,
    lines: Vec<Line>,
    panel: watch::Sender<Panel>,
    _lock: StationLock,
}

/// One round of reads.
pub struct Glimpse {
    pub action: Action,
    /// Absent if the commands changed while the sensors were read.
    pub samples: Option<Vec<Sample>>,
}

impl Onlooker {
    /// Why a station cannot be followed, if it cannot.
    pub fn objection(config: &Config) -> Option<String> {
        let is_commanded =
            |device| config.outputs_of(device).any(|o| config.outputs[o].is_contactor());
        config.output_devices().find_map(|device| {
            let (own, name) = (&config.devices[device], config.describe_device(device));
            let link = &config.links[own.link];
            if is_commanded(device) && !own.profile.drive.reads_back() {
                return Some(format!("the outputs of {name} cannot be read back"));
            }
            (link.is_serial() && !link.start_delay.is_zero()).then(|| {
                format!("opening the port of {name} restarts it, which would switch the rig")
            })
        })
    }

    /// Takes the serial ports, which cannot be shared, and leaves networked devices to their owner.
    pub async fn start(config: &Config) -> Result<Self, StationError> {
        let lock = StationLock::take_ports(config).await.map_err(StationError::Refused)?;
        let panel = watch::Sender::new(Panel::blank(config));
        Ok(Self {
            config: config.clone().into(),
            lines: Line::read_only(config, &panel),
            panel,
            _lock: lock,
        })
    }

    async fn commands(&mut self) -> Result<Action, Trip> {
        let config = &self.config;
        let read = async |line: &mut Line| {
            let blocks: Vec<Block> =
                line.port.devices.iter().flat_map(|own| own.read_backs.to_vec()).collect();
            let mut energised = Action::ALL_OPEN;
            for block in &blocks {
                let reply = line.require(block.device, &block.request).await?;
                let on = driver::outputs_in(config, block, &reply)
                    .filter(|&(output, on)| on && config.outputs[output].is_contactor());
                energised = energised.and(Action::of(on.map(|(output, _)| output)));
            }
            Ok::<_, Trip>(energised)
        };
        let each = try_join_all(self.lines.iter_mut().map(read)).await?;
        Ok(config.rig.energised(each.into_iter().fold(Action::ALL_OPEN, Action::and)))
    }

    pub async fn glimpse(&mut self) -> Result<Glimpse, Trip> {
        let before = self.commands().await?;
        try_join_all(self.lines.iter_mut().map(read_sensors)).await?;
        let action = self.commands().await?;
        Ok(Glimpse {
            action,
            samples: (action == before).then(|| self.panel.borrow().samples.clone()),
        })
    }
}
