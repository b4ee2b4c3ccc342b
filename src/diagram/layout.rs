//! Lays a rig out as a single-line diagram, on a grid of columns and levels.
//!
//! Each bus hangs from the one that feeds it, which makes a forest. A switch that is left over
//! becomes a tie where its buses can stand side by side. Anything else gets a column of its own,
//! and a bar that would then run into another moves down a level. A bus that many feed hangs from
//! none of them, and starts a tree of its own underneath. A rig with a direction has no ties, and
//! each of its buses is below all that feed it.

use std::collections::VecDeque;

use super::branches::{Branch, Branches, ends};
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

#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// One for each bus.
    pub bars: Vec<Bar>,
    pub branches: Vec<Branch>,
    /// One for each branch.
    pub places: Vec<Place>,
    pub columns: usize,
}

struct Forest<'r> {
    branches: &'r [Branch],
    /// For each bus, its branches with the bus at their other end.
    links: Vec<Vec<(usize, Option<usize>)>>,
    /// The branch by which each bus hangs from another.
    feed: Vec<Option<usize>>,
    /// Buses in the order in which they were reached, so that a feeder comes first.
    order: Vec<usize>,
    rank: Vec<usize>,
    /// The buses that many feed.
    shared: Vec<usize>,
    /// A bypass then runs on the left, clear of the other sources that come in from the right.
    is_downhill: bool,
}

impl<'r> Forest<'r> {
    fn bare(branches: &'r Branches) -> Self {
        let count = branches.buses;
        let mut links = vec![Vec::new(); count];
        for (branch, part) in branches.all.iter().enumerate() {
            match (ends(part.role), part.role.output()) {
                (Some([a, b]), _) => [(a, b), (b, a)]
                    .into_iter()
                    .for_each(|(bus, other)| links[bus].push((branch, Some(other)))),
                (None, bus) => bus.into_iter().for_each(|bus| links[bus].push((branch, None))),
            }
        }
        Self {
            branches: &branches.all,
            links,
            feed: vec![None; count],
            order: Vec::new(),
            rank: vec![usize::MAX; count],
            shared: Vec::new(),
            is_downhill: false,
        }
    }

    /// With each bus below all that feed it. `None` unless the file lists every part from the top down.
    fn downhill(branches: &'r Branches) -> Option<Self> {
        let (mut forest, mut depths) = (Self::bare(branches), vec![0; branches.buses]);
        let feeds = |bus: usize| {
            let all = branches
                .all
                .iter()
                .enumerate()
                .filter_map(|(place, branch)| Some((place, ends(branch.role)?)));
            all.filter(move |(_, [_, to])| *to == bus).map(|(place, [from, _])| (place, from))
        };
        while forest.order.len() < branches.buses {
            let is_reached = |bus: usize| forest.rank[bus] != usize::MAX;
            let bus = (0..branches.buses)
                .find(|&bus| !is_reached(bus) && feeds(bus).all(|(_, from)| is_reached(from)))?;
            let deepest = feeds(bus).min_by_key(|&(_, from)| std::cmp::Reverse(depths[from]));
            if deepest.is_none() && forest.links[bus].iter().all(|(_, other)| other.is_some()) {
                return None;
            }
            depths[bus] = deepest.map_or(0, |(_, from)| depths[from] + 1);
            forest.reach(bus, deepest.map(|(place, _)| place));
        }
        Some(Self { is_downhill: true, ..forest })
    }

