//! The gate. Whatever energises an output passes it, whoever asks:
//!
//! 1. `station::writes` makes every write to an output, each from an [`Outputs`]. Where it has to
//!    write a whole register back, the other bits keep the value that was just read.
//! 2. An `Outputs` starts all off. Only [`Permit::outputs`] energises anything in one; a line's own
//!    copy can only [follow](Outputs::follow) that.
//! 3. Only [`permit`] makes a `Permit`.
//!
//! Both types keep what counts private to this file. A permit cannot be copied.

use super::movement::steps_of;
use super::veto::veto;
use super::{Cause, Evidence, Movement, Refusal, Stamp, masking};
use crate::config::{Config, Output, Purpose};
use crate::diagnosis::{Caution, Objection, WayBack};
use crate::rig::{Action, Change, Move, Rig, State};

/// Leave for one movement, for as long as the reading that it rests on is the latest.
#[derive(Debug)]
pub struct Permit {
    movement: Movement,
    /// Absent for an opening, and on a rig without interlocks.
    reading: Option<Stamp>,
    /// From each point of the step, where the order of the way to rest matters.
    pub ways_back: Vec<(Action, WayBack)>,
}

pub fn permit(movement: Movement, evidence: &Evidence) -> Result<Permit, Refusal> {
    let mut permit = Permit { movement, reading: None, ways_back: Vec::new() };
    if evidence.rig().needs_look() && !permit.movement.is_harmless(evidence.rig()) {
        judge(&mut permit, evidence).map_err(|cause| evidence.refusal(cause))?;
    }
    Ok(permit)
}

fn judge(permit: &mut Permit, evidence: &Evidence) -> Result<(), Cause> {
    let (rig, caution) = (evidence.rig(), evidence.caution());
    let (step, change) = permit.movement.change(rig);
    if let Some(interlock) = rig.broken_by(change, &State::default()) {
        return Err(Cause::Interlock(rig.interlock_name(interlock)));
    }

    // Look first, and believe what is in plain sight.
    let start = permit.movement.start(rig);
    let (stamp, seen) =
        evidence.latest().filter(|(_, seen)| seen.action == start).ok_or(Cause::Unread)?;
    permit.reading = Some(stamp);
    let unexplained = evidence.unexplained(seen);
    if !unexplained.is_empty() && rig.concerns_interlocks(change) {
        return Err(Cause::Unexplained(unexplained));
    }
    if let Some((sensor, interlock)) = rig.unconfirmed(step, seen.reading) {
        let (sensor, interlock) = (rig.sensors[sensor].name.clone(), rig.interlock_name(interlock));
        return Err(Cause::Unconfirmed { sensor, interlock });
    }

    // The risk is within every limit and one fault is never enough, also with the suspects.
    let injected = evidence.injected_during(&permit.movement);
    let checked = match change {
        Change::Step(_) if rig.needs_routes() => caution.check_with_ways_back(step),
        Change::Inject(_) if !rig.concerns_interlocks(change) => Ok(Vec::new()),
        // The rig has to get back to rest, however far the change of faults has got.
        Change::Inject(turn) if rig.needs_routes() => {
            let removal = Change::Step(Move::by_faults(rig, turn.to).reversed());
            caution.check(removal).map_err(|objection| Cause::of(objection, &caution, removal))?;
            let with_them = injected.iter().fold(evidence.caution(), Caution::also_assuming);
            let way = with_them.way_back(start).ok_or(Objection::NoWayBack(start));
            caution.check(change).and(way).map(|way| vec![(start, way)])
        }
        _ => caution.check(change).map(|()| Vec::new()),
    };
    permit.ways_back = checked.map_err(|objection| Cause::of(objection, &caution, change))?;

    if let Change::Inject(turn) = change {
        // Once the old faults have gone, a bus may have to be kept live that did not before.
        if let Some(half) = turn.second_half(&injected).map(Change::Inject) {
            caution.check(half).map_err(|objection| Cause::of(objection, &caution, half))?;
        }
        // Faults that came one by one are all released at rest, in no order.
        for release in turn.releases(rig, &injected).map(Change::Inject) {
            let refused = |why| Cause::NoRelease(Cause::of(why, &caution, release).into());
            caution.check(release).map_err(refused)?;
        }
    }
    masking::check(evidence, &permit.movement, &permit.ways_back)?;

    // By hand, time has passed since the readings that cleared a part.
    if let (Some(sight), Change::Step(_)) = (evidence.sight(), change) {
        let passes = |half| match rig.needs_routes() {
            true => caution.check_with_ways_back(half).is_ok(),
            false => caution.check(Change::Step(half)).is_ok(),
        };
        let back: Vec<Move> = steps_of(&permit.ways_back).collect();
        if let Some(stage) = sight.stage(step, &back, passes) {
            return Err(Cause::Stage(stage));
        }
        let relied_on = sight.relied_on(&back).and(sight.relied_on(&[step]));
        let stale = relied_on.shared_with(evidence.unvouched(&sight, stamp));
        stale.faults(rig).try_for_each(|fault| Err(Cause::Stale(fault.name(rig))))?;
    }

    // Last, so that a veto means that nothing but knowing the injected faults prevented a breach.
    veto(evidence, change, &permit.ways_back)
        .map_or(Ok(()), |interlock| Err(Cause::Veto(interlock)))
}

impl Permit {
    pub fn movement(&self) -> &Movement {
        &self.movement
    }

    /// Whether it holds for a station that stands `at` an action, with this `latest` reading.
    pub fn holds(&self, rig: &Rig, at: Action, latest: Option<Stamp>) -> bool {
        let is_current = self.reading.is_none_or(|reading| Some(reading) == latest);
        let only_opens =
            matches!(self.movement, Movement::Switch(_)) && self.movement.is_harmless(rig);
        (only_opens && !rig.needs_routes()) || (is_current && at == self.movement.start(rig))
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
            (Movement::Inject(_), Purpose::Contactor) => is_on(at, index),
            (Movement::Inject(injection), Purpose::Injector(_)) => {
                injection.relays.contains(&index)
            }
        };
        self.holds(&config.rig, at, latest)
            .then(|| Outputs(config.outputs.iter().enumerate().map(is_closed).collect()))
    }

    #[cfg(test)]
    pub fn forged(movement: Movement) -> Self {
        Self { movement, reading: None, ways_back: Vec::new() }
    }
}

/// For each of the config's outputs, whether it is energised.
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
