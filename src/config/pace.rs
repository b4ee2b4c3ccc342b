//! How long a step takes, which a contactor's `max_closed` has to allow for.

use std::time::Duration;

use super::{Config, Device, Input, Loader, Timing};
use crate::diagnosis::Pace;
use crate::link::Framing;
use crate::rig::{Condition, Move, Rule, SensorSet, bits, set_of};
use crate::text::span;

/// Allowed for one request, with its reply.
const EXCHANGE: Duration = Duration::from_millis(5);
const EXCHANGE_BYTES: u32 = 32;
/// Of a Modbus read and its reply, without the data.
const FRAME_BYTES: u32 = 16;
/// For deciding, and putting the intent on disk.
const THOUGHT: Duration = Duration::from_millis(50);
/// A sensor that takes longer can be seen to show a change after the others.
const PROMPT: Duration = Duration::from_millis(100);

impl Config {
    /// For one short request with its reply, on the slowest device.
    pub fn exchange(&self) -> Duration {
        (0..self.devices.len())
            .map(|device| self.exchange_with(device, 0))
            .max()
            .unwrap_or_default()
    }

    /// For one request whose reply has so many bytes of data.
    pub fn exchange_with(&self, device: usize, data: u32) -> Duration {
        let Device { link, profile, .. } = &self.devices[device];
        let link = &self.links[*link];
        let spelled = (FRAME_BYTES + data) * if link.framing == Framing::Ascii { 2 } else { 1 };
        EXCHANGE + link.char_time * spelled.max(EXCHANGE_BYTES) + link.gap.max(profile.gap)
    }

    /// What is left of a `max_closed` when there is still time to end a request and write the
    /// opening, after that of each other such contactor.
    pub fn usable(&self, max_closed: Duration) -> Duration {
        let requests = |&(contactor, _): &(usize, Duration)| {
            let output = self.outputs.get(contactor).filter(|output| output.coding.bit().is_some());
            let may_be_rewritten = output
                .is_some_and(|output| self.devices[output.device].profile.mask_write != Some(true));
            1 + u32::from(may_be_rewritten)
        };
        let writing = self.exchange() * (1 + self.rig.max_closed.iter().map(requests).sum::<u32>());
        max_closed.saturating_sub(writing.max(max_closed.min(Duration::from_secs(3)) / 20))
    }

    /// Whether even switching these outputs off can do harm if it comes late.
    pub fn order_matters(&self, outputs: &[usize]) -> bool {
        let has_injector = outputs.iter().any(|&output| !self.outputs[output].is_contactor());
        self.rig.needs_routes() || (has_injector && self.rig.needs_look())
    }

    pub fn slow_sensors(&self) -> SensorSet {
        let is_slow = |input: &Input| input.longest_wait().1 + input.refresh > PROMPT;
        set_of(self.sensors.iter().map(is_slow))
    }

    /// The longest that any bus may hold a charge.
    pub fn time_to_drain(&self) -> Duration {
        self.sensors.iter().map(|input| input.longest_wait().1).max().unwrap_or_default()
    }

    /// For a contact to have moved, where the next step may rely on that. No sensor need show it.
    pub fn time_to_move(&self) -> Duration {
        let positions =
            bits(self.rig.position_sensors()).map(|sensor| self.sensors[sensor].longest_wait().1);
        match self.rig.has_step_rules {
            true => positions.fold(self.timing.settle, Duration::max),
            false => Duration::ZERO,
        }
    }

    /// Time for a contact to have moved, between two steps that no reading comes between. It is cut
    /// short only where no interlock relies on the step before.
    fn handover(&self) -> Duration {
        let Timing { settle, dead_time, .. } = self.timing;
        let moved = self.time_to_move().max(settle.min(Duration::from_millis(200)));
        moved.max(dead_time).max(Duration::from_millis(50))
    }

    /// The wait before a step of the way back, for which nothing is read.
    pub fn pause_before(&self, step: Move) -> Duration {
        let guards = self.rig.guards().filter(|(_, guard)| guard.applies_to(step));
        let waits = guards.flat_map(|(_, guard)| &guard.conditions).flat_map(|(_, condition)| {
            self.sensors.iter().map(move |input| match condition {
                Condition::Dead => input.longest_wait().1,
                Condition::Live | Condition::Proper => input.settle,
                _ => Duration::ZERO,
            })
        });
        let rising = step.breaks_contact(&self.rig).then(|| self.time_to_take_over());
        waits.chain(rising).fold(self.handover(), Duration::max)
    }

    /// Before a supply of a `keep_live` bus is cut. The next may have only just been started.
    pub fn time_to_take_over(&self) -> Duration {
        let keeps_live =
            self.rig.interlocks.iter().any(|interlock| matches!(interlock.rule, Rule::KeepLive(_)));
        let rising = self.sensors.iter().map(|input| input.settle).filter(|_| keeps_live);
        rising.max().unwrap_or_default()
    }

    pub fn pace(&self) -> Pace {
        let samples = self.timing.samples as u32;
        let wire = self.exchange() * (samples + 2) * self.devices.len() as u32;
        let moving = self.time_to_move();
        let step = |wait: fn(&Input) -> Duration| {
            let slowest = self
                .sensors
                .iter()
                .map(|input| wait(input).max(moving) + input.refresh * samples)
                .max();
            self.timing.dead_time + slowest.unwrap_or_default() + wire + THOUGHT
        };
        let hold =
            |&(k, most): &(usize, Duration)| (k, self.usable(most).saturating_sub(self.handover()));
        Pace {
            step: step(|input| input.settle),
            opening: step(|input| input.longest_wait().1),
            extra_waits: self
                .sensors
                .iter()
                .map(|input| input.settle.saturating_sub(self.timing.settle))
                .collect(),
            holds: self.rig.max_closed.iter().map(hold).collect(),
        }
    }
}

impl Loader<'_> {
    pub(super) fn check_pace(self, config: &Config) {
        let Pace { step, holds, .. } = config.pace();
        for (&(contactor, hold), &(_, most)) in holds.iter().zip(&config.rig.max_closed) {
            let name = config.rig.contactor_name(contactor);
            let written = self.file.contactors.0.iter().find(|(known, _)| known.value == name);
            if hold < step {
                let least = span(step + (most - hold));
                self.findings.error(
                    written.map_or(self.file.contactors.span, |(known, _)| known.span),
                    format!("the `max_closed` of {name} is {}, and a step with its opening takes {least}", span(most)),
                    "shorten `settle`, or raise `max_closed` in the rig file if the part can stand it",
                );
            }
        }
    }
}
