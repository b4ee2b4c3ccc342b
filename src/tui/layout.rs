//! Lays a rig out as a single-line diagram, on a grid of columns and levels.
//!
//! Each bus hangs from the one that feeds it, which makes a forest. A switch that is left over
//! becomes a tie where its buses can stand side by side. Anything else gets a column of its own,
//! and a bar that would then run into another moves down a level. A bus that many feed hangs from
//! none of them, and starts a tree of its own underneath.

use std::collections::VecDeque;

use crate::rig::{Rig, Role};

/// After so many ties have had to give way, all do.
const MOST_RETRIES: usize = 16;
const MANY_FEEDERS: usize = 3;

#[derive(Debug, Clone, Copy, Default)]
pub struct Bar {
    pub level: usize,
    /// Where its feed comes in and its sensors are.
    pub anchor: usize,
    pub first: usize,
    pub last: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    /// From the bar of `upper`, or from the top for a source, down to that of `lower`.
    Drop {
        column: usize,
        upper: Option<usize>,
        lower: usize,
    },
    Tie {
        left: usize,
        right: usize,
    },
}

#[derive(Debug, Default)]
pub struct Plan {
    /// One for each bus.
    pub bars: Vec<Bar>,
    /// One for each component.
    pub places: Vec<Place>,
    pub columns: usize,
}

fn ends(role: Role) -> Option<[usize; 2]> {
    match role {
        Role::Source { .. } | Role::Load { .. } => None,
        Role::Converter { from, to } | Role::Diode { from, to } => Some([from, to]),
        Role::Switch { ends } => Some(ends),
        Role::Changeover { common, rest, .. } => Some([rest, common]),
    }
}

struct Forest<'r> {
    rig: &'r Rig,
    /// For each bus, its components with the bus at their other end.
    links: Vec<Vec<(usize, Option<usize>)>>,
    /// The component by which each bus hangs from another.
    feed: Vec<Option<usize>>,
    /// Buses in the order in which they were reached, so that a feeder comes first.
    order: Vec<usize>,
    rank: Vec<usize>,
    /// The buses that many feed.
    shared: Vec<usize>,
}

impl<'r> Forest<'r> {
    fn grow(rig: &'r Rig) -> Self {
        let count = rig.buses.len();
        let mut links = vec![Vec::new(); count];
        for (component, part) in rig.components.iter().enumerate() {
            match (ends(part.role), part.role.output()) {
                (Some([a, b]), _) => [(a, b), (b, a)]
                    .into_iter()
                    .for_each(|(bus, other)| links[bus].push((component, Some(other)))),
                (None, bus) => bus.into_iter().for_each(|bus| links[bus].push((component, None))),
            }
        }
        let mut forest = Self {
            rig,
            links,
            feed: vec![None; count],
            order: Vec::new(),
            rank: vec![usize::MAX; count],
            shared: Vec::new(),
        };
        let sources = rig
            .components
            .iter()
            .filter(|part| ends(part.role).is_none())
            .filter_map(|part| part.role.output());
        forest.spread(sources.filter(|&bus| !forest.is_fed_by_a_stub(bus)).collect(), true);
        forest.spread(forest.order.clone(), false);
        (0..count).for_each(|bus| forest.spread(vec![bus], false));
        let feeders = |bus: usize| {
            forest.links[bus]
                .iter()
                .filter(|(_, other)| other.is_some_and(|o| forest.depth(o) < forest.depth(bus)))
                .count()
        };
        forest.shared =
            forest.order.iter().copied().filter(|&bus| feeders(bus) >= MANY_FEEDERS).collect();
        forest.shared.iter().for_each(|&bus| forest.feed[bus] = None);
        forest
    }

    fn depth(&self, bus: usize) -> usize {
        let feeder = |&bus: &usize| {
            self.links[bus].iter().find(|(component, _)| Some(*component) == self.feed[bus])?.1
        };
        std::iter::successors(Some(bus), feeder).count()
    }

    /// A stub is a bus with a source, one switch, and nothing else.
    fn is_fed_by_a_stub(&self, bus: usize) -> bool {
        let is_stub = |bus: usize| {
            matches!(self.links[bus][..], [(_, None), (_, Some(_))] | [(_, Some(_)), (_, None)])
        };
        let by_switch = |component: usize| self.rig.components[component].role.output().is_none();
        !is_stub(bus)
            && self.links[bus]
                .iter()
                .any(|&(component, other)| by_switch(component) && other.is_some_and(is_stub))
    }

