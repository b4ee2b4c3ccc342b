//! The method by its definition, to test and time the engine against: every pair of state and sensor mode
//! is listed, and the circuit is walked bus by bus. It shares only the parsed file with the engine.

use std::collections::{BTreeMap, BTreeSet};

use crate::rig::*;

type Faulty = BTreeMap<usize, Fault>;

pub struct Literal<'r> {
    rig: &'r Rig,
    pub states: Vec<(Faulty, f64)>,
    pub actions: Vec<Action>,
    /// The surviving pairs: a state, a mode for each sensor, and their joint prior.
    pub pairs: Vec<(usize, Vec<Option<SensorFault>>, f64)>,
}

fn reach(start: impl IntoIterator<Item = usize>, edges: &[(usize, usize)]) -> BTreeSet<usize> {
    let mut seen: BTreeSet<usize> = start.into_iter().collect();
    while let Some((_, to)) = edges.iter().find(|(a, b)| seen.contains(a) && !seen.contains(b)) {
        seen.insert(*to);
    }
    seen
}

fn times(all: &[(usize, usize)], edge: (usize, usize)) -> usize {
    all.iter().filter(|other| **other == edge).count()
}

impl<'r> Literal<'r> {
    pub fn new(rig: &'r Rig) -> Self {
        let mut states = vec![(Faulty::new(), 1.0)];
        for (index, part) in rig.components.iter().enumerate() {
            let healthy = 1.0 - part.faults.iter().map(|(_, p)| p).sum::<f64>();
            let mut grown: Vec<_> = states.iter().map(|(x, p)| (x.clone(), p * healthy)).collect();
            for (fault, prior) in &part.faults {
                for (x, p) in states.iter().filter(|(x, _)| x.len() < rig.max_faults.unwrap_or(999))
                {
                    grown.push((
                        x.clone().into_iter().chain([(index, *fault)]).collect(),
                        p * prior,
                    ));
                }
            }
            states = grown.into_iter().filter(|(_, p)| *p > 0.0).collect();
        }
        let total: f64 = states.iter().map(|(_, p)| p).sum();
        states.iter_mut().for_each(|(_, p)| *p /= total);
        let mut pairs: Vec<_> =
            states.iter().enumerate().map(|(x, (_, p))| (x, vec![], *p)).collect();
        for sensor in &rig.sensors {
            let mut grown = Vec::new();
            for (x, modes, p) in pairs {
                let holds = |id: &FaultId| states[x].0.get(&id.component()) == Some(&id.fault(rig));
                let priors =
                    sensor.rules.iter().find(|(id, _)| holds(id)).map_or(sensor.priors, |r| r.1);
                for mode in SensorPriors::MODES.into_iter().filter(|mode| priors.of(*mode) > 0.0) {
                    grown.push((x, [&modes[..], &[mode]].concat(), p * priors.of(mode)));
                }
            }
            pairs = grown;
        }
        let mut literal = Self { rig, states, actions: vec![], pairs };
        let every = (0..1 << rig.contactors.len()).map(Action);
        literal.actions =
            every.filter(|action| !literal.is_unsafe(*action, &Faulty::new())).collect();
        literal
    }

    fn conducts(&self, part: usize, action: Action, x: &Faulty) -> bool {
        match x.get(&part) {
            Some(fault) => *fault != Fault::StuckOpen,
            None if self.rig.components[part].kind == Kind::Changeover => true,
            None if self.rig.components[part].kind == Kind::Diode => false,
            None => self.rig.contactor_of(part).is_none_or(|k| action.closes(k)),
        }
    }

    fn is_thrown(&self, part: usize, action: Action, x: &Faulty) -> bool {
        let is_commanded = self.rig.contactor_of(part).is_some_and(|k| action.closes(k));
        x.get(&part).map_or(is_commanded, |fault| *fault == Fault::StuckThrown)
    }

