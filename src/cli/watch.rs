//! `rigdx watch`.

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::signals::Signals;
use super::station::{Clock, FaultArgs, StationArgs, duration};
use super::{Console, Context, Exit, Failure};
use crate::config::Config;
use crate::monitor::{AlarmLog, Caveats, Entry, Monitor, Notice, replay};
use crate::record::now;
use crate::report::alarm_line;
use crate::station::{Glimpse, Onlooker};
use crate::text::{count, span};

/// Between two rounds of reads, which leaves the line to whoever switches the rig.
const PAUSE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The station config
    config: PathBuf,
    /// Replay this CSV of times, commands and sensors' values, and touch no device
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mock", "link", "inject", "wire", "length"])]
    from: Option<PathBuf>,
    /// End after this long [default: at Ctrl-C]
    #[arg(long = "for", value_name = "TIME", value_parser = duration)]
    length: Option<Duration>,
    #[command(flatten)]
    station: StationArgs,
    #[command(flatten)]
    faults: FaultArgs,
}

#[derive(Default, Serialize)]
struct Watched {
    #[serde(flatten)]
    log: AlarmLog,
    /// A recording's, or the rounds of reads.
    rows: u64,
    seconds: f64,
    /// Why the rig could not be read at the end, if it could not.
    lost: Option<String>,
    warnings: Vec<String>,
}

impl Watched {
    fn warn(&mut self, console: &Console, warnings: impl IntoIterator<Item = String>) {
        self.warnings.extend(warnings.into_iter().inspect(|warning| console.warn(warning)));
    }

    fn tell(&mut self, console: &Console, time: f64, stamp: Option<String>, notice: &Notice) {
        if self.log.take(time, notice, || stamp.clone()) {
            let when = stamp.unwrap_or(format!("{time:>9.2} s"));
            console.say(match notice {
                Notice::Raised(alarm) => format!("{when}  ALARM    {}", alarm_line(alarm)),
                Notice::Revised(alarm) => format!("{when}  revised  {}", alarm_line(alarm)),
                Notice::Cleared => format!("{when}  cleared"),
            });
        }
    }

    fn lines(&self) -> Vec<String> {
        let repeated = self.log.alarms.iter().filter(|entry| entry.count > 1);
        let again = |Entry { alarm, count, .. }: &Entry| {
            format!("Raised {count} times: {}", alarm_line(alarm))
        };
        let alarms = match self.log.alarms.len() + self.log.omitted as usize {
            0 => "No alarm".into(),
            many => count(many, "alarm"),
        };
        let length = span(Duration::try_from_secs_f64(self.seconds).unwrap_or_default());
        let doubts = match self.warnings.len() {
            0 => String::new(),
            many => format!(", with {}", count(many, "warning")),
        };
        let readings = count(self.rows as usize, "reading");
        let summary = format!("{alarms} in {readings} over {length}{doubts}.");
        repeated.map(again).chain([summary]).collect()
    }

    /// Only a rig that never answered is an error.
    async fn follow(
        &mut self,
        console: &Console,
        config: &Config,
        caveats: &mut Caveats,
        started: Instant,
    ) -> Failure {
        let mut onlooker = match Onlooker::start(config).await {
            Ok(onlooker) => onlooker,
            Err(error) => return error.into(),
        };
        let mut monitor = Monitor::new(config);
        loop {
            // A sample is no older than this, and a command no newer than the end of the round.
            let asked = started.elapsed().as_secs_f64();
            let glimpse = onlooker.glimpse().await;
            let time = started.elapsed().as_secs_f64();
            match glimpse {
                Err(trip) if self.rows == 0 => return Exit::Unavailable.because(trip),
                Err(trip) => {
                    if self.lost.replace(trip.reason.clone()).is_none() {
                        console.warn(format!("the rig is NOT being watched: {trip}"));
                    }
                    sleep(RETRY).await;
                }
                Ok(Glimpse { action, samples }) => {
                    if self.rows == 0 {
                        console.note(format!("Watching {}, and writing nothing.", config.rig.name));
                    }
                    monitor.command(time, action);
                    // Without samples, the commands were read in the middle of a switching.
                    if samples.is_some() {
                        self.warn(console, caveats.command(time, action));
                    }
                    if self
                        .lost
                        .take()
                        .inspect(|_| console.note("The rig answers again."))
                        .is_some()
                        || samples.is_none()
                    {
                        monitor.unsettle(time);
                    }
                    for (sensor, sample) in samples.into_iter().flatten().enumerate() {
                        monitor.sample(asked, sensor, sample);
                        caveats.sample(sensor, sample);
                    }
                    self.rows += 1;
                    monitor
                        .judge(time)
                        .inspect(|notice| self.tell(console, time, Some(now()), notice));
                    sleep(PAUSE).await;
                }
            }
        }
    }
}

fn watch_live(
    context: &Context,
    args: &Args,
    config: Config,
    watched: &mut Watched,
) -> Result<(), Failure> {
    if let Some(cause) = Onlooker::objection(&config) {
        return Err(Exit::BadInput.because(format!("this station cannot be watched: {cause}")));
    }
    for device in config
        .devices
        .iter()
        .filter(|device| device.profile.watchdog.as_ref().is_some_and(|dog| dog.feed.is_none()))
    {
        context.console.warn(format!(
            "any request feeds the watchdog of `{}`, so it will not drop its outputs if its controller fails",
            device.name
        ));
    }
    let (simulator, signals) =
        (args.faults.simulator(context, &config, args.station.mock)?, Signals::catch()?);
    Clock::for_mock(args.station.mock && args.length.is_some()).block_on(async {
        let config =
            simulator.map_or_else(|| config.clone(), |simulator| simulator.attach(&config));
        let (started, mut caveats) = (Instant::now(), Caveats::new(&config.rig));
        tokio::select! {
            failure = watched.follow(&context.console, &config, &mut caveats, started) => return Err(failure),
            () = signals.cancel.cancelled() => {}
            () = sleep(args.length.unwrap_or_default()), if args.length.is_some() => {}
        }
        watched.seconds = started.elapsed().as_secs_f64();
        watched.warn(&context.console, caveats.blind_spots(0..config.sensors.len()));
        Ok(())
    })
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    if args.config.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv")) {
        return Err(Exit::BadInput.because(format!(
            "{0} is no station config; write `rigdx watch CONFIG --from {0}`",
            args.config.display()
        )));
    }
    let (config, console) = (context.load_config(&args.config, &args.station)?, &context.console);
    let mut watched = Watched::default();
    match &args.from {
        None => watch_live(context, args, config, &mut watched)?,
        Some(path) => {
            let tell = |time, stamp, notice| watched.tell(console, time, stamp, &notice);
            let replayed = replay(&config, path, tell)?;
            watched.warn(console, replayed.warnings);
            (watched.rows, watched.seconds) = (replayed.rows, replayed.seconds);
        }
    }
    console.result(&watched, || watched.lines());
    match &watched.lost {
        _ if !watched.log.alarms.is_empty() => Ok(Exit::Failed),
        Some(cause) => Err(Exit::Unavailable.because(cause)),
        None if watched.rows == 0 => Err(Exit::Unavailable.because("the rig was never read")),
        None => Ok(Exit::Done),
    }
}
