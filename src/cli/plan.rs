//! `rigdx plan`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;
use serde_json::{Value, json};

use super::station::{GoalArgs, KnownArgs};
use super::{Context, Exit, Failure};
use crate::diagnosis::{
    Decision, Goal, Knowledge, Optimum, Policy, Search, Stop, Verdict, read_observations, select,
    why,
};
use crate::input::Source;
use crate::record::Proposal;
use crate::report;
use crate::rig::Rig;
use crate::table::{ObjectBelief, ObjectTable};
use crate::text::{count, percent, significant};

#[derive(clap::Args)]
pub struct Args {
    /// A rig file, or a CSV table of objects
    rig: PathBuf,
    /// What has been seen so far: YAML, JSON or CSV
    observations: Option<PathBuf>,
    /// List every candidate, and every action with its gain and risk
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    goal: GoalArgs,
    #[command(flatten)]
    known: KnownArgs,
}

#[derive(Serialize)]
struct Plan {
    #[serde(flatten)]
    verdict: Verdict,
    next: Option<Proposal>,
    /// Why there is no next action.
    stop: Option<Stop>,
    #[serde(flatten)]
    search: Search,
    decide_seconds: f64,
    /// Null where the actions are too many to list.
    #[serde(skip_serializing_if = "Option::is_none")]
    actions: Option<Option<Vec<RatedAction>>>,
}

#[derive(Serialize)]
struct RatedAction {
    closed: Vec<String>,
    gain: f64,
    risk: f64,
}

impl Args {
    /// The budget counts from the start, and without `--budget` it never runs out.
    fn goal(&self, taken: usize) -> Goal {
        Goal { budget: taken + Goal::DEFAULT_BUDGET, ..Goal::default() }
            .with(self.goal.budget, self.goal.policy)
    }
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let source = Source::read(&args.rig)?;
    let seen = args.observations.as_deref().map(Source::read).transpose()?;
    let fits = if source.is_sheet() {
        plan_table(context, args, &source, seen)?
    } else {
        plan_rig(context, args, &source, seen)?
    };
    Ok(if fits { Exit::Done } else { Exit::Failed })
}

fn plan_rig(
    context: &Context,
    args: &Args,
    source: &Source,
    seen: Option<Source>,
) -> Result<bool, Failure> {
    let rig = Arc::new(Rig::parse(source)?);
    let (mut observations, warnings) =
        seen.map(|seen| read_observations(&seen, &rig)).transpose()?.unwrap_or_default();
    warnings.iter().for_each(|warning| context.console.warn(warning));
    observations.add_known(&args.known.facts(&rig)?);
    let mut diagnosis = observations.begin(rig.clone(), args.goal(observations.steps.len()));
    // As a run would have gone. Its change is only a hint: the candidates are those of all the readings.
    let mut followed = diagnosis.clone();
    for seen in observations.steps {
        diagnosis.observe(seen);
        followed.observe(seen);
        followed.allow_for_change();
    }
    let is_unexplained = followed.changed_after().is_some()
        && matches!(followed.decide(), Decision::Stop(Stop::Inconsistent));
    let model = diagnosis.belief().model();

    let started = Instant::now();
    let decision =
        if is_unexplained { Decision::Stop(Stop::Inconsistent) } else { diagnosis.decide() };
    let decide_seconds = started.elapsed().as_secs_f64();
    let (next, stop) = match decision {
        Decision::Act(choice) => {
            (Some(Proposal::of(&choice, &rig, Some(why(diagnosis.belief(), &choice)), false)), None)
        }
        Decision::Stop(stop) => (None, Some(stop)),
    };
    let rated = || match diagnosis.belief() {
        belief if belief.is_empty() => Some(Vec::new()),
        belief => Some(
            (belief.ratings()?.iter().zip(model.actions()?))
                .map(|(r, action)| RatedAction {
                    closed: rig.closed_names(*action),
                    gain: r.gain,
                    risk: if rig.has_step_rules { diagnosis.risk(*action) } else { r.risk },
                })
                .collect(),
        ),
    };
    let unlisted = if model.actions().is_some() { Search::Exact } else { Search::Bounded };
    let mut verdict =
        Verdict::concluding(&diagnosis, Verdict::most_listed(args.all), is_unexplained);
    verdict.changed_after = followed.changed_after().filter(|_| followed.is_consistent());
    verdict.check_next = report::check_next(&diagnosis, stop);
    let plan = Plan {
        verdict,
        search: next.as_ref().map_or(unlisted, |next| next.search),
        next,
        stop,
        decide_seconds,
        actions: args.all.then(rated),
    };
    context.console.result(&plan, || {
        let taken = count(diagnosis.observations().len(), "observation");
        // While switching can tell more, nobody need go to the rig.
        let check_next = plan.verdict.check_next.clone().filter(|_| plan.next.is_none());
        let shown = Verdict { check_next, ..plan.verdict.clone() };
        let mut lines = report::verdict_lines(&shown, args.all);
        lines.extend([format!(
            "{} after {taken}: {}",
            rig.name,
            count(plan.verdict.candidate_count, "candidate")
        )]);
        for RatedAction { closed, gain, risk } in plan.actions.iter().flatten().flatten() {
            lines.push(format!(
                "  gain {:<9} risk {:<9} {}",
                significant(*gain),
                significant(*risk),
                report::closing(closed)
            ));
        }
        lines.extend(plan.stop.map(no_next));
        lines.extend(plan.next.as_ref().map(|next| {
            let rest = if next.closed.is_empty() { "" } else { " and no other" };
            format!("Next: {}{rest} ({})", report::closing(&next.closed), report::reason(next))
        }));
        lines
    });
    Ok(plan.verdict.is_consistent())
}