    fn switch_edges(&self, action: Action, x: &Faulty) -> Vec<(usize, usize)> {
        let mut edges = Vec::new();
        for (index, part) in self.rig.components.iter().enumerate() {
            let [a, b] = match part.role {
                _ if !self.conducts(index, action, x) => continue,
                Role::Switch { ends } => ends,
                Role::Diode { from, to } => [from, to],
                Role::Changeover { common, thrown, .. } if self.is_thrown(index, action, x) => {
                    [common, thrown]
                }
                Role::Changeover { common, rest, .. } => [common, rest],
                _ => continue,
            };
            edges.extend([(a, b), (b, a)]);
        }
        edges
    }

    pub fn is_unsafe(&self, action: Action, x: &Faulty) -> bool {
        let edges = self.switch_edges(action, x);
        let output = |part: &usize| self.rig.components[*part].role.output().unwrap_or(usize::MAX);
        self.rig.interlocks.iter().any(|interlock| match &interlock.rule {
            Rule::NeverAllClosed(parts) => parts.iter().all(|p| self.conducts(*p, action, x)),
            Rule::KeepLive(_) | Rule::OnlyIf(_) => false,
            Rule::NoLoops(_) => self.rig.components.iter().enumerate().any(|(index, part)| {
                let cut: Faulty =
                    x.clone().into_iter().chain([(index, Fault::StuckOpen)]).collect();
                let others = self.switch_edges(action, &cut);
                let is_own =
                    |edge: &&(usize, usize)| times(&edges, **edge) > times(&others, **edge);
                (part.kind.is_commanded() || part.kind == Kind::Diode)
                    && edges.iter().filter(is_own).any(|(a, b)| reach([*a], &others).contains(b))
            }),
            Rule::NeverParallel(parts) => parts.iter().any(|a| {
                parts.iter().any(|b| a != b && reach([output(a)], &edges).contains(&output(b)))
            }),
        })
    }

    /// The ways that power can take, and the buses that it reaches, if some parts are `gone`.
    fn fed(
        &self,
        action: Action,
        x: &Faulty,
        gone: impl Fn(usize) -> bool,
    ) -> (Vec<(usize, usize)>, BTreeSet<usize>) {
        let mut x = x.clone();
        for (index, part) in
            self.rig.components.iter().enumerate().filter(|(index, _)| gone(*index))
        {
            x.insert(index, part.kind.faults()[0]);
        }
        let (mut edges, mut sources) = (self.switch_edges(action, &x), Vec::new());
        for (index, part) in self.rig.components.iter().enumerate() {
            match (part.role, x.get(&index)) {
                (_, Some(Fault::Dead | Fault::StuckOpen)) => {}
                (Role::Source { bus }, _) => sources.push(bus),
                (Role::Converter { from, to } | Role::Diode { from, to }, _) => {
                    edges.push((from, to))
                }
                _ => {}
            }
        }
        let live = reach(sources, &edges);
        (edges, live)
    }

    /// The live buses, and the improper ones.
    pub fn levels(&self, action: Action, x: &Faulty) -> [BTreeSet<usize>; 2] {
        let is_degraded = |part: usize| x.get(&part) == Some(&Fault::Degraded);
        let ((mut edges, live), (_, clean)) =
            (self.fed(action, x, |_| false), self.fed(action, x, is_degraded));
        let mut spoiled = Vec::new();
        for (index, part) in self.rig.components.iter().enumerate() {
            match part.role {
                Role::Diode { from, to } if !x.contains_key(&index) && clean.contains(&to) => {
                    if let Some(place) = edges.iter().position(|edge| *edge == (from, to)) {
                        edges.remove(place);
                    }
                }
                Role::Converter { from, .. } if !live.contains(&from) => {}
                role => spoiled.extend(role.output().filter(|_| is_degraded(index))),
            }
        }
        [live, reach(spoiled, &edges)]
    }

