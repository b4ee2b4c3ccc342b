//! The belief knows nothing of injected faults. It takes a reading that they have silenced for proof
//! that a fault is absent, and fears none that is dangerous only beside them. This judges with them.

use super::movement::steps_of;
use super::{Cause, Evidence, Movement};
use crate::diagnosis::WayBack;
use crate::rig::{
    Action, Case, Change, FaultId, Hazards, Interlock, Observation, Rig, State, Turn,
};
use crate::text;

/// Single faults of the rig's own that no reading has ruled out, beside what was injected at its time.
#[derive(Clone)]
pub(super) struct Open(Vec<FaultId>);

fn fits(rig: &Rig, fault: FaultId, injected: &Case, seen: Observation) -> bool {
    Case { state: injected.state.with(fault), sensors: injected.sensors.clone() }
        .explains(rig, seen)
}

impl Open {
    pub fn listed(rig: &Rig) -> Self {
        Self(FaultId::all(rig).filter(|fault| rig.needs_look() && fault.has_prior(rig)).collect())
    }

    /// A reading that the injected faults do not explain rules out nothing.
    pub fn narrow(&mut self, rig: &Rig, injected: &Case, seen: Observation) {
        // An injector can override its own part's fault, as a relay in series does a weld.
        let is_overridden = |fault: FaultId| {
            injected.state.faults().any(|own| own.component() == fault.component())
        };
        if !self.0.is_empty() && injected.explains(rig, seen) {
            self.0.retain(|&fault| is_overridden(fault) || fits(rig, fault, injected, seen));
        }
    }

    /// Takes in whatever would explain a surprise, had it only just come.
    pub fn widen(&mut self, rig: &Rig, injected: &Case, seen: Observation) {
        if !injected.explains(rig, seen) {
            let all = Self::listed(rig).0.into_iter().chain(rig.hazards.iter().copied());
            self.add(all.filter(|&fault| fits(rig, fault, injected, seen)));
        }
    }

    pub fn add(&mut self, faults: impl Iterator<Item = FaultId>) {
        self.0.extend(faults);
        self.0.sort_unstable();
        self.0.dedup();
    }
}

/// One fault must not be enough beside the injected ones either: in the change, on a way back,
/// or as the injectors are released.
pub(super) fn check(
    evidence: &Evidence,
    movement: &Movement,
    ways_back: &[(Action, WayBack)],
) -> Result<(), Cause> {
    let rig = evidence.rig();
    let Some(Open(open)) = evidence.injected.open_beside(rig, movement) else { return Ok(()) };
    if let Some(fault) = evidence.left_over().faults().next() {
        return Err(Cause::LeftOver(fault.name(rig)));
    }
    let injected = evidence.injected_during(movement);
    let mut all: Vec<(Change, &State)> = match movement.change(rig).1 {
        Change::Inject(turn) => {
            let turns = [turn]
                .into_iter()
                .chain(turn.second_half(&injected))
                .chain(turn.releases(rig, &injected));
            turns.map(|turn| (Change::Inject(turn), State::healthy())).collect()
        }
        change => injected.iter().map(|faults| (change, faults)).collect(),
    };
    for step in steps_of(ways_back) {
        all.extend(injected.iter().map(|faults| (Change::Step(step), faults)));
    }
    // What the injected faults do by themselves is for the veto to say.
    all.retain(|(change, injected)| rig.broken_by(*change, injected).is_none());
    for fault in open.iter().copied().chain(evidence.held().faults(rig)) {
        let broken =
            |&(change, injected): &(Change, &State)| broken_with(rig, change, injected, fault);
        if let Some(interlock) = all.iter().find_map(broken) {
            return Err(Cause::Masked { fault: fault.name(rig), interlock });
        }
    }
    for own in suspected_together(evidence) {
        let broken =
            |&(change, injected): &(Change, &State)| rig.broken_by(change, &injected.and(&own));
        if let Some(interlock) = all.iter().find_map(broken) {
            let fault = text::series(own.faults().map(|fault| fault.name(rig)), "and");
            return Err(Cause::Masked { fault, interlock: rig.interlock_name(interlock) });
        }
    }
    Ok(())
}

/// States with several of the suspects that the injected faults do not account for.
fn suspected_together(evidence: &Evidence) -> Vec<State> {
    let rig = evidence.rig();
    let mut states = evidence.held().fears(rig);
    if !evidence.injected.explains_all() {
        let likeliest = evidence.belief().likeliest_case().unwrap_or_default().state;
        states.extend(evidence.held().and(Hazards::of(rig, likeliest.faults())).fears(rig));
    }
    states.retain(|state| state.faults().len() > 1);
    states
}

/// Nothing says whether an injected fault takes the place of its part's own: a relay in series
/// opens a weld, and one in the coil's circuit does not. So each is tried both ways.
fn broken_with(rig: &Rig, change: Change, injected: &State, fault: FaultId) -> Option<String> {
    let (state, counts) = (injected.with(fault), |own: &Interlock| own.fears(rig, fault));
    let broken =
        |change| rig.broken_among(change, &state, counts).map(|own| rig.interlock_name(own));
    let Change::Inject(turn) = change else { return broken(change) };
    let both_ways = |injected: &State| {
        let others = injected.faults().filter(|own| own.component() != fault.component()).collect();
        let mut ways = vec![injected.clone(), others];
        ways.dedup();
        ways
    };
    let (before, after) = (both_ways(turn.from), both_ways(turn.to));
    let mut turns =
        before.iter().flat_map(|from| after.iter().map(move |to| Turn { from, to, ..turn }));
    turns.find_map(|turn| broken(Change::Inject(turn)))
}

/// The interlock that the latest reading shows may be broken as the rig stands.
pub fn standing_breach(evidence: &Evidence) -> Option<String> {
    let (rig, (_, seen), injected) = (evidence.rig(), evidence.latest()?, evidence.injected.real());
    if injected.explains(rig, seen) {
        return None;
    }
    let shown = Hazards::shown_in(rig, &injected, seen);
    let states = shown.faults(rig).map(|fault| injected.state.with(fault));
    let likeliest = evidence.belief().likeliest_case().map(|case| case.state);
    let interlock = states.chain(likeliest).find_map(|state| rig.breach(seen.action, &state))?;
    Some(rig.interlock_name(interlock))
}