    fn reach(&mut self, bus: usize, feed: Option<usize>) {
        if self.rank[bus] == usize::MAX {
            (self.rank[bus], self.feed[bus]) = (self.order.len(), feed);
            self.order.push(bus);
        }
    }

    /// With `downstream`, a converter's output hangs only from that converter.
    fn spread(&mut self, roots: Vec<usize>, downstream: bool) {
        roots.iter().for_each(|&root| self.reach(root, None));
        let mut queue = VecDeque::from(roots);
        let role = |component: usize| self.rig.components[component].role;
        // One bus per turn, so that buses with several feeders are shared out among them.
        while let Some(bus) = queue.pop_front() {
            let is_converted = |other: usize| {
                self.links[other].iter().any(|&(c, from): &(usize, Option<usize>)| {
                    from.is_some() && role(c).output() == Some(other)
                })
            };
            let may_hang = |component: usize, other: usize| {
                !downstream
                    || role(component).output().map_or(!is_converted(other), |to| to == other)
            };
            let mut unreached = self.links[bus]
                .iter()
                .filter_map(|&(c, other)| Some((c, other?)))
                .filter(|&(c, o)| self.rank[o] == usize::MAX && may_hang(c, o));
            if let Some((component, other)) = unreached.next() {
                self.reach(other, Some(component));
                queue.extend([bus, other]);
            }
        }
    }

    /// With `stacked`, the trees of shared buses use the columns of their feeders again.
    fn lay_out(&self, ties: &[usize], stacked: bool) -> Result<Plan, usize> {
        let unplaced = Place::Tie { left: 0, right: 0 };
        let mut plan = Plan {
            bars: vec![Bar::default(); self.rank.len()],
            places: vec![unplaced; self.rig.components.len()],
            columns: 0,
        };
        let mut placed = vec![false; self.rank.len()];
        for &root in
            self.order.iter().filter(|&bus| self.feed[*bus].is_none() && !self.shared.contains(bus))
        {
            self.place(root, ties, &mut plan, &mut placed);
        }
        let upper_columns = plan.columns;
        plan.columns = if stacked { 0 } else { upper_columns };
        self.shared.iter().for_each(|&root| self.place(root, ties, &mut plan, &mut placed));
        plan.columns = plan.columns.max(upper_columns);
        for place in plan.places.clone() {
            if let Place::Drop { column, upper, lower } = place {
                for bus in upper.into_iter().chain([lower]) {
                    let bar = &mut plan.bars[bus];
                    (bar.first, bar.last) = (bar.first.min(column), bar.last.max(column));
                }
            }
        }
        for &tie in ties {
            let mut buses = ends(self.rig.components[tie].role).unwrap_or_default();
            buses.sort_by_key(|&bus| plan.bars[bus].first);
            plan.places[tie] = Place::Tie { left: buses[0], right: buses[1] };
        }
        self.level(&mut plan, ties).map(|()| plan)
    }

    /// Gives out the columns of a bus and all that hangs from it.
    fn place(&self, bus: usize, ties: &[usize], plan: &mut Plan, placed: &mut [bool]) {
        let below = |&(component, other): &(usize, Option<usize>)| {
            Some((
                component,
                other.filter(|&o| self.rank[o] > self.rank[bus] && !ties.contains(&component))?,
            ))
        };
        let mut drops: Vec<(usize, usize)> = self.links[bus].iter().filter_map(below).collect();
        // A drop to a bus of another tree goes on the side of that tree.
        drops.sort_by_key(|&(component, lower)| {
            (!placed[lower], self.feed[lower] != Some(component))
        });
        let new_column = |plan: &mut Plan| {
            plan.columns += 1;
            plan.columns - 1
        };
        let mut anchor = None;
        for (component, lower) in drops {
            let column = if self.feed[lower] == Some(component) {
                self.place(lower, ties, plan, placed);
                anchor = anchor.or(Some(plan.bars[lower].anchor));
                plan.bars[lower].anchor
            } else {
                new_column(plan)
            };
            plan.places[component] = Place::Drop { column, upper: Some(bus), lower };
        }
        let own_column = |&(component, _): &(usize, Option<usize>)| match plan.places[component] {
            Place::Drop { column, upper, .. } if upper == Some(bus) => Some(column),
            _ => None,
        };
        let anchor = anchor
            .or_else(|| self.links[bus].iter().find_map(own_column))
            .unwrap_or_else(|| new_column(plan));
        let mut is_anchor_free = self.feed[bus].is_none();
        for &(source, _) in self.links[bus].iter().filter(|(_, other)| other.is_none()) {
            let column =
                if std::mem::take(&mut is_anchor_free) { anchor } else { new_column(plan) };
            plan.places[source] = Place::Drop { column, upper: None, lower: bus };
        }
        (plan.bars[bus], placed[bus]) =
            (Bar { level: 0, anchor, first: anchor, last: anchor }, true);
    }