    fn current(&self, part: usize, action: Action, x: &Faulty) -> u8 {
        let ((edges, live), (others, without)) =
            (self.fed(action, x, |_| false), self.fed(action, x, |gone| gone == part));
        let served = |load: usize| match self.rig.components[load].role {
            Role::Load { bus } if !x.contains_key(&load) && live.contains(&bus) => Some(bus),
            _ => None,
        };
        let loads: BTreeSet<usize> = (0..self.rig.components.len()).filter_map(served).collect();

        let shares = |&(a, b): &(usize, usize)| {
            let onward: Vec<_> = edges.iter().copied().filter(|(_, to)| *to != a).collect();
            times(&edges, (a, b)) > times(&others, (a, b))
                && without.contains(&a)
                && !reach([b], &onward).is_disjoint(&loads)
        };
        match self.rig.components[part].role {
            Role::Load { .. } => served(part).is_some().into(),
            _ if !loads.is_subset(&without) => 1,
            Role::Source { .. } if x.get(&part) == Some(&Fault::Dead) => 0,
            Role::Source { bus } => 3 * u8::from(!reach([bus], &edges).is_disjoint(&loads)),
            _ => 3 * u8::from(edges.iter().any(shares)),
        }
    }

    /// What each healthy sensor reads: 0 or 1, 2 for an improper level, 3 for a shared current.
    pub fn truths(&self, action: Action, x: &Faulty) -> Vec<u8> {
        let [live, improper] = self.levels(action, x);
        let bit = |sensor: &Sensor| match sensor.watches {
            Watches::Current { .. } => false,
            Watches::Switch { component }
                if self.rig.components[component].kind == Kind::Changeover =>
            {
                self.is_thrown(component, action, x)
            }
            Watches::Switch { component } => self.conducts(component, action, x),
            Watches::Bus { bus, high_when: HighWhen::Live } => live.contains(&bus),
            Watches::Bus { bus, high_when: HighWhen::NotImproper } => !improper.contains(&bus),
            Watches::Bus { bus, .. } => live.contains(&bus) && !improper.contains(&bus),
        };
        let read = |sensor: &Sensor| match sensor.watches {
            Watches::Bus { bus, .. } if sensor.reads_level && improper.contains(&bus) => 2,
            Watches::Current { component } => self.current(component, action, x),
            _ => bit(sensor).into(),
        };
        self.rig.sensors.iter().map(read).collect()
    }

    /// What each surviving pair reports, on a rig without levels.
    pub fn reports(&self, action: Action) -> Vec<u128> {
        let truths: Vec<_> = self.states.iter().map(|(x, _)| self.truths(action, x)).collect();
        let bit = |truth: bool, mode: Option<SensorFault>| match mode {
            None => truth,
            Some(SensorFault::Inverted) => !truth,
            Some(stuck) => stuck == SensorFault::StuckHigh,
        };
        let report = |x: usize, modes: &[Option<SensorFault>]| {
            (0..modes.len()).map(|s| u128::from(bit(truths[x][s] == 1, modes[s])) << s).sum()
        };
        self.pairs.iter().map(|(x, modes, _)| report(*x, modes)).collect()
    }

    pub fn observe(&mut self, Observation { action, reading }: Observation) {
        let mut reports = self.reports(action).into_iter();
        self.pairs.retain(|_| {
            reports.next().is_some_and(|report| (report ^ reading.high) & reading.known == 0)
        });
    }

    pub fn evidence(&self) -> f64 {
        self.pairs.iter().map(|(_, _, p)| p).sum()
    }

    pub fn posterior(&self) -> BTreeMap<usize, f64> {
        let (mut posterior, evidence) = (BTreeMap::new(), self.evidence());
        self.pairs.iter().for_each(|(x, _, p)| *posterior.entry(*x).or_default() += p / evidence);
        posterior
    }