fn no_next(stop: Stop) -> String {
    format!("Next: nothing ({stop}: {})", stop.explanation())
}

fn plan_table(
    context: &Context,
    args: &Args,
    source: &Source,
    seen: Option<Source>,
) -> Result<bool, Failure> {
    if !args.known.known.is_empty() {
        return Err(Exit::BadInput.because("--known is for rigs, and this is a table"));
    }
    let table = ObjectTable::parse(source)?;
    table.warnings.iter().for_each(|warning| context.console.warn(warning));
    let results = seen.map(|seen| table.read_results(&seen)).transpose()?.unwrap_or_default();
    let belief = results
        .iter()
        .fold(ObjectBelief::prior(&table), |belief, &(test, outcome)| belief.after(test, outcome));
    let mut candidates = Vec::new();
    belief.each_candidate(|group, posterior, _| candidates.push((&table.groups[group], posterior)));
    candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
    let candidate_count = candidates.len();
    candidates.truncate(Verdict::most_listed(args.all));

    let (started, goal) = (Instant::now(), args.goal(results.len()));
    let ratings = belief.ratings().filter(|_| candidate_count > 0).unwrap_or_default();
    let is_new = |test: usize| results.iter().all(|(done, _)| *done != test);
    let next = match goal.budget.saturating_sub(results.len()) {
        _ if candidate_count == 0 => Err(Stop::Inconsistent),
        _ if belief.is_exhausted() && goal.policy != Policy::Exhaustive => Err(Stop::Exhausted),
        0 => Err(Stop::Budget),
        left => select(
            &belief,
            &ratings,
            goal.policy,
            left,
            &mut Optimum::for_decision(),
            is_new,
            |_| 0,
        )
        .ok_or(Stop::Exhausted),
    };
    let rated = |test: usize| json!({"test": table.tests[test].name, "gain": ratings[test].gain});
    let mut plan = json!({
        "reward": (1.0 - belief.mass()).max(0.0),
        "candidate_count": candidate_count,
        "candidates": Value::from_iter(candidates.iter().map(|(group, p)| json!({"group": group, "probability": p}))),
        "next": next.ok().map(|(rating, _)| rated(rating.test)),
        "stop": next.err(),
        "decide_seconds": started.elapsed().as_secs_f64(),
    });
    if args.all {
        plan["actions"] = (0..ratings.len()).map(rated).collect();
    }
    context.console.result(&plan, || {
        let mut lines = vec![format!(
            "After {}: {}",
            count(results.len(), "test"),
            count(candidate_count, "candidate")
        )];
        lines.extend(candidates.iter().map(|(group, p)| format!("  {:>6}  {group}", percent(*p))));
        let listed = ratings.iter().filter(|_| args.all);
        lines
            .extend(listed.map(|r| {
                format!("  gain {:<9} {}", significant(r.gain), table.tests[r.test].name)
            }));
        lines.push(next.map_or_else(no_next, |(rating, search)| {
            let note =
                report::search_note(search).map_or(String::new(), |note| format!(", {note}"));
            format!(
                "Next: {} (expected gain {}{note})",
                table.tests[rating.test].name,
                significant(rating.gain)
            )
        }));
        lines
    });
    Ok(candidate_count > 0)
}
