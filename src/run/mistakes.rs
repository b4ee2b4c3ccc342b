//! The wiring mistakes that a walk looks for, and the step that best tells them apart.

use crate::diagnosis::{Belief, Outset, Pace, Router};
use crate::gate::{self, Evidence, Movement};
use crate::rig::{Action, Case, Change, Move, Observation, Rig, Signal, Signals, State};

/// Random actions that are considered besides the neighbours of the latest one.
const DRAWS: usize = 512;
/// Of those, the ones that a route is sought to.
const MOST_ROUTED: usize = 64;

fn healthy(rig: &Rig, action: Action) -> Signals {
    Case::default().signals(rig, action)
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|b| (0..b).map(move |a| (a, b)))
}

/// A wiring mistake that a walk should bring to light.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Mistake {
    SwappedContactors(usize, usize),
    SwappedSensors(usize, usize),
    DeadContactor(usize),
    InvertedSensor(usize),
    ConstantSensor(usize, bool),
}

impl Mistake {
    fn all(rig: &Rig) -> Vec<Self> {
        let (contactors, sensors) = (rig.contactors.len(), rig.sensors.len());
        let mut all: Vec<Self> =
            pairs(contactors).map(|(a, b)| Self::SwappedContactors(a, b)).collect();
        all.extend(pairs(sensors).map(|(a, b)| Self::SwappedSensors(a, b)));
        all.extend((0..contactors).map(Self::DeadContactor));
        all.extend((0..sensors).flat_map(|s| {
            [Self::InvertedSensor(s), Self::ConstantSensor(s, false), Self::ConstantSensor(s, true)]
        }));
        all
    }

    /// What really closes.
    fn closes(self, rig: &Rig, action: Action) -> Action {
        let on = rig.energised(action);
        rig.energised(match self {
            Self::SwappedContactors(a, b) => on.with(a, on.closes(b)).with(b, on.closes(a)),
            Self::DeadContactor(contactor) => on.with(contactor, false),
            _ => on,
        })
    }

    /// What is read, given the `usual` reading of a rig without the mistake.
    fn reads(self, rig: &Rig, action: Action, usual: Signals) -> Signals {
        let mut read = usual;
        match self {
            Self::SwappedSensors(a, b) => {
                [(a, b), (b, a)].into_iter().for_each(|(own, other)| read.set(own, usual.of(other)))
            }
            Self::InvertedSensor(sensor) => {
                read.set(sensor, crate::rig::SensorFault::Inverted.corrupt(usual.of(sensor)))
            }
            Self::ConstantSensor(sensor, high) => {
                read.set(sensor, if high { Signal::High } else { Signal::Low })
            }
            _ if self.closes(rig, action) != action => {
                read = healthy(rig, self.closes(rig, action))
            }
            _ => {}
        }
        read
    }

    /// Whether it would make the step break an interlock.
    fn endangers(self, rig: &Rig, step: Move) -> bool {
        let real = Move { from: self.closes(rig, step.from), to: self.closes(rig, step.to) };
        real != step && rig.broken_by(Change::Whole(real), &State::default()).is_some()
    }

    pub fn describe(self, rig: &Rig) -> String {
        let contactor = |k: usize| &rig.components[rig.contactors[k]].name;
        let sensor = |s: usize| &rig.sensors[s].name;
        match self {
            Self::SwappedContactors(a, b) => {
                format!("the outputs of {} and {} are swapped", contactor(a), contactor(b))
            }
            Self::SwappedSensors(a, b) => {
                format!("the inputs of {} and {} are swapped", sensor(a), sensor(b))
            }
            Self::DeadContactor(k) if rig.rest.and(rig.changeovers).closes(k) => {
                format!("{} never moves", contactor(k))
            }
            Self::DeadContactor(k) => format!("{} never closes", contactor(k)),
            Self::InvertedSensor(s) => {
                format!("{} reads the wrong way round; check `active_low`", sensor(s))
            }
            Self::ConstantSensor(s, _) => {
                format!("{} never changes; check its address, `scale` and `proper`", sensor(s))
            }
        }
    }
}

/// What the walk has found so far.
#[derive(Clone)]
pub(super) struct Suspicion {
    pub belief: Belief,
    /// The single mistakes that fit every reading.
    pub mistakes: Vec<Mistake>,
    pub seems_healthy: bool,
    taken: Vec<Action>,
}

