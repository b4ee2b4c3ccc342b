//! A rig prepared for diagnosis: its states, merged into classes that no action tells apart.

use std::borrow::Cow;
use std::sync::Arc;

use rayon::prelude::*;

use super::catalog::Catalog;
use super::modes::{Modes, Odds};
use super::split::Split;
use crate::rig::{
    Action, Fact, FaultId, Flow, Lanes, Rig, SensorSet, Signals, State, States, bits,
};

/// Four words a step fill the vector registers without wasting much on small rigs.
pub(super) type Wide = Lanes<4>;

pub struct Model {
    pub rig: Arc<Rig>,
    pub states: Arc<States>,
    /// What is [given](Self::given), and the model without that.
    pub facts: Vec<Fact>,
    pub(super) plain: Option<Arc<Self>>,
    /// The states of each class, as ranges of `members`.
    starts: Vec<u32>,
    members: Vec<u32>,
    /// A state that stands for each class, also if the facts leave that class empty.
    firsts: Vec<u32>,
    pub(super) class_priors: Vec<f64>,
    /// For each class, which of `profiles` gives its sensors' priors.
    pub(super) class_profiles: Vec<u32>,
    /// Which rule each sensor follows.
    pub(super) profiles: Vec<Box<[u8]>>,
    /// By sensor, rule and set of surviving modes.
    odds: Vec<Vec<[Odds; 16]>>,
    /// Absent where the actions are too many to list. Each state is then a class of its own.
    pub(super) catalog: Option<Arc<Catalog>>,
}

/// Up to [`Wide::COUNT`] states, one per lane.
pub(super) struct Block {
    faults: Vec<Wide>,
    len: usize,
}

impl Block {
    pub fn of(
        rig: &Rig,
        states: impl ExactSizeIterator<Item = impl Iterator<Item = FaultId>>,
    ) -> Self {
        let mut block = Self { faults: Flow::no_faults(rig), len: states.len() };
        for (lane, faults) in states.enumerate() {
            faults.for_each(|fault| block.faults[fault.index()].set(lane));
        }
        block
    }

    pub fn solve(&self, flow: &mut Flow<4>, action: Action) {
        flow.solve(|contactor| Wide::all(action.closes(contactor)), &self.faults);
    }

    /// Whether any of these lanes is in use.
    pub fn has_any(&self, lanes: Wide) -> bool {
        let used = |word: usize| {
            u64::MAX.unbounded_shr(64 - self.len.saturating_sub(64 * word).min(64) as u32)
        };
        (lanes & Lanes(std::array::from_fn(used))).any()
    }

    /// Each lane's faults, with these added.
    pub fn assuming(&self, assumed: &State) -> Cow<'_, [Wide]> {
        let mut faults = Cow::Borrowed(&self.faults[..]);
        if !assumed.is_healthy() {
            Flow::assume(faults.to_mut(), assumed);
        }
        faults
    }

    /// What healthy sensors report in each lane, from a solved flow.
    pub fn signals(&self, rig: &Rig, flow: &Flow<4>) -> Vec<Signals> {
        let lanes: Vec<[Wide; 2]> =
            (0..rig.sensors.len()).map(|sensor| flow.senses(sensor)).collect();
        let high = self.transposed(rig.all_sensors(), |sensor| lanes[sensor][0]);
        let mut signals: Vec<_> = high.map(|high| Signals { high, improper: 0 }).collect();
        if rig.three_valued() != 0 {
            let improper = self.transposed(rig.three_valued(), |sensor| lanes[sensor][1]);
            signals
                .iter_mut()
                .zip(improper)
                .for_each(|(signals, improper)| signals.improper = improper);
        }
        signals
    }

    /// From the lanes of each sensor to the sensors of each lane.
    fn transposed<F: Fn(usize) -> Wide>(
        &self,
        sensors: SensorSet,
        lanes_of: F,
    ) -> impl Iterator<Item = SensorSet> + use<F> {
        let (mut sets, mut usual) = (vec![0; self.len], 0);
        for sensor in bits(sensors) {
            // Most states read alike, so visit only the lanes that differ from the first.
            let lanes = lanes_of(sensor);
            usual |= u128::from(lanes.get(0)) << sensor;
            let odd = if lanes.get(0) { !lanes } else { lanes };
            for (word, lanes) in odd.0.into_iter().enumerate() {
                let used = bits(lanes.into())
                    .map(|lane| word * 64 + lane)
                    .take_while(|lane| *lane < self.len);
                used.for_each(|lane| sets[lane] |= 1 << sensor);
            }
        }
        sets.into_iter().map(move |set: SensorSet| set ^ usual)
    }
}

