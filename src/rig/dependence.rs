//! Which parts an interlock depends on, and which of their faults can bring a breach about.

use super::network::{Network, spread};
use super::{
    Action, Component, Condition, Fault, FaultId, Flow, Lanes, Level, Rig, Role, Rule, State,
};

/// A way between two nodes, and the component that it leads through.
type Link = (Option<usize>, [usize; 2]);

impl Rule {
    /// The contactors whose position can decide whether the rule holds.
    pub fn depends_on(&self, rig: &Rig) -> Action {
        Action::of(self.parts(rig).into_iter().filter_map(|part| rig.contactor_of(part)))
    }

    pub fn parts(&self, rig: &Rig) -> Vec<usize> {
        match self {
            Self::NeverAllClosed(parts) => parts.clone(),
            Self::NoLoops(_) => on_loops(&rig.components, &rig.network, rig.buses.len()),
            Self::NeverParallel(parts) => switches_between(rig, parts),
            Self::KeepLive(buses) => buses.iter().flat_map(|&bus| feeders(rig, bus)).collect(),
            Self::OnlyIf(guard) => {
                let each = guard
                    .conditions
                    .iter()
                    .flat_map(|&(subject, condition)| condition.parts(rig, subject));
                each.chain([rig.contactors[guard.contactor]]).collect()
            }
        }
    }

    /// The faults that can make a step break the rule where a healthy rig would not.
    pub fn hazards(&self, rig: &Rig) -> Vec<FaultId> {
        match self {
            Self::KeepLive(buses) => {
                let at_rest = Flow::of(rig, rig.rest, &State::default());
                let of_bus = |&bus: &usize| {
                    // A weld can make it live at rest, and so bring it under the rule.
                    let is_dead = at_rest.level(bus) == Level::Dead;
                    faults_of(rig, feeders(rig, bus), |fault| {
                        cuts_a_way(fault) || is_dead && fault.makes_a_way()
                    })
                };
                buses.iter().flat_map(of_bus).collect()
            }
            Self::OnlyIf(guard) => guard
                .conditions
                .iter()
                .flat_map(|&(subject, condition)| {
                    let parts = condition.parts(rig, subject);
                    // A weld can bring in another supply, which may be degraded.
                    let supplies =
                        parts.iter().filter(|&&part| rig.components[part].kind.is_supply());
                    let can_mix = condition == Condition::Proper && supplies.count() > 1;
                    faults_of(rig, parts, |fault| {
                        condition.can_fail_by(fault) || can_mix && fault.makes_a_way()
                    })
                })
                .collect(),
            _ => faults_of(rig, self.parts(rig), Fault::makes_a_way),
        }
    }
}

impl Condition {
    fn parts(self, rig: &Rig, subject: usize) -> Vec<usize> {
        match self {
            // A converter can spoil the very bus that feeds it.
            Self::Proper => [feeders(rig, subject), loops_through(rig, subject)].concat(),
            Self::Dead | Self::Live => feeders(rig, subject),
            _ => vec![subject],
        }
    }

    fn can_fail_by(self, fault: Fault) -> bool {
        match self {
            Self::Dead | Self::Open => fault.makes_a_way(),
            Self::Live | Self::Closed | Self::Rest | Self::Thrown => cuts_a_way(fault),
            Self::Proper => cuts_a_way(fault) || fault == Fault::Degraded,
        }
    }
}

fn cuts_a_way(fault: Fault) -> bool {
    !matches!(fault, Fault::StuckClosed | Fault::Degraded)
}

fn faults_of(rig: &Rig, parts: Vec<usize>, counts: impl Fn(Fault) -> bool) -> Vec<FaultId> {
    let all = parts.into_iter().flat_map(|part| {
        rig.components[part].kind.faults().iter().map(move |&fault| (part, fault))
    });
    all.filter(|(_, fault)| counts(*fault)).map(|(part, fault)| FaultId::new(part, fault)).collect()
}

fn joints(rig: &Rig) -> impl Iterator<Item = Link> {
    let parts = rig.components.iter().enumerate();
    parts.flat_map(|(index, part)| part.role.joints().map(move |(_, ends)| (Some(index), ends)))
}

/// The switches on some path between two of the parts' outputs. With one more node that is joined
/// to each output, those are the switches that share a cycle with that node.
fn switches_between(rig: &Rig, parts: &[usize]) -> Vec<usize> {
    let hub = rig.buses.len();
    let outputs =
        parts.iter().filter_map(|&part| Some((None, [hub, rig.components[part].role.output()?])));
    in_cycles_with_hub(hub, &joints(rig).chain(outputs).collect::<Vec<_>>())
}

/// Every way between two buses, whichever way it conducts.
fn ways(rig: &Rig) -> Vec<Link> {
    let converters = rig.components.iter().enumerate().filter(|(_, part)| part.kind.is_supply());
    joints(rig)
        .chain(converters.filter_map(|(index, part)| Some((Some(index), part.role.one_way()?))))
        .collect()
}

/// The parts on some path from a source to the bus.
fn feeders(rig: &Rig, bus: usize) -> Vec<usize> {
    let hub = rig.buses.len();
    let sources = rig.components.iter().enumerate().filter_map(|(index, part)| match part.role {
        Role::Source { bus } => Some((Some(index), [hub, bus])),
        _ => None,
    });
    in_cycles_with_hub(hub, &[ways(rig), sources.collect(), vec![(None, [hub, bus])]].concat())
}

