//! The way back to rest, and how soon it must be taken. No I/O.
//!
//! The owner shares this with its handles, so that a new way counts whatever the owner is busy with.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::Panel;
use super::duty::{Due, Duty};
use super::lead::Lead;
use super::returns::Counsel;
use crate::config::Config;
use crate::diagnosis::WayBack;
use crate::rig::{Action, Hazards};

#[derive(Clone)]
pub(super) struct Retreat {
    pub lead: Arc<Lead>,
    pub duty: watch::Sender<Duty>,
    panel: watch::Sender<Panel>,
    plan: Arc<Mutex<Plan>>,
}

#[derive(Default)]
struct Plan {
    /// Where the rig may stand by now. Absent once it goes straight to rest.
    at: Option<Action>,
    ways: Vec<(Action, WayBack)>,
    /// For each contactor with a `max_closed` that is closed, when its time is up.
    deadlines: Vec<(usize, Instant)>,
    /// For a rig that stands on none of the ways.
    suspects: Hazards,
}

impl Plan {
    fn way(&self, at: Action) -> &[Action] {
        self.ways.iter().rfind(|(from, _)| *from == at).map_or(&[], |(_, way)| way)
    }

    fn too_late_for(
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

    fn due(&self, lead: &Lead) -> Option<Due> {
        let at = self.at?;
        let due = |&(contactor, at_once): &(usize, Instant)| {
            let needed = lead.time_to_open(contactor, at, self.way(at));
            let in_order = at_once.checked_sub(needed).unwrap_or_else(Instant::now);
            Due { in_order, at_once, contactor }
        };
        let at_once = self.deadlines.iter().map(|(_, time)| *time).min()?;
        self.deadlines.iter().map(due).min().map(|due| Due { at_once, ..due })
    }
}

impl Retreat {
    pub fn new(config: &Arc<Config>, panel: &watch::Sender<Panel>) -> Self {
        let (duty, plan) = Default::default();
        Self { lead: Lead::new(config).into(), duty, panel: panel.clone(), plan }
    }

    fn plan(&self) -> MutexGuard<'_, Plan> {
        self.plan.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes up the ways of a step that begins `at` an action, from which the old one still leads.
    pub fn learn(&self, at: Action, ways: Vec<(Action, WayBack)>) {
        let mut plan = self.plan();
        plan.ways.retain(|(from, _)| *from == at);
        plan.ways.extend(ways);
    }

    /// A contactor whose `max_closed` would cut one of these ways short, after a step that `takes` so long.
    pub fn too_late_for(&self, ways: &[(Action, WayBack)], takes: Duration) -> Option<usize> {
        self.plan().too_late_for(&self.lead, ways, takes)
    }

    /// Empty where the order does not matter.
    pub fn way(&self, at: Action) -> WayBack {
        self.plan().way(at).to_vec()
    }

    /// Offers the way from where the rig stands for replacement. A new one is dropped if the rig has
    /// moved meanwhile, or if a `max_closed` would cut it short.
    pub fn revise(&self, choose: impl FnOnce(Action, &[Action]) -> Option<WayBack>) {
        let Some(at) = self.plan().at else { return };
        let old = self.way(at);
        // Not under the lock, for which the owner must never have to wait.
        let Some(new) = choose(at, &old).map(|way| [(at, way)]) else { return };
        let mut plan = self.plan();
        let is_in_time = plan.too_late_for(&self.lead, &new, Duration::ZERO).is_none();
        if plan.at == Some(at) && plan.way(at) == old && is_in_time {
            plan.ways.retain(|(from, _)| *from != at);
            plan.ways.extend(new);
            self.publish(&plan);
        }
    }

    pub fn suspect(&self, hazards: Hazards) {
        self.plan().suspects = hazards;
    }

    /// For a rig that is to go straight to rest. The ways are kept until it [has got there](Self::end).
    pub fn abandon(&self) -> Counsel {
        let mut plan = self.plan();
        // Only the way from where the rig stands has been chosen again as the evidence changed.
        let at = plan.at.take();
        plan.ways.sort_by_key(|(from, _)| Some(*from) == at);
        plan.deadlines.clear();
        self.duty.send_replace(Duty::default());
        let whole = |(from, way): &(Action, WayBack)| [&[*from][..], way].concat();
        Counsel { ways: plan.ways.iter().rev().map(whole).collect(), suspects: plan.suspects }
    }

    pub fn end(&self) {
        *self.plan() = Plan::default();
    }

    /// Notes that the rig may now stand at this action, and works out when the way back has to begin.
    pub fn reach(&self, at: Action) {
        let (config, mut plan) = (&self.lead.config, self.plan());
        plan.at = Some(at);
        plan.deadlines.retain(|(contactor, _)| at.closes(*contactor));
        for &(contactor, most) in config.rig.max_closed.iter().filter(|(k, _)| at.closes(*k)) {
            if plan.deadlines.iter().all(|(known, _)| *known != contactor) {
                plan.deadlines.push((contactor, Instant::now() + config.usable(most)));
            }
        }
        self.publish(&plan);
    }

    fn publish(&self, plan: &Plan) {
        let due = plan.due(&self.lead);
        self.duty.send_if_modified(|duty| std::mem::replace(&mut duty.due, due) != due);
        self.panel.send_if_modified(|panel| {
            panel.due = due.map(|due| due.in_order);
            false
        });
    }
}
