//! `rigdx probe`.

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;

use super::signals::Signals;
use super::station::{Clock, FaultArgs, StationArgs};
use super::{Context, Exit, Failure};
use crate::config::Config;
use crate::diagnosis::Stop;
use crate::record::{Contacts, Journal, RunKind, Value};
use crate::report;
use crate::run::Session;
use crate::run::walk::{Walk, walk};
use crate::sim::Simulator;
use crate::station::probe::{DeviceProbe, Probe};
use crate::text::{join, span};

#[derive(clap::Args)]
pub struct Args {
    /// The station config
    config: PathBuf,
    #[command(flatten)]
    station: StationArgs,
    /// Also SWITCH through safe actions, to find swapped wires and time the sensors
    #[arg(long, visible_alias = "walk")]
    switch: bool,
    /// How long to watch each of those actions [default: twice the longest settle, at least 1s]
    #[arg(long, value_name = "TIME", requires = "switch", value_parser = super::station::duration)]
    dwell: Option<Duration>,
    #[command(flatten)]
    faults: FaultArgs,
}

#[derive(Serialize)]
struct Findings {
    #[serde(flatten)]
    probe: Probe,
    walk: Option<Walk>,
}

impl Args {
    pub fn takes_real_station(&self) -> bool {
        self.switch && !self.station.mock
    }
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let (config, mock) = (context.load_config(&args.config, &args.station)?, args.station.mock);
    let simulator = args.faults.simulator(context, &config, mock)?;
    let signals = args.switch.then(Signals::catch).transpose()?;
    Clock::for_mock(mock).block_on(async {
        // The walk gets a simulator of its own, so that cues count from its start.
        let fresh = simulator.as_ref().map(|first| args.faults.simulating(&config, first.hidden()));
        let probe =
            Probe::of(&simulator.map_or_else(|| config.clone(), |s| s.attach(&config))).await?;
        let mut found = Findings { probe, walk: None };
        if !context.console.json {
            found
                .probe
                .devices
                .iter()
                .flat_map(device_lines)
                .for_each(|line| context.console.say(line));
        }
        let exit = match &signals {
            _ if !found.probe.is_clean() => {
                let failure = Exit::Unavailable.because(first_problem(&found.probe));
                Err(if args.takes_real_station() {
                    context.open_before(&config, failure).await
                } else {
                    failure
                })
            }
            Some(signals) => switch(context, args, &config, fresh, signals, &mut found.walk).await,
            None => Ok(Exit::Done),
        };
        context.console.result(&found, || match &found.walk {
            Some(walk) => walk_lines(walk, &config, matches!(exit, Ok(Exit::Done))),
            None if exit.is_ok() => vec![
                "Every device answers. Nothing was switched; --switch also checks the wiring."
                    .into(),
            ],
            None => vec![],
        });
        exit
    })
}

fn first_problem(probe: &Probe) -> String {
    probe.devices.iter().flat_map(|device| &device.problems).next().cloned().unwrap_or_default()
}

async fn switch(
    context: &Context,
    args: &Args,
    config: &Config,
    simulator: Option<Simulator>,
    signals: &Signals,
    found: &mut Option<Walk>,
) -> Result<Exit, Failure> {
    let slowest = config
        .sensors
        .iter()
        .map(|input| input.longest_wait().1 + 2 * input.refresh)
        .max()
        .unwrap_or_default();
    let dwell = args.dwell.unwrap_or((slowest * 2).max(Duration::from_secs(1)));
    context.console.say(format!(
        "Switching through safe actions, and watching each for up to {}.",
        span(dwell)
    ));
    if config.rig.needs_routes() && config.rig.needs_look() {
        context
            .console
            .warn("on this rig, two swapped outputs can make any first step break an interlock");
    }
    let work = context.with_bench(config, simulator, None, async |bench, store| {
        let journal =
            Journal::begin(store, bench.header(RunKind::Manual, crate::host::own_user())).await?;
        let (mut session, found) =
            (Session::new(bench, journal, &|_| {}), found.insert(Walk::default()));
        let outcome =
            Session::guard(&bench.station, &signals.cancel, walk(&mut session, dwell, found)).await;
        let overdue = session.note_overdue();
        overdue.iter().for_each(|name| {
            context.console.error(format!("{name} reached its `max_closed`, so the walk stopped"))
        });
        let mut ending = session.open(outcome.map(|()| Stop::Exhausted)).await;
        session.close(&mut ending).await;
        found.problems.extend(ending.violations.iter().map(|what| report::violation_line(what)));
        found.violations = ending.violations.clone();
        ending.trip.iter().for_each(|trip| context.console.error(trip));
        Ok(match Exit::of_run(&ending, signals.caught()) {
            Exit::Done if !found.problems.is_empty() => Exit::Failed,
            exit => exit,
        })
    });
    work.await
}

