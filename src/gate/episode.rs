//! Readings that are taken to be of one unchanged rig, and what they say about its hazards.

use std::sync::{Arc, OnceLock};

use crate::diagnosis::{Belief, Knowledge, Model};
use crate::rig::{Case, EachHazard, FaultId, Hazards, Observation, Rig, State, bits};

/// Readings point to a fault once they have raised its odds this much.
const TELLING: f64 = 2.0;

/// With glitches, readings rule a fault out by making it this much less likely, at the least.
const RULED_OUT: f64 = 1e-3;

#[derive(Clone)]
struct Prior {
    /// With the facts, if there are any. The others are without.
    belief: Arc<Belief>,
    chances: Vec<f64>,
    /// Made when the first suspect is to be cleared.
    unmerged: OnceLock<Belief>,
    without_glitches: OnceLock<Belief>,
}

#[derive(Clone)]
pub(super) struct Episode {
    /// Oldest first, each once.
    pub observations: Vec<Observation>,
    /// The prior, where no state explains the readings.
    pub belief: Arc<Belief>,
    pub is_explained: bool,
    prior: Arc<Prior>,
}

impl Episode {
    pub fn new(model: &Arc<Model>) -> Self {
        let belief = Arc::new(Belief::prior(model));
        let chances = if model.rig.needs_look() { belief.fault_chances() } else { Vec::new() };
        let (unmerged, without_glitches) = Default::default();
        let prior = Arc::new(Prior { belief: belief.clone(), chances, unmerged, without_glitches });
        Self { observations: Vec::new(), belief, is_explained: true, prior }
    }

    /// The same readings, in a model with other facts. `None` if those contradict them.
    pub fn given(&self, model: &Arc<Model>) -> Option<Self> {
        let belief = Some(Arc::new(Belief::prior(model))).filter(|prior| !prior.is_empty())?;
        let prior = Prior { belief, ..Prior::clone(&self.prior) };
        let blank = Self { prior: prior.into(), ..self.clone() }.emptied();
        match (&self.observations[..], self.is_explained) {
            ([seen], false) => Some(blank.around(*seen, &[])),
            (all, _) => all.iter().try_fold(blank, |episode, seen| episode.with(*seen)),
        }
    }

    pub fn rig(&self) -> &Rig {
        &self.belief.model().rig
    }

    pub fn likeliest(&self) -> Case {
        self.belief.likeliest_case().unwrap_or_default()
    }

    pub fn emptied(&self) -> Self {
        let prior = self.prior.clone();
        Self { observations: Vec::new(), belief: prior.belief.clone(), is_explained: true, prior }
    }

    /// With one more observation, if some state explains them all.
    pub fn with(&self, seen: Observation) -> Option<Self> {
        let belief =
            self.is_explained.then(|| self.belief.after(seen)).filter(|after| !after.is_empty())?;
        let observations = [&self.observations[..], &[seen]].concat();
        Some(Self {
            observations,
            belief: belief.into(),
            is_explained: true,
            prior: self.prior.clone(),
        })
    }

    /// Whether the readings that `longer` adds were more likely than not.
    pub fn expected(&self, longer: &Self) -> bool {
        longer.belief.evidence() / self.belief.evidence() >= 0.5
    }

    /// The observation with as many of the latest `earlier` ones as go with it. One that would
    /// clear a part that it accuses is left out, since the fault may be the newer.
    pub fn around(&self, seen: Observation, earlier: &[Observation]) -> Self {
        let Some(mut episode) = self.emptied().with(seen) else {
            return Self { observations: vec![seen], is_explained: false, ..self.emptied() };
        };
        let accused = |episode: &Self| {
            Hazards::of(self.rig(), episode.accused().into_iter().map(|(fault, _)| fault))
        };
        let shown = accused(&episode);
        for before in earlier.iter().rev() {
            match episode.with(*before) {
                Some(longer) if shown.without(accused(&longer)).is_empty() => episode = longer,
                _ => break,
            }
        }
        episode.observations.reverse();
        episode
    }

    fn is_explained_by(&self, case: &Case) -> bool {
        self.observations.iter().all(|seen| case.explains(self.rig(), *seen))
            && self.belief.model().agrees_with_measurements(case)
    }

    /// The hazards that fit every reading, each as the one fault more than this case has and needs.
    fn fitting_beside(&self, case: &Case) -> Hazards {
        if self.is_explained_by(case) {
            return Hazards::NONE;
        }
        let fitting = |seen: &Observation| {
            EachHazard::beside(self.rig(), case, seen.action).fitting(seen.reading)
        };
        let measured = self.belief.model().fitting_measurements(case);
        self.observations.iter().map(fitting).fold(measured, Hazards::shared_with)
    }

