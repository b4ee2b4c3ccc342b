//! A sequence's steps, from the script.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::expected::{Expected, Written};
use crate::config::Config;
use crate::input::{At, Findings, List, Named, Time, closed, keyword};
use crate::rig::{Action, Case, Change, Move, Rig, State};
use crate::text;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StepEntry {
    name: Option<At<String>>,
    /// Contactors, `closed` or `open`, and changeovers, `thrown` or `rest`. The others stay as they are.
    switch: Option<At<Named<At<String>>>>,
    /// Parts and their fault modes, with the rig as it stands. `healthy` takes a fault away.
    inject: Option<At<Named<At<String>>>>,
    /// How long to wait before the sensors are read.
    wait: Option<At<Time>>,
    /// Sensors, each with a level, a bit or `[low, high]`.
    #[serde(default)]
    expect: Named<At<Written>>,
    /// The longest that the sensors may take to show that. The time is reported.
    within: Option<At<Time>>,
}

pub struct Step {
    /// In words.
    pub what: String,
    pub act: Act,
    pub wait: Duration,
    pub expect: Vec<(usize, Expected)>,
    pub within: Option<Duration>,
}

pub enum Act {
    /// To this action.
    Switch(Action),
    /// These parts lose any fault that they have, and then these faults come.
    Inject(Vec<String>, Case),
    Nothing,
}

impl Act {
    /// All that is injected afterwards.
    pub fn faults_after(&self, rig: &Rig, before: &Case) -> Case {
        let Self::Inject(parts, added) = self else { return before.clone() };
        let kept = before.by_name(rig).into_iter().filter(|(part, _)| !parts.contains(part));
        Case::from_names(rig, kept.chain(added.by_name(rig))).unwrap_or_default()
    }
}

/// Without a config, nothing is checked against the sensors' wiring.
pub fn steps(
    written: &At<List<At<StepEntry>>>,
    rig: &Rig,
    config: Option<&Config>,
    findings: &Findings,
) -> Vec<Step> {
    if written.0.is_empty() && findings.is_clean() {
        findings.error(
            written.span,
            "this sequence has no steps",
            "add `- switch: {CONTACTOR: closed}`",
        );
    } else if written.0.iter().all(|step| step.expect.0.is_empty()) && findings.is_clean() {
        findings.warn(
            written.span,
            "this sequence expects nothing of any sensor",
            "add `expect` to a step",
        );
    }
    let mut at = rig.rest;
    let step = |entry: &At<StepEntry>| {
        entry.check_keys(findings);
        let (act, mut words) = match (&entry.switch, &entry.inject) {
            (Some(switch), _) => switching(switch, &mut at, rig, findings),
            (_, Some(faults)) => injection(faults, rig, findings),
            _ => (Act::Nothing, Vec::new()),
        };
        let wait = entry.wait.map(|wait| wait.0);
        words.extend(wait.map(|wait| format!("wait {}", text::span(wait))));
        let words = if words.is_empty() { "read".into() } else { words.join(", ") };
        Step {
            what: entry
                .name
                .as_ref()
                .map_or(words.clone(), |name| format!("{}: {words}", name.value)),
            act,
            wait: wait.unwrap_or_default(),
            expect: entry.expectations(rig, config, findings),
            within: entry.within.map(|within| within.0),
        }
    };
    written.0.iter().map(step).collect()
}

impl At<StepEntry> {
    fn check_keys(&self, findings: &Findings) {
        let StepEntry { name, switch, inject, wait, expect, within } = &self.value;
        name.iter().for_each(|name| name.check_label(findings));
        let acts = || [switch, inject].into_iter().flatten();
        let mistake = match within {
            _ if acts().count() > 1 => Some((
                self.span,
                "a step has only one of `switch` and `inject`",
                "start each with its own `- `",
            )),
            _ if !findings.is_clean() => None,
            _ if acts().all(|act| act.0.is_empty()) && wait.is_none() && expect.0.is_empty() => {
                Some((
                    self.span,
                    "this step does nothing",
                    "add `switch`, `inject`, `wait` or `expect`",
                ))
            }
            Some(within) if expect.0.is_empty() => {
                Some((within.span, "`within` times what the step expects", "add `expect`"))
            }
            Some(within) if wait.is_some() => {
                Some((within.span, "a step has only one of `wait` and `within`", ""))
            }
            _ => None,
        };
        mistake.inspect(|(span, cause, help)| findings.error(*span, *cause, *help));
    }

    fn expectations(
        &self,
        rig: &Rig,
        config: Option<&Config>,
        findings: &Findings,
    ) -> Vec<(usize, Expected)> {
        let one = |(name, written): &(At<String>, At<Written>)| {
            let sensor = findings.find("sensor", name, rig.sensor_names())?;
            let checked = Expected::of(written).map_err(String::from).and_then(|expected| {
                config.map_or(Ok(()), |config| expected.check(config, sensor)).map(|()| expected)
            });
            Some((sensor, checked.map_err(|cause| findings.error(written.span, cause, "")).ok()?))
        };
        self.expect.0.iter().filter_map(one).collect()
    }
}

fn switching(
    written: &At<Named<At<String>>>,
    at: &mut Action,
    rig: &Rig,
    findings: &Findings,
) -> (Act, Vec<String>) {
    let (from, mut words) = (*at, Vec::new());
    for (name, position) in &written.0 {
        let Some(k) = findings.find("contactor", name, rig.contactor_names()) else { continue };
        let Some(is_closed) = closed(position) else {
            let help = format!("write `{}` or `{}`", rig.position(k, true), rig.position(k, false));
            findings.error(position.span, format!("`{}` is no position", position.value), help);
            continue;
        };
        *at = at.with(k, is_closed);
        words.push(format!("{} {}", name.value, rig.position(k, is_closed)));
    }
    // It may be there to show that the gate refuses it.
    if let Some(interlock) = rig.broken_by(Change::Step(Move { from, to: *at }), State::healthy()) {
        let cause = format!(
            "on a healthy rig this step breaks `{}`, and will be refused",
            rig.interlock_name(interlock)
        );
        findings.warn(written.span, cause, "");
    }
    (Act::Switch(*at), words)
}

fn injection(written: &Named<At<String>>, rig: &Rig, findings: &Findings) -> (Act, Vec<String>) {
    let (mut added, mut words) = (Case::default(), Vec::new());
    for (part, mode) in &written.0 {
        if keyword(mode) == "healthy" {
            findings.find("part", part, rig.component_names().chain(rig.sensor_names()));
            words.push(format!("restore {}", part.value));
        } else {
            added
                .add(rig, part, mode)
                .unwrap_or_else(|(cause, help)| findings.error(part.span, cause, help));
            words.push(format!("inject {} {}", part.value, keyword(mode)));
        }
    }
    (Act::Inject(written.names().map(String::from).collect(), added), words)
}
