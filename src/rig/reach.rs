//! The actions that the interlocks leave to a healthy rig.

use super::{Action, Flow, Lanes, Passage, Rig};

const MAX_LISTED_CONTACTORS: usize = 20;
const MAX_ACTIONS: usize = 1 << 16;

impl Rig {
    /// In ascending order, or `None` if they are too many.
    pub fn allowed_actions(&self) -> Option<Vec<Action>> {
        if self.contactors.len() > MAX_LISTED_CONTACTORS {
            return None;
        }
        if self.needs_routes() { self.reachable() } else { self.standing() }
    }

    fn standing(&self) -> Option<Vec<Action>> {
        let every: Vec<Action> = (0..1 << self.contactors.len()).map(Action).collect();
        let (mut flow, healthy) = (Flow::<4>::new(self), Flow::no_faults(self));
        let mut allowed = Vec::new();
        for actions in every.chunks(Lanes::<4>::COUNT) {
            let commands = Flow::commands(self, actions);
            flow.solve(|contactor| commands[contactor], &healthy);
            let broken = flow.breaks_any();
            allowed.extend(
                (0..actions.len()).filter(|&lane| !broken.get(lane)).map(|lane| actions[lane]),
            );
            if allowed.len() > MAX_ACTIONS {
                return None;
            }
        }
        Some(allowed)
    }

    /// Any allowed step can also be taken one contactor at a time.
    fn reachable(&self) -> Option<Vec<Action>> {
        let (mut passage, healthy) = (Passage::<4>::new(self), Flow::no_faults(self));
        let mut is_reached = vec![false; 1 << self.contactors.len()];
        is_reached[self.rest.0 as usize] = true;
        let (mut all, mut done) = (vec![self.rest], 0);
        while done < all.len() {
            let wave = all[done..].iter().take(Lanes::<4>::COUNT).copied().collect::<Vec<_>>();
            let from = Flow::commands(self, &wave);
            done += wave.len();
            for moved in 0..self.contactors.len() {
                passage.solve_steps(
                    |k| from[k],
                    |k| from[k].unlike(Lanes::all(k == moved)),
                    [&healthy; 2],
                );
                let broken = passage.breaks_within(&self.limits[0]);
                for (lane, action) in wave.iter().enumerate() {
                    let next = action.toggled(moved);
                    if !broken.get(lane)
                        && !std::mem::replace(&mut is_reached[next.0 as usize], true)
                    {
                        all.push(next);
                    }
                }
            }
            if all.len() > MAX_ACTIONS {
                return None;
            }
        }
        all.sort_unstable();
        Some(all)
    }
}
