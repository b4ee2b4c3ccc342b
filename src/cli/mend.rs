//! `rigdx repaired` and `rigdx reset`: through the daemon, or with `--config` in the store.

use std::path::PathBuf;
use std::sync::Arc;

use super::station::{Clock, Pair, StationArgs, pair};
use super::{Context, Exit, Failure, clients};
use crate::config::Config;
use crate::daemon::api::{Files, Repaired};
use crate::diagnosis::Model;
use crate::link::Place;
use crate::record::{Header, RunKind, Store};
use crate::report::found_line;
use crate::run::{Keeper, Repair, repair};
use crate::sim::Simulator;
use crate::station::{StationError, StationLock};
use crate::text;

#[derive(clap::Args)]
pub struct Target {
    /// The station's config, where no daemon runs it
    #[arg(long, value_name = "CONFIG")]
    config: Option<PathBuf>,
    /// The other port or address that the station was run with
    #[arg(long, value_name = "NAME=TARGET", value_parser = pair, requires = "config")]
    link: Vec<Pair>,
}

#[derive(clap::Args)]
pub struct RepairedArgs {
    /// The parts that were repaired, replaced or found to be sound
    #[arg(required = true, value_name = "PART", value_delimiter = ',')]
    parts: Vec<String>,
    #[command(flatten)]
    target: Target,
    /// For the config's runs with --mock, which leaves its real station's evidence alone
    #[arg(long, requires = "config", conflicts_with = "link")]
    mock: bool,
}

impl Target {
    /// The station, kept from everyone else. `None` where the daemon is the one to ask.
    async fn take(
        &self,
        context: &Context,
    ) -> Result<Option<(Arc<Config>, Store, StationLock)>, Failure> {
        let Some(path) = &self.config else { return Ok(None) };
        let config =
            context.load_config(path, &StationArgs { mock: false, link: self.link.clone() })?;
        match StationLock::take(&config).await {
            Ok(lock) => Ok(Some((config.into(), Store::open(&context.db(), true)?, lock))),
            Err(held) => match context.client().get::<Files>("files").await {
                Ok(files) if is_served(&config, &files) => Ok(None),
                _ => Err(StationError::Refused(held).into()),
            },
        }
    }

    fn advise(&self, mut failure: Failure) -> Failure {
        if self.config.is_none() && failure.message.starts_with("no daemon answers") {
            failure.message += "\nWithout a daemon, add --config CONFIG.";
        }
        failure
    }
}

/// Two like rigs can share a config, so its text is not enough.
fn is_served(config: &Config, files: &Files) -> bool {
    let is_there = |own: &Place| files.places.iter().any(|place| place.is_same(own));
    !files.mock && files.config == config.source.text && config.places().iter().all(is_there)
}

fn header(config: Arc<Config>, mock: bool) -> Header {
    Header { kind: RunKind::Repair, user: crate::host::own_user(), mock, goal: config.goal, config }
}

pub fn repaired(context: &Context, args: &RepairedArgs) -> Result<Exit, Failure> {
    let parts = args.parts.clone();
    let done = Clock::Real.block_on(async {
        if let Some(path) = args.target.config.as_ref().filter(|_| args.mock) {
            let config = Config::load(path)?;
            let config = Arc::new(Simulator::new(&config).attach(&config));
            let (keeper, store) =
                (Keeper::new(&Model::new(config.rig.clone())), Store::open(&context.db(), false)?);
            return Ok(repair(&keeper, &store, header(config, true), parts).await?);
        }
        let Some((config, store, _lock)) = args.target.take(context).await? else {
            return Ok(context.client().post("repaired", &Repaired { parts }).await?);
        };
        let keeper = Keeper::new(&Model::new(config.rig.clone()));
        keeper.recall(&store, &config).await?;
        Ok(repair(&keeper, &store, header(config, false), parts).await?)
    });
    let done: Repair = done.map_err(|failure| args.target.advise(failure))?;
    context.console.result(&done, || {
        let is_unheard_of = |part: &&String| {
            !done.found_in.contains_key(*part) && done.dropped.iter().all(|own| own.part != **part)
        };
        let dropped = done.dropped.iter().map(|own| format!("Dropped the evidence of {own}."));
        let unheard_of = done.repaired.iter().filter(is_unheard_of);
        let each = dropped.chain(unheard_of.map(|part| {
            format!("There was no evidence against {part}, and no recent diagnosis suspected it.")
        }));
        let left = (!done.suspects.is_empty())
            .then(|| format!("Still suspect: {}.", text::join(&done.suspects, ", ")));
        let found = done.found_in.iter().map(|(part, run)| format!("{part}: {}", found_line(run)));
        let next = "The next diagnosis will tell whether the fault is gone.".to_owned();
        each.chain(left).chain(found).chain([next]).collect::<Vec<_>>()
    });
    Ok(Exit::Done)
}

pub fn reset(context: &Context, target: &Target) -> Result<Exit, Failure> {
    let Some((config, store, _lock)) = Clock::Real.block_on(target.take(context))? else {
        return clients::command(context, "reset").map_err(|failure| target.advise(failure));
    };
    let trip = store.latches.get(&config.places())?;
    store.latches.set(&config.places(), None)?;
    context.console.result(&serde_json::json!({"cleared": trip}), || {
        [trip
            .as_ref()
            .map_or("No trip was latched.".into(), |trip| format!("Cleared the trip: {trip}"))]
    });
    Ok(Exit::Done)
}
