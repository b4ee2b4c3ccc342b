//! What must never happen, how much risk of it is accepted, and which welds could bring it about.

use super::{Action, Flow, Lanes, Reading, Rig, Signal};

#[derive(Debug, Clone)]
pub struct Interlock {
    pub rule: Rule,
    /// In place of the rig's. It also waives the rule that one fault is never enough.
    pub max_risk: Option<f64>,
}

#[derive(Debug, Clone)]
pub enum Rule {
    NeverParallel(Vec<usize>),
    NeverAllClosed(Vec<usize>),
}

/// The highest accepted chance that an action breaks any of some interlocks.
#[derive(Debug, Clone)]
pub struct Limit {
    pub interlocks: Vec<usize>,
    pub max_risk: f64,
}

impl Limit {
    /// The first covers every interlock, so that its risk is the one to report.
    pub(super) fn all(interlocks: &[Interlock], max_risk: f64) -> Vec<Self> {
        let every = || 0..interlocks.len();
        let own = |place: usize| {
            Some(Self { interlocks: vec![place], max_risk: interlocks[place].max_risk? })
        };
        let shared =
            Self { interlocks: every().filter(|&place| own(place).is_none()).collect(), max_risk };
        if shared.interlocks.len() == interlocks.len() {
            return vec![shared];
        }
        let whole = Self { interlocks: every().collect(), max_risk: 1.0 };
        [whole, shared].into_iter().chain(every().filter_map(own)).collect()
    }

    pub fn accepts(&self, risk: f64) -> bool {
        risk <= self.max_risk * (1.0 + 1e-9)
    }
}

impl Rule {
    /// The contactors whose position can decide whether the rule holds.
    pub fn depends_on(&self, rig: &Rig) -> Action {
        let parts = match self {
            Self::NeverAllClosed(parts) => parts.clone(),
            Self::NeverParallel(parts) => switches_between(rig, parts),
        };
        Action::of(parts.into_iter().filter_map(|part| rig.contactor_of(part)))
    }
}

/// The switches on some path between two of the parts' outputs. With one more node that is joined
/// to each output, those are the switches that share a cycle with that node.
fn switches_between(rig: &Rig, parts: &[usize]) -> Vec<usize> {
    let hub = rig.buses.len();
    let ends = |(index, part): (usize, &super::Component)| match part.role.joints().next() {
        Some((_, ends)) => Some((index, ends)),
        None => Some((index, [hub, part.role.output().filter(|_| parts.contains(&index))?])),
    };
    let edges: Vec<_> = rig.components.iter().enumerate().filter_map(ends).collect();
    // For each node, the edges of a spanning tree that lead to it from the hub.
    let mut paths: Vec<Option<Vec<usize>>> = vec![None; hub + 1];
    paths[hub] = Some(Vec::new());
    let (mut stack, mut cycles) = (vec![hub], Vec::new());
    while let Some(node) = stack.pop() {
        let here = paths[node].clone().unwrap_or_default();
        for &(edge, [a, b]) in
            edges.iter().filter(|(e, ends)| ends.contains(&node) && here.last() != Some(e))
        {
            let other = a + b - node;
            match &paths[other] {
                None => {
                    paths[other] = Some([&here[..], &[edge]].concat());
                    stack.push(other);
                }
                Some(there) => {
                    let shared = here.iter().zip(there).take_while(|(x, y)| x == y).count();
                    cycles.push([&here[shared..], &there[shared..], &[edge]].concat());
                }
            }
        }
    }
    // Cycles that share an edge merge into larger ones.
    let mut is_between: Vec<bool> =
        (0..rig.components.len()).map(|part| parts.contains(&part)).collect();
    while let Some(place) =
        cycles.iter().position(|cycle| cycle.iter().any(|&edge| is_between[edge]))
    {
        cycles.swap_remove(place).into_iter().for_each(|edge| is_between[edge] = true);
    }
    (0..is_between.len()).filter(|&part| is_between[part]).collect()
}

/// One action on an otherwise healthy rig, with each contactor welded in turn.
pub struct LoneWelds<'r> {
    rig: &'r Rig,
    /// Lane k has contactor k welded.
    flow: Flow<'r, 1>,
}

impl<'r> LoneWelds<'r> {
    pub fn under(rig: &'r Rig, action: Action) -> Self {
        let mut flow = Flow::new(rig);
        flow.solve(|k| Lanes::all(action.closes(k)) | Lanes([1 << k]), &Flow::no_faults(rig));
        Self { rig, flow }
    }

    /// The dangerous welds under which honest sensors would give this reading.
    pub fn fitting(&self, reading: Reading) -> Action {
        self.nearly_fitting(reading)[0]
    }

    /// Those, and the ones under which they would give it with at most one glitch.
    pub fn nearly_fitting(&self, reading: Reading) -> [Action; 2] {
        super::bits(reading.known).fold([self.rig.interlocked; 2], |[exactly, nearly], sensor| {
            let [high, either] = self.flow.senses(sensor);
            // A weld alone degrades nothing.
            let agrees = Action(match reading.signals().of(sensor) {
                Signal::High => high.0[0],
                Signal::Low => !high.0[0] | either.0[0],
                _ => 0,
            });
            let excused =
                if self.rig.sensors[sensor].glitch > 0.0 { exactly } else { Action::ALL_OPEN };
            [exactly.shared_with(agrees), nearly.shared_with(agrees).and(excused)]
        })
    }

    /// The welds with which the action breaks an interlock that has no `max_risk` of its own.
    pub fn breaking(&mut self) -> Action {
        let strict = self.rig.interlocks.iter().filter(|interlock| interlock.max_risk.is_none());
        let broken =
            strict.fold(Lanes::NONE, |all, interlock| all | self.flow.breaks(&interlock.rule));
        Action(broken.0[0]).shared_with(self.rig.interlocked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::{Fault, FaultId, State, testing};

    #[test]
    fn an_interlock_depends_on_the_contactors_that_can_ever_tip_it() {
        let mut rng = fastrand::Rng::with_seed(5);
        for rig in (0..600).map(|_| testing::random(&mut rng)).chain([testing::shipped("testbed")])
        {
            // The breaker of a random rig may be open too.
            let breaker = rig.component_names().position(|name| name == "F");
            let open: State =
                breaker.map(|f| FaultId::new(f, Fault::StuckOpen)).into_iter().collect();
            for Interlock { rule, .. } in &rig.interlocks {
                let breaks =
                    |action, state: &State| Flow::of(&rig, action, state).breaks(rule).any();
                let tips = |k: usize| {
                    (0..1 << rig.contactors.len()).map(Action).any(|action| {
                        [&State::default(), &open].into_iter().any(|state| {
                            breaks(action.with(k, true), state)
                                != breaks(action.with(k, false), state)
                        })
                    })
                };
                let expected: Action = (0..rig.contactors.len()).map(tips).collect();
                assert_eq!(rule.depends_on(&rig), expected, "{}", rig.source.text);
            }
        }
    }
}
