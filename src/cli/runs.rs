//! `rigdx runs`.

use std::path::PathBuf;

use super::station::KnownArgs;
use super::{Context, Exit, Failure, write};
use crate::diagnosis::Verdict;
use crate::input::check_output;
use crate::record::{Store, moment};
use crate::report;
use crate::rig::Rig;
use crate::run::replay;
use crate::text::count;

const LISTED: u32 = 30;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The runs, newest first
    #[command(after_help = "Example:\n  rigdx runs list --limit 5")]
    List {
        /// The most runs [default: 30, and all with --json or --since]
        #[arg(long, value_name = "N")]
        limit: Option<u32>,
        /// Also manual switching, repairs, alarms, and trips while nobody held the rig
        #[arg(long)]
        all: bool,
        /// Only from then on: an age such as 30d, or a date in UTC
        #[arg(long, value_name = "WHEN", value_parser = moment)]
        since: Option<String>,
    },
    /// Each contactor's closings and each part's findings, by station
    #[command(after_help = "Example:\n  rigdx runs wear --since 30d")]
    Wear {
        /// Only from then on: an age such as 30d, or a date in UTC
        #[arg(long, value_name = "WHEN", value_parser = moment)]
        since: Option<String>,
    },
    /// Delete old mock runs and mock campaigns. Those of real rigs always stay
    #[command(after_help = "Example:\n  rigdx runs prune --older-than 30d --dry-run")]
    Prune {
        /// An age such as 30d, or a date in UTC
        #[arg(long, value_name = "WHEN", value_parser = moment)]
        older_than: String,
        /// Only count them
        #[arg(long)]
        dry_run: bool,
        /// Also make the file smaller. That locks it for a while, which would trip a rig in use
        #[arg(long, conflicts_with = "dry_run")]
        shrink: bool,
    },
    /// One run as it was recorded
    #[command(after_help = "Example:\n  rigdx runs show 1 --html report.html")]
    Show {
        id: i64,
        /// One row per step, which `plan` can read
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        /// Every event with its time
        #[arg(long, conflicts_with = "csv")]
        events: bool,
        /// Also write it as one printable page, for a technician
        #[arg(long, value_name = "FILE", conflicts_with = "csv")]
        html: Option<PathBuf>,
    },
    /// Work out a run's verdict again, from the record alone
    #[command(after_help = "Example:\n  rigdx runs replay 1 --rig rigs/testbed.yaml")]
    Replay {
        id: i64,
        /// Use this corrected rig file in place of the recorded one
        #[arg(long, value_name = "FILE")]
        rig: Option<PathBuf>,
        #[command(flatten)]
        known: KnownArgs,
        /// List every candidate
        #[arg(long)]
        all: bool,
    },
}

pub fn main(context: &Context, command: &Command) -> Result<Exit, Failure> {
    let (store, console) = (Store::open_to_read(&context.db())?, &context.console);
    let or_none = |lines: Vec<String>, since: &Option<String>| {
        let when = since.as_ref().map_or("yet".into(), |since| format!("since {since}"));
        if lines.is_empty() {
            vec![format!("No runs in {} {when}.", context.db().display())]
        } else {
            lines
        }
    };
    match command {
        Command::List { limit, all, since } => {
            let most = limit.or((!console.json && since.is_none()).then_some(LISTED));
            let runs = store.runs(most, *all, since.as_deref().unwrap_or_default())?;
            console
                .result(&runs, || or_none(runs.iter().map(report::summary_line).collect(), since));
            if limit.is_none() && most == Some(runs.len() as u32) {
                console.say(format!("These are the newest {LISTED}; --limit N lists more."));
            }
        }
        Command::Wear { since } => {
            let stations = store.wear(since.as_deref().unwrap_or_default())?;
            let tables = stations.iter().map(report::wear_lines);
            console.result(&stations, || {
                or_none(tables.collect::<Vec<_>>().join(&String::new()), since)
            });
        }
        Command::Prune { older_than, dry_run, shrink } => {
            let writes = !dry_run && context.db().exists();
            let store = if writes { Store::open(&context.db(), true)? } else { store };
            let pruned = store.prune(older_than, *dry_run)?;
            if *shrink {
                store.shrink()?;
            }
            let [runs, campaigns] =
                [count(pruned.runs, "mock run"), count(pruned.campaigns, "mock campaign")];
            let verb = if *dry_run { "Would delete" } else { "Deleted" };
            console.result(&pruned, || {
                [format!("{verb} {runs} and {campaigns} from before {older_than}.")]
            });
        }
        Command::Show { id, csv: true, .. } => {
            let record = store.run(*id)?;
            console.data(report::to_csv(&record, &record.rig()?)?);
        }
        Command::Show { id, events, html, .. } => {
            let record = crate::run::completed(store.run(*id)?)?;
            if let Some(path) = html {
                check_output(path, &[&context.db()])?;
                let page = report::to_html(&record, &record.rig()?);
                write(path, page.map_err(|error| Exit::Unavailable.because(error))?)?;
            }
            console.result(&record, || report::record_lines(&record, *events));
        }
        Command::Replay { id, rig, known, all } => {
            let record = store.run(*id)?;
            if record.kind.is_note() {
                return Err(Exit::BadInput.because(format!(
                    "record {id} is of the kind `{}`, and has no steps to replay",
                    record.kind
                )));
            }
            let rig = rig.as_deref().map_or_else(|| record.rig(), Rig::load)?;
            let known = known.facts(&rig)?;
            let report = replay(&record, rig, &known, Verdict::most_listed(*all))?;
            console.result(&report, || report::report_lines(&report, *all));
            if !report.ending.verdict.is_consistent() {
                return Ok(Exit::Failed);
            }
        }
    }
    Ok(Exit::Done)
}
