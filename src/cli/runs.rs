//! `rigdx runs`.

use std::path::PathBuf;

use indexmap::IndexMap;

use super::station::KnownArgs;
use super::{Context, Exit, Failure};
use crate::diagnosis::Verdict;
use crate::input::inert;
use crate::record::{Record, Store, Value};
use crate::report;
use crate::rig::{Readings, Rig, Statement};
use crate::run::replay;

const LISTED: u32 = 30;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The runs, newest first
    #[command(after_help = "Example:\n  rigdx runs list --limit 5")]
    List {
        /// The most runs [default: 30, and all with --json]
        #[arg(long, value_name = "N")]
        limit: Option<u32>,
        /// Also manual switching, repairs, and trips while nobody held the rig
        #[arg(long)]
        all: bool,
    },
    /// One run as it was recorded
    #[command(after_help = "Example:\n  rigdx runs show 1 --csv")]
    Show {
        id: i64,
        /// One row per step, which `plan` can read
        #[arg(long, conflicts_with = "json")]
        csv: bool,
        /// Every event with its time
        #[arg(long, conflicts_with = "csv")]
        events: bool,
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
    match command {
        Command::List { limit, all } => {
            let runs = store.runs(limit.or((!console.json).then_some(LISTED)), *all)?;
            console.result(&runs, || match runs.is_empty() {
                true => vec![format!("No runs in {} yet.", context.db().display())],
                false => runs.iter().map(report::summary_line).collect(),
            });
        }
        Command::Show { id, csv: true, .. } => console.data(to_csv(&store.run(*id)?)?),
        Command::Show { id, events, .. } => {
            let record = crate::run::completed(store.run(*id)?)?;
            console.result(&record, || report::record_lines(&record, *events));
        }
        Command::Replay { id, rig, known, all } => {
            let record = store.run(*id)?;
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

fn to_csv(record: &Record) -> Result<String, Failure> {
    let rig = record.rig()?;
    let mut header = vec!["step".to_owned()];
    header.extend(rig.contactor_names().chain(rig.sensor_names()).map(inert));
    header.extend(rig.sensor_names().map(|name| inert(&format!("{name} value"))));
    header.extend(["gain", "candidates"].map(String::from));
    let mut rows = vec![header];
    let cell = |number: Option<f64>| number.map_or(String::new(), |number| number.to_string());
    let row = |number: usize,
               closed: &[String],
               readings: &Readings,
               values: &IndexMap<String, Value>,
               rest: [String; 2]| {
        let mut row = vec![number.to_string()];
        row.extend(positions(&rig, closed));
        row.extend(
            readings.values().map(|said| said.map_or(String::new(), |said| said.to_string())),
        );
        row.extend(values.values().map(|value| cell(value.value)));
        row.extend(rest);
        row
    };
    rows.extend(
        record
            .report
            .look
            .iter()
            .map(|look| row(0, &look.closed, &look.readings, &look.values, Default::default())),
    );
    for (number, step) in (1..).zip(&record.report.steps) {
        rows.push(row(
            number,
            &step.closed,
            &step.readings,
            &step.values,
            [cell(step.gain), step.candidate_count.to_string()],
        ));
    }
    add_facts(&mut rows, record, &rig);
    let mut text = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut text);
    rows.iter().try_for_each(|row| writer.write_record(row)).map_err(std::io::Error::from)?;
    drop(writer);
    Ok(String::from_utf8_lossy(&text).into_owned())
}

/// A row for each thing that a person established, under a column of its own.
fn add_facts(rows: &mut Vec<Vec<String>>, record: &Record, rig: &Rig) {
    for found in &record.report.by_hand {
        let rest = rig.closed_names(rig.rest);
        let (closed, cells): (_, Vec<_>) = match &found.statement {
            Statement::Known { known } => (
                &rest,
                known.iter().map(|(part, is)| (format!("{part} known"), is.clone())).collect(),
            ),
            Statement::Measured { closed, measured } => {
                let cells = measured.iter();
                (
                    closed,
                    cells.map(|(bus, is)| (format!("{bus} measured"), is.to_string())).collect(),
                )
            }
        };
        let mut row = vec![String::new()];
        row.extend(positions(rig, closed));
        for (heading, cell) in cells.into_iter().map(|(heading, cell)| (inert(&heading), cell)) {
            let column = rows[0].iter().position(|known| *known == heading).unwrap_or_else(|| {
                rows[0].push(heading);
                rows[0].len() - 1
            });
            row.resize(row.len().max(column + 1), String::new());
            row[column] = cell;
        }
        rows.push(row);
    }
    let width = rows[0].len();
    rows.iter_mut().for_each(|row| row.resize(width, String::new()));
}

fn positions(rig: &Rig, closed: &[String]) -> impl Iterator<Item = String> {
    rig.contactor_names().map(|name| u8::from(closed.iter().any(|k| k == name)).to_string())
}
