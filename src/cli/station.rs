//! What the commands that own a station share: their arguments, their runtime, and their way out.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::FutureExt;
use futures_util::future::OptionFuture;

use super::{Context, Exit, Failure};
use crate::config::Config;
use crate::daemon::Latch;
use crate::diagnosis::Policy;
use crate::gate::Suspect;
use crate::input::InputError;
use crate::record::{Store, in_time};
use crate::rig::{Case, Fact, Rig};
use crate::run::{Bench, think};
use crate::sim::{Simulator, WireFaults};
use crate::station::{Mode, Station};

/// `NAME=value`.
pub type Pair = (String, String);

pub fn pair(text: &str) -> Result<Pair, String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, as in GL=dead")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

#[derive(clap::Args)]
pub struct StationArgs {
    /// Use simulated devices in place of every link
    #[arg(long)]
    pub mock: bool,
    /// Use another port or address for a link
    #[arg(long, value_name = "NAME=TARGET", value_parser = pair)]
    pub link: Vec<Pair>,
}

#[derive(clap::Args)]
pub struct GoalArgs {
    /// The most actions
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub budget: Option<u32>,
    /// How each action is chosen
    #[arg(long, value_name = "P", ignore_case = true)]
    pub policy: Option<Policy>,
}

#[derive(clap::Args)]
pub struct KnownArgs {
    /// What someone has established of a part: a fault, or `healthy`
    #[arg(long, value_name = "PART=MODE", value_parser = pair, value_delimiter = ',')]
    pub known: Vec<Pair>,
}

impl KnownArgs {
    pub fn facts(&self, rig: &Rig) -> Result<Vec<Fact>, Failure> {
        Fact::all_known(rig, self.known.clone())
            .map_err(|cause| Exit::BadInput.because(format!("--known: {cause}")))
    }
}

#[derive(clap::Args)]
pub struct FaultArgs {
    /// Hidden faults for the simulated rig
    #[arg(long, value_name = "PART=MODE", value_parser = pair, value_delimiter = ',')]
    pub inject: Vec<Pair>,
    /// Faults of the simulated wire, by rate or on cue: noise=5%,reboot@12
    #[arg(long, value_name = "FAULTS")]
    pub wire: Option<WireFaults>,
    /// Seeds the simulator's noise and wire faults
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

impl StationArgs {
    pub fn redirect(&self, mut config: Config) -> Result<Config, InputError> {
        config.redirect(&self.link)?;
        Ok(config)
    }
}

impl FaultArgs {
    /// A simulator with these faults, if one is wanted.
    pub fn simulator(
        &self,
        context: &Context,
        config: &Config,
        is_simulated: bool,
    ) -> Result<Option<Simulator>, Failure> {
        let rig = &config.rig;
        if !is_simulated && (!self.inject.is_empty() || self.wire.is_some()) {
            return Err(Exit::BadInput.because(
                "--inject and --wire need --mock; on a real rig, inject with `rigdx campaign`",
            ));
        }
        let case = Case::from_names(rig, self.inject.clone())
            .map_err(|cause| Exit::BadInput.because(format!("--inject: {cause}")))?;
        if let Some(reason) = case.outside_model(rig) {
            context
                .console
                .warn(format!("the diagnosis cannot find the injected faults: {reason}"));
        }
        Ok(is_simulated.then(|| self.simulating(config, case)))
    }

    pub fn simulating(&self, config: &Config, case: Case) -> Simulator {
        let simulator = Simulator::new(config);
        simulator.inject(case);
        simulator.spoil(self.wire.clone().unwrap_or_default(), self.seed);
        simulator
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    Real,
    /// Jumps ahead whenever everything waits.
    Virtual,
}

impl Clock {
    pub fn for_mock(mock: bool) -> Self {
        if mock { Self::Virtual } else { Self::Real }
    }

    pub fn block_on<T>(self, work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
        let runtime = match self {
            Self::Real => tokio::runtime::Builder::new_multi_thread()
                .worker_threads(2)
                .enable_all()
                .build()?,
            Self::Virtual => tokio::runtime::Builder::new_current_thread()
                .enable_time()
                .start_paused(true)
                .build()?,
        };
        let result = runtime.block_on(work);
        // A decision that was cancelled may still be computing.
        runtime.shutdown_background();
        result
    }
}

impl Context {
    pub(super) fn load_config(
        &self,
        path: &Path,
        station: &StationArgs,
    ) -> Result<Config, Failure> {
        Ok(station.redirect(Config::load(path)?)?)
    }

