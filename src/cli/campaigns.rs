//! `rigdx campaigns`, and the results of a campaign as they are first shown too.

use std::io;

use serde::Serialize;

use super::{Context, Exit, Failure};
use crate::campaign::{
    Comparison, Listed, Past, Reports, Results, Selection, Summary, stored_results,
};
use crate::record::Store;

const LISTED: u32 = 10;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The campaigns, newest first
    #[command(after_help = "Example:\n  rigdx campaigns list --limit 5")]
    List {
        /// The most campaigns [default: 10, and all with --json]
        #[arg(long, value_name = "N")]
        limit: Option<u32>,
    },
    /// A campaign's results, and any of its reports again
    #[command(after_help = "Example:\n  rigdx campaigns show 1 --html report.html")]
    Show {
        id: i64,
        #[command(flatten)]
        reports: Reports,
    },
    /// The trials whose grade or outcome changed from A to B. Exits 1 if any got worse
    #[command(after_help = "Example:\n  rigdx campaigns compare 1 2")]
    Compare { a: i64, b: i64 },
}

#[derive(Serialize)]
struct Document<'a> {
    id: i64,
    mock: bool,
    /// Why it ended before its last trial.
    problem: Option<String>,
    unconfirmed: &'a [String],
    #[serde(flatten)]
    summary: &'a Summary,
}

pub fn main(context: &Context, command: &Command) -> Result<Exit, Failure> {
    let (store, console) = (Store::open_to_read(&context.db())?, &context.console);
    match command {
        Command::List { limit } => {
            let all = Listed::all(&store, limit.or((!console.json).then_some(LISTED)))?;
            console.result(&all, || match all.is_empty() {
                true => vec![format!("No campaigns in {} yet.", context.db().display())],
                false => all.iter().flat_map(Listed::lines).collect(),
            });
            if limit.is_none() && all.len() == LISTED as usize {
                console.say(format!("These are the newest {LISTED}; --limit N lists more."));
            }
            Ok(Exit::Done)
        }
        Command::Show { id, reports } => {
            let Past { agenda, selection, mock, ending } = &Past::load(&store, *id)?;
            let fetch = &|after| stored_results(&store, *id, after).map_err(io::Error::other);
            let (script, place) =
                (agenda.source.path.display(), if *mock { "MOCK" } else { "LIVE" });
            console.say(format!("Campaign {id} ({place}): {script}, {selection}"));
            let results =
                Results { agenda, selection: *selection, mock: *mock, closing: ending, fetch };
            let (_, is_written) = present(context, &results, reports)?;
            Ok(if is_written { Exit::Done } else { Exit::Unavailable })
        }
        Command::Compare { a, b } => {
            let comparison = Comparison::of(&store, *a, *b)?;
            console.result(&comparison, || comparison.lines());
            Ok(if comparison.worse > 0 { Exit::Failed } else { Exit::Done })
        }
    }
}

/// Prints the results and writes the reports. Gives the totals, and whether every report was written.
pub(super) fn present(
    context: &Context,
    results: &Results,
    reports: &Reports,
) -> Result<(Summary, bool), Failure> {
    let (console, closing, summary) = (&context.console, results.closing, results.summary()?);
    if let Some(faults) = &closing.still_injected {
        console.warn(format!("{faults} may still be injected by hand; remove it"));
    }
    let document = Document {
        id: closing.id,
        mock: results.mock,
        problem: closing.end.problem(),
        unconfirmed: &closing.unconfirmed,
        summary: &summary,
    };
    console.result(&document, || {
        summary.lines(|trial| results.repeat(trial)).into_iter().chain([summary.headline()])
    });
    if let Some(problem) = document.problem {
        let selection = match results.selection {
            Selection::All => String::new(),
            Selection::Shard(index, count) => format!(" --shard {index}/{count}"),
            Selection::Trial(number) => format!(" --trial {number}"),
        };
        let resume = results.command(&format!("--resume {}{selection}", closing.id));
        console.error(format!("{problem}\nTo go on: {resume}"));
    }
    let unwritten = reports.write(results, &summary, &[&context.db(), &results.agenda.source.path]);
    unwritten.iter().for_each(|failure| console.error(failure));
    Ok((summary, unwritten.is_empty()))
}
