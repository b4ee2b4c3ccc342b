//! The dangerous faults of a rig, and what each would do if it were the only one.

use super::{
    Action, Case, Change, Fact, Fault, FaultId, Flow, Interlock, Lanes, Metered, Observation,
    Passage, Reading, Rig, SensorSet, Signal, State, bits,
};

/// Some of [`Rig::hazards`], one bit each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Hazards(pub Lanes<4>);

impl Default for Hazards {
    fn default() -> Self {
        Self::NONE
    }
}

impl Hazards {
    pub const NONE: Self = Self(Lanes::NONE);
    pub const MOST: usize = Lanes::<4>::COUNT;

    pub fn of(rig: &Rig, faults: impl IntoIterator<Item = FaultId>) -> Self {
        let mut set = Self::NONE;
        faults
            .into_iter()
            .filter_map(|fault| rig.hazards.binary_search(&fault).ok())
            .for_each(|place| set.0.set(place));
        set
    }

    pub fn all(rig: &Rig) -> Self {
        let used = |word: usize| rig.hazards.len().saturating_sub(64 * word).min(64) as u32;
        Self(Lanes(std::array::from_fn(|word| u64::MAX.unbounded_shr(64 - used(word)))))
    }

    /// Those that the rig file gives a prior.
    pub fn listed(rig: &Rig) -> Self {
        Self::of(rig, rig.hazards.iter().copied().filter(|fault| fault.has_prior(rig)))
    }

    /// With a margin, since the posterior under `max_faults` sinks as other faults show.
    pub(super) fn rare(rig: &Rig, max_risk: f64) -> Self {
        let listed = Self::listed(rig).faults(rig);
        Self::of(rig, listed.filter(|fault| fault.prior(rig) < 2.0 * max_risk))
    }

    pub fn denied_by(rig: &Rig, facts: &[Fact]) -> Self {
        let is_denied = |fault: &FaultId| facts.iter().any(|fact| fact.denies(*fault));
        Self::of(rig, rig.hazards.iter().copied().filter(is_denied))
    }

    /// Those of which one would explain what is odd about an observation beside this case.
    pub fn shown_in(rig: &Rig, case: &Case, seen: Observation) -> Self {
        match rig.hazards.is_empty() || case.explains(rig, seen) {
            true => Self::NONE,
            false => EachHazard::beside(rig, case, seen.action).fitting(seen.reading),
        }
    }

    /// Those that fit an observation beside this case, and that only its `unread` sensors would show.
    pub fn missed_in(rig: &Rig, case: &Case, seen: Observation, unread: SensorSet) -> Self {
        let (each, signals) =
            (EachHazard::beside(rig, case, seen.action), case.signals(rig, seen.action));
        let expected = Reading::of_signals(unread & !signals.either(), signals);
        each.fitting(seen.reading).without(each.fitting(expected))
    }

