//! Power flow and interlocks, solved for many pairs of action and state at once, one per bit.

use serde::{Deserialize, Serialize};

use super::network::{Edge, spread};
use super::{
    Action, FaultId, HighWhen, Kind, Lanes, Limit, Rig, Role, Rule, Signals, State, Watches,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Dead,
    Improper,
    Proper,
}

impl Level {
    pub const ALL: [Self; 3] = [Self::Dead, Self::Improper, Self::Proper];
}

pub struct Flow<'r, const N: usize> {
    pub(super) rig: &'r Rig,
    /// By component and side. For a source or load, whether it works.
    pub(super) conducts: Vec<[Lanes<N>; 2]>,
    pub(super) live: Vec<Lanes<N>>,
    pub(super) improper: Vec<Lanes<N>>,
    scratch: Vec<Lanes<N>>,
}

impl<'r, const N: usize> Flow<'r, N> {
    pub fn new(rig: &'r Rig) -> Self {
        let buses = vec![Lanes::NONE; rig.buses.len()];
        Self {
            rig,
            conducts: vec![[Lanes::NONE; 2]; rig.components.len()],
            live: buses.clone(),
            improper: buses.clone(),
            scratch: buses,
        }
    }

    /// For each contactor, the lanes whose action closes it.
    pub fn commands(rig: &Rig, actions: &[Action]) -> Vec<Lanes<N>> {
        let mut commands = vec![Lanes::NONE; rig.contactors.len()];
        for (lane, action) in actions.iter().enumerate() {
            action.closed().for_each(|contactor| commands[contactor].set(lane));
        }
        commands
    }

    /// For each [`FaultId`], no lane yet.
    pub fn no_faults(rig: &Rig) -> Vec<Lanes<N>> {
        vec![Lanes::NONE; FaultId::PLACES * rig.components.len()]
    }

    /// Gives every lane these faults, in place of any other of their parts.
    pub fn assume(faults: &mut [Lanes<N>], assumed: &State) {
        for fault in assumed.faults() {
            faults[fault.component() * FaultId::PLACES..][..FaultId::PLACES].fill(Lanes::NONE);
            faults[fault.index()] = Lanes::ALL;
        }
    }

    /// `closed` gives the lanes in which a contactor is commanded closed. `faults` has the lanes
    /// of each [`FaultId`].
    pub fn solve(&mut self, closed: impl Fn(usize) -> Lanes<N>, faults: &[Lanes<N>]) {
        self.solve_moving(closed, |_| Lanes::NONE, faults);
    }

    /// The same, while some changeovers are `moving`, and so join nothing.
    pub(super) fn solve_moving(
        &mut self,
        closed: impl Fn(usize) -> Lanes<N>,
        moving: impl Fn(usize) -> Lanes<N>,
        faults: &[Lanes<N>],
    ) {
        let (faults, _) = faults.as_chunks::<{ FaultId::PLACES }>();
        for (conducts, &[cut, shorted, _]) in self.conducts.iter_mut().zip(faults) {
            *conducts = [!cut, shorted];
        }
        for (contactor, &component) in self.rig.contactors.iter().enumerate() {
            let ([open, stuck, resting], closed) = (faults[component], closed(contactor));
            self.conducts[component] = if self.rig.changeovers.closes(contactor) {
                let follows = !(open | stuck | resting | moving(contactor));
                [follows & !closed | resting, follows & closed | stuck]
            } else {
                [closed & !open | stuck, Lanes::NONE]
            };
        }
        let mut live = std::mem::take(&mut self.live);
        self.feed(&mut live, |_| Lanes::ALL);
        self.live = live;
        self.spoil(|component| faults[component][1]);
    }

    /// Which buses are fed, if each component counts only in the lanes that it is `there`.
    pub(super) fn feed(&self, fed: &mut [Lanes<N>], there: impl Fn(usize) -> Lanes<N>) {
        fed.fill(Lanes::NONE);
        for (component, part) in self.rig.components.iter().enumerate() {
            if let Role::Source { bus } = part.role {
                fed[bus] |= self.conducts[component][0] & there(component);
            }
        }
        spread(fed, &self.rig.network.edges, |edge| {
            self.conducts[edge.component][edge.side] & there(edge.component)
        });
    }

