//! The order in which changeovers return to rest, one by one, once the contactors have opened. No I/O.

use rustc_hash::FxHashSet;

use crate::rig::{Action, Change, FaultId, Hazards, Rig, State};

/// Of changeovers whose position nobody knows, so many are tried both ways.
const MOST_UNKNOWN: usize = 6;
/// These keep an opening quick, however many changeovers there are.
const MOST_POSITIONS: usize = 256;
const MOST_HAZARDS: usize = 8;

/// What the gate has to say about the order.
pub(super) struct Counsel {
    /// The latest ways back, each from its start, and the best first.
    pub ways: Vec<Vec<Action>>,
    pub suspects: Hazards,
}

struct Search<'r> {
    rig: &'r Rig,
    /// Wherever the rig may stand.
    starts: Vec<Action>,
    injected: &'r State,
}

impl Search<'_> {
    /// The hazards that would do new harm once these have returned.
    fn exposed(&self, returned: Action) -> Hazards {
        self.starts.iter().fold(Hazards::NONE, |all, at| {
            let change = Change::Hold(at.without(returned));
            all.and(Hazards::newly_breaking(self.rig, change, Some(*at), self.injected))
        })
    }

    /// An order of those that are `left` that is safe even with one of the `feared` hazards.
    fn extend(
        &self,
        left: &[usize],
        returned: Action,
        feared: Hazards,
        tried: &mut FxHashSet<Action>,
    ) -> Option<Vec<usize>> {
        if left.is_empty() {
            return Some(Vec::new());
        }
        left.iter().find_map(|&next| {
            let returned = returned.with(next, true);
            let is_safe =
                |at: &Action| self.rig.breach(at.without(returned), self.injected).is_none();
            let works = tried.len() < MOST_POSITIONS
                && tried.insert(returned)
                && self.starts.iter().all(is_safe)
                && (feared.is_empty() || self.exposed(returned).shared_with(feared).is_empty());
            let rest: Vec<usize> = left.iter().copied().filter(|&k| k != next).collect();
            let rest = works.then(|| self.extend(&rest, returned, feared, tried))??;
            Some([vec![next], rest].concat())
        })
    }

    fn order(&self, all: &[usize], feared: Hazards) -> Option<Vec<usize>> {
        let order = self.extend(all, Action::ALL_OPEN, feared, &mut FxHashSet::default());
        order.filter(|_| !self.starts.is_empty())
    }

    /// One that also allows for as many hazards as any can: the suspects first, then the likeliest.
    fn wary_order(&self, all: &[usize], suspects: Hazards) -> Option<Vec<usize>> {
        let rig = self.rig;
        let rank = |fault: &FaultId| fault.prior(rig) + f64::from(suspects.has(rig, *fault));
        let plain = self.order(all, Hazards::NONE)?;
        let (mut best, mut met) = (plain.clone(), Vec::new());
        for _ in 0..MOST_HAZARDS {
            let stages = (1..best.len()).map(|done| Action::of(best[..done].iter().copied()));
            let exposed = stages.fold(Hazards::NONE, |all, stage| all.and(self.exposed(stage)));
            let exposed = exposed.shared_with(Hazards::listed(rig).and(suspects)).faults(rig);
            let new = exposed.filter(|fault| !met.contains(fault));
            let Some(next) = new.max_by(|a, b| rank(a).total_cmp(&rank(b))) else { break };
            met.push(next);
            // One that only this order exposes may outrank those that it was chosen for.
            met.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
            (best, _) =
                met.iter().fold((plain.clone(), Hazards::NONE), |(order, feared), fault| {
                    let more = feared.and(Hazards::of(rig, [*fault]));
                    self.order(all, more).map_or((order, feared), |better| (better, more))
                });
        }
        Some(best)
    }
}

/// For the changeovers that interlocks depend on, given the outputs that are `on` and those that
/// may be. One of the `ways` back is kept to where it can be, since the gate chose it with the evidence.
pub(super) fn order(
    rig: &Rig,
    [on, unknown]: [Action; 2],
    injected: &State,
    Counsel { ways, suspects }: &Counsel,
) -> Vec<usize> {
    let own = rig.interlocked_changeovers();
    let (unknown, mut all) = (unknown.shared_with(own), own.closed().collect::<Vec<_>>());
    if all.len() < 2 {
        return all;
    }
    let thrown = on.shared_with(own).and(unknown);
    let (closed, healthy) = (rig.rest.without(on), State::healthy());
    // The way back from a step that was cut short may rely on a contact that has not opened.
    let is_here = |stop: &Action| {
        stop.shared_with(own) == thrown
            && closed.shared_with(rig.interlocked).without(*stop).is_empty()
    };
    let way = ways.iter().find_map(|way| Some(&way[way.iter().position(is_here)?..]));
    let stays = |k| way.unwrap_or_default().iter().filter(|stop| stop.closes(k)).count();
    all.sort_by_key(|&k| (thrown.closes(k), stays(k)));
    let either_way =
        |all: Vec<Action>, k| all.iter().flat_map(|at| [*at, at.with(k, false)]).collect();
    let places = unknown.closed().take(MOST_UNKNOWN).fold(vec![thrown], either_way);
    // From the most that may be joined to the least.
    let tries = [(closed, injected), (closed, healthy), (Action::ALL_OPEN, healthy)];
    let order = tries.into_iter().find_map(|(closed, injected)| {
        let starts = places.iter().map(|at| at.and(closed));
        let starts = starts.filter(|at| rig.breach(*at, injected).is_none()).collect();
        let search = Search { rig, starts, injected };
        match way.filter(|_| unknown.is_empty()) {
            Some(_) => search.order(&all, Hazards::NONE),
            None => search.wary_order(&all, *suspects),
        }
    });
    order.unwrap_or(all)
}
