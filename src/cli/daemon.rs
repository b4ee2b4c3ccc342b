//! `rigdx daemon`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::signals::Signals;
use super::station::{Clock, FaultArgs, StationArgs, duration};
use super::{Context, Exit, Failure};
use crate::daemon::{Latch, Socket, serve};

#[derive(clap::Args)]
pub struct Args {
    /// The station config
    config: PathBuf,
    #[command(flatten)]
    station: StationArgs,
    /// How long a manual closing lasts [default: the config's timing.manual_timeout, or 60s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    manual_timeout: Option<Duration>,
    #[command(flatten)]
    faults: FaultArgs,
}

impl Args {
    pub fn takes_real_station(&self) -> bool {
        !self.station.mock
    }
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let (mut config, mock) = (context.load_config(&args.config, &args.station)?, args.station.mock);
    config.timing.manual_timeout = args.manual_timeout.unwrap_or(config.timing.manual_timeout);
    let simulator = args.faults.simulator(context, &config, mock)?;
    let signals = Signals::catch()?;
    let path = context.socket();
    let socket = match Socket::bind(&path) {
        Err(error) if !mock => {
            return Clock::Real
                .block_on(async { Err(context.open_before(&config, error.into()).await) });
        }
        socket => socket?,
    };
    // A mock has no devices, so its latch is its socket's.
    let places = if mock { vec![socket.place()] } else { config.places() };
    let latch = Arc::new(Latch::new(context.db(), places));
    // People watch a daemon, so even its mock runs on real time.
    Clock::Real.block_on(context.with_bench(
        &config,
        simulator,
        Some(&latch),
        async |bench, store| {
            let ready = || {
                let line = format!(
                    "Serving {} ({}) on {}",
                    config.rig.name,
                    if mock { "MOCK" } else { "LIVE" },
                    path.display()
                );
                context.console.result(
                    &serde_json::json!({"socket": path.to_string_lossy(), "mock": mock}),
                    || [line],
                );
            };
            serve(bench, store, latch.clone(), &socket, &signals.cancel, ready).await?;
            Ok(signals.caught().map_or(Exit::Done, Exit::Signal))
        },
    ))
}