    /// Those that explain the readings alone, or in the place of one of the likeliest faults.
    fn explanations(&self) -> Hazards {
        let likeliest = self.likeliest();
        likeliest.in_doubt().fold(Hazards::NONE, |all, case| all.and(self.fitting_beside(&case)))
    }

    /// Where no state explains the reading: the hazards that would account for some of what is odd
    /// about it beside this case, and make nothing else odd.
    pub fn partial_explanations(&self, case: &Case) -> Hazards {
        let (&[seen], false) = (&self.observations[..], self.is_explained) else {
            return Hazards::NONE;
        };
        let odd = seen.reading.unlike(case.signals(self.rig(), seen.action));
        let each = EachHazard::beside(self.rig(), case, seen.action);
        let fitting = |sensors| each.fitting(seen.reading.of_only(sensors));
        let shown = bits(odd).map(|sensor| fitting(1 << sensor)).fold(Hazards::NONE, Hazards::and);
        shown.shared_with(fitting(!odd))
    }

    /// Those that the latest reading shows, if they were absent for some earlier ones. They would
    /// then explain every reading, alone or in the place of one of the likeliest faults.
    pub fn disguised(&self) -> Hazards {
        let rig = self.rig();
        let beside = |case: Case| {
            let (mut at_times, mut always) = (Hazards::all(rig), Hazards::all(rig));
            for (age, seen) in self.observations.iter().rev().enumerate() {
                let is_odd = !case.explains(rig, *seen);
                if (age == 0 && !is_odd) || at_times.is_empty() {
                    return Hazards::NONE;
                }
                let fitting = EachHazard::beside(rig, &case, seen.action).fitting(seen.reading);
                always = always.shared_with(fitting);
                if is_odd {
                    at_times = at_times.shared_with(fitting);
                }
            }
            at_times.without(always)
        };
        self.likeliest().in_doubt().map(beside).fold(Hazards::NONE, Hazards::and)
    }

    /// The hazards that the readings point to, each with its posterior if it has a prior.
    pub fn accused(&self) -> Vec<(FaultId, Option<f64>)> {
        let rig = self.rig();
        if self.is_explained_by(&Case::default()) {
            return Vec::new();
        }
        let (explanations, chances) = (self.explanations(), self.belief.fault_chances());
        let is_raised = |fault: FaultId| {
            let (now, before) = (chances[fault.index()], self.prior.chances[fault.index()]);
            now > before
                && now * (1.0 - before) >= TELLING * before * (1.0 - now)
                && rig.limits.iter().any(|limit| !limit.accepts(now))
        };
        let accused = rig
            .hazards
            .iter()
            .copied()
            .filter(|&fault| explanations.has(rig, fault) || is_raised(fault));
        accused
            .map(|fault| {
                (fault, Some(chances[fault.index()]).filter(|p| *p > 0.0 && self.is_explained))
            })
            .collect()
    }

    /// Whether no state fits the readings once this fault is added to it. Added, because the
    /// belief alone would also drop a fault for being one more than `max_faults`.
    pub fn rules_out(&self, fault: FaultId) -> bool {
        let (rig, added) = (self.rig(), State::default().with(fault));
        let model = self.belief.model().without_facts();
        let prior = self.prior.unmerged.get_or_init(|| Belief::prior(&model.unmerged()));
        // What paralleled sources would show is anybody's guess.
        let after = |prior: &Belief, readings: &[Observation]| {
            let telling = readings.iter().filter(|seen| rig.breach(seen.action, &added).is_none());
            telling.fold(prior.clone(), |belief, seen| belief.after_assuming(*seen, &added))
        };
        let belief = after(prior, &self.observations);
        // With glitches something always fits, but no single wrong reading must be enough.
        let least =
            bits(rig.glitching).map(|sensor| rig.sensors[sensor].glitch / 4.0).reduce(f64::min);
        let ratio = belief.evidence() / self.belief.evidence();
        // The ratio is also small where a rare fault hides it, which proves nothing. That may have come
        // after the readings that now pass for glitches.
        let needs_glitches = || {
            let exact = || Belief::prior(&model.unmerged_without_glitches());
            let (likeliest, mut believed) = (self.likeliest(), self.observations.clone());
            believed.retain(|seen| likeliest.explains(rig, *seen));
            after(self.prior.without_glitches.get_or_init(exact), &believed).is_empty()
        };
        let is_outvoted = least.is_some_and(|least| ratio < least.min(RULED_OUT));
        self.is_explained && (belief.is_empty() || (is_outvoted && needs_glitches()))
    }
}
