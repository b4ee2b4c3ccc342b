//! The campaign script, validated as a whole before anything switches.

use std::path::Path;
use std::sync::Arc;

use super::file::{Expect, Most, ScriptFile, TrialEntry};
use super::grade::Grader;
use super::require::Require;
use super::sequence::{self, Step};
use crate::config::Config;
use crate::diagnosis::Policy;
use crate::input::{At, Either, FileKind, Findings, InputError, Named, Source, Span};
use crate::rig::{Case, Pool, Rig};
use crate::sim::WireFaults;
use crate::text;

const MAX_TRIALS: f64 = 2e6;

pub struct Script {
    pub config: Arc<Config>,
    pub warnings: Vec<String>,
    pub agenda: Agenda,
}

/// What a script has tried and requires, which depends on no station.
pub struct Agenda {
    pub source: Source,
    pub rig: Arc<Rig>,
    pub(super) seed: u64,
    pub(super) require: Require,
    pub(super) entries: Vec<Entry>,
    pub(super) grader: Grader,
    pub(super) pool: Pool,
    pub(super) trial_count: u64,
}

pub(super) struct Entry {
    pub name: Option<String>,
    pub cases: Cases,
    /// Absent for a diagnosis.
    pub sequence: Option<Vec<Step>>,
    pub repeat: u32,
    pub wire: WireFaults,
    /// Where the faults are not there all along: after how many actions, and with what chance in each.
    pub onset: Option<(usize, f64)>,
    pub glitches: f64,
    pub budget: Option<u32>,
    pub policy: Option<Policy>,
    pub expect: Expect,
}

pub(super) enum Cases {
    One(Case),
    Sweep { components: usize, sensors: usize },
    Sample(u32),
}

impl Cases {
    pub fn count(&self, pool: &Pool) -> f64 {
        match *self {
            Self::One(_) => 1.0,
            Self::Sweep { components, sensors } => pool.count(components, sensors),
            Self::Sample(count) => count.into(),
        }
    }
}

impl Script {
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Source::read(path)?, |path| {
            Source::read(path).map(|source| Config::parse(&source))
        })
    }

    /// For a station that is already running, whatever config the script names.
    pub fn for_config(source: &Source, config: &Config) -> Result<Self, InputError> {
        Self::parse(source, |_| Ok(Ok(config.clone())))
    }

    /// The outer error of `load` is that the config cannot be read, the inner that it is bad.
    fn parse(
        source: &Source,
        load: impl FnOnce(&Path) -> Result<Result<Config, InputError>, InputError>,
    ) -> Result<Self, InputError> {
        let findings = &Findings::new(source);
        let Some(file) = findings.read_as::<ScriptFile>(FileKind::Campaign) else {
            return findings.finish(None);
        };
        let config = match load(&source.beside(&file.config)) {
            Ok(config) => Arc::new(config.map_err(|error| findings.before(error))?),
            Err(error) => {
                return findings.finish(findings.reject(
                    file.config.span,
                    error.to_string(),
                    "the path is relative to this file",
                ));
            }
        };
        let agenda = Agenda::of(source, &file, &config.rig, Some(&config), findings);
        findings.finish(Some(Self { config, warnings: findings.warnings(), agenda }))
    }
}

impl Agenda {
    /// Of a script that has been run.
    pub fn recall(source: &Source, rig: &Arc<Rig>) -> Result<Self, InputError> {
        let findings = &Findings::new(source);
        let file = findings.read_as::<ScriptFile>(FileKind::Campaign);
        findings.finish(file.map(|file| Self::of(source, &file, rig, None, findings)))
    }

    fn of(
        source: &Source,
        file: &ScriptFile,
        rig: &Arc<Rig>,
        config: Option<&Config>,
        findings: &Findings,
    ) -> Self {
        if file.trials.0.is_empty() && findings.is_clean() {
            findings.error(
                file.trials.span,
                "the script has no trials",
                "add `- inject: {PART: mode}`",
            );
        }
        let pool = Pool::new(rig);
        let mut total = 0.0;
        let mut entries = Vec::new();
        for written in &file.trials.0 {
            let Some(entry) = entry(written, rig, config, findings) else { continue };
            let count = entry.cases.count(&pool) * f64::from(entry.repeat);
            if count == 0.0 {
                findings.error(
                    written.span,
                    "this sweep has no cases",
                    "some parts are certain to be faulty; allow more faults",
                );
            } else if total <= MAX_TRIALS && total + count > MAX_TRIALS {
                let message = format!(
                    "with this the campaign has {} trials; the limit is {}",
                    text::huge(total + count),
                    text::huge(MAX_TRIALS)
                );
                findings.error(written.span, message, "sweep over fewer faults, or use `sample`");
            }
            total += count;
            entries.push(entry);
        }
        let (source, rig, trial_count) = (source.clone(), rig.clone(), total as u64);
        Self {
            grader: Grader::new(&rig),
            source,
            rig,
            seed: file.seed,
            require: file.require,
            entries,
            pool,
            trial_count,
        }
    }
}