impl Model {
    pub fn new(rig: Arc<Rig>) -> Arc<Self> {
        Self::for_observed(rig, &[])
    }

    /// A model that can also take in observations of `observed` actions that break an interlock.
    pub fn for_observed(rig: Arc<Rig>, observed: &[Action]) -> Arc<Self> {
        Self::build(rig, Some(observed))
    }

    /// One in which each state is a class of its own, so that a fault can be added to all of them.
    pub fn unmerged(&self) -> Arc<Self> {
        Self::build(self.rig.clone(), None)
    }

    /// The same, in which every reading is as its sensor meant it.
    pub fn unmerged_without_glitches(&self) -> Arc<Self> {
        let mut rig = Rig::clone(&self.rig);
        rig.sensors.iter_mut().for_each(|sensor| sensor.glitch = 0.0);
        rig.glitching = 0;
        Self::build(rig.into(), None)
    }

    fn build(rig: Arc<Rig>, observed: Option<&[Action]>) -> Arc<Self> {
        let states = States::of(&rig);
        let (profiles, state_profiles) = profiles(&rig, &states);
        let (catalog, class_of) = observed
            .and_then(|observed| Catalog::build(&rig, &states, &state_profiles, observed))
            .unzip();
        let class_of = class_of.unwrap_or_else(|| (0..states.len() as u32).collect());
        let mut members: Vec<u32> = (0..states.len() as u32).collect();
        members.sort_by_key(|&state| class_of[state as usize]);
        let (mut starts, mut class_priors, mut class_profiles) = (vec![0], vec![], vec![]);
        for class in members.chunk_by(|&a, &b| class_of[a as usize] == class_of[b as usize]) {
            starts.push(starts[class_priors.len()] + class.len() as u32);
            class_priors.push(class.iter().map(|&state| states.priors[state as usize]).sum());
            class_profiles.push(state_profiles[class[0] as usize]);
        }
        Arc::new(Self {
            odds: odds(&rig),
            rig,
            states: states.into(),
            facts: Vec::new(),
            plain: None,
            firsts: starts[..class_priors.len()].iter().map(|&at| members[at as usize]).collect(),
            starts,
            members,
            class_priors,
            class_profiles,
            profiles,
            catalog: catalog.map(Arc::new),
        })
    }

    /// With the same classes, each of only those of its states that `stay`.
    pub(super) fn narrowed(self: &Arc<Self>, rig: Rig, facts: &[Fact], stay: &[bool]) -> Self {
        let (mut starts, mut members, mut class_priors) = (vec![0], Vec::new(), Vec::new());
        for class in 0..self.class_priors.len() as u32 {
            let own = || self.members(class).filter(|&state| stay[state]);
            members.extend(own().map(|state| state as u32));
            starts.push(members.len() as u32);
            class_priors.push(own().map(|state| self.states.priors[state]).sum());
        }
        Self {
            odds: odds(&rig),
            rig: rig.into(),
            states: self.states.clone(),
            facts: facts.to_vec(),
            plain: Some(self.clone()),
            starts,
            members,
            firsts: self.firsts.clone(),
            class_priors,
            class_profiles: self.class_profiles.clone(),
            profiles: self.profiles.clone(),
            catalog: self.catalog.clone(),
        }
    }

    /// Those that have a state.
    pub(super) fn classes(&self) -> Vec<u32> {
        (0..self.class_priors.len() as u32).filter(|&class| self.members(class).len() > 0).collect()
    }

    /// Every action that passes the interlocks, where they can be listed.
    pub fn actions(&self) -> Option<&[Action]> {
        self.catalog.as_ref().map(|catalog| catalog.actions.as_slice())
    }

    /// The prior of the least likely pair of a state and a sensor mode.
    pub fn least_case_prior(&self) -> f64 {
        let least = |rules: &[u8]| -> f64 {
            let priors = self
                .rig
                .sensors
                .iter()
                .zip(rules)
                .map(|(sensor, &rule)| sensor.priors_under(rule.into()).0);
            priors
                .map(|priors| priors.into_iter().filter(|prior| *prior > 0.0).fold(1.0, f64::min))
                .product()
        };
        let by_profile: Vec<f64> = self.profiles.iter().map(|rules| least(rules)).collect();
        let cases = (0..).zip(&self.class_profiles).flat_map(|(class, &profile)| {
            let sensors = by_profile[profile as usize];
            self.members(class).map(move |state| self.states.priors[state] * sensors)
        });
        cases.fold(1.0, f64::min)
    }

