//! `rigdx campaign`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::mpsc;

use super::campaigns::present;
use super::clients::{Following, ended_early};
use super::keyboard::Keyboard;
use super::progress::ProgressBar;
use super::signals::Signals;
use super::station::{Clock, StationArgs};
use super::{Console, Context, Exit, Failure};
use crate::campaign::{
    Campaign, CampaignEnding, End, Outcome, Progress, Prompt, Reports, Results, Script, Selection,
    Summary, Tester, TrialResult, enter, rehearse, stored_results,
};
use crate::daemon::api::{Approve, Files, Message, StartCampaign, Status};
use crate::record::{Store, StoreError};
use crate::report;
use crate::run::Bench;
use crate::sim::Simulator;
use crate::station::Mode;
use crate::text::{count, join, span};

#[derive(clap::Args)]
pub struct Args {
    /// The campaign script
    script: PathBuf,
    #[command(flatten)]
    station: StationArgs,
    #[command(flatten)]
    reports: Reports,
    /// Go on with a campaign that was cut off
    #[arg(long, value_name = "ID")]
    resume: Option<i64>,
    /// Run every N-th trial from the I-th, on the mock
    #[arg(long, value_name = "I/N", requires = "mock")]
    shard: Option<Selection>,
    /// Run only the trial with this number
    #[arg(long, value_name = "N", conflicts_with = "shard")]
    trial: Option<u64>,
    /// List the trials with their estimated time and contactor operations, and switch nothing
    #[arg(long, conflicts_with_all = ["resume", "daemon", "junit", "csv", "html"])]
    dry_run: bool,
    /// Insist on the daemon [default: use it if it runs this very config]
    #[arg(long, conflicts_with = "link")]
    daemon: bool,
    /// Never use the daemon
    #[arg(long, conflicts_with = "daemon")]
    alone: bool,
    /// Take the operator's answers from stdin even if it is not a terminal
    #[arg(long)]
    operator: bool,
}

impl Args {
    pub fn takes_real_station(&self) -> bool {
        !self.station.mock && !self.dry_run && !self.daemon
    }
}

struct Job<'a> {
    context: &'a Context,
    args: &'a Args,
    script: &'a Script,
    selection: Selection,
    signals: Signals,
    bar: ProgressBar,
    has_begun: AtomicBool,
}

pub fn main(context: &Context, args: &Args) -> Result<Exit, Failure> {
    let (script, mock) = (&Script::load(&args.script)?, args.station.mock);
    script.warnings.iter().for_each(|warning| context.console.warn(warning));
    let config = args.station.redirect((*script.config).clone())?;
    let selection = args.trial.map(Selection::Trial).or(args.shard).unwrap_or_default();
    args.reports.check(&[
        &args.script,
        &config.source.path,
        &config.rig.source.path,
        &context.db(),
    ])?;
    let (signals, bar) = (Signals::catch()?, ProgressBar::new("trials"));
    let job =
        Job { context, args, script, selection, signals, bar, has_begun: AtomicBool::new(false) };
    if args.dry_run {
        selection.check_size(script, mock)?;
        return Clock::Virtual.block_on(job.dry_run());
    }
    if let Some(mock) = Clock::Real.block_on(job.find_daemon())? {
        context.has_station.store(true, Relaxed);
        return Clock::Real.block_on(job.through_daemon(mock));
    }
    selection.check_size(script, mock)?;
    // Checked before the station starts, so that a refused resume switches nothing.
    if args.resume.is_some()
        && let Ok(store) = Store::open(&context.db(), !mock)
        && let Err(refusal @ StoreError::Refused(_)) =
            enter(script, &store, mock, selection, args.resume)
    {
        return Err(refusal.into());
    }
    Clock::for_mock(mock).block_on(context.with_bench(
        &config,
        mock.then(|| Simulator::new(&config)),
        None,
        async |bench, store| job.alone(bench, store).await,
    ))
}

/// Asks the operator until the answer is clear, or the input has ended. Answers typed ahead at a
/// terminal do not count.
async fn ask(console: &Console, keyboard: &mut Keyboard, text: &str) -> Option<bool> {
    keyboard.forget_typed();
    loop {
        console.note(format!("{text} Press Enter when done, or s and Enter if not."));
        match keyboard.line().await?.trim().to_lowercase().as_str() {
            "" | "y" | "yes" | "done" => return Some(true),
            "s" | "skip" | "n" | "no" => return Some(false),
            _ => {}
        }
    }
}