    fn spoil(&mut self, degraded: impl Fn(usize) -> Lanes<N>) {
        let (parts, network) = (&self.rig.components, &self.rig.network);
        self.improper.fill(Lanes::NONE);
        for (component, part) in parts.iter().enumerate() {
            match part.role {
                Role::Source { bus } => self.improper[bus] |= degraded(component),
                Role::Converter { from, to } => {
                    self.improper[to] |= degraded(component) & self.live[from]
                }
                _ => {}
            }
        }
        if !network.has_diodes {
            return spread(&mut self.improper, &network.edges, |edge| {
                self.conducts[edge.component][edge.side]
            });
        }
        let mut clean = std::mem::take(&mut self.scratch);
        self.feed(&mut clean, |part| !(degraded(part) & Lanes::all(parts[part].kind.is_supply())));
        // A healthy diode blocks a sagging supply while a good one holds its output up.
        spread(&mut self.improper, &network.edges, |edge| {
            let is_junction = edge.side == 0 && parts[edge.component].kind == Kind::Diode;
            self.conducts[edge.component][edge.side] & !(clean[edge.to] & Lanes::all(is_junction))
        });
        self.scratch = clean;
    }

    /// Where a switch joins two buses both ways.
    pub(super) fn joins(&self, component: usize) -> Lanes<N> {
        let sides = self.rig.components[component].role.joints();
        sides.fold(Lanes::NONE, |all, (side, _)| all | self.conducts[component][side])
    }

    pub(super) fn is_thrown(&self, changeover: usize) -> Lanes<N> {
        self.conducts[changeover][1]
    }

    /// The two bits of a healthy sensor's [`Signals`]. For a voltage, the second is whether the bus
    /// is improper, which counts only if the sensor reads levels.
    pub fn reads(&self, watches: Watches) -> [Lanes<N>; 2] {
        match watches {
            Watches::Switch { component }
                if self.rig.components[component].kind == Kind::Changeover =>
            {
                [self.is_thrown(component), Lanes::NONE]
            }
            Watches::Switch { component } => [self.joins(component), Lanes::NONE],
            Watches::Current { component } => {
                let [surely, shares] = self.carries(component);
                [surely | shares, shares]
            }
            Watches::Bus { bus, high_when } => {
                let (live, improper) = (self.live[bus], self.improper[bus]);
                match high_when {
                    HighWhen::Proper => [live & !improper, improper],
                    HighWhen::Live => [live, improper],
                    HighWhen::NotImproper => [!improper, improper],
                }
            }
        }
    }

    /// The same for one of the rig's sensors, with the second bit only where it counts.
    pub fn senses(&self, sensor: usize) -> [Lanes<N>; 2] {
        let [high, other] = self.reads(self.rig.sensors[sensor].watches);
        [high, other & Lanes::all(self.rig.three_valued() >> sensor & 1 == 1)]
    }

    /// Where a sensor's input is not the same in the two flows.
    pub fn differs(&self, other: &Self, watches: Watches) -> Lanes<N> {
        let watches = match watches {
            Watches::Bus { bus, .. } => Watches::Bus { bus, high_when: HighWhen::Live },
            _ => watches,
        };
        let ([a, b], [c, d]) = (self.reads(watches), other.reads(watches));
        a.unlike(c) | b.unlike(d)
    }

    /// For each bus, where it is dead and these contactors join it to another.
    pub fn dead_around(&self, contactors: Action) -> Vec<Lanes<N>> {
        let mut reached = vec![Lanes::NONE; self.live.len()];
        let is_own = |edge: &&Edge| {
            self.rig.contactor_of(edge.component).is_some_and(|k| contactors.closes(k))
        };
        let passes = |edge: &Edge| self.conducts[edge.component][edge.side] & !self.live[edge.to];
        self.rig
            .network
            .joints
            .iter()
            .filter(is_own)
            .for_each(|edge| reached[edge.to] |= passes(edge));
        spread(&mut reached, &self.rig.network.edges, passes);
        reached
    }

