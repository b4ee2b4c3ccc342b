//! What an action costs the operator and the rig, which decides between nearly equal ones.

use std::time::Duration;

use super::belief::Belief;
use super::model::{Block, Wide};
use super::router::Pace;
use crate::rig::{Action, Flow, Move, Rig, SensorSet, bits, set_of};

/// On a large rig, an action that tells this share less than the best is as good.
pub(super) const NEARLY: f64 = 0.001;
/// A movement weighs as much as this wait.
const MOVEMENT: Duration = Duration::from_millis(50);
/// The candidates that a wait is judged on.
const MOST_JUDGED: usize = 4 * Wide::COUNT;

pub(super) struct Costs<'b> {
    rig: &'b Rig,
    from: Action,
    /// What each sensor adds to the usual wait, where its input changes.
    waits: &'b [Duration],
    slow: SensorSet,
    blocks: Vec<Block>,
}

impl<'b> Costs<'b> {
    pub fn new(belief: &'b Belief, pace: &'b Pace, from: Action) -> Self {
        let waits = &pace.extra_waits[..];
        let slow = set_of(waits.iter().map(|wait| !wait.is_zero()));
        let judged =
            &belief.classes[..if slow == 0 { 0 } else { belief.classes.len().min(MOST_JUDGED) }];
        let blocks =
            judged.chunks(Wide::COUNT).map(|classes| belief.model.block(classes.iter().copied()));
        Self { rig: &belief.model.rig, from, waits, slow, blocks: blocks.collect() }
    }

    /// The wait after the step, half of that for leaving it again, and its movements.
    pub fn of(&self, to: Action) -> Duration {
        let (rig, step) = (self.rig, Move { from: self.from, to });
        let (mut now, mut later) = (0, 0);
        for block in &self.blocks {
            let [before, between, after, rest] = [step.from, step.waypoints(rig)[0], to, rig.rest]
                .map(|action| {
                    let mut flow = Flow::new(rig);
                    block.solve(&mut flow, action);
                    flow
                });
            for sensor in bits(self.slow) {
                let differs = |a: &Flow<4>, b| {
                    u128::from(block.has_any(a.differs(b, rig.sensors[sensor].watches))) << sensor
                };
                now |= differs(&between, &before) | differs(&between, &after);
                later |= differs(&after, &rest);
            }
        }
        let waits = |sensors| bits(sensors).map(|sensor| self.waits[sensor]);
        // A mean, so that each sensor that is spared counts and a search can find them one by one.
        let leaving = waits(later).sum::<Duration>() / self.slow.count_ones().max(1);
        waits(now).max().unwrap_or_default() + leaving / 2 + MOVEMENT * self.from.movements_to(to)
    }
}
