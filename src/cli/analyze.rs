//! `rigdx analyze`.

use std::path::PathBuf;
use std::sync::Arc;

use super::progress::ProgressBar;
use super::station::GoalArgs;
use super::{Context, Exit, Failure, write};
use crate::analysis::{Analysis, Options, export_table};
use crate::diagnosis::{Goal, Model};
use crate::input::{Source, check_output};
use crate::rig::Rig;
use crate::table::ObjectTable;

#[derive(clap::Args)]
pub struct Args {
    /// A rig file, or a CSV table of objects
    rig: PathBuf,
    #[command(flatten)]
    goal: GoalArgs,
    /// Write the plots and the decision tree as a self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the rig as a CSV table of objects
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    /// Estimate from so many cases [default: only where the tree is too large]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    sample: Option<u32>,
    /// Seeds the sample
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let (source, goal) =
        (Source::read(&args.rig)?, Goal::default().with(args.goal.budget, args.goal.policy));
    args.html.iter().chain(&args.export).try_for_each(|path| check_output(path, &[&args.rig]))?;
    let analysis = if source.is_sheet() {
        if args.export.is_some() || args.sample.is_some() {
            return Err(
                Exit::BadInput.because("--export and --sample are for rigs, and this is a table")
            );
        }
        let table = ObjectTable::parse(&source)?;
        table.warnings.iter().for_each(|warning| context.console.warn(warning));
        Analysis::of_table(
            args.rig.file_stem().unwrap_or_default().to_string_lossy().into(),
            &table,
            goal,
        )
    } else {
        let model = Model::new(Arc::new(Rig::parse(&source)?));
        if let Some(path) = &args.export {
            write(path, export_table(&model)?)?;
        }
        let bar = ProgressBar::new("per cent");
        let on_progress = &|done, of| bar.show(done as u64, of as u64, String::new);
        let analysis = Analysis::of_rig(
            &model,
            &Options {
                goal,
                sample: args.sample.map(|n| n as usize),
                seed: args.seed,
                on_progress,
            },
        );
        bar.clear();
        analysis
    };
    context.console.result(&analysis, || analysis.lines());
    if let Some(path) = &args.html {
        write(path, analysis.html().map_err(|error| Exit::Unavailable.because(error))?)?;
    }
    Ok(Exit::Done)
}
