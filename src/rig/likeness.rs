//! Whether any allowed action tells two cases apart.

use std::sync::Arc;

use super::{Action, Case, Flow, Lanes, Rig, Signal};

type Wide = Lanes<4>;

/// Where the actions cannot be listed, so many are drawn for each share of closed contactors.
const DRAWN: usize = 4 * Wide::COUNT;
const SHARES: [f64; 4] = [0.25, 0.5, 0.75, 0.9];

pub struct Likeness {
    rig: Arc<Rig>,
    /// Each contactor's commands, and the lanes that hold an allowed action.
    blocks: Vec<(Vec<Wide>, Wide)>,
}

impl Likeness {
    pub fn new(rig: &Arc<Rig>) -> Self {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut draw = |share: f64| (0..rig.contactors.len()).map(|_| rng.f64() < share).collect();
        let drawn = || SHARES.iter().flat_map(|share| [*share; DRAWN]).map(&mut draw).collect();
        let actions: Vec<Action> = rig.allowed_actions().unwrap_or_else(drawn);
        let (mut flow, healthy) = (Flow::new(rig), Flow::no_faults(rig));
        let block = |actions: &[Action]| {
            let (commands, mut used) = (Flow::commands(rig, actions), Wide::NONE);
            (0..actions.len()).for_each(|lane| used.set(lane));
            flow.solve(|contactor| commands[contactor], &healthy);
            (commands, used & !flow.breaks_any())
        };
        Self { rig: rig.clone(), blocks: actions.chunks(Wide::COUNT).map(block).collect() }
    }

    pub fn read_alike(&self, cases: [&Case; 2]) -> bool {
        self.blocks.iter().all(|(commands, allowed)| {
            let [one, other] = cases.map(|case| self.reports(case, commands));
            one.into_iter().zip(other).all(|([a, b], [c, d])| {
                let is_open = a & b | c & d;
                !((a.unlike(c) | b.unlike(d)) & !is_open & *allowed).any()
            })
        })
    }

    /// For each sensor, the two bits of its signals.
    fn reports(&self, case: &Case, commands: &[Wide]) -> Vec<[Wide; 2]> {
        let (mut flow, mut faults) = (Flow::new(&self.rig), Flow::no_faults(&self.rig));
        Flow::assume(&mut faults, &case.state);
        flow.solve(|contactor| commands[contactor], &faults);
        let mut reports: Vec<_> = (0..self.rig.sensors.len()).map(|s| flow.senses(s)).collect();
        for &(sensor, fault) in &case.sensors {
            let [high, other] = std::mem::replace(&mut reports[sensor], [Wide::NONE; 2]);
            let lanes = [!(high | other), high & !other, other & !high, high & other];
            for (truth, lanes) in Signal::TRUTHS.into_iter().zip(lanes) {
                let report = fault.corrupt(truth);
                for (bit, signal) in
                    reports[sensor].iter_mut().zip([Signal::High, Signal::Improper])
                {
                    *bit |= lanes & Wide::all([signal, Signal::Either].contains(&report));
                }
            }
        }
        reports
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::{Pool, testing};

    #[test]
    fn it_agrees_with_trying_each_action_in_turn() {
        let (mut rng, mut alike) = (fastrand::Rng::with_seed(4), 0);
        let shipped = ["testbed-metered", "battery-unit", "microgrid"].map(testing::shipped);
        let random: Vec<_> = (0..60).map(|_| testing::random(&mut rng)).collect();
        for rig in shipped.iter().chain(&random) {
            let (pool, likeness) = (Pool::new(rig), Likeness::new(rig));
            let (cases, actions): (Vec<Case>, _) =
                (pool.sweep(1, 1).collect(), rig.allowed_actions().unwrap());
            for _ in 0..cases.len().min(100) {
                let [a, b] = [(); 2].map(|()| &cases[rng.usize(..cases.len())]);
                let same =
                    |&action: &Action| a.signals(rig, action).unlike(b.signals(rig, action)) == 0;
                assert_eq!(likeness.read_alike([a, b]), actions.iter().all(same), "{a:?} {b:?}");
                alike += usize::from(a != b && likeness.read_alike([a, b]));
            }
        }
        assert!(alike > 20, "{alike}");
    }

    #[test]
    fn drawn_actions_tell_each_fault_of_adapt_from_health() {
        let rig = testing::shipped("adapt");
        let (likeness, healthy) = (Likeness::new(&rig), Case::default());
        let hidden = |case: &Case| likeness.read_alike([case, &healthy]);
        assert_eq!(
            Pool::new(&rig).sweep(1, 0).filter(hidden).collect::<Vec<_>>(),
            [Case::default()]
        );
    }
}
