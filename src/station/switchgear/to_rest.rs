//! Takes the rig to rest: by the way back, or straight there.

use tokio::time::Instant;

use super::Switchgear;
use crate::gate::Movement;
use crate::rig::{Case, Move, SensorSet, State};
use crate::station::opening::{open_in_order, stand_by_until};
use crate::station::release::{breaks, needs_survey, releases};
use crate::station::sequence::{Stroke, phases};
use crate::station::survey::survey;
use crate::station::{Trip, TripKind};

/// So that a sensor which flickers cannot keep the rig from rest.
const MOST_LATE_FALLS: usize = 3;

impl Switchgear {
    /// Takes the way back as far as its last step, and waits until that is due. Only de-energises.
    pub async fn retreat(&mut self) -> Result<(), Trip> {
        let rig = self.config.rig.clone();
        // Releasing an injector can be one more step.
        let injected = self.engaged().fold(State::default(), |all, case| all.and(&case.state));
        let removal = Move::by_faults(&rig, &injected).reversed();
        let has_removal = (rig.needs_routes() && !removal.moved().is_empty())
            || (rig.has_step_rules && !injected.is_healthy());
        'way: while let way @ &[to, ..] = &self.retreat.way(self.action)[..] {
            let step = Move { from: self.action, to };
            self.pause_before(step).await?;
            self.keep_parting_samples();
            if self.retreat.way(self.action) != way {
                continue;
            }
            if to == rig.rest && !has_removal {
                break;
            }
            let mut target = self.outputs.clone();
            step.moved().closed().for_each(|contactor| target.open(contactor));
            let onward = step.waypoints(&rig).map(|at| (at, way[usize::from(at == to)..].to_vec()));
            self.retreat.learn(self.action, onward.into());
            for phase in phases(&rig, &self.outputs, &target) {
                // The way was chosen for outputs that a device drops as it restarts.
                self.await_turn(phase.stroke, true).await?;
                if self.retreat.way(self.action).first() != Some(&to) {
                    continue 'way;
                }
                // Going straight to rest would open nothing sooner than this write does.
                if phase.stroke == Stroke::Break {
                    self.retreat.reach(step.waypoints(&rig)[0]);
                }
                self.write(phase, to, SensorSet::MAX).await?;
            }
            self.show(to);
        }
        if has_removal && self.action == rig.rest {
            // A fault that moves no contactor, such as a shorted diode, can be feeding a bus too.
            self.wait_until(self.confirmed_at + self.config.time_to_take_over()).await?;
            self.pause_before(removal).await?;
        }
        Ok(())
    }

    async fn pause_before(&mut self, step: Move) -> Result<(), Trip> {
        self.wait_until(self.confirmed_at + self.config.pause_before(step)).await?;
        // A `max_closed` has not allowed for more.
        let more = if self.retreat.duty.borrow().due.is_some() { 0 } else { MOST_LATE_FALLS };
        for _ in 0..more {
            let Some(drained) = self.drained_for(&Movement::Switch(step)) else { break };
            self.wait_until(drained).await?;
        }
        Ok(())
    }

    /// De-energises every output, whatever the interlocks say.
    pub async fn open_all(&mut self) -> Result<(), Trip> {
        self.keep_parting_samples();
        let config = self.config.clone();
        let (was_on, was_engaged) = (self.outputs.contains(&true), self.engaged().next().is_some());
        // Also if this fails, there is no more to be done for a contactor whose time is up.
        let counsel = self.retreat.abandon();
        // After a crash, any of them may be energised.
        let mut known: Vec<_> = self.outputs.iter().map(|on| was_on.then_some(*on)).collect();
        let is_changeover =
            |output: &&usize| config.rig.changeovers.closed().any(|k| k == **output);
        self.moving.iter().filter(is_changeover).for_each(|&output| known[output] = None);
        let surveys = needs_survey(&config.rig);
        let mut groups =
            if surveys { vec![breaks(&config.rig)] } else { releases(&config, &known, &counsel) };
        // A closing that timed out may still be on its way. No contact falls in before it has arrived.
        let pauses = self.doubt_ends().is_some() || surveys;
        let first = groups.iter().take_while(|group| !(pauses && group.makes_contact)).count();
        let mut failed =
            open_in_order(&mut self.lines, &config, &groups[..first], Vec::new(), Vec::new()).await;
        let (doubt_ends, mut unread) = (self.doubt_ends(), Vec::new());
        if let Some(until) = doubt_ends {
            stand_by_until(&mut self.lines, until).await;
            self.end_doubt();
        }
        if surveys {
            unread = survey(&mut self.lines, &failed, &mut known).await;
            groups = releases(&config, &known, &counsel);
        }
        if doubt_ends.is_some() || surveys || first < groups.len() {
            failed = open_in_order(&mut self.lines, &config, &groups, failed, unread).await;
        }
        let failed: Vec<_> = failed.into_iter().flatten().collect();
        let mut unconfirmed: Vec<usize> =
            failed.iter().flat_map(|pending| pending.outputs.clone()).collect();
        unconfirmed.sort_unstable();
        unconfirmed.dedup();
        if unconfirmed.is_empty() {
            self.retreat.end();
            self.moving.clear();
        }
        (0..config.outputs.len())
            .filter(|output| !unconfirmed.contains(output))
            .for_each(|output| self.outputs.open(output));
        self.opened_at = Instant::now();
        self.gauge.settling.falsified = 0;
        if std::mem::take(&mut self.injection).faults != Case::default() || was_engaged {
            self.gauge.settling.faults_changed(&config);
        } else if was_on {
            self.gauge.settling.came_to_rest(&config, self.opened_at);
        }
        self.show(config.rig.rest);
        let names = unconfirmed.iter().map(|&output| config.outputs[output].name.clone()).collect();
        self.panel.send_modify(|panel| panel.unconfirmed = names);
        if failed.is_empty() {
            for line in &mut self.lines {
                line.hear_out_poll().await;
            }
        }
        let pressed = self.panel.borrow().pressed.clone();
        match failed.into_iter().find(|pending| !pending.is_held_back) {
            None => pressed.map_or(Ok(()), Err),
            Some(pending) => Err(pending.trouble.unwrap_or_else(|| {
                let device = config.describe_device(config.outputs[pending.outputs[0]].device);
                TripKind::Output.because(format!(
                    "outputs of {device} still read back closed after being opened"
                ))
            })),
        }
    }
}
