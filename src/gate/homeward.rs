//! Chooses the way back again, once the evidence has changed under a rig that is not at rest.

use super::veto::veto;
use super::{Evidence, Movement, masking};
use crate::diagnosis::{WayBack, any_way_back};
use crate::rig::{Action, Change, Move, State};

/// A way from `at` to take in the place of the `planned` one, if that is no longer the best there is.
///
/// The rig has to get to rest somehow. So where no way would pass the gate, one will do that is safe
/// with and without each fault that has shown, or else the likeliest, or at least with that.
pub fn better_way_back(evidence: &Evidence, at: Action, planned: &[Action]) -> Option<WayBack> {
    let rig = evidence.rig();
    if planned.is_empty() {
        return None;
    }
    let (caution, injected) = (evidence.caution(), evidence.all_injected());
    let passes_the_gate = |step| {
        caution.check(Change::Step(step)).is_ok()
            && masking::check(evidence, &Movement::Switch(step), &[]).is_ok()
            && veto(evidence, Change::Step(step), &[]).is_none()
    };
    let is_safe_in = |states: &[State], step: Move| {
        !step.throws_several(rig)
            && states
                .iter()
                .all(|own| rig.broken_by(Change::Step(step), &own.and(&injected)).is_none())
    };
    let likeliest = evidence.belief().likeliest_case().unwrap_or_default().state;
    let states = [vec![likeliest, State::default()], evidence.indicated().fears(rig)].concat();
    let standards: [&dyn Fn(Move) -> bool; 4] = [
        &passes_the_gate,
        &|step| is_safe_in(&states, step),
        &|step| is_safe_in(&states[..2], step),
        &|step| is_safe_in(&states[..1], step),
    ];
    let best = |passes: &dyn Fn(Move) -> bool| match Move::along(at, planned).all(passes) {
        true => Some(planned.to_vec()),
        false => any_way_back(rig, at, passes),
    };
    standards.into_iter().find_map(best).filter(|way| way != planned)
}