impl Suspicion {
    pub fn new(belief: Belief) -> Self {
        Self {
            mistakes: Mistake::all(&belief.model().rig),
            belief,
            seems_healthy: true,
            taken: Vec::new(),
        }
    }

    /// Under how many of the mistakes the steps would break an interlock.
    fn exposure(&self, from: Action, steps: &[Action]) -> usize {
        let (rig, steps) = (&self.belief.model().rig, || Move::along(from, steps));
        self.mistakes
            .iter()
            .filter(|mistake| steps().any(|step| mistake.endangers(rig, step)))
            .count()
    }

    /// The new actions that split the explanations, the best first.
    fn telling(&self, current: Action) -> Vec<Action> {
        let rig = &self.belief.model().rig;
        let mut rng = fastrand::Rng::with_seed(self.taken.len() as u64);
        let every = (0..rig.contactors.len()).fold(0, |all, k| all | 1 << k);
        let neighbours = (0..rig.contactors.len()).map(|k| current.toggled(k));
        let draws = DRAWS.min(100_000 / self.mistakes.len().max(1));
        // Every other one energises fewer outputs, and so is likelier to be safe.
        let drawn = (0..draws).map(|n| {
            rig.energised(Action(
                rng.u64(..) & every & if n % 2 == 0 { rng.u64(..) } else { every },
            ))
        });
        let options: indexmap::IndexSet<Action> = neighbours.chain(drawn).collect();
        let is_new = |action: &Action| {
            !self.taken.contains(action) && rig.breach(*action, &State::default()).is_none()
        };
        let rate = |action: Action| {
            let usual = healthy(rig, action);
            let reads = self.mistakes.iter().map(|mistake| mistake.reads(rig, action, usual));
            let mut outcomes: Vec<_> = reads
                .chain(self.seems_healthy.then_some(usual))
                .map(|signals| signals.high | usual.either())
                .collect();
            outcomes.sort_unstable();
            let alike =
                outcomes.chunk_by(|a, b| a == b).map(|same| same.len().pow(2)).sum::<usize>();
            (alike < outcomes.len().pow(2)).then_some((alike, current.movements_to(action), action))
        };
        let mut rated: Vec<_> = options.into_iter().filter(is_new).filter_map(rate).collect();
        rated.sort_unstable();
        rated.into_iter().map(|(.., action)| action).collect()
    }

    /// The next step, safe under every explanation. Where the order of steps matters, hardly any
    /// is until the wiring is known, so there it is the one that is unsafe under the fewest.
    pub fn next(&self, evidence: &Evidence, pace: &Pace) -> Option<Action> {
        let (rig, from) = (&self.belief.model().rig, *self.taken.last()?);
        let is_permitted =
            |&to: &Action| gate::permit(Movement::Switch(Move { from, to }), evidence).is_ok();
        let telling = self.telling(from).into_iter();
        if !rig.needs_routes() {
            return telling.filter(|&to| self.exposure(from, &[to]) == 0).find(is_permitted);
        }
        let held = pace.held_along(rig, self.taken.iter().copied());
        let mut router = Router::new(Outset { held, ..evidence.outset(from, pace) });
        let routes = telling.take(MOST_ROUTED).filter_map(|aim| router.to(aim, Action(u64::MAX)));
        let mut routes: Vec<_> = routes.map(|route| route.steps).collect();
        routes.sort_by_cached_key(|steps| (self.exposure(from, steps), steps.len()));
        routes.into_iter().map(|steps| steps[0]).find(is_permitted)
    }

    pub fn observe(&mut self, seen: Observation) {
        let rig = self.belief.model().rig.clone();
        let usual = healthy(&rig, seen.action);
        let fits = |signals: Signals| {
            (signals.high ^ seen.reading.high) & seen.reading.known & !signals.either() == 0
        };
        self.seems_healthy &= fits(usual);
        self.mistakes.retain(|mistake| fits(mistake.reads(&rig, seen.action, usual)));
        self.taken.push(seen.action);
        // Readings that no fault explains say nothing about welds, so the risk stays as it was.
        self.belief = Some(self.belief.after(seen))
            .filter(|after| !after.is_empty())
            .unwrap_or(self.belief.clone());
    }
}
