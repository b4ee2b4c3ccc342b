//! What keeps "no alarm" from meaning that all is well.

use std::sync::Arc;

use crate::config::Sample;
use crate::rig::{Action, Rig, State};
use crate::text::percent;

/// A sensor that is without a value for this share of its samples was not really watched.
const BLIND: f64 = 0.1;

pub struct Caveats {
    rig: Arc<Rig>,
    action: Option<Action>,
    /// The interlocks that commands have broken, each with the first time.
    broken: Vec<(String, f64)>,
    /// For each sensor: its samples, and those of them without a value.
    samples: Vec<(u64, u64)>,
}

fn breach_line((interlock, time): &(String, f64)) -> String {
    format!("at {time:.2} s, the commands themselves break `{interlock}`")
}

impl Caveats {
    pub fn new(rig: &Arc<Rig>) -> Self {
        let samples = vec![(0, 0); rig.sensors.len()];
        Self { rig: rig.clone(), action: None, broken: Vec::new(), samples }
    }

    /// Gives the warning for an interlock that is broken for the first time.
    pub fn command(&mut self, time: f64, action: Action) -> Option<String> {
        if self.action.replace(action) == Some(action) {
            return None;
        }
        let name = self.rig.interlock_name(self.rig.breach(action, State::healthy())?);
        if self.broken.iter().any(|(old, _)| *old == name) {
            return None;
        }
        self.broken.push((name, time));
        self.broken.last().map(breach_line)
    }

    pub fn sample(&mut self, sensor: usize, sample: Sample) {
        let (all, empty) = &mut self.samples[sensor];
        (*all, *empty) = (*all + 1, *empty + u64::from(sample.bit.is_none()));
    }

    pub fn breaches(&self) -> impl Iterator<Item = String> {
        self.broken.iter().map(breach_line)
    }

    /// Of these sensors.
    pub fn blind_spots(
        &self,
        sensors: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = String> {
        sensors.filter_map(|sensor| {
            let name = &self.rig.sensors[sensor].name;
            match self.samples[sensor] {
                (0, _) => Some(format!("{name} has no sample")),
                (all, empty) => {
                    Some(empty as f64 / all as f64).filter(|share| *share >= BLIND).map(|share| {
                        format!("{name} has no value in {} of its samples", percent(share))
                    })
                }
            }
        })
    }
}
