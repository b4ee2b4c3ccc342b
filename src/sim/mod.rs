//! A simulated rig behind simulated devices, at the level of bytes, with faults of the wire.
//!
//! It learns of commands only through the wire, and keeps its own count of what would have been
//! unsafe on a real rig.

mod cells;
mod charge;
mod circuit;
mod device;
mod dog;
mod faults;
mod frames;
mod meter;
mod plain;
mod ports;
mod reading;
mod server;
mod writing;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use circuit::{Audit, Notice};
pub use faults::WireFaults;
pub use ports::Ports;

use crate::config::Config;
use crate::link::{Endpoint, Stream};
use crate::rig::Case;
use circuit::Circuit;
use device::Devices;
use faults::Saboteur;

struct World {
    circuit: Circuit,
    devices: Devices,
    saboteur: Saboteur,
}

#[derive(Clone)]
pub struct Simulator {
    config: Arc<Config>,
    world: Arc<Mutex<World>>,
}

impl Simulator {
    pub fn new(config: &Config) -> Self {
        let config = Arc::new(config.clone());
        let world = World {
            circuit: Circuit::new(&config),
            devices: Devices::new(&config),
            saboteur: Saboteur::new(&config),
        };
        Self { config, world: Arc::new(Mutex::new(world)) }
    }

    /// The world, with watchdogs that have run out by now taken into account.
    fn world(&self) -> MutexGuard<'_, World> {
        let mut world = self.world.lock().unwrap_or_else(PoisonError::into_inner);
        let World { circuit, devices, .. } = &mut *world;
        devices.expire_watchdogs(circuit);
        world
    }

    /// The config with every link swapped for an in-memory one to this simulator's link of the
    /// same name.
    pub fn attach(&self, config: &Config) -> Config {
        let mut config = config.clone();
        for settings in &mut config.links {
            let link = self.config.links.iter().position(|own| own.name == settings.name);
            let simulator = self.clone();
            settings.endpoint = Endpoint::Memory(Arc::new(move || {
                let link = link.filter(|link| simulator.world().saboteur.absence(*link).is_none());
                let link = link.ok_or_else(|| io::Error::other("the simulated link is gone"))?;
                let (near, far) = tokio::io::duplex(4096);
                tokio::spawn(server::serve(simulator.clone(), link, far));
                Ok(Box::new(near) as Box<dyn Stream>)
            }));
        }
        config
    }

    /// Replaces the hidden faults.
    pub fn inject(&self, faults: Case) {
        self.world().circuit.inject(faults);
    }

    /// The same while the rig is in use: it takes its time to follow, and may come to harm.
    pub fn turn(&self, faults: Case) {
        self.world().circuit.turn(faults);
    }

    pub fn hidden(&self) -> Case {
        self.world().circuit.hidden.clone()
    }

    /// Replaces the wire's faults and restarts the count of requests. The seed also sets the noise.
    pub fn spoil(&self, faults: WireFaults, seed: u64) {
        let mut world = self.world();
        world.circuit.reseed(seed, faults.glitch);
        world.saboteur.arm(faults, seed);
    }

    pub fn toggle_estop(&self) {
        self.world().circuit.toggle_estop();
    }

    #[cfg(test)]
    pub fn closed(&self) -> crate::rig::Action {
        self.world().circuit.closed()
    }

    /// Whether every contactor and every injector is off.
    pub fn is_open(&self) -> bool {
        !self.world().circuit.outputs().contains(&true)
    }

    /// What the devices saw since the last call.
    pub fn take_audit(&self) -> Audit {
        std::mem::take(&mut self.world().circuit.audit)
    }

    /// The same, for the violations alone.
    pub fn take_violations(&self) -> Vec<String> {
        std::mem::take(&mut self.world().circuit.audit.violations)
    }

    pub fn notices(&self) -> tokio::sync::mpsc::UnboundedReceiver<Notice> {
        self.world().circuit.subscribe()
    }

    /// Switches an output behind the controller's back.
    #[cfg(test)]
    pub fn meddle(&self, output: usize, on: bool) {
        self.world().circuit.write(&[(output, on)]);
    }

    /// From now on nothing on the link gets an answer, nor any sign of that.
    #[cfg(test)]
    pub fn unplug(&self, link: usize) {
        self.world().saboteur.unplugged = Some(link);
    }

    /// Has outputs read back as they were, for that long after each change.
    #[cfg(test)]
    pub fn delay_read_backs(&self, lag: std::time::Duration) {
        self.world().circuit.read_back_lag = lag;
    }

    /// Changes one of a device's settings.
    #[cfg(test)]
    pub fn set_register(&self, device: usize, point: crate::config::Point) {
        self.world().devices.store(device, point);
    }
}