fn entry(
    written: &At<TrialEntry>,
    rig: &Rig,
    config: Option<&Config>,
    findings: &Findings,
) -> Option<Entry> {
    let TrialEntry {
        name,
        inject,
        sweep,
        sample,
        sequence,
        repeat,
        begins_after,
        intermittent,
        glitches,
        wire: wire_entries,
        policy,
        budget,
        expect,
    } = &written.value;
    name.iter().for_each(|name| name.check_label(findings));
    for number in [sample, repeat, budget].into_iter().flatten().filter(|number| number.value == 0)
    {
        findings.error(number.span, "this must be at least 1", "");
    }
    let mut wire = WireFaults::default();
    for (fault, when) in &wire_entries.0 {
        wire.add(fault, &when.0).unwrap_or_else(|cause| findings.error(fault.span, cause, ""));
    }
    if expect.trip && expect.stop.is_some() {
        findings.error(
            written.span,
            "`trip: true` already says how the run stops",
            "remove `stop`",
        );
    }
    if let Some(never) = intermittent.filter(|chance| chance.0 == 0.0) {
        findings.error(never.span, "with this chance the faults would never be there", "");
    }
    let timing = At::place(begins_after).or(At::place(intermittent));
    if let Some(span) = timing.filter(|_| inject.is_none() && sweep.is_none() && sample.is_none()) {
        findings.error(span, "this trial has no faults", "add `inject`, `sweep` or `sample`");
    }
    if let Some(twice) = glitches.filter(|_| wire.glitch > 0.0) {
        findings.error(
            twice.span,
            "`wire` has a `glitch` too",
            "keep `glitches`, which also works on a real rig",
        );
    }
    let onset = (
        begins_after.map_or(0, |after| after.value as usize),
        intermittent.map_or(1.0, |chance| chance.0),
    );
    check_kind(written, findings);
    let sequence = sequence.as_ref().map(|steps| sequence::steps(steps, rig, config, findings));
    let cases = match (inject, sweep, sample) {
        (_, None, None) => Cases::One(inject.as_ref().map_or_else(Case::default, |faults| {
            case(faults, Some(faults.span).filter(|_| sequence.is_none()), rig, findings)
        })),
        (None, Some(sweep), None) => match &sweep.value {
            Either::Word(Most(usize::MAX)) => {
                Cases::Sweep { components: usize::MAX, sensors: usize::MAX }
            }
            Either::Word(Most(most)) => {
                return findings.reject(
                    sweep.span,
                    "say what to count",
                    format!("write `{{component_faults: {most}}}`, or `all`"),
                );
            }
            Either::Structure(entry) => {
                let [components, sensors] = [entry.component_faults, entry.sensor_faults]
                    .map(|most| most.map_or(0, |m| m.0));
                Cases::Sweep { components, sensors }
            }
        },
        (None, None, Some(count)) => Cases::Sample(count.value.max(1)),
        _ => {
            return findings.reject(
                written.span,
                "a trial has only one of `inject`, `sweep` and `sample`",
                "start each with its own `- `",
            );
        }
    };
    Some(Entry {
        name: name.as_ref().map(|name| name.value.clone()),
        cases,
        sequence,
        repeat: repeat.map_or(1, |repeat| repeat.value.max(1)),
        wire,
        onset: timing.map(|_| onset),
        glitches: glitches.map_or(0.0, |share| share.0),
        budget: budget.map(|budget| budget.value),
        policy: *policy,
        expect: expect.clone(),
    })
}

/// A diagnosis and a sequence each have keys that the other cannot use.
fn check_kind(written: &At<TrialEntry>, findings: &Findings) {
    let keys =
        text::series(written.keys_of_a_diagnosis().iter().map(|key| format!("`{key}`")), "or");
    let mistake = match (&written.sequence, written.expect.fails_at) {
        (None, Some(_)) => "`fails_at` is a step of a sequence, and this trial has none".into(),
        (Some(_), _) if !keys.is_empty() => {
            format!("a sequence diagnoses nothing, so it has no use for {keys}")
        }
        (Some(steps), Some(step))
            if !(1..=steps.0.len()).contains(&(step as usize)) && findings.is_clean() =>
        {
            format!("`fails_at` is {step}, and the steps count from 1 to {}", steps.0.len())
        }
        _ => return,
    };
    findings.error(written.span, mistake, "");
}

/// `diagnosed` is where to say that the faults cannot be found.
fn case(
    faults: &Named<At<String>>,
    diagnosed: Option<Span>,
    rig: &Rig,
    findings: &Findings,
) -> Case {
    let mut case = Case::default();
    for (part, mode) in &faults.0 {
        case.add(rig, part, mode)
            .unwrap_or_else(|(cause, help)| findings.error(part.span, cause, help));
    }
    if let Some((span, reason)) = diagnosed.zip(case.outside_model(rig)) {
        findings.warn(span, format!("the diagnosis cannot find these faults: {reason}"), "");
    }
    case
}
