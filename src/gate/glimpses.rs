//! A hazard that has shown since the readings began. The belief takes the rig to stay as it is, so
//! the earlier readings would clear it, or outvote it.

use super::episode::Episode;
use crate::rig::Hazards;

/// Those that the belief takes for absent.
pub(super) fn overruled(glimpsed: Hazards, episode: &Episode) -> Hazards {
    glimpsed.without(episode.belief.lone_faults())
}

/// All of them, for as long as the likeliest case has to call some reading a glitch.
pub(super) fn outvoted(glimpsed: Hazards, episode: &Episode) -> Hazards {
    let has_glitch = || {
        let case = episode.likeliest();
        episode.observations.iter().any(|seen| !case.explains(episode.rig(), *seen))
    };
    let counts = !glimpsed.is_empty() && episode.rig().has_glitches() && has_glitch();
    if counts { glimpsed } else { Hazards::NONE }
}

/// Those that count as present. An interlock with a `max_risk` of its own goes by the posterior
/// alone, so fearing them would not protect it.
pub(super) fn beyond_own_limits(glimpsed: Hazards, episode: &Episode) -> Hazards {
    let rig = episode.rig();
    let own = || rig.interlocks.iter().filter(|interlock| interlock.max_risk.is_some());
    let overruled = overruled(glimpsed, episode).faults(rig);
    Hazards::of(rig, overruled.filter(|fault| own().any(|rule| rule.fears(rig, *fault))))
}
