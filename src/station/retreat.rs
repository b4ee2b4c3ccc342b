//! The way back to rest that the latest permit came with, and how soon it must be taken. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use super::duty::Due;
use super::lead::Lead;
use crate::diagnosis::WayBack;
use crate::rig::Action;

#[derive(Default)]
pub(super) struct Retreat {
    ways: Vec<(Action, WayBack)>,
    /// For each contactor with a `max_closed` that is closed, when its time is up.
    deadlines: Vec<(usize, Instant)>,
}

impl Retreat {
    /// Takes up the ways of a step that begins `at` an action, from which the old one still leads.
    pub fn learn(&mut self, at: Action, ways: Vec<(Action, WayBack)>) {
        self.ways.retain(|(from, _)| *from == at);
        self.ways.extend(ways);
    }

    /// A contactor whose `max_closed` would cut one of these ways short, after a step that `takes` so long.
    pub fn too_late_for(
        &self,
        lead: &Lead,
        ways: &[(Action, WayBack)],
        takes: Duration,
    ) -> Option<usize> {
        let config = &lead.config;
        let is_late = |&(contactor, most): &(usize, Duration)| {
            let times = ways.iter().map(|(at, way)| lead.time_to_open(contactor, *at, way));
            let needed = times.max().unwrap_or_default();
            match self.deadlines.iter().find(|(known, _)| *known == contactor) {
                Some((_, deadline)) => Instant::now() + takes + needed > *deadline,
                None => needed > config.usable(most),
            }
        };
        config.rig.max_closed.iter().find(|timed| is_late(timed)).map(|(contactor, _)| *contactor)
    }

    /// Empty where the order does not matter.
    pub fn way(&self, at: Action) -> &[Action] {
        self.ways.iter().rfind(|(from, _)| *from == at).map_or(&[], |(_, way)| way)
    }

    /// For a rig that is to go straight to rest. The ways are kept until it has got there.
    pub fn abandon(&mut self) -> Vec<Vec<Action>> {
        self.deadlines.clear();
        let whole = |(from, way): &(Action, WayBack)| [&[*from][..], way].concat();
        self.ways.iter().rev().map(whole).collect()
    }

    /// Notes that the rig may now stand at this action.
    pub fn reach(&mut self, lead: &Lead, at: Action) -> Option<Due> {
        let config = &lead.config;
        self.deadlines.retain(|(contactor, _)| at.closes(*contactor));
        for &(contactor, most) in config.rig.max_closed.iter().filter(|(k, _)| at.closes(*k)) {
            if self.deadlines.iter().all(|(known, _)| *known != contactor) {
                self.deadlines.push((contactor, Instant::now() + config.usable(most)));
            }
        }
        let due = |&(contactor, at_once): &(usize, Instant)| {
            let needed = lead.time_to_open(contactor, at, self.way(at));
            let in_order = at_once.checked_sub(needed).unwrap_or_else(Instant::now);
            Due { in_order, at_once, contactor }
        };
        let at_once = self.deadlines.iter().map(|(_, time)| *time).min()?;
        self.deadlines.iter().map(due).min().map(|due| Due { at_once, ..due })
    }
}