    pub fn faults(self, rig: &Rig) -> impl Iterator<Item = FaultId> + '_ {
        let words = self.0.0.into_iter().enumerate();
        words.flat_map(move |(word, set)| {
            bits(set.into()).map(move |bit| rig.hazards[64 * word + bit])
        })
    }

    pub fn has(self, rig: &Rig, fault: FaultId) -> bool {
        !self.shared_with(Self::of(rig, [fault])).is_empty()
    }

    pub fn is_empty(self) -> bool {
        !self.0.any()
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn shared_with(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The states to be ready for if these are suspected. More welds never join less, so those
    /// are taken together. Any other fault could hide a breach too, and so is taken alone too,
    /// with those that act like it, and with all.
    pub fn fears(self, rig: &Rig) -> Vec<State> {
        let is_weld = |fault: &FaultId| fault.fault(rig) == Fault::StuckClosed;
        let welds: State = self.faults(rig).filter(is_weld).collect();
        let others = self.faults(rig).filter(|fault| !is_weld(fault));
        let mut all: Vec<State> =
            others.flat_map(|fault| [State::default().with(fault), welds.with(fault)]).collect();
        all.dedup();
        // One weld can meet a condition, or keep a bus live, in the place of another.
        if rig.has_step_rules && welds.faults().count() > 1 {
            all.extend(welds.faults().map(|weld| State::default().with(weld)));
        }
        all.extend((!welds.is_healthy()).then_some(welds));
        let together = |counts: fn(Fault) -> bool| {
            let faults = self.faults(rig).filter(|id| counts(id.fault(rig)));
            faults.fold(State::default(), |state, fault| state.with(fault))
        };
        for state in
            [together(Fault::makes_a_way), together(|f| !f.makes_a_way()), together(|_| true)]
        {
            if !state.is_healthy() && !all.contains(&state) {
                all.push(state);
            }
        }
        all
    }

    /// Lane k has hazard k on top of the `others`.
    fn lanes(rig: &Rig, others: &State) -> Vec<Lanes<4>> {
        let mut faults = Flow::no_faults(rig);
        Flow::assume(&mut faults, others);
        for (lane, hazard) in rig.hazards.iter().enumerate() {
            let mut own = Lanes::NONE;
            own.set(lane);
            for place in &mut faults[hazard.component() * FaultId::PLACES..][..FaultId::PLACES] {
                *place = *place & !own;
            }
            faults[hazard.index()] |= own;
        }
        faults
    }

    /// Those of which one, on top of the `assumed` faults, makes the change break an interlock that
    /// has no `max_risk` of its own.
    pub fn breaking(rig: &Rig, change: Change, assumed: &State) -> Self {
        let mut passage = Passage::new(rig);
        passage.solve(change, &Self::lanes(rig, assumed));
        let strict = rig.interlocks.iter().filter(|interlock| interlock.max_risk.is_none());
        Self(strict.fold(Lanes::NONE, |all, interlock| all | passage.breaks(&interlock.rule)))
            .shared_with(Self::all(rig))
    }

    /// Those of which one makes the change break an interlock that [fears](Interlock::fears) it. With
    /// `since`, only one that it does not break under that action already.
    pub fn newly_breaking(
        rig: &Rig,
        change: Change,
        since: Option<Action>,
        assumed: &State,
    ) -> Self {
        let solved = |change| {
            let mut passage = Passage::new(rig);
            passage.solve(change, &Self::lanes(rig, assumed));
            passage
        };
        let (mut after, mut before) = (solved(change), since.map(Change::Hold).map(solved));
        rig.interlocks.iter().fold(Self::NONE, |all, interlock| {
            let feared = rig.hazards.iter().copied().filter(|id| interlock.fears(rig, *id));
            let old = before.as_mut().map_or(Lanes::NONE, |before| before.breaks(&interlock.rule));
            all.and(Self(after.breaks(&interlock.rule) & !old).shared_with(Self::of(rig, feared)))
        })
    }
}

impl Interlock {
    /// Whether that fault alone must not be enough to break it. A `max_risk` of its own accepts a rarer one.
    pub fn fears(&self, rig: &Rig, fault: FaultId) -> bool {
        self.max_risk.is_none_or(|most| fault.prior(rig) > most)
    }
}

/// One action, with each hazard in turn added to a case.
pub struct EachHazard<'r> {
    flow: Flow<'r, 4>,
    case: Case,
    action: Action,
}

impl<'r> EachHazard<'r> {
    pub fn beside(rig: &'r Rig, case: &Case, action: Action) -> Self {
        let mut flow = Flow::new(rig);
        flow.solve(|k| Lanes::all(action.closes(k)), &Hazards::lanes(rig, &case.state));
        Self { flow, case: case.clone(), action }
    }

    /// On an otherwise healthy rig, with honest sensors.
    pub fn alone(rig: &'r Rig, action: Action) -> Self {
        Self::beside(rig, &Case::default(), action)
    }

    /// The hazards under which the sensors would give this reading.
    pub fn fitting(&self, reading: Reading) -> Hazards {
        self.nearly_fitting(reading)[0]
    }

    /// The hazards under which a hand meter on the bus would show this.
    pub fn showing(&self, bus: usize, level: Metered) -> Hazards {
        Hazards(level.lanes(&self.flow, bus)).shared_with(Hazards::all(self.flow.rig))
    }

    /// The hazards that the reading leaves open, and those that it does if it has one glitch. A sensor
    /// that some other fault has made odd says nothing of a rare one, which the risk would not cover.
    pub fn left_open_by(&self, reading: Reading) -> [Hazards; 2] {
        let (rig, [exactly, nearly]) = (self.flow.rig, self.nearly_fitting(reading));
        if rig.rare_hazards.without(exactly).is_empty() {
            return [exactly, nearly];
        }
        let odd = reading.unlike(self.case.signals(rig, self.action));
        let rare =
            self.nearly_fitting(reading.of_only(!odd)).map(|own| own.shared_with(rig.rare_hazards));
        [exactly.and(rare[0]), nearly.and(rare[1])]
    }

    /// [The fitting ones](Self::fitting), and those under which they would give it with at most one glitch.
    fn nearly_fitting(&self, reading: Reading) -> [Hazards; 2] {
        let rig = self.flow.rig;
        bits(reading.known).fold([Hazards::all(rig); 2], |[exactly, nearly], sensor| {
            let ([high, other], fault) =
                (self.flow.senses(sensor), self.case.fault_of_sensor(sensor));
            let lanes = [!(high | other), high & !other, other & !high, high & other];
            let fits = |truth: &Signal| {
                reading.allows(sensor, fault.map_or(*truth, |fault| fault.corrupt(*truth)))
            };
            let agrees = Hazards(
                Signal::TRUTHS
                    .into_iter()
                    .filter(fits)
                    .fold(Lanes::NONE, |all, truth| all | lanes[truth as usize]),
            );
            let excused = if rig.sensors[sensor].glitch > 0.0 { exactly } else { Hazards::NONE };
            [exactly.shared_with(agrees), nearly.shared_with(agrees).and(excused)]
        })
    }
}