    fn grow(branches: &'r Branches) -> Self {
        let (mut forest, count) = (Self::bare(branches), branches.buses);
        let sources = branches
            .all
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
            self.links[bus].iter().find(|(branch, _)| Some(*branch) == self.feed[bus])?.1
        };
        std::iter::successors(Some(bus), feeder).count()
    }

    /// A stub is a bus with a source, one switch, and nothing else.
    fn is_fed_by_a_stub(&self, bus: usize) -> bool {
        let is_stub = |bus: usize| {
            matches!(self.links[bus][..], [(_, None), (_, Some(_))] | [(_, Some(_)), (_, None)])
        };
        let by_switch = |branch: usize| self.branches[branch].role.output().is_none();
        !is_stub(bus)
            && self.links[bus]
                .iter()
                .any(|&(branch, other)| by_switch(branch) && other.is_some_and(is_stub))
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
        let role = |branch: usize| self.branches[branch].role;
        // One bus per turn, so that buses with several feeders are shared out among them.
        while let Some(bus) = queue.pop_front() {
            let is_converted = |other: usize| {
                self.links[other].iter().any(|&(c, from): &(usize, Option<usize>)| {
                    from.is_some() && role(c).output() == Some(other)
                })
            };
            let may_hang = |branch: usize, other: usize| {
                !downstream || role(branch).output().map_or(!is_converted(other), |to| to == other)
            };
            let mut unreached = self.links[bus]
                .iter()
                .filter_map(|&(c, other)| Some((c, other?)))
                .filter(|&(c, o)| self.rank[o] == usize::MAX && may_hang(c, o));
            if let Some((branch, other)) = unreached.next() {
                self.reach(other, Some(branch));
                queue.extend([bus, other]);
            }
        }
    }

    /// With `stacked`, the trees of shared buses use the columns of their feeders again.
    fn lay_out(&self, ties: &[usize], stacked: bool) -> Result<Plan, usize> {
        let unplaced = Place::Tie { left: 0, right: 0 };
        let mut plan = Plan {
            bars: vec![Bar::default(); self.rank.len()],
            places: vec![unplaced; self.branches.len()],
            columns: 0,
            branches: self.branches.to_vec(),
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
        plan.span_bars();
        for &tie in ties {
            let mut buses = ends(self.branches[tie].role).unwrap_or_default();
            buses.sort_by_key(|&bus| plan.bars[bus].first);
            plan.places[tie] = Place::Tie { left: buses[0], right: buses[1] };
        }
        self.level(&mut plan, ties).map(|()| plan)
    }

    /// Gives out the columns of a bus and all that hangs from it.
    fn place(&self, bus: usize, ties: &[usize], plan: &mut Plan, placed: &mut [bool]) {
        let below = |&(branch, other): &(usize, Option<usize>)| {
            Some((
                branch,
                other.filter(|&o| self.rank[o] > self.rank[bus] && !ties.contains(&branch))?,
            ))
        };
        let mut drops: Vec<(usize, usize)> = self.links[bus].iter().filter_map(below).collect();
        // A drop to a bus of another tree goes on the side of that tree.
        drops.sort_by_key(|&(branch, lower)| {
            (!placed[lower], (self.feed[lower] != Some(branch)) != self.is_downhill)
        });
        let new_column = |plan: &mut Plan| {
            plan.columns += 1;
            plan.columns - 1
        };
        let mut anchor = None;
        for (branch, lower) in drops {
            let column = if self.feed[lower] == Some(branch) {
                self.place(lower, ties, plan, placed);
                anchor = anchor.or(Some(plan.bars[lower].anchor));
                plan.bars[lower].anchor
            } else {
                new_column(plan)
            };
            plan.places[branch] = Place::Drop { column, upper: Some(bus), lower };
        }
        let own_column = |&(branch, _): &(usize, Option<usize>)| match plan.places[branch] {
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

    /// With a bus's second feeder moved over a wire that leaves the bus, if that saves a column.
    fn line_up(&self, plan: &Plan, feeder: usize) -> Option<Plan> {
        let spare = |branch: usize| match plan.places[branch] {
            Place::Drop { column, upper, lower } if self.feed[lower] != Some(branch) => {
                Some((column, upper?, lower))
            }
            _ => None,
        };
        let (old, _, bus) = spare(feeder)?;
        let (new, ..) =
            (0..plan.places.len()).filter_map(spare).find(|(_, upper, _)| *upper == bus)?;
        let mut moved = plan.clone();
        let columns = moved.places.iter_mut().filter_map(|place| match place {
            Place::Drop { column, .. } => Some(column),
            Place::Tie { .. } => None,
        });
        let anchors = moved.bars.iter_mut().map(|bar| &mut bar.anchor);
        columns.chain(anchors).filter(|column| **column == old).for_each(|column| *column = new);
        moved.span_bars();
        self.level(&mut moved, &[]).ok()?;
        (moved.levels() <= plan.levels() && !moved.has_wires_on_top_of_each_other())
            .then_some(moved)
    }

    /// An error is a tie that cannot be drawn as one.
    fn level(&self, plan: &mut Plan, ties: &[usize]) -> Result<(), usize> {
        for _ in 0..ties.len().min(32) + 2 {
            for (rank, &bus) in self.order.iter().enumerate() {
                let needs = self.links[bus].iter().map(|&(branch, other)| {
                    match (plan.places[branch], other) {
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
        let branches = Branches::of(rig);
        let downhill = branches.has_direction(rig).then(|| Forest::downhill(&branches)).flatten();
        if let Some(forest) = downhill
            && let Ok(plan) = forest.lay_out(&[], false)
        {
            return (0..plan.places.len())
                .fold(plan, |plan, feeder| forest.line_up(&plan, feeder).unwrap_or(plan));
        }
        let forest = Forest::grow(&branches);
        let is_left_over = |&c: &usize| {
            let Role::Switch { ends } = branches.all[c].role else { return false };
            let feeds_shared = forest
                .shared
                .contains(&ends[usize::from(forest.rank[ends[1]] > forest.rank[ends[0]])])
                && !ends.iter().all(|end| forest.shared.contains(end));
            !forest.feed.contains(&Some(c)) && !feeds_shared
        };
        let mut ties: Vec<usize> = (0..branches.all.len()).filter(is_left_over).collect();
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

    fn span_bars(&mut self) {
        self.bars.iter_mut().for_each(|bar| (bar.first, bar.last) = (bar.anchor, bar.anchor));
        for place in self.places.clone() {
            if let Place::Drop { column, upper, lower } = place {
                for bus in upper.into_iter().chain([lower]) {
                    let bar = &mut self.bars[bus];
                    (bar.first, bar.last) = (bar.first.min(column), bar.last.max(column));
                }
            }
        }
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
