//! What the faults that a campaign has injected would make of a permitted step.

use super::Evidence;
use super::movement::steps_of;
use crate::diagnosis::{Objection, WayBack};
use crate::rig::{Action, Change, Hazards, State};

/// The interlock that they would have the change break, or one of its ways back.
pub(super) fn veto(
    evidence: &Evidence,
    change: Change,
    ways_back: &[(Action, WayBack)],
) -> Option<String> {
    let (rig, injected) = (evidence.rig(), &evidence.injected);
    let (real, faked) = (injected.real().state, injected.faked(rig));
    // Those that take their place have been judged with them.
    if matches!(change, Change::Inject(turn) if !turn.from.is_healthy()) {
        return None;
    }
    let mut states = Hazards::of(rig, real.faults()).fears(rig);
    states.push(real.and(&faked));
    // The evidence is of the rig itself, so a faked fault comes on top of any that it allows for.
    // So does one that came after some of its readings.
    let unseen = if injected.has_turned { real.and(&faked) } else { faked };
    let caution = (rig.needs_routes() && !unseen.is_healthy())
        .then(|| evidence.caution().also_assuming(&unseen));
    [change].into_iter().chain(steps_of(ways_back).map(Change::Step)).find_map(|change| {
        let broken =
            |state: &State| rig.broken_by(change, state).map(|rule| rig.interlock_name(rule));
        states.iter().find_map(broken).or_else(|| {
            let name = match caution.as_ref()?.check(change).err()? {
                Objection::Breach(state) => broken(&state),
                Objection::OneFault { fault, assumed } => broken(&assumed.with(fault)),
                Objection::Risk { assumed, .. } => {
                    evidence.belief().likeliest_breach(change, &assumed).map(|(_, name)| name)
                }
                Objection::TwoChangeovers | Objection::NoWayBack(_) => None,
            };
            Some(name.unwrap_or("max_risk".into()))
        })
    })
}
