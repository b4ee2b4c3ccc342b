//! The steps from an action to rest. They only de-energise, so that the station can take them
//! without a reading, a record or a permit.

use rustc_hash::FxHashSet;

use super::caution::{Caution, Objection};
use crate::rig::{Action, Change, Move, Rig};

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
        let way = way_back(self.rig(), from, &|step| self.check(Change::Step(step)).is_ok());
        self.ways_back().insert(from, way.clone());
        way
    }
}

type Passes<'a> = &'a dyn Fn(Move) -> bool;

/// One of which every step passes.
fn way_back(rig: &Rig, from: Action, passes: Passes) -> Option<WayBack> {
    search(rig, from, passes, &mut FxHashSet::default()).map(|way| shortened(from, &way, passes))
}

/// The same, where giving up is no way out. A search can spend itself on contactors that do not
/// matter, so this then starts again and again with those that got stuck.
pub fn any_way_back(rig: &Rig, from: Action, passes: Passes) -> Option<WayBack> {
    if let Some(way) = way_back(rig, from, passes) {
        return Some(way);
    }
    let mut order: Vec<usize> = rig.energised(from).closed().collect();
    for _ in 0..order.len() {
        let (mut at, mut way) = (from, Vec::new());
        let left = |at| order.iter().filter(move |&&k| rig.energised(at).closes(k));
        while let Some(to) =
            left(at).map(|&k| at.toggled(k)).find(|&to| passes(Move { from: at, to }))
        {
            way.push(to);
            at = to;
        }
        if at == rig.rest {
            return Some(shortened(from, &way, passes));
        }
        order.sort_by_key(|&k| !rig.energised(at).closes(k));
    }
    None
}

fn search(
    rig: &Rig,
    from: Action,
    passes: Passes,
    tried: &mut FxHashSet<Action>,
) -> Option<WayBack> {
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
        .filter(|&to| to != from && passes(Move { from, to }));
    options.find_map(|to| Some([vec![to], search(rig, to, passes, tried)?].concat()))
}

/// Without the stops that need not be made.
fn shortened(mut from: Action, mut way: &[Action], passes: Passes) -> WayBack {
    let mut short = Vec::new();
    while !way.is_empty() {
        let farthest = (1..way.len()).rfind(|&stop| passes(Move { from, to: way[stop] }));
        let farthest = farthest.unwrap_or(0);
        (from, way) = (way[farthest], &way[farthest + 1..]);
        short.push(from);
    }
    short
}