    /// An error is a tie that cannot be drawn as one.
    fn level(&self, plan: &mut Plan, ties: &[usize]) -> Result<(), usize> {
        for _ in 0..ties.len().min(32) + 2 {
            for (rank, &bus) in self.order.iter().enumerate() {
                let needs = self.links[bus].iter().map(|&(component, other)| {
                    match (plan.places[component], other) {
                        (Place::Tie { .. }, Some(other)) => plan.bars[other].level,
                        (Place::Drop { lower, .. }, Some(upper)) if lower == bus => {
                            plan.bars[upper].level + 1
                        }
                        _ => 0,
                    }
                });
                let mut bar = Bar { level: needs.max().unwrap_or(0), ..plan.bars[bus] };
                let in_the_way: Vec<usize> =
                    (self.order[..rank].iter().map(|&other| plan.bars[other]))
                        .filter(|other| other.first <= bar.last && bar.first <= other.last)
                        .map(|other| other.level)
                        .collect();
                while in_the_way.contains(&bar.level) {
                    bar.level += 1;
                }
                plan.bars[bus] = bar;
            }
        }
        let is_blocked = |&&tie: &&usize| {
            let Place::Tie { left, right } = plan.places[tie] else { return true };
            let (left, right) = (plan.bars[left], plan.bars[right]);
            let is_between = |bar: &Bar| {
                bar.level == left.level && left.last < bar.first && bar.last < right.first
            };
            let is_doubled =
                ties.iter().any(|&other| other != tie && plan.places[other] == plan.places[tie]);
            left.level != right.level || plan.bars.iter().any(is_between) || is_doubled
        };
        ties.iter().rfind(is_blocked).map_or(Ok(()), |&tie| Err(tie))
    }
}

impl Plan {
    pub fn of(rig: &Rig) -> Self {
        let forest = Forest::grow(rig);
        let is_left_over = |&c: &usize| {
            let Role::Switch { ends } = rig.components[c].role else { return false };
            let feeds_shared = forest
                .shared
                .contains(&ends[usize::from(forest.rank[ends[1]] > forest.rank[ends[0]])])
                && !ends.iter().all(|end| forest.shared.contains(end));
            !forest.feed.contains(&Some(c)) && !feeds_shared
        };
        let mut ties: Vec<usize> = (0..rig.components.len()).filter(is_left_over).collect();
        let mut stacked = true;
        for retry in 0.. {
            match forest.lay_out(&ties, stacked) {
                Ok(plan) if stacked && plan.has_wires_on_top_of_each_other() => stacked = false,
                Ok(plan) => return plan,
                Err(blocked) => ties.retain(|&tie| tie != blocked && retry < MOST_RETRIES),
            }
        }
        Self::default()
    }

    fn has_wires_on_top_of_each_other(&self) -> bool {
        let mut taken = std::collections::HashSet::new();
        self.places.iter().any(|place| match *place {
            Place::Drop { column, upper, lower } => {
                (upper.map_or(0, |bus| self.bars[bus].level + 1)..=self.bars[lower].level)
                    .any(|level| !taken.insert((column, level)))
            }
            Place::Tie { .. } => false,
        })
    }

    pub fn levels(&self) -> usize {
        self.bars.iter().map(|bar| bar.level + 1).max().unwrap_or(0)
    }
}