/// The converters whose output can come back to the bus, with the parts on its way there.
fn loops_through(rig: &Rig, bus: usize) -> Vec<usize> {
    let returning = rig.components.iter().enumerate().filter_map(|(index, part)| {
        let Role::Converter { to, .. } = part.role else { return None };
        let mut reached = vec![Lanes::<1>::NONE; rig.buses.len()];
        reached[to] = Lanes::ALL;
        spread(&mut reached, &rig.network.edges, |_| Lanes::ALL);
        let hub = rig.buses.len();
        let ends = vec![(None, [hub, to]), (None, [hub, bus])];
        reached[bus]
            .any()
            .then(|| [in_cycles_with_hub(hub, &[ways(rig), ends].concat()), vec![index]].concat())
    });
    returning.flatten().collect()
}

/// The switches that lie on some loop of switches.
fn on_loops(components: &[Component], network: &Network, buses: usize) -> Vec<usize> {
    let closes_one = |&switch: &usize| {
        components[switch].role.joints().any(|(_, [a, b])| {
            let mut reached = vec![Lanes::<1>::NONE; buses];
            reached[a] = Lanes::ALL;
            spread(&mut reached, &network.joints, |edge| Lanes::all(edge.component != switch));
            reached[b].any()
        })
    };
    (0..components.len()).filter(closes_one).collect()
}

/// Those of them that are not always closed.
pub(super) fn loop_closers(
    components: &[Component],
    network: &Network,
    buses: usize,
) -> Vec<usize> {
    let can_join =
        |&part: &usize| components[part].kind.faults().iter().any(|fault| fault.makes_a_way());
    on_loops(components, network, buses).into_iter().filter(can_join).collect()
}

/// The components that share a cycle with a link that has none. Such links end at `hub`, the last node.
fn in_cycles_with_hub(hub: usize, links: &[Link]) -> Vec<usize> {
    // For each node, the links of a spanning tree that lead to it from the hub.
    let mut paths: Vec<Option<Vec<usize>>> = vec![None; hub + 1];
    paths[hub] = Some(Vec::new());
    let (mut stack, mut cycles) = (vec![hub], Vec::new());
    while let Some(node) = stack.pop() {
        let here = paths[node].clone().unwrap_or_default();
        let onward =
            |(link, (_, ends)): &(usize, &Link)| ends.contains(&node) && here.last() != Some(link);
        for (link, &(_, [a, b])) in links.iter().enumerate().filter(onward) {
            let other = a + b - node;
            match &paths[other] {
                None => {
                    paths[other] = Some([&here[..], &[link]].concat());
                    stack.push(other);
                }
                Some(there) => {
                    let shared = here.iter().zip(there).take_while(|(x, y)| x == y).count();
                    cycles.push([&here[shared..], &there[shared..], &[link]].concat());
                }
            }
        }
    }
    // Cycles that share a link merge into larger ones.
    let mut is_in: Vec<bool> = links.iter().map(|(part, _)| part.is_none()).collect();
    while let Some(place) = cycles.iter().position(|cycle| cycle.iter().any(|&link| is_in[link])) {
        cycles.swap_remove(place).into_iter().for_each(|link| is_in[link] = true);
    }
    links.iter().zip(is_in).filter_map(|((part, _), is_in)| part.filter(|_| is_in)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::{Flow, Interlock, State, testing};

    /// Its injector is then released last, and only once the contactors are known to be open.
    #[test]
    fn a_part_whose_fault_can_keep_an_interlock_from_being_broken_is_among_its_parts() {
        let (mut rng, mut count) = (fastrand::Rng::with_seed(6), 0);
        let ring = testing::parse(
            "version: 1\nname: ring\nbuses: [a, b, c]\ninterlocks: [no_loops: true]
sensors: {V: {type: voltage, bus: b}}\ncomponents:
  G: {type: generator, bus: a}
  F: {type: breaker, between: [a, b]}
  K1: {type: contactor, between: [b, c]}
  K2: {type: contactor, between: [c, a]}",
        );
        for rig in (0..300).map(|_| testing::random(&mut rng)).chain([ring]) {
            for Interlock { rule, .. } in &rig.interlocks {
                let breaks =
                    |action, state: &State| Flow::of(&rig, action, state).breaks(rule).any();
                let broken = (0..1 << rig.contactors.len()).map(Action);
                let broken: Vec<_> = broken.filter(|at| breaks(*at, State::healthy())).collect();
                for fault in FaultId::all(&rig) {
                    let state = State::default().with(fault);
                    if broken.iter().any(|action| !breaks(*action, &state)) {
                        assert!(
                            rule.parts(&rig).contains(&fault.component()),
                            "{}",
                            rig.source.text
                        );
                        count += 1;
                    }
                }
            }
        }
        assert!(count > 100, "{count}");
    }

    #[test]
    fn an_interlock_depends_on_the_contactors_that_can_ever_tip_it() {
        let mut rng = fastrand::Rng::with_seed(5);
        for rig in (0..600).map(|_| testing::random(&mut rng)).chain([testing::shipped("testbed")])
        {
            // The breaker of a random rig may be open too.
            let breaker = rig.component_names().position(|name| name == "F");
            let open: State =
                breaker.map(|f| FaultId::new(f, Fault::StuckOpen)).into_iter().collect();
            for Interlock { rule, .. } in &rig.interlocks {
                let breaks =
                    |action, state: &State| Flow::of(&rig, action, state).breaks(rule).any();
                let tips = |k: usize| {
                    (0..1 << rig.contactors.len()).map(Action).any(|action| {
                        [&State::default(), &open].into_iter().any(|state| {
                            breaks(action.with(k, true), state)
                                != breaks(action.with(k, false), state)
                        })
                    })
                };
                let expected: Action = (0..rig.contactors.len()).map(tips).collect();
                assert_eq!(rule.depends_on(&rig), expected, "{}", rig.source.text);
            }
        }
    }
}
