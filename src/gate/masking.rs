//! The belief knows nothing of injected faults, so it takes a reading that they have silenced for
//! proof that a hazard is absent. A sequence has no diagnosis to keep blind, and is judged with them.

use super::{Cause, Evidence};
use crate::diagnosis::WayBack;
use crate::rig::{Action, Case, Change, EachHazard, Hazards, Move, Observation, Rig, State};

/// Of the `open` hazards, those that still fit after a reading with these faults injected.
pub(super) fn narrowed(rig: &Rig, open: Hazards, injected: &Case, seen: Observation) -> Hazards {
    let fitting =
        open.shared_with(EachHazard::beside(rig, injected, seen.action).fitting(seen.reading));
    // A reading that nothing explains clears nothing.
    if fitting.is_empty() && !injected.explains(rig, seen) { open } else { fitting }
}

/// One hazard must not be enough beside the injected faults either, in the change or on a way back.
pub(super) fn check(
    evidence: &Evidence,
    change: Change,
    ways_back: &[(Action, WayBack)],
) -> Result<(), Cause> {
    let (Some(open), rig) = (evidence.open_beside_injection(), evidence.rig()) else {
        return Ok(());
    };
    let (first, later) = match change {
        Change::Inject(turn) => (State::default(), turn.to.clone()),
        _ => (evidence.all_injected(), evidence.all_injected()),
    };
    let steps = ways_back.iter().flat_map(|(from, way)| Move::along(*from, way));
    let mut all =
        [(change, &first)].into_iter().chain(steps.map(|step| (Change::Step(step), &later)));
    all.try_for_each(|(change, injected)| {
        // What the injected faults do by themselves is for the veto to say.
        let enough = Hazards::breaking(rig, change, injected).shared_with(open);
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