    /// The store, with what it knows of a real station taken up.
    async fn open_store(&self, bench: &Bench, mode: Mode) -> Result<Store, Failure> {
        let (path, is_real, config) = (self.db(), !bench.is_mock(), bench.config());
        let store = think(move || Store::open(&path, is_real)).await?;
        if is_real {
            bench.keeper.recall(&store, config).await?;
        }
        // A daemon takes the latch up, and waits for its reset.
        let places = config.places();
        if is_real
            && mode == Mode::Once
            && let Some(trip) = store.off_thread(move |store| store.latches.get(&places)).await?
        {
            let file = crate::text::shell_word(&config.source.path.to_string_lossy());
            return Err(Exit::Unavailable.because(format!(
                "the station is still tripped from its daemon: {trip}; `rigdx reset --config {file}` clears that"
            )));
        }
        Ok(store)
    }

    /// Opens a real station, for a command that has failed before it could take it.
    pub(super) async fn open_before(&self, config: &Config, failure: Failure) -> Failure {
        self.has_station.store(true, Relaxed);
        let Ok(station) = Station::start(config.clone().into(), Mode::Once).await else {
            return failure;
        };
        match station.shut_down().await {
            Ok(()) => failure,
            Err(danger) => {
                self.console.error(failure.message);
                danger.into()
            }
        }
    }

    /// Takes the store and the station for `work`. However that ends, the rig is then opened. With a
    /// `latch`, it is a daemon's.
    pub(super) async fn with_bench(
        &self,
        config: &Config,
        simulator: Option<Simulator>,
        latch: Option<&Arc<Latch>>,
        work: impl AsyncFnOnce(&Bench, &Store) -> Result<Exit, Failure>,
    ) -> Result<Exit, Failure> {
        self.has_station.store(true, Relaxed);
        let mode = if latch.is_some() { Mode::Service } else { Mode::Once };
        // Whatever an earlier process left closed opens first, whatever state the store is in.
        let bench = Bench::start(config, simulator, mode, None).await?;
        // The next process must find the last trip's latch.
        let _lock = bench.station.keep_lock();
        let following =
            latch.map(|latch| tokio::spawn(latch.clone().follow(bench.station.clone())));
        let mut store = None;
        let result = AssertUnwindSafe(async {
            let work =
                async { work(&bench, store.insert(self.open_store(&bench, mode).await?)).await };
            tokio::select! {
                result = work => result,
                Some(_) = OptionFuture::from(following) => {
                    Err(Exit::Unavailable.because("the daemon's latch task ended; please report this"))
                }
            }
        });
        let result = result.catch_unwind().await;
        let result = result.unwrap_or_else(|_| {
            Err(Exit::Unavailable.because("rigdx panicked; please report this"))
        });
        let was_doubtful = !bench.station.panel().unconfirmed.is_empty();
        let opened = bench.station.shut_down().await;
        // The stop input is polled to the end of the last opening.
        if let Some(latch) = latch
            && let Err(error) = in_time(latch.renew(&bench.station)).await
        {
            self.console.error(format!("the trip will not outlast this daemon: {error}"));
        }
        let parts = Suspect::parts(&bench.keeper.evidence().suspects()).join(", ");
        if let Err(error) = bench.keeper.hand_over().await
            && !parts.is_empty()
        {
            self.console.error(format!("the evidence against {parts} may be LOST: {error}"));
        }
        if let Some(store) = &store {
            for trip in bench.station.take_unrecorded() {
                let _ = bench.trip_record(store, trip).await.commit().await;
            }
        }
        match opened {
            Ok(()) if was_doubtful => {
                self.console.note("A last attempt confirmed that every output is off.")
            }
            Ok(()) => {}
            Err(danger) => {
                if let Err(failure) = result {
                    self.console.error(failure.message);
                }
                return Err(danger.into());
            }
        }
        result
    }
}

pub fn duration(text: &str) -> Result<std::time::Duration, String> {
    crate::input::Time::try_from(text.to_owned())
        .map(|time| time.0)
        .map_err(|cause| cause.trim().replace('\n', "; "))
}
