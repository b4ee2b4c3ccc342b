//! The order in which the outputs are de-energised on the straight way to rest. No I/O.

use super::returns::{self, Counsel};
use super::sequence::Stroke;
use crate::config::{Config, Purpose};
use crate::rig::{Action, Fault, FaultId, Rig, Rule, State};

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
        // A supply that comes back could meet a contact that may move only on a dead bus.
        Some(id) if matches!(id.fault(rig), Fault::Dead | Fault::Degraded) => rig.has_step_rules,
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
    rig.interlocked_changeovers().closed().count() > 1
}

/// Changeovers that interlocks depend on, in an order in which they can return one by one once
/// the contactors have opened.
fn returns(config: &Config, known: &[Option<bool>], counsel: &Counsel) -> Vec<usize> {
    let rig = &*config.rig;
    let those = |state| Action::of((0..rig.contactors.len()).filter(|&k| known[k] == state));
    let engaged = (0..known.len()).filter(|&output| known[output] == Some(true));
    let injected = engaged.filter_map(|output| injected_by(config, output));
    let injected = injected.fold(State::default(), |state, fault| state.with(fault));
    returns::order(rig, [those(Some(true)), those(None)], &injected, counsel)
}

fn by_stroke(rig: &Rig, stroke: Stroke) -> Vec<usize> {
    (0..rig.contactors.len()).filter(|&k| Stroke::of(rig, k, false) == stroke).collect()
}

/// The first of the [`releases`], which waits for no search of the changeovers' order.
pub(super) fn breaks(rig: &Rig) -> Release {
    Release { outputs: by_stroke(rig, Stroke::Break), makes_contact: false }
}

/// Break before make, for the contactors and then for the injectors. `known` says of each output
/// whether it is energised.
pub(super) fn releases(config: &Config, known: &[Option<bool>], counsel: &Counsel) -> Vec<Release> {
    let rig = &config.rig;
    let mut returning: Vec<_> =
        returns(config, known, counsel).into_iter().map(|k| vec![k]).collect();
    let free = rig.changeovers.without(rig.interlocked).closed();
    match returning.first_mut() {
        Some(first) => first.extend(free),
        None => returning.push(free.collect()),
    }
    let making =
        returning.into_iter().chain([by_stroke(rig, Stroke::Make)]).map(|outputs| (outputs, true));
    let (mending, others) =
        (rig.contactors.len()..known.len()).partition(|&output| falls_in(config, output));
    let injectors = [(others, false), (mending, true)];
    let later =
        making.chain(injectors).map(|(outputs, makes_contact)| Release { outputs, makes_contact });
    [breaks(rig)].into_iter().chain(later).filter(|group| !group.outputs.is_empty()).collect()
}