    /// The sets of states that read alike under every action, where actions can be listed.
    pub fn ambiguity_groups(&self) -> Option<Vec<Vec<usize>>> {
        let catalog = self.catalog.as_ref()?;
        let mut groups = vec![Vec::new(); catalog.group_count];
        for (class, &group) in catalog.groups.iter().enumerate() {
            groups[group as usize].extend(self.members(class as u32));
        }
        Some(groups)
    }

    pub(super) fn members(&self, class: u32) -> impl ExactSizeIterator<Item = usize> + '_ {
        let range = self.starts[class as usize] as usize..self.starts[class as usize + 1] as usize;
        self.members[range].iter().map(|&state| state as usize)
    }

    /// The class's group of states that read alike. Unknown groups are taken to be single classes.
    pub(super) fn group(&self, class: u32) -> u32 {
        self.catalog.as_ref().map_or(class, |catalog| catalog.groups[class as usize])
    }

    #[inline]
    pub(super) fn odds(&self, profile: u32, modes: &Modes, sensor: usize) -> &Odds {
        let rule = self.profiles[profile as usize][sensor];
        &self.odds[sensor][usize::from(rule)][modes.of(sensor)]
    }

    pub(super) fn prior_modes(&self, profile: u32) -> Modes {
        let rules = self.rig.sensors.iter().zip(&self.profiles[profile as usize]);
        Modes::with_priors(rules.map(|(sensor, &rule)| sensor.priors_under(rule.into())))
    }

    /// One state of each class.
    pub(super) fn block(&self, classes: impl ExactSizeIterator<Item = u32>) -> Block {
        self.block_of_states(classes.map(|class| self.firsts[class as usize] as usize))
    }

    pub(super) fn block_of_states(&self, states: impl ExactSizeIterator<Item = usize>) -> Block {
        Block::of(&self.rig, states.map(|state| self.states.faults(state)))
    }

    pub(super) fn split(&self, action: Action) -> Cow<'_, Split> {
        if let Some(split) = self.catalog.as_ref().and_then(|catalog| catalog.split_of(action)) {
            return Cow::Borrowed(split);
        }
        Cow::Owned(self.split_assuming(action, &State::default()))
    }

    pub(super) fn split_assuming(&self, action: Action, assumed: &State) -> Split {
        let classes = (0..self.class_priors.len() as u32).into_par_iter().chunks(Wide::COUNT);
        let read = |flow: &mut Flow<4>, classes: Vec<u32>| {
            let block = self.block(classes.into_iter());
            flow.solve(|k| Wide::all(action.closes(k)), &block.assuming(assumed));
            block.signals(&self.rig, flow)
        };
        let readings: Vec<_> = classes.map_init(|| Flow::new(&self.rig), read).collect();
        readings.into_iter().flatten().collect()
    }
}

fn odds(rig: &Rig) -> Vec<Vec<[Odds; 16]>> {
    let each = rig.sensors.iter();
    each.map(|s| (0..=s.rules.len()).map(|rule| Odds::table(s, s.priors_under(rule))).collect())
        .collect()
}

/// The distinct choices of `faults_if` rules, and the one of each state.
fn profiles(rig: &Rig, states: &States) -> (Vec<Box<[u8]>>, Vec<u32>) {
    let mut rules = vec![0; rig.sensors.len()];
    if rig.sensors.iter().all(|sensor| sensor.rules.is_empty()) {
        return (vec![rules.into()], vec![0; states.len()]);
    }
    let mut known = indexmap::IndexSet::<Box<[u8]>, rustc_hash::FxBuildHasher>::default();
    let profile = |state| {
        for (rule, sensor) in rules.iter_mut().zip(&rig.sensors) {
            *rule = sensor.rule_in(|fault| states.faults(state).any(|f| f == fault)) as u8;
        }
        known.get_index_of(&rules[..]).unwrap_or_else(|| known.insert_full(rules[..].into()).0)
            as u32
    };
    let of_states = (0..states.len()).map(profile).collect();
    (known.into_iter().collect(), of_states)
}
