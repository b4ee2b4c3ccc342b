//! Power flow and interlocks, solved for many pairs of action and state at once, one per bit.

use serde::{Deserialize, Serialize};

use super::{
    Action, FaultId, HighWhen, Lanes, Limit, Rig, Role, Rule, SensorSet, Signals, State, Watches,
    bits,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Dead,
    Improper,
    Proper,
}

/// One direction of a component between two buses.
#[derive(Clone, Copy)]
struct Edge {
    component: usize,
    from: usize,
    to: usize,
}

pub struct Flow<'r, const N: usize> {
    rig: &'r Rig,
    edges: Vec<Edge>,
    switch_edges: Vec<Edge>,
    conducts: Vec<Lanes<N>>,
    live: Vec<Lanes<N>>,
    improper: Vec<Lanes<N>>,
    joined: Vec<Lanes<N>>,
}

impl<'r, const N: usize> Flow<'r, N> {
    pub fn new(rig: &'r Rig) -> Self {
        let (mut edges, mut back) = (Vec::new(), Vec::new());
        for (component, part) in rig.components.iter().enumerate() {
            match part.role {
                Role::Source { .. } => {}
                Role::Converter { from, to } => edges.push(Edge { component, from, to }),
                Role::Switch { ends: [a, b] } => {
                    edges.push(Edge { component, from: a, to: b });
                    back.push(Edge { component, from: b, to: a });
                }
            }
        }
        // Files mostly run from the sources down, so one sweep down and one back up go a long way.
        edges.extend(back.into_iter().rev());
        let is_switch = |edge: &Edge| rig.components[edge.component].role.output().is_none();
        let buses = vec![Lanes::NONE; rig.buses.len()];
        Self {
            rig,
            switch_edges: edges.iter().copied().filter(is_switch).collect(),
            edges,
            conducts: vec![Lanes::NONE; rig.components.len()],
            live: buses.clone(),
            improper: buses.clone(),
            joined: buses,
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
        vec![Lanes::NONE; 2 * rig.components.len()]
    }

    /// `closed` gives the lanes in which a contactor is commanded closed. `faults` has the lanes
    /// of each [`FaultId`].
    pub fn solve(&mut self, closed: impl Fn(usize) -> Lanes<N>, faults: &[Lanes<N>]) {
        let (faults, _) = faults.as_chunks::<2>();
        for (conducts, [cut, _]) in self.conducts.iter_mut().zip(faults) {
            *conducts = !*cut;
        }
        for (contactor, &component) in self.rig.contactors.iter().enumerate() {
            let [stuck_open, welded] = faults[component];
            self.conducts[component] = closed(contactor) & !stuck_open | welded;
        }
        self.live.fill(Lanes::NONE);
        for (part, working) in self.rig.components.iter().zip(&self.conducts) {
            if let Role::Source { bus } = part.role {
                self.live[bus] |= *working;
            }
        }
        spread(&mut self.live, &self.edges, &self.conducts);
        self.improper.fill(Lanes::NONE);
        for (part, &[_, degraded]) in self.rig.components.iter().zip(faults) {
            match part.role {
                Role::Source { bus } => self.improper[bus] |= degraded,
                Role::Converter { from, to } => self.improper[to] |= degraded & self.live[from],
                Role::Switch { .. } => {}
            }
        }
        spread(&mut self.improper, &self.edges, &self.conducts);
    }

    /// Where a healthy sensor reads 1.
    pub fn reads(&self, watches: Watches) -> Lanes<N> {
        match watches {
            Watches::Switch { component } => self.conducts[component],
            Watches::Bus { bus, high_when } => match high_when {
                HighWhen::Proper => self.live[bus] & !self.improper[bus],
                HighWhen::Live => self.live[bus],
                HighWhen::NotImproper => !self.improper[bus],
            },
        }
    }

    /// Where the bus that a sensor watches is improper.
    pub fn reads_improper(&self, watches: Watches) -> Lanes<N> {
        match watches {
            Watches::Switch { .. } => Lanes::NONE,
            Watches::Bus { bus, .. } => self.improper[bus],
        }
    }

    /// Where a sensor's input is not the same in the two flows.
    pub fn differs(&self, other: &Self, watches: Watches) -> Lanes<N> {
        let unlike = |a: Lanes<N>, b: Lanes<N>| a & !b | b & !a;
        match watches {
            Watches::Switch { component } => {
                unlike(self.conducts[component], other.conducts[component])
            }
            Watches::Bus { bus, .. } => {
                unlike(self.live[bus], other.live[bus])
                    | unlike(self.improper[bus], other.improper[bus])
            }
        }
    }

    pub fn breaks(&mut self, rule: &Rule) -> Lanes<N> {
        match rule {
            Rule::NeverAllClosed(parts) => {
                parts.iter().fold(Lanes::ALL, |all, &part| all & self.conducts[part])
            }
            Rule::NeverParallel(parts) => {
                let mut outputs =
                    parts.iter().filter_map(|&p| self.rig.components[p].role.output());
                let mut broken = Lanes::NONE;
                self.joined.fill(Lanes::NONE);
                let last = outputs.next_back();
                for output in outputs {
                    broken |= self.joined[output];
                    self.joined[output] = Lanes::ALL;
                    spread(&mut self.joined, &self.switch_edges, &self.conducts);
                }
                last.map_or(broken, |output| broken | self.joined[output])
            }
        }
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

fn spread<const N: usize>(reached: &mut [Lanes<N>], edges: &[Edge], conducts: &[Lanes<N>]) {
    let mut grown = reached.iter().fold(Lanes::NONE, |all, lanes| all | *lanes);
    while grown.any() {
        grown = Lanes::NONE;
        for edge in edges {
            let new = reached[edge.from] & conducts[edge.component] & !reached[edge.to];
            reached[edge.to] |= new;
            grown |= new;
        }
    }
}

/// One circuit, the same in every lane.
impl<'r> Flow<'r, 1> {
    pub fn of(rig: &'r Rig, action: Action, state: &State) -> Self {
        let mut faults = Self::no_faults(rig);
        state.faults().for_each(|fault: FaultId| faults[fault.index()] = Lanes::ALL);
        let mut flow = Self::new(rig);
        flow.solve(|contactor| Lanes::all(action.closes(contactor)), &faults);
        flow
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
        let is_improper =
            |sensor: &usize| self.reads_improper(self.rig.sensors[*sensor].watches).any();
        let improper = bits(self.rig.level_sensors)
            .filter(is_improper)
            .fold(0, |all, sensor| all | 1 << sensor);
        Signals { high: self.healthy_reading(), improper }
    }

    /// Their bits alone.
    pub fn healthy_reading(&self) -> SensorSet {
        let sensors = self.rig.sensors.iter().enumerate();
        sensors.fold(0, |all, (i, sensor)| all | u128::from(self.reads(sensor.watches).any()) << i)
    }
}
