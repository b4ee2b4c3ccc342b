//! The ways between the buses.

use super::{Component, Kind, Lanes, Role};

/// One direction of a way through a component.
#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub component: usize,
    /// Which of the component's two ways: 1 is the short of a diode, or the thrown side of a changeover.
    pub side: usize,
    pub from: usize,
    pub to: usize,
}

#[derive(Debug, Clone)]
pub(super) struct Network {
    pub edges: Vec<Edge>,
    /// Those that conduct both ways.
    pub joints: Vec<Edge>,
    /// Each with its bus.
    pub loads: Vec<(usize, usize)>,
    pub has_diodes: bool,
}

impl Network {
    pub fn of(components: &[Component]) -> Self {
        let (mut edges, mut joints, mut back) = (Vec::new(), Vec::new(), Vec::new());
        for (component, part) in components.iter().enumerate() {
            edges.extend(part.role.one_way().map(|[from, to]| Edge {
                component,
                side: 0,
                from,
                to,
            }));
            for (side, [from, to]) in part.role.joints() {
                let edge = Edge { component, side, from, to };
                edges.push(edge);
                joints.push(edge);
                back.push(Edge { from: to, to: from, ..edge });
            }
        }
        // Files mostly run from the sources down, so one sweep down and one back up go a long way.
        edges.extend(back.iter().rev());
        joints.extend(back.iter().rev());
        let load = |(index, part): (usize, &Component)| match part.role {
            Role::Load { bus } => Some((index, bus)),
            _ => None,
        };
        let loads = components.iter().enumerate().filter_map(load).collect();
        let has_diodes = components.iter().any(|part| part.kind == Kind::Diode);
        Self { edges, joints, loads, has_diodes }
    }
}

/// Adds every bus that can be reached, in the lanes in which an edge `passes`.
#[inline]
pub(super) fn spread<const N: usize>(
    reached: &mut [Lanes<N>],
    edges: &[Edge],
    passes: impl Fn(&Edge) -> Lanes<N>,
) {
    let mut grown = reached.iter().fold(Lanes::NONE, |all, lanes| all | *lanes);
    while grown.any() {
        grown = Lanes::NONE;
        for edge in edges {
            let new = reached[edge.from] & passes(edge) & !reached[edge.to];
            reached[edge.to] |= new;
            grown |= new;
        }
    }
}
