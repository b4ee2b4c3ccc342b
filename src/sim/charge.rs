//! Buses hold a charge when they lose their supply, and share it with those that they are joined to.

use tokio::time::Instant;

use crate::rig::{Flow, Level};

pub(super) struct Charges {
    levels: Vec<Level>,
    /// For each dead bus: when the freshest charge on it was cut off, and at which level.
    held: Vec<Option<(Instant, Level)>>,
}

impl Charges {
    pub fn none(buses: usize) -> Self {
        Self { levels: vec![Level::Dead; buses], held: vec![None; buses] }
    }

    pub fn drain(&mut self) {
        self.held.fill(None);
    }

    /// When a dead bus lost its supply, if it ever had one.
    pub fn cut_off(&self, bus: usize) -> Option<Instant> {
        self.held[bus].map(|(since, _)| since)
    }

    /// Gives each bus's charge, where it has just come from another bus.
    pub fn follow(&mut self, flow: &Flow<1>) -> Vec<Option<(Instant, Level)>> {
        for (bus, (level, held)) in self.levels.iter_mut().zip(&mut self.held).enumerate() {
            match (std::mem::replace(level, flow.level(bus)), *level) {
                (Level::Dead, Level::Dead) => {}
                (before, Level::Dead) => *held = Some((Instant::now(), before)),
                _ => *held = None,
            }
        }
        let mut gained = vec![None; self.held.len()];
        let since = |held: Option<(Instant, Level)>| held.map(|(time, _)| time);
        while let Some([from, to]) = flow.ways().find(|&[from, to]| {
            self.levels[to] == Level::Dead && since(self.held[from]) > since(self.held[to])
        }) {
            (self.held[to], gained[to]) = (self.held[from], self.held[from]);
        }
        gained
    }
}