impl Job<'_> {
    fn has_operator(&self) -> bool {
        self.args.operator || io::stdin().is_terminal()
    }

    /// Whether the daemon to use is a mock, if there is one to use.
    async fn find_daemon(&self) -> Result<Option<bool>, Failure> {
        if self.args.alone || !self.args.station.link.is_empty() {
            return Ok(None);
        }
        let (config, client) = (&self.script.config, self.context.client());
        let files = self.signals.cancel.run_until_cancelled(client.get::<Files>("files")).await;
        let refusal = match files.ok_or_else(|| {
            Exit::Signal(self.signals.caught().unwrap_or(0)).because("interrupted")
        })? {
            Ok(files)
                if files.config != config.source.text || files.rig != config.rig.source.text =>
            {
                Exit::BadInput
                    .because("the daemon runs another config or rig than this script names")
            }
            Ok(files) if self.args.station.mock && !files.mock => {
                Exit::BadInput.because("the daemon runs a live rig, not a mock")
            }
            Ok(files) if files.mock && !self.args.station.mock && !self.args.daemon => {
                // Going live unasked would be unsafe, and a mock's passes must not be taken for real.
                if self.context.global.socket.is_none() {
                    return Err(Exit::BadInput.because("a mock daemon runs this config; add --mock to use it, or --alone for the real rig"));
                }
                self.context
                    .console
                    .warn("the daemon on this socket is a mock, so no real rig is being tested");
                return Ok(Some(true));
            }
            Ok(files) => return Ok(Some(files.mock)),
            Err(error) => error.into(),
        };
        if self.args.daemon { Err(refusal) } else { Ok(None) }
    }

    fn show(&self, progress: &Progress, place: &str) {
        if !self.has_begun.swap(true, Relaxed) {
            let (trials, done) = (count(progress.trials as usize, "trial"), progress.done());
            let resumed =
                if done > 0 { format!(", {done} of them done before") } else { String::new() };
            self.context
                .console
                .say(format!("Campaign {} ({place}): {trials}{resumed}", progress.id));
        }
        self.bar.show(progress.done(), progress.trials, || {
            let left = progress
                .seconds_left
                .map_or(String::new(), |s| format!(", {} left", span(Duration::from_secs_f64(s))));
            format!("{} failed, {} skipped{left}", progress.failed, progress.skipped)
        });
    }

    fn campaign<'a>(&'a self, bench: &'a Bench, store: &'a Store) -> Campaign<'a> {
        Campaign {
            script: self.script,
            selection: self.selection,
            tester: Tester {
                bench,
                store,

                user: crate::host::own_user(),
                cancel: self.signals.cancel.clone(),
                observer: None,
            },
            operator: None,
            on_progress: &|_| {},
            still_injected: None,
        }
    }

    async fn alone(&self, bench: &Bench, store: &Store) -> Result<Exit, Failure> {
        let mock = bench.is_mock();
        let id = enter(self.script, store, mock, self.selection, self.args.resume)?;
        let (operator, mut prompts) = mpsc::channel::<Prompt>(1);
        let campaign = Campaign {
            operator: Some(operator).filter(|_| self.has_operator()),
            on_progress: &|progress| self.show(progress, if mock { "MOCK" } else { "LIVE" }),
            ..self.campaign(bench, store)
        };
        let converse = async {
            let mut keyboard = Keyboard::default();
            while let Some(Prompt { text, answer }) = prompts.recv().await {
                self.bar.clear();
                if let Some(done) = ask(&self.context.console, &mut keyboard, &text).await {
                    let _ = answer.send(done);
                }
            }
            std::future::pending().await
        };
        let closing =
            tokio::select! { closing = campaign.run(id) => closing, never = converse => never };
        self.report(mock, &closing, &|after| {
            stored_results(store, id, after).map_err(io::Error::other)
        })
    }

    async fn through_daemon(&self, mock: bool) -> Result<Exit, Failure> {
        let (client, script) = (self.context.client(), self.script.agenda.source.text.clone());
        let request = StartCampaign {
            script,
            path: Some(self.args.script.to_string_lossy().into_owned()),
            selection: self.selection,
            resume: self.args.resume,
            operator: self.has_operator(),
        };
        let mut campaign =
            Following::start(self.context, "campaigns", &request, &self.signals).await?;
        let (mut keyboard, mut prompt) = (Keyboard::default(), None::<String>);
        let closing = loop {
            let question = prompt.take();
            let answer =
                async { Some(ask(&self.context.console, &mut keyboard, &question?).await) };
            let message = tokio::select! {
                message = campaign.next() => message?.ok_or_else(ended_early)?,
                Some(done) = answer => {
                    // If it is refused, the prompt was answered elsewhere.
                    let _ = match done {
                        Some(done) => client.post::<Status>("step", &Approve { skip: !done }).await,
                        None => client.command("abort").await,
                    };
                    continue;
                }
            };
            match message {
                Message::Progress { progress } => self.show(
                    &progress,
                    if mock { "MOCK, through the daemon" } else { "LIVE, through the daemon" },
                ),
                Message::Prompt { text } => {
                    self.bar.clear();
                    prompt = Some(text);
                }
                Message::CampaignEnded { closing } => break closing,
                _ => {}
            }
        };
        report::alarms(None, &closing.unconfirmed)
            .iter()
            .for_each(|danger| self.context.console.error(danger));
        let runtime = tokio::runtime::Handle::current();
        let fetch = |after| {
            runtime
                .block_on(client.get(&format!("campaigns/{}/trials?after={after}", closing.id)))
                .map_err(io::Error::other)
        };
        tokio::task::block_in_place(|| self.report(mock, &closing, &fetch))
    }

    fn report(
        &self,
        mock: bool,
        closing: &CampaignEnding,
        fetch: &dyn Fn(u64) -> io::Result<Vec<TrialResult>>,
    ) -> Result<Exit, Failure> {
        self.bar.clear();
        let results = Results {
            agenda: &self.script.agenda,
            selection: self.selection,
            mock,
            closing,
            fetch,
        };
        let (summary, is_written) = present(self.context, &results, &self.args.reports)?;
        Ok(match (&closing.end, self.signals.caught()) {
            _ if !closing.unconfirmed.is_empty() || !is_written => Exit::Unavailable,
            (End::Aborted, Some(number)) => Exit::Signal(number),
            (End::Aborted | End::Tripped(_), _) => Exit::Unavailable,
            _ if summary.has_failed() => Exit::Failed,
            _ => Exit::Done,
        })
    }

    async fn dry_run(&self) -> Result<Exit, Failure> {
        let (config, console) = (&self.script.config, &self.context.console);
        let bench = Bench::start(config, Some(Simulator::new(config)), Mode::Once, None).await?;
        let store = Store::in_memory()?;
        let (mut summary, mut listed) = (Summary::new(&config.rig), Vec::new());
        let tell = |result: TrialResult| {
            summary.add(&result);
            let closings = result.closings.iter().sum::<u32>();
            let skipped = (result.outcome == Outcome::Skipped).then(|| result.reasons.concat());
            if console.json {
                let TrialResult { number, name, means, seconds, .. } = result;
                return listed.push(serde_json::json!({"number": number, "name": name, "means": means, "seconds": seconds, "closings": closings, "skipped": skipped}));
            }
            let means =
                join(result.means.iter().map(|(part, means)| format!(", {part} by {means}")), "");
            let cost =
                format!("{:.1} s, {}{means}", result.seconds, count(closings as usize, "closing"));
            console.say(format!(
                "{:>6}  {}: {}",
                result.number,
                result.name,
                skipped.map_or(cost, |reason| format!("skipped, {reason}"))
            ));
        };
        if rehearse(self.campaign(&bench, &store), self.args.station.mock, tell).await.is_err() {
            return Ok(self.signals.caught().map_or(Exit::Unavailable, Exit::Signal));
        }
        let Summary { trials, skipped, seconds, closings, .. } = &summary;
        console.result(&serde_json::json!({"trials": trials, "skipped": skipped, "seconds": seconds, "closings": closings, "list": listed}), || {
            let each = join(closings.iter().map(|(name, closings)| format!("{name} {closings}")), ", ");
            let time = span(Duration::from_secs_f64(*seconds));
            [format!("{} would take about {time}, plus any operator's time.", count(*trials as usize, "trial")), format!("Closings: {each}. Nothing was switched.")]
        });
        Ok(Exit::Done)
    }
}
