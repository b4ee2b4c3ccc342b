//! How each fault gets onto the rig.

use std::fmt;

use indexmap::IndexMap;
use tokio::sync::{mpsc, oneshot};

use super::End;
use super::trials::Trial;
use crate::config::Config;
use crate::diagnosis::{Faults, describe};
use crate::gate::Injection;
use crate::rig::{Case, Fault, Hazards, Move, Rig};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Means {
    Simulator,
    Relay,
    /// The station leaves a contactor open, or falsifies a sensor's bit.
    Software,
    Operator,
}

impl fmt::Display for Means {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A request to the operator, to be answered with whether it was done.
pub struct Prompt {
    pub text: String,
    pub answer: oneshot::Sender<bool>,
}

/// Whether it was done. An operator who has gone may have done it, or not.
pub(super) async fn ask(operator: &mpsc::Sender<Prompt>, text: String) -> Result<bool, End> {
    let (answer, answered) = oneshot::channel();
    operator.send(Prompt { text, answer }).await.map_err(|_| End::Aborted)?;
    answered.await.map_err(|_| End::Aborted)
}

/// What someone who is about to reach into the rig must know.
pub(super) fn at_rest(rig: &Rig) -> String {
    match rig.closed_names(rig.rest).join(" ") {
        _ if !rig.has_break_contacts() => "The contactors are open.".into(),
        closed if closed.is_empty() => {
            "The rig is at rest, and LIVE through its changeovers.".into()
        }
        closed => format!("The rig is at rest, and LIVE: {closed} stay closed."),
    }
}

pub(super) struct Plan {
    pub injection: Injection,
    pub means: IndexMap<String, String>,
    pub by_hand: Faults,
}

impl Plan {
    /// For the faults that it begins with, or that come later. An error is why it must be skipped.
    pub fn for_trial(config: &Config, trial: &Trial, mock: bool) -> Result<Self, String> {
        if !mock && !trial.entry.wire.is_empty() {
            return Err("wire faults need the mock".into());
        }
        let mut faults = trial.case.clone();
        if trial.onset().is_some() {
            return Self::live(config, &faults, &Faults::new(), mock);
        }
        let plan = Self::at_rest(config, &faults, mock)?;
        for step in trial.entry.sequence.iter().flatten() {
            faults = step.act.faults_after(&config.rig, &faults);
            Self::live(config, &faults, &plan.by_hand, mock)?;
        }
        Ok(plan)
    }

    fn at_rest(config: &Config, case: &Case, mock: bool) -> Result<Self, String> {
        let rig = &config.rig;
        let feared = Hazards::of(rig, case.state.faults()).fears(rig);
        if let Some(interlock) = feared.iter().find_map(|state| rig.breach(rig.rest, state)) {
            return Err(format!(
                "these faults alone would break `{}`",
                rig.interlock_name(interlock)
            ));
        }
        Self::of_means(config, case, mock)
    }

    /// For faults that come or go while the rig is live, of which the gate alone can say whether
    /// they may. Those made `by_hand` beforehand have to stay as they are.
    fn live(config: &Config, case: &Case, by_hand: &Faults, mock: bool) -> Result<Self, String> {
        let plan = Self::of_means(config, case, mock)?;
        let unlike = |own: &Faults, other: &Faults| {
            own.iter()
                .find(|(part, mode)| other.get(*part) != Some(mode))
                .map(|(part, mode)| format!("{part} {mode}"))
        };
        match unlike(&plan.by_hand, by_hand).or(unlike(by_hand, &plan.by_hand)) {
            None => Ok(plan),
            Some(fault) => Err(format!(
                "{fault} has no injector relay, and nobody is asked to reach into a live rig"
            )),
        }
    }

    pub fn of_means(config: &Config, case: &Case, mock: bool) -> Result<Self, String> {
        let rig = &config.rig;
        let kept_closed = Move::by_faults(rig, &case.state).to.shared_with(rig.timed());
        if let Some(contactor) = kept_closed.closed().next().filter(|_| !mock) {
            return Err(format!(
                "it would keep {} closed past its `max_closed`",
                rig.contactor_name(contactor)
            ));
        }
        let injection =
            Injection { faults: case.clone(), is_simulated: mock, ..Injection::default() };
        let mut plan = Self { injection, means: IndexMap::new(), by_hand: Faults::new() };
        for (part, mode) in case.by_name(rig) {
            let mut single = Case::default();
            single.add(rig, &part, &mode).map_err(|(cause, _)| cause)?;
            let holds_open = |id: crate::rig::FaultId| {
                let is_normally_open = |k| !rig.rest.and(rig.changeovers).closes(k);
                id.fault(rig) == Fault::StuckOpen
                    && rig.contactor_of(id.component()).is_some_and(is_normally_open)
            };
            let means = match config.injector(&single) {
                _ if mock => Means::Simulator,
                Some(relay) => {
                    plan.injection.relays.push(relay);
                    Means::Relay
                }
                None if single.state.faults().all(holds_open) => {
                    plan.injection.software.add(rig, &part, &mode).map_err(|(cause, _)| cause)?;
                    Means::Software
                }
                None => {
                    plan.injection.made = plan.injection.made.and(&single.state);
                    plan.by_hand.insert(part.clone(), mode);
                    Means::Operator
                }
            };
            plan.means.insert(part, means.to_string());
        }
        Ok(plan)
    }

    pub fn needs_operator(&self) -> String {
        format!(
            "{} has no injector relay, and no operator is there to inject it",
            describe(&self.by_hand)
        )
    }
}
