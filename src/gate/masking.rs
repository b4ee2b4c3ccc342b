//! The belief knows nothing of injected faults, so it takes a reading that they have silenced for
//! proof that a hazard is absent. A sequence has no diagnosis to keep blind, and is judged with them.

use super::{Cause, Evidence};
use crate::diagnosis::WayBack;
use crate::rig::{
    Action, Case, Change, EachHazard, FaultId, Hazards, Move, Observation, Rig, State,
};

/// The hazards that may be there after a reading with these faults injected, if the `open` ones might before.
pub(super) fn open_after(rig: &Rig, open: Hazards, injected: &Case, seen: Observation) -> Hazards {
    let fitting = EachHazard::beside(rig, injected, seen.action).fitting(seen.reading);
    if !injected.explains(rig, seen) {
        return open.and(fitting);
    }
    // An injector can override its own part's fault, as a relay in series does a weld.
    let is_overridden =
        |hazard: &FaultId| injected.state.faults().any(|own| own.component() == hazard.component());
    open.shared_with(fitting.and(Hazards::of(rig, open.faults(rig).filter(is_overridden))))
}

/// One hazard must not be enough beside the injected faults either: in the change, on a way back,
/// or as the injectors are released.
pub(super) fn check(
    evidence: &Evidence,
    change: Change,
    ways_back: &[(Action, WayBack)],
) -> Result<(), Cause> {
    let (Some(open), rig) = (evidence.open_beside_injection(), evidence.rig()) else {
        return Ok(());
    };
    let (present, none) = (evidence.all_injected(), State::healthy());
    let (mut all, afterwards) = match change {
        Change::Inject(turn) => {
            (vec![(change, none), (Change::Inject(turn.release(rig)), none)], turn.to)
        }
        _ => (vec![(change, &present)], &present),
    };
    let steps = ways_back.iter().flat_map(|(from, way)| Move::along(*from, way));
    all.extend(steps.map(|step| (Change::Step(step), afterwards)));
    all.into_iter().try_for_each(|(change, injected)| {
        // What the injected faults do by themselves is for the veto to say.
        let enough = Hazards::too_likely_breaking(rig, change, injected).shared_with(open);
        match enough.faults(rig).next().filter(|_| rig.broken_by(change, injected).is_none()) {
            None => Ok(()),
            Some(fault) => {
                let interlock = rig.broken_by(change, &injected.with(fault));
                let interlock = interlock.map(|own| rig.interlock_name(own)).unwrap_or_default();
                Err(Cause::Masked { fault: fault.name(rig), interlock })
            }
        }
    })
}

/// The interlock that the latest reading shows may be broken as the rig stands.
pub fn standing_breach(evidence: &Evidence) -> Option<String> {
    let (rig, (_, seen), injected) = (evidence.rig(), evidence.latest()?, evidence.injected_case());
    if injected.explains(rig, seen) {
        return None;
    }
    let shown = EachHazard::beside(rig, &injected, seen.action).fitting(seen.reading);
    let states = shown.faults(rig).map(|fault| injected.state.with(fault));
    let likeliest = evidence.belief().likeliest_case().map(|case| case.state);
    let interlock = states.chain(likeliest).find_map(|state| rig.breach(seen.action, &state))?;
    Some(rig.interlock_name(interlock))
}
