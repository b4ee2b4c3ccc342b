//! `rigdx demo` and `rigdx tui`.

use std::io::{self, IsTerminal};
use std::os::unix::fs::DirBuilderExt;
use std::time::Duration;

use super::signals::Signals;
use super::station::{Clock, Pair, pair};
use super::{Context, Exit, Failure};
use crate::config::Config;
use crate::daemon::api::{Inject, Status};
use crate::daemon::{Client, Socket, serve};
use crate::input::Source;
use crate::record::Store;
use crate::rig::Case;
use crate::run::{Bench, Run};
use crate::sim::Simulator;
use crate::station::Mode;
use crate::tui;

/// Slow enough to see each contactor open and close, and each voltage rise.
const DEAD_TIME: Duration = Duration::from_millis(500);
const SETTLE: Duration = Duration::from_millis(1200);
const PLAIN_FAULTS: [(&str, &str); 2] = [("RL", "dead"), ("VAR", "stuck_low")];

#[derive(clap::Args)]
pub struct Args {
    /// The hidden faults [default: a secret one]
    #[arg(long, value_name = "PART=MODE", value_parser = pair, value_delimiter = ',')]
    inject: Vec<Pair>,
}

pub fn has_terminal() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

pub fn tui(context: &Context) -> Result<Exit, Failure> {
    if !has_terminal() || context.console.json {
        return Err(Exit::BadInput
            .because("the UI needs a terminal; `rigdx status` and `rigdx start` do not"));
    }
    let signals = Signals::catch()?;
    Clock::Real.block_on(async { Ok(tui::run(context.client(), &signals.cancel).await?) })?;
    Ok(signals.caught().map_or(Exit::Done, Exit::Signal))
}

pub fn demo(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let rig = Source::new("testbed-metered.yaml", include_str!("../../rigs/testbed-metered.yaml"));
    let mut config = Config::parse_with(
        &Source::new("demo.yaml", include_str!("../../configs/testbed-metered.yaml")),
        |_| Ok(rig),
    )?;
    let is_plain = !has_terminal() || context.console.json;
    let faults = match args.inject.is_empty() && is_plain {
        true => PLAIN_FAULTS.map(|(part, mode)| (part.into(), mode.into())).into(),
        false => args.inject.clone(),
    };
    let case = Case::from_names(&config.rig, faults)
        .map_err(|cause| Exit::BadInput.because(format!("--inject: {cause}")))?;
    (config.timing.dead_time, config.timing.settle) = (DEAD_TIME, SETTLE);
    config.sensors.iter_mut().for_each(|input| input.settle = SETTLE);
    let (signals, store) = (Signals::catch()?, Store::in_memory()?);
    Clock::for_mock(is_plain).block_on(async {
        let (simulator, mode) =
            (Simulator::new(&config), if is_plain { Mode::Once } else { Mode::Service });
        simulator.inject(case);
        let bench = Bench::start(&config, Some(simulator), mode, None).await?;
        if is_plain {
            let run = Run::new(&signals.cancel);
            let report = super::run::diagnose(&context.console, &bench, &store, run, false).await?;
            return Ok(Exit::of_run(&report.ending, signals.caught()));
        }
        // A socket of its own, so that a real daemon is never in the way, nor at the other end.
        let folder = std::env::temp_dir().join(format!("rigdx-demo-{:016x}", fastrand::u64(..)));
        std::fs::DirBuilder::new().mode(0o700).create(&folder)?;
        let result = serve_and_show(
            &bench,
            &store,
            Client { socket: folder.join("socket") },
            args,
            &signals,
        )
        .await;
        let _ = std::fs::remove_dir(folder);
        result.map(|()| signals.caught().map_or(Exit::Done, Exit::Signal))
    })
}

async fn serve_and_show(
    bench: &Bench,
    store: &Store,
    client: Client,
    args: &Args,
    signals: &Signals,
) -> Result<(), Failure> {
    let (socket, done) = (Socket::bind(&client.socket)?, signals.cancel.child_token());
    let serving = async {
        let _done = done.drop_guard_ref();
        serve(bench, store, Default::default(), &socket, &done, || {}).await
    };
    let showing = async {
        let _done = done.drop_guard_ref();
        if args.inject.is_empty() {
            let secret = Inject { random: true, ..Inject::default() };
            done.run_until_cancelled(client.post::<Status>("inject", &secret)).await.transpose()?;
        }
        Ok::<_, Failure>(tui::run(client, &done).await?)
    };
    let (served, shown) = tokio::join!(serving, showing);
    shown.and(served.map_err(Failure::from))
}