fn remarks<'a>(problems: &'a [String], hints: &'a [String]) -> impl Iterator<Item = String> + 'a {
    let problems = problems.iter().map(|problem| format!("  PROBLEM: {problem}"));
    problems.chain(hints.iter().map(|hint| format!("  hint: {hint}")))
}

fn device_lines(device: &DeviceProbe) -> Vec<String> {
    let round_trip = device
        .round_trip_seconds
        .map_or("no answer".into(), |s| format!("round trip {:.1} ms", s * 1e3));
    let mut lines = vec![format!("{}: {round_trip}", device.place)];
    for output in &device.outputs {
        let state =
            output.closed.map_or("unknown", |closed| if closed { "CLOSED" } else { "open" });
        lines.push(format!("  {:<26} {:<20} {state}", output.name, output.place));
    }
    for input in &device.inputs {
        let raw = input.sample.raw.map_or("-".into(), |raw| {
            if raw == 0.0 || (1e-6..1e10).contains(&raw.abs()) {
                raw.to_string()
            } else {
                format!("{raw:e}")
            }
        });
        let level =
            input.sample.level.map_or(String::new(), |level| format!(", {level:?}").to_lowercase());
        let value = Value::new(input.sample, &input.unit, vec![]).show();
        lines.push(format!("  {:<26} {:<20} raw {raw}: {value}{level}", input.name, input.address));
    }
    lines.extend(remarks(&device.problems, &device.hints));
    lines
}

fn walk_lines(walk: &Walk, config: &Config, has_passed: bool) -> Vec<String> {
    let (mut lines, contacts) = (Vec::new(), Contacts::of(&config.rig));
    for step in &walk.steps {
        let wrong = join(
            step.readings
                .iter()
                .filter(|(name, bit)| step.expected.get(*name) != Some(bit))
                .map(|(name, _)| name),
            " ",
        );
        let outcome = if wrong.is_empty() {
            "as a healthy rig".into()
        } else {
            format!("DIFFERS at {wrong}")
        };
        lines.push(format!(
            "  {:<40} {outcome}",
            report::movement(&contacts, None, &step.closed, usize::MAX)
                .replace("no change", "at rest")
        ));
    }
    for ((name, seconds), input) in walk.settling_seconds.iter().zip(&config.sensors) {
        let (key, wait) = input.longest_wait();
        lines.push(match seconds {
            Some(seconds) => format!(
                "  {name} settled within {} (`{key}` is {})",
                span(Duration::from_secs_f64(*seconds)),
                span(wait)
            ),
            None => format!("  {name} never changed, so its settling time is unknown"),
        });
    }
    lines.extend(remarks(&walk.problems, &walk.hints));
    let has_moved = |name: &&str| {
        walk.steps.windows(2).any(|pair| {
            let [before, after] = [0, 1].map(|step| pair[step].closed.iter().any(|k| k == name));
            before != after
        })
    };
    let untried = join(config.rig.contactor_names().filter(|name| !has_moved(name)), " ");
    let verb = if config.rig.has_break_contacts() { "move" } else { "close" };
    lines.extend(has_passed.then(|| match (walk.hints.is_empty(), untried.is_empty()) {
        (true, _) => "The wiring is confirmed: no single mistake fits these readings.".into(),
        (false, true) => "No mistake was found, but those in the hint are NOT ruled out.".into(),
        (false, false) => {
            format!("The wiring is NOT confirmed: {untried} never had a turn to {verb}.")
        }
    }));
    lines
}
