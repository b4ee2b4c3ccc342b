//! The steps from an action to rest. They only de-energise, so that the station can take them
//! without a reading, a record or a permit.

use rustc_hash::FxHashSet;

use super::caution::{Caution, Objection};
use crate::rig::{Action, Change, Move};

/// Actions from which one search may look for a way.
const MOST_TRIED: usize = 256;

/// The actions after each step. The last is rest, and from rest there are none.
pub type WayBack = Vec<Action>;

impl Caution<'_> {
    /// A step that passes, and has a way back from every point at which it can be cut short.
    pub fn check_with_ways_back(&self, step: Move) -> Result<Vec<(Action, WayBack)>, Objection> {
        self.check(Change::Step(step))?;
        let waypoints =
            step.waypoints(self.rig()).into_iter().filter(|action| *action != step.from);
        waypoints
            .map(|action| Ok((action, self.way_back(action).ok_or(Objection::NoWayBack(action))?)))
            .collect()
    }

    pub fn way_back(&self, from: Action) -> Option<WayBack> {
        if let Some(known) = self.ways_back().get(&from) {
            return known.clone();
        }
        let way =
            self.search(from, &mut FxHashSet::default()).map(|way| self.shortened(from, &way));
        self.ways_back().insert(from, way.clone());
        way
    }

    fn passes(&self, from: Action, to: Action) -> bool {
        self.check(Change::Step(Move { from, to })).is_ok()
    }

    fn search(&self, from: Action, tried: &mut FxHashSet<Action>) -> Option<WayBack> {
        let rig = self.rig();
        let on = rig.energised(from);
        if on.is_empty() {
            return Some(Vec::new());
        }
        if tried.len() >= MOST_TRIED || !tried.insert(from) {
            return None;
        }
        // Those whose time is running out go first.
        let timed = rig.timed().shared_with(on);
        let singles = timed
            .closed()
            .chain(on.shared_with(rig.interlocked).without(timed).closed())
            .map(|k| from.toggled(k));
        let free = rig.energised(on.shared_with(rig.interlocked));
        let mut options = [rig.rest, free]
            .into_iter()
            .chain(singles)
            .filter(|&to| to != from && self.passes(from, to));
        options.find_map(|to| Some([vec![to], self.search(to, tried)?].concat()))
    }

    /// Without the stops that need not be made.
    fn shortened(&self, mut at: Action, mut way: &[Action]) -> WayBack {
        let mut short = Vec::new();
        while !way.is_empty() {
            let farthest = (1..way.len()).rfind(|&stop| self.passes(at, way[stop])).unwrap_or(0);
            (at, way) = (way[farthest], &way[farthest + 1..]);
            short.push(at);
        }
        short
    }
}