    /// An action alone breaks no rule that judges steps.
    pub fn breaks(&mut self, rule: &Rule) -> Lanes<N> {
        match rule {
            Rule::KeepLive(_) | Rule::OnlyIf(_) => Lanes::NONE,
            Rule::NoLoops(switches) => {
                switches.iter().fold(Lanes::NONE, |all, &switch| all | self.closes_a_loop(switch))
            }
            Rule::NeverAllClosed(parts) => {
                parts.iter().fold(Lanes::ALL, |all, &part| all & self.joins(part))
            }
            Rule::NeverParallel(parts) => {
                let mut outputs =
                    parts.iter().filter_map(|&p| self.rig.components[p].role.output());
                let mut broken = Lanes::NONE;
                self.scratch.fill(Lanes::NONE);
                let last = outputs.next_back();
                for output in outputs {
                    broken |= self.scratch[output];
                    self.scratch[output] = Lanes::ALL;
                    spread(&mut self.scratch, &self.rig.network.joints, |edge| {
                        self.conducts[edge.component][edge.side]
                    });
                }
                last.map_or(broken, |output| broken | self.scratch[output])
            }
        }
    }

    fn closes_a_loop(&mut self, switch: usize) -> Lanes<N> {
        let others = |edge: &Edge| {
            self.conducts[edge.component][edge.side] & Lanes::all(edge.component != switch)
        };
        self.rig.components[switch].role.joints().fold(Lanes::NONE, |all, (side, [a, b])| {
            self.scratch.fill(Lanes::NONE);
            self.scratch[a] = self.conducts[switch][side];
            spread(&mut self.scratch, &self.rig.network.joints, others);
            all | self.scratch[b]
        })
    }

    pub fn breaks_any(&mut self) -> Lanes<N> {
        self.rig
            .interlocks
            .iter()
            .fold(Lanes::NONE, |all, interlock| all | self.breaks(&interlock.rule))
    }

    /// Where any interlock that the limit covers is broken.
    pub fn breaks_within(&mut self, limit: &Limit) -> Lanes<N> {
        let rules = limit.interlocks.iter().map(|&place| &self.rig.interlocks[place].rule);
        rules.fold(Lanes::NONE, |all, rule| all | self.breaks(rule))
    }
}

/// One circuit, the same in every lane.
impl<'r> Flow<'r, 1> {
    pub fn of(rig: &'r Rig, action: Action, state: &State) -> Self {
        let mut faults = Self::no_faults(rig);
        Self::assume(&mut faults, state);
        let mut flow = Self::new(rig);
        flow.solve(|contactor| Lanes::all(action.closes(contactor)), &faults);
        flow
    }

    /// With every contactor closed, and every changeover on both sides at once.
    pub fn with_every_way(rig: &'r Rig) -> Self {
        let mut flow = Self::of(rig, Action(u64::MAX), &State::default());
        rig.changeovers.closed().for_each(|k| flow.conducts[rig.contactors[k]] = [Lanes::ALL; 2]);
        let mut live = flow.live.clone();
        flow.feed(&mut live, |_| Lanes::ALL);
        Self { live, ..flow }
    }

    /// The pairs of buses between which power can pass, from the first to the second.
    pub fn ways(&self) -> impl Iterator<Item = [usize; 2]> + '_ {
        let edges = self
            .rig
            .network
            .edges
            .iter()
            .filter(|edge| self.conducts[edge.component][edge.side].any());
        edges.map(|edge| [edge.from, edge.to])
    }

    pub fn level(&self, bus: usize) -> Level {
        match (self.live[bus].any(), self.improper[bus].any()) {
            (_, true) => Level::Improper,
            (true, false) => Level::Proper,
            (false, false) => Level::Dead,
        }
    }

    /// What healthy sensors report.
    pub fn signals(&self) -> Signals {
        (0..self.rig.sensors.len()).fold(Signals::default(), |all, sensor| {
            let [high, improper] =
                self.senses(sensor).map(|lanes| u128::from(lanes.any()) << sensor);
            Signals { high: all.high | high, improper: all.improper | improper }
        })
    }
}
