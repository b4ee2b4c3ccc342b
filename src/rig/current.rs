//! Whether a component carries current.

use super::network::spread;
use super::{Flow, Lanes, Role};

impl<const N: usize> Flow<'_, N> {
    /// Where it surely does, since a load would be cut off without it, and where it may share one.
    pub(super) fn carries(&self, component: usize) -> [Lanes<N>; 2] {
        let works = self.conducts[component][0];
        let role = self.rig.components[component].role;
        if let Role::Load { bus } = role {
            return [works & self.live[bus], Lanes::NONE];
        }
        let serves = self.serves(|_| Lanes::ALL);
        if !serves.any() {
            return [Lanes::NONE; 2];
        }
        let mut without = vec![Lanes::NONE; self.live.len()];
        self.feed(&mut without, |part| Lanes::all(part != component));
        let surely = self.serves(|bus| !without[bus]);
        let open = serves & !surely;
        let shares = match role {
            Role::Source { bus } => self.leads_to_load(bus, None, works & open),
            _ => {
                let own = self.rig.network.edges.iter().filter(|edge| edge.component == component);
                own.fold(Lanes::NONE, |all, edge| {
                    let fed = without[edge.from] & self.conducts[component][edge.side];
                    all | self.leads_to_load(edge.to, Some(edge.from), fed & open)
                })
            }
        };
        [surely, shares]
    }

    /// Where some working load is live, on a bus that `counts`.
    fn serves(&self, counts: impl Fn(usize) -> Lanes<N>) -> Lanes<N> {
        let loads = self.rig.network.loads.iter();
        loads.fold(Lanes::NONE, |all, &(load, bus)| {
            all | self.conducts[load][0] & self.live[bus] & counts(bus)
        })
    }

    /// Among these `lanes`, where a load can be reached from a bus without going back through `behind`.
    fn leads_to_load(&self, start: usize, behind: Option<usize>, lanes: Lanes<N>) -> Lanes<N> {
        if !lanes.any() {
            return Lanes::NONE;
        }
        let mut reached = vec![Lanes::NONE; self.live.len()];
        reached[start] = lanes;
        spread(&mut reached, &self.rig.network.edges, |edge| {
            self.conducts[edge.component][edge.side] & Lanes::all(Some(edge.to) != behind)
        });
        self.serves(|bus| reached[bus])
    }
}