    pub fn mass(&self) -> f64 {
        self.posterior().keys().map(|x| self.states[*x].1).sum()
    }

    /// The gain, the sum of (E(v,y) / E)², and the number of outcomes.
    pub fn rate(&self, action: Action) -> (f64, f64, usize) {
        let mut outcomes = BTreeMap::<u128, (BTreeSet<usize>, f64)>::new();
        let evidence = self.evidence();
        for ((x, _, p), y) in self.pairs.iter().zip(self.reports(action)) {
            let (states, e) = outcomes.entry(y).or_default();
            states.insert(*x);
            *e += p / evidence;
        }
        let u = |states: &BTreeSet<usize>| states.iter().map(|x| self.states[*x].1).sum::<f64>();
        let left: f64 = outcomes.values().map(|(states, e)| u(states) * e).sum();
        (self.mass() - left, outcomes.values().map(|(_, e)| e * e).sum(), outcomes.len())
    }
}

#[cfg(test)]
impl Literal<'_> {
    /// Whether the step breaks any interlock.
    pub fn breaks(&self, Move { from, to }: Move, x: &Faulty) -> bool {
        let moved: Vec<usize> =
            (0..self.rig.contactors.len()).filter(|&k| from.closes(k) != to.closes(k)).collect();
        let mut midway = x.clone();
        for part in moved.iter().map(|&k| self.rig.contactors[k]) {
            if self.rig.components[part].kind == Kind::Changeover {
                midway.entry(part).or_insert(Fault::StuckOpen);
            }
        }
        let ([rest, _], [live, improper]) = (self.levels(self.rig.rest, x), self.levels(from, x));
        let [between, _] = self.levels(from.shared_with(to), &midway);
        let holds = |&(subject, condition): &(usize, Condition)| match condition {
            Condition::Dead => !live.contains(&subject),
            Condition::Live => live.contains(&subject),
            Condition::Proper => live.contains(&subject) && !improper.contains(&subject),
            Condition::Open => !self.conducts(subject, from, x),
            Condition::Closed => self.conducts(subject, from, x),
            Condition::Rest => self.conducts(subject, from, x) && !self.is_thrown(subject, from, x),
            Condition::Thrown => self.is_thrown(subject, from, x),
        };
        self.is_unsafe(to, x)
            || self.rig.interlocks.iter().any(|interlock| match &interlock.rule {
                Rule::KeepLive(buses) => buses
                    .iter()
                    .any(|bus| rest.contains(bus) && live.contains(bus) && !between.contains(bus)),
                Rule::OnlyIf(Guard { contactor, closes, conditions }) => {
                    moved.contains(contactor)
                        && to.closes(*contactor) == *closes
                        && (moved.len() > 1 || !conditions.iter().all(holds))
                }
                _ => false,
            })
    }

    /// For each surviving pair, the candidates after trying every allowed action.
    pub fn brute_force(&self) -> Vec<BTreeSet<usize>> {
        let reports: Vec<_> = self.actions.iter().map(|action| self.reports(*action)).collect();
        let history = |pair: usize| reports.iter().map(|all| all[pair]).collect::<Vec<_>>();
        let mut alike = BTreeMap::<_, BTreeSet<usize>>::new();
        for (pair, (x, _, _)) in self.pairs.iter().enumerate() {
            alike.entry(history(pair)).or_default().insert(*x);
        }
        (0..self.pairs.len()).map(|pair| alike[&history(pair)].clone()).collect()
    }

    pub fn state(&self, x: usize) -> State {
        self.states[x].0.iter().map(|(part, fault)| FaultId::new(*part, *fault)).collect()
    }

    pub fn case(&self, pair: usize) -> Case {
        let (x, modes, _) = &self.pairs[pair];
        let sensors =
            modes.iter().enumerate().filter_map(|(s, mode)| Some((s, (*mode)?))).collect();
        Case { state: self.state(*x), sensors }
    }
}
