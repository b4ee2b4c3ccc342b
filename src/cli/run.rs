//! `rigdx run`.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use tokio::sync::watch;

use super::keyboard::Keyboard;
use super::signals::Signals;
use super::station::{Clock, FaultArgs, GoalArgs, KnownArgs, StationArgs};
use super::{Console, Context, Exit, Failure};
use crate::diagnosis::Verdict;
use crate::record::{Event, Journal, Report, RunKind, Store};
use crate::report::{self, Narrator};
use crate::run::{Bench, Operator, Run, Session};
use crate::station::StationError;

#[derive(clap::Args)]
pub struct Args {
    /// The station config
    config: PathBuf,
    #[command(flatten)]
    station: StationArgs,
    #[command(flatten)]
    faults: FaultArgs,
    #[command(flatten)]
    goal: GoalArgs,
    #[command(flatten)]
    known: KnownArgs,
    /// After the last action, ask for checks by hand until the faults are named
    #[arg(long)]
    ask: bool,
    /// List every candidate
    #[arg(long)]
    all: bool,
}

impl Args {
    pub fn takes_real_station(&self) -> bool {
        !self.station.mock
    }
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let (mut config, mock) = (context.load_config(&args.config, &args.station)?, args.station.mock);
    config.goal = config.goal.with(args.goal.budget, args.goal.policy);
    let simulator = args.faults.simulator(context, &config, mock)?;
    let (known, signals) = (args.known.facts(&config.rig)?, Signals::catch()?);
    // A person needs the time-out to be a real one.
    Clock::for_mock(mock && !args.ask).block_on(context.with_bench(
        &config,
        simulator,
        None,
        async |bench, store| {
            let most_candidates = Verdict::most_listed(args.all);
            let run = Run { known, most_candidates, ..Run::new(&signals.cancel) };
            let report = diagnose(&context.console, bench, store, run, args.ask).await?;
            Ok(Exit::of_run(&report.ending, signals.caught()))
        },
    ))
}

/// One diagnosis, told as it goes, after which the station is of no further use.
pub async fn diagnose(
    console: &Console,
    bench: &Bench,
    store: &Store,
    run: Run,
    asks: bool,
) -> Result<Report, Failure> {
    let journal =
        Journal::begin(store, bench.header(RunKind::Diagnosis, crate::host::own_user())).await?;
    let narrator = Mutex::new(Narrator::default());
    let ((operator, replies), asked) = (Operator::new(), watch::Sender::new((0, None)));
    let observer = |event: &Event| {
        let line = narrator.lock().unwrap_or_else(PoisonError::into_inner).line(event);
        match event {
            Event::Asked(question) => drop(asked.send_replace((question.number, line))),
            _ => line.into_iter().for_each(|line| console.say(line)),
        }
    };
    let all = run.most_candidates > Verdict::TOP;
    let run = Run { injected: bench.injected(), operator: asks.then_some(operator), ..run };
    let answering = async {
        let (mut asked, mut keyboard) = (asked.subscribe(), Keyboard::default());
        while asked.changed().await.is_ok() {
            let (number, question): (usize, Option<String>) = asked.borrow_and_update().clone();
            // In this order, or a quick answer would be forgotten too.
            keyboard.forget_typed();
            question.into_iter().for_each(|question| console.say(question));
            while let Some(Err(cause)) = replies.send(number, keyboard.answer().await).await {
                console.note(cause);
            }
        }
        std::future::pending().await
    };
    let mut report = tokio::select! {
        diagnosed = run.diagnose(Session::new(bench, journal, &observer)) => diagnosed.report,
        never = answering => never,
    };
    // Giving the station up opens it once more. "Left open" is not said before that has worked too.
    if report.ending.unconfirmed.is_empty()
        && let Err(StationError::Unconfirmed(outputs)) = bench.station.shut_down().await
    {
        report.ending.unconfirmed = outputs;
    }
    print_report(console, &report, all);
    Ok(report)
}

/// The verdict, and why the station tripped. Doubt about outputs is told after the last attempt.
pub fn print_report(console: &Console, report: &Report, all: bool) {
    console.result(report, || report::ending_lines(report, all));
    report.ending.trip.iter().for_each(|trip| console.error(trip));
}
