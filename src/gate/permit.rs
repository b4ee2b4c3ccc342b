//! The gate. Every closing passes it, whoever asks:
//!
//! 1. `station::writes` makes every write to an output, each from an [`Outputs`]. Where it has to
//!    write a whole register back, the other bits keep the value that was just read.
//! 2. An `Outputs` starts all open. Only [`Permit::outputs`] closes anything in one; a line's own
//!    copy can only [follow](Outputs::follow) that.
//! 3. Only [`permit`] makes a `Permit`.
//!
//! Both types keep their fields private to this file. A permit cannot be copied.

use super::{Cause, Evidence, Movement, Refusal, Stamp};
use crate::config::{Config, Output, Purpose};
use crate::rig::{Action, Change, Hazards, Move, Rig, State};

/// Leave for one movement, for as long as the reading that it rests on is the latest.
#[derive(Debug)]
pub struct Permit {
    movement: Movement,
    /// Absent for an opening, and on a rig without interlocks.
    reading: Option<Stamp>,
}

pub fn permit(movement: Movement, evidence: &Evidence) -> Result<Permit, Refusal> {
    let rig = evidence.rig();
    let reading = match rig.needs_look() && !movement.is_harmless(rig) {
        true => Some(judge(&movement, evidence).map_err(|cause| evidence.refusal(cause))?),
        false => None,
    };
    Ok(Permit { movement, reading })
}

fn judge(movement: &Movement, evidence: &Evidence) -> Result<Stamp, Cause> {
    let (rig, caution) = (evidence.rig(), evidence.caution());
    let (step, change) = match movement {
        Movement::Switch(step) => (*step, Change::Step(*step)),
        Movement::Inject(added) => {
            (Move { from: rig.rest, to: rig.rest }, Change::Inject(&added.faults.state))
        }
    };
    if let Some(interlock) = breach(rig, change, &State::default()) {
        return Err(Cause::Interlock(interlock));
    }

    // Look first.
    let (stamp, seen) =
        evidence.latest().filter(|(_, seen)| seen.action == step.from).ok_or(Cause::Unread)?;
    if rig.concerns_interlocks(change) {
        let unexplained = evidence.unexplained(seen);
        if !unexplained.is_empty() {
            return Err(Cause::Unexplained(unexplained));
        }
    }

    // The risk is within every limit and one fault is never enough, also with the suspects.
    if rig.concerns_interlocks(change) || matches!(change, Change::Step(_)) {
        caution.check(change).map_err(|objection| Cause::of(objection, &caution, change))?;
    }

    // By hand, time has passed since the readings that cleared a part.
    if let (Some(sight), Change::Step(step)) = (evidence.sight(), change) {
        if let Some(stage) = sight
            .stage(step, |half| !rig.needs_routes() || caution.check(Change::Step(half)).is_ok())
        {
            return Err(Cause::Stage(stage));
        }
        let breaking = |change| Hazards::breaking(rig, change, &State::default());
        let relied_on = breaking(change).without(breaking(Change::Hold(step.from)));
        if let Some(fault) =
            relied_on.shared_with(evidence.unvouched(&sight, stamp)).faults(rig).next()
        {
            return Err(Cause::Stale(fault.name(rig)));
        }
    }

    // Last, so that a veto means that nothing but knowing the injected faults prevented a breach.
    let injected = evidence.injected_faults();
    let states = Hazards::of(rig, injected.faults()).fears(rig);
    match states.iter().chain([&injected]).find_map(|state| breach(rig, change, state)) {
        Some(interlock) => Err(Cause::Veto(interlock)),
        None => Ok(stamp),
    }
}

fn breach(rig: &Rig, change: Change, state: &State) -> Option<String> {
    rig.broken_by(change, state).map(|interlock| rig.interlock_name(interlock))
}

impl Permit {
    pub fn movement(&self) -> &Movement {
        &self.movement
    }

    /// Whether it holds for a station that stands `at` an action, with this `latest` reading.
    pub fn holds(&self, rig: &Rig, at: Action, latest: Option<Stamp>) -> bool {
        let is_current = self.reading.is_none_or(|reading| Some(reading) == latest);
        match self.movement {
            Movement::Switch(step) => {
                self.movement.is_harmless(rig) || (is_current && at == step.from)
            }
            Movement::Inject(_) => is_current && at == rig.rest,
        }
    }

    /// Where the outputs go from `now`. `None` if the permit no longer [holds](Self::holds).
    pub fn outputs(
        self,
        config: &Config,
        now: &Outputs,
        at: Action,
        latest: Option<Stamp>,
    ) -> Option<Outputs> {
        let is_on = |action, output| config.rig.energised(action).closes(output);
        let is_closed = |(index, output): (usize, &Output)| match (&self.movement, &output.purpose)
        {
            (Movement::Switch(Move { from, to }), Purpose::Contactor) => {
                is_on(*to, index) && (now[index] || !is_on(*from, index))
            }
            (Movement::Switch(_), Purpose::Injector(_)) => now[index],
            (Movement::Inject(_), Purpose::Contactor) => false,
            (Movement::Inject(injection), Purpose::Injector(_)) => {
                injection.relays.contains(&index)
            }
        };
        self.holds(&config.rig, at, latest)
            .then(|| Outputs(config.outputs.iter().enumerate().map(is_closed).collect()))
    }

    #[cfg(test)]
    pub fn forged(movement: Movement) -> Self {
        Self { movement, reading: None }
    }
}

/// For each of the config's outputs, whether it is commanded closed.
#[derive(Debug, Clone, PartialEq)]
pub struct Outputs(Vec<bool>);

impl Outputs {
    pub fn all_open(config: &Config) -> Self {
        Self(vec![false; config.outputs.len()])
    }

    pub fn open(&mut self, output: usize) {
        self.0[output] = false;
    }

    /// Takes one output's position from another set.
    pub fn follow(&mut self, other: &Self, output: usize) {
        self.0[output] = other[output];
    }

    #[cfg(test)]
    pub fn forged(closed: Vec<bool>) -> Self {
        Self(closed)
    }
}

impl std::ops::Deref for Outputs {
    type Target = [bool];

    fn deref(&self) -> &[bool] {
        &self.0
    }
}
