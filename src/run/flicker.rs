//! Faults that a trial brings about, and takes away again, while the diagnosis goes on.

use indexmap::IndexMap;

use super::{Interruption, Session};
use crate::gate::{Injection, Refusal};
use crate::rig::{Case, Observation, Rig};

pub struct Flicker {
    pub(super) injection: Injection,
    means: IndexMap<String, String>,
    /// So many actions come first.
    begins_after: usize,
    /// That the faults are there in each later one.
    chance: f64,
    rng: fastrand::Rng,
    /// The number of actions for which the latest draw was made, and what came of it.
    drawn: Option<(usize, bool)>,
    is_on: bool,
    /// Once a `max_closed` has sent the rig to rest, it is not known what is still injected.
    pub(super) is_halted: bool,
    pub has_begun: bool,
    /// Whether the faults have made a difference to any reading.
    pub has_shown: bool,
    /// The latest of the gate's refusals.
    pub refusal: Option<Refusal>,
}

impl Flicker {
    pub fn new(
        (injection, means): (Injection, IndexMap<String, String>),
        begins_after: usize,
        chance: f64,
        seed: u64,
    ) -> Self {
        Self {
            injection,
            means,
            begins_after,
            chance,
            rng: fastrand::Rng::with_seed(seed),
            drawn: None,
            is_on: false,
            is_halted: false,
            has_begun: false,
            has_shown: false,
            refusal: None,
        }
    }

    /// Whether the run got as far as an action in which the faults could have been there.
    pub fn was_due(&self) -> bool {
        self.drawn.is_some()
    }

    pub(super) fn is_faked(&self) -> bool {
        self.injection.software != Case::default()
    }

    /// Before the action that follows so many. What the gate refuses is tried again before the next.
    pub(super) async fn turn(
        &mut self,
        session: &mut Session<'_>,
        done: usize,
    ) -> Result<(), Interruption> {
        if done < self.begins_after || self.is_halted {
            return Ok(());
        }
        let drawn = self.drawn.filter(|(own, _)| *own == done);
        let (_, wanted) =
            *self.drawn.insert(drawn.unwrap_or_else(|| (done, self.rng.f64() < self.chance)));
        // The sensors' wait would use up such a contactor's time.
        let timed = session.bench.model.rig.timed().shared_with(session.bench.station.action());
        if wanted == self.is_on || !timed.is_empty() {
            return Ok(());
        }
        let (injection, means) = match wanted {
            true => (self.injection.clone(), self.means.clone()),
            false => (self.injection.removal(), IndexMap::new()),
        };
        match session.turn(injection, means).await? {
            Ok(()) => (self.is_on, self.has_begun) = (wanted, true),
            Err(refusal) => self.refusal = Some(refusal),
        }
        Ok(())
    }

    pub(super) fn note(&mut self, rig: &Rig, Observation { action, reading }: Observation) {
        let [faulty, healthy] =
            [&self.injection.faults, &Case::default()].map(|case| case.signals(rig, action));
        self.has_shown |= self.is_on && faulty.unlike(healthy) & reading.known != 0;
    }
}
