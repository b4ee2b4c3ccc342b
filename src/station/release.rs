//! The order in which the outputs are de-energised on the straight way to rest. No I/O.

use rustc_hash::FxHashSet;

use super::sequence::Stroke;
use crate::config::{Config, Purpose};
use crate::rig::{Action, Fault, FaultId, Rig, Rule, State};

/// Of changeovers whose position nobody knows, so many are tried both ways.
const MOST_UNKNOWN: usize = 6;
const MOST_DEAD_ENDS: usize = 256;

/// Outputs that are de-energised together.
pub(super) struct Release {
    pub outputs: Vec<usize>,
    pub makes_contact: bool,
}

fn injected_by(config: &Config, output: usize) -> Option<FaultId> {
    match &config.outputs[output].purpose {
        Purpose::Injector(case) => case.state.faults().next(),
        Purpose::Contactor => None,
    }
}

fn part_of(config: &Config, output: usize) -> Option<usize> {
    let contactor = config.rig.contactors.get(output).copied();
    contactor.or(injected_by(config, output).map(FaultId::component))
}

/// For each interlock that a closing can break, the parts that it depends on.
fn interlocked_parts(rig: &Rig) -> impl Iterator<Item = Vec<usize>> {
    let rules = rig.interlocks.iter().map(|interlock| &interlock.rule);
    rules.filter(|rule| !matches!(rule, Rule::KeepLive(_))).map(|rule| rule.parts(rig))
}

/// Whether de-energising the output makes a contact. An injector's counts where an interlock may
/// have come to rely on the gap.
pub(super) fn falls_in(config: &Config, output: usize) -> bool {
    let rig = &config.rig;
    match injected_by(config, output) {
        None => Stroke::of(rig, output, false) != Stroke::Break,
        Some(id) => {
            matches!(id.fault(rig), Fault::StuckOpen | Fault::StuckRest | Fault::StuckThrown)
                && interlocked_parts(rig).any(|parts| parts.contains(&id.component()))
        }
    }
}

/// The outputs that must not make contact while these may still be energised.
pub(super) fn sharing_an_interlock(config: &Config, stuck: &[usize]) -> Vec<usize> {
    if stuck.is_empty() {
        return Vec::new();
    }
    let is_among =
        |output, parts: &[usize]| part_of(config, output).is_some_and(|p| parts.contains(&p));
    let shared: Vec<usize> = interlocked_parts(&config.rig)
        .filter(|parts| stuck.iter().any(|&output| is_among(output, parts)))
        .flatten()
        .collect();
    (0..config.outputs.len()).filter(|&output| is_among(output, &shared)).collect()
}

/// Whether the order in which changeovers return depends on where they stand.
pub(super) fn needs_survey(rig: &Rig) -> bool {
    rig.changeovers.shared_with(rig.interlocked).closed().count() > 1
}

/// Seeks an order of returning that breaks no interlock, wherever of several places it starts.
struct Returns<'r> {
    rig: &'r Rig,
    starts: Vec<Action>,
    injected: &'r State,
    dead_ends: FxHashSet<Action>,
}

impl Returns<'_> {
    /// For those that are `left`, which are tried in their order.
    fn order(&mut self, left: &[usize], returned: Action) -> Option<Vec<usize>> {
        if left.is_empty() {
            return Some(Vec::new());
        }
        left.iter().find_map(|&next| {
            let returned = returned.with(next, true);
            let is_safe =
                |at: &Action| self.rig.breach(at.without(returned), self.injected).is_none();
            if self.dead_ends.len() >= MOST_DEAD_ENDS
                || !self.dead_ends.insert(returned)
                || !self.starts.iter().all(is_safe)
            {
                return None;
            }
            let rest: Vec<usize> = left.iter().copied().filter(|&k| k != next).collect();
            Some([vec![next], self.order(&rest, returned)?].concat())
        })
    }
}

/// Changeovers that interlocks depend on, in an order in which they can return one by one once
/// the contactors have opened. That of the `way` back is kept where it works.
fn returns(config: &Config, known: &[Option<bool>], way: &[Action]) -> Vec<usize> {
    let rig = &*config.rig;
    let those = |state| Action::of((0..rig.contactors.len()).filter(|&k| known[k] == state));
    let (on, own) = (those(Some(true)), rig.changeovers.shared_with(rig.interlocked));
    let unknown = those(None).shared_with(own);
    let thrown = on.shared_with(rig.changeovers).and(unknown);
    let mut left: Vec<usize> = own.closed().collect();
    left.sort_by_key(|&k| (thrown.closes(k), way.iter().filter(|stop| stop.closes(k)).count()));

    let engaged = (0..known.len()).filter(|&output| known[output] == Some(true));
    let injected = engaged.filter_map(|output| injected_by(config, output));
    let injected = injected.fold(State::default(), |state, fault| state.with(fault));
    let either_way =
        |all: Vec<Action>, k| all.iter().flat_map(|at| [*at, at.with(k, false)]).collect();
    let places = unknown.closed().take(MOST_UNKNOWN).fold(vec![thrown], either_way);
    let closed = rig.rest.without(on);
    // From the most that may be joined to the least.
    let tries =
        [(closed, &injected), (closed, State::healthy()), (Action::ALL_OPEN, State::healthy())];
    let order = tries.into_iter().find_map(|(closed, injected)| {
        let starts = places.iter().map(|at| at.and(closed));
        let starts: Vec<_> = starts.filter(|at| rig.breach(*at, injected).is_none()).collect();
        let is_possible = !starts.is_empty();
        let mut search = Returns { rig, starts, injected, dead_ends: FxHashSet::default() };
        search.order(&left, Action::ALL_OPEN).filter(|_| is_possible)
    });
    order.unwrap_or(left)
}

/// Break before make, for the contactors and then for the injectors. `known` says of each output
/// whether it is energised.
pub(super) fn releases(config: &Config, known: &[Option<bool>], way: &[Action]) -> Vec<Release> {
    let rig = &config.rig;
    let those = |stroke| {
        let own = (0..rig.contactors.len()).filter(move |&k| Stroke::of(rig, k, false) == stroke);
        own.collect::<Vec<usize>>()
    };
    let mut returning: Vec<_> = returns(config, known, way).into_iter().map(|k| vec![k]).collect();
    let free = rig.changeovers.without(rig.interlocked).closed();
    match returning.first_mut() {
        Some(first) => first.extend(free),
        None => returning.push(free.collect()),
    }
    let making = returning.into_iter().chain([those(Stroke::Make)]).map(|outputs| (outputs, true));
    let (mending, others) =
        (rig.contactors.len()..known.len()).partition(|&output| falls_in(config, output));
    let injectors = [(others, false), (mending, true)];
    let groups = [(those(Stroke::Break), false)].into_iter().chain(making).chain(injectors);
    let groups = groups.filter(|(outputs, _)| !outputs.is_empty());
    groups.map(|(outputs, makes_contact)| Release { outputs, makes_contact }).collect()
}
