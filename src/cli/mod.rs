//! The command line: arguments in, words or JSON out, and the exit code.

mod analyze;
mod campaign;
mod campaigns;
mod check;
mod clients;
mod console;
mod daemon;
mod demo;
mod exit;
mod init;
mod keyboard;
mod mend;
mod plan;
mod probe;
mod progress;
mod run;
mod runs;
mod signals;
mod sim;
mod station;
mod watch;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clap::{ArgAction, CommandFactory, Parser, Subcommand};

use console::Console;
use exit::{Exit, Failure};

#[derive(Parser)]
#[command(version, about, max_term_width = 100)]
#[command(after_help = "Try it without hardware:\n  rigdx demo\n  rigdx init my-rig")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
struct Global {
    /// Print one JSON document on stdout
    #[arg(long, global = true)]
    json: bool,
    /// The daemon's socket [default: $XDG_RUNTIME_DIR/rigdx.sock]
    #[arg(long, global = true, env = "RIGDX_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The record store [default: $XDG_DATA_HOME/rigdx/records.db]
    #[arg(long, global = true, env = "RIGDX_DB", value_name = "PATH")]
    db: Option<PathBuf>,
    /// Log more on stderr; -vvv shows every frame in hex. RUST_LOG works too
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Daemon, simulated testbed and terminal UI in one. Plain lines when not on a terminal
    #[command(after_help = "Example:\n  rigdx demo --inject K3=stuck_closed")]
    Demo(demo::Args),
    /// Validate rigs, configs, profiles and campaign scripts. Touches no hardware
    #[command(after_help = "Example:\n  rigdx check rigs/testbed.yaml configs/testbed.yaml")]
    Check(check::Args),
    /// Offline: the candidates so far and the best next action
    #[command(after_help = "Example:\n  rigdx plan rigs/testbed.yaml scripts/observations.yaml")]
    Plan(plan::Args),
    /// One live diagnosis, without a daemon
    #[command(
        after_help = "Example:\n  rigdx run configs/testbed.yaml --mock --inject GL=dead,VDR=inverted"
    )]
    Run(run::Args),
    /// Serve a config's devices on a pseudo-terminal or a loopback TCP port
    #[command(
        after_help = "Example:\n  rigdx sim configs/testbed.yaml --inject RL=dead --wire noise=5%"
    )]
    Sim(sim::Args),
    /// Commission a station. Read-only unless asked to switch
    #[command(after_help = "Example:\n  rigdx probe configs/testbed.yaml --mock --switch")]
    Probe(probe::Args),
    /// Follow a rig that something else switches, or a recording, and say when it breaks. Writes nothing
    #[command(
        after_help = "Example:\n  rigdx watch configs/testbed.yaml --from scripts/recording.csv"
    )]
    Watch(watch::Args),
    /// Own the station and serve the API
    #[command(after_help = "Example:\n  rigdx daemon configs/testbed.yaml --mock")]
    Daemon(daemon::Args),
    /// What the daemon's rig is doing
    #[command(after_help = "Example:\n  rigdx status --json")]
    Status,
    /// Start a diagnosis on the daemon, and follow it
    #[command(after_help = "Example:\n  rigdx start --budget 10 --step")]
    Start(clients::StartArgs),
    /// Approve the action that a run in step mode is waiting with
    #[command(after_help = "Example:\n  rigdx start --step --detach\n  rigdx step")]
    Step,
    /// Answer the check by hand that a run with --ask is waiting for
    #[command(after_help = "Example:\n  rigdx start --ask --detach\n  rigdx answer 23.9 V")]
    Answer {
        /// A level, volts or a part's mode; or `skip`, or `done`
        #[arg(required = true, allow_negative_numbers = true)]
        answer: Vec<String>,
    },
    /// Switch contactors by hand, under the interlocks
    #[command(after_help = "Example:\n  rigdx switch K1=closed K4=closed")]
    Switch(clients::SwitchArgs),
    /// End the current run, campaign or manual switching, and take the rig to rest
    #[command(after_help = "Example:\n  rigdx abort")]
    Abort,
    /// Emergency stop: de-energise every output and latch. Normally closed contactors close
    #[command(after_help = "Example:\n  rigdx stop")]
    Stop,
    /// Clear a trip. Closes nothing
    #[command(after_help = "Example:\n  rigdx reset")]
    Reset(mend::Target),
    /// Drop the evidence against parts that have been repaired
    #[command(after_help = "Example:\n  rigdx repaired K3")]
    Repaired(mend::RepairedArgs),
    /// Watch and control the daemon's rig
    #[command(after_help = "Example:\n  rigdx tui")]
    Tui,
    /// Scripted fault injection, alone or through the daemon
    #[command(
        after_help = "Example:\n  rigdx campaign scripts/smoke.yaml --mock --html report.html"
    )]
    Campaign(campaign::Args),
    /// Past campaigns
    #[command(subcommand, after_help = "Example:\n  rigdx campaigns list")]
    Campaigns(campaigns::Command),
    /// The records
    #[command(subcommand, after_help = "Example:\n  rigdx runs list")]
    Runs(runs::Command),
    /// What a rig can diagnose, and how well a policy does
    #[command(
        after_help = "Example:\n  rigdx analyze rigs/paper-small.yaml --budget 6 --html analysis.html"
    )]
    Analyze(analyze::Args),
    /// Write a commented rig, config and campaign that run on the mock at once
    #[command(after_help = "Example:\n  rigdx init my-rig")]
    Init {
        /// Made if it does not exist. No file in it is ever replaced
        dir: PathBuf,
    },
    /// Print a file format's JSON Schema, for editors
    #[command(after_help = "Example:\n  rigdx schema rig > rig.schema.json")]
    Schema { format: init::Format },
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  rigdx completions bash > rigdx.bash")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    /// Whether its first act would be to open a real rig.
    fn takes_real_station(&self) -> bool {
        match self {
            Self::Run(args) => args.takes_real_station(),
            Self::Daemon(args) => args.takes_real_station(),
            Self::Probe(args) => args.takes_real_station(),
            Self::Campaign(args) => args.takes_real_station(),
            _ => false,
        }
    }
}

/// What every command gets.
struct Context {
    global: Global,
    console: Console,
    /// Whether the command got as far as a station, or a daemon that has one.
    has_station: AtomicBool,
}

/// An XDG folder, or its usual place in the home folder.
fn xdg(variable: &str, fallback: &str) -> PathBuf {
    let set = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    set.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(fallback))
}

fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<(), Failure> {
    std::fs::write(path, content).map_err(|error| {
        Exit::Unavailable.because(format!("cannot write {}: {error}", path.display()))
    })
}

impl Context {
    fn db(&self) -> PathBuf {
        self.global
            .db
            .clone()
            .unwrap_or_else(|| xdg("XDG_DATA_HOME", ".local/share").join("rigdx/records.db"))
    }

    fn socket(&self) -> PathBuf {
        self.global
            .socket
            .clone()
            .unwrap_or_else(|| xdg("XDG_RUNTIME_DIR", ".local/state").join("rigdx.sock"))
    }

    fn dispatch(&self, command: Command) -> Result<Exit, Failure> {
        match command {
            Command::Check(args) => check::main(self, &args),
            Command::Plan(args) => plan::main(self, &args),
            Command::Run(args) => run::main(self, &args),
            Command::Sim(args) => sim::main(self, &args),
            Command::Probe(args) => probe::main(self, &args),
            Command::Watch(args) => watch::main(self, &args),
            Command::Daemon(args) => daemon::main(self, &args),
            Command::Status => clients::status(self),
            Command::Start(args) => clients::start(self, &args),
            Command::Step => clients::command(self, "step"),
            Command::Answer { answer } => clients::answer(self, answer.join(" ")),
            Command::Switch(args) => clients::switch(self, &args),
            Command::Abort => clients::command(self, "abort"),
            Command::Stop => clients::command(self, "stop"),
            Command::Reset(target) => mend::reset(self, &target),
            Command::Repaired(args) => mend::repaired(self, &args),
            Command::Campaign(args) => campaign::main(self, &args),
            Command::Campaigns(command) => campaigns::main(self, &command),
            Command::Analyze(args) => analyze::main(self, &args),
            Command::Demo(args) => demo::demo(self, &args),
            Command::Tui => demo::tui(self),
            Command::Init { dir } => init::main(self, &dir),
            Command::Schema { format } => {
                self.console.data(format.schema());
                Ok(Exit::Done)
            }
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "rigdx", &mut script);
                self.console.data(String::from_utf8_lossy(&script).into_owned());
                Ok(Exit::Done)
            }
            Command::Runs(command) => runs::main(self, &command),
        }
    }
}

/// Runs the `rigdx` command with this process's arguments.
pub fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    // Log lines would tear up a full screen.
    let is_full_screen = matches!(command, Command::Demo(_) | Command::Tui)
        && demo::has_terminal()
        && io::stderr().is_terminal();
    if matches!(
        command,
        Command::Run(_) | Command::Daemon(_) | Command::Probe(_) | Command::Campaign(_)
    ) {
        signals::block_the_unanswerable();
    }
    let takes_station = command.takes_real_station();
    let console = Console::start(global.json);
    if !is_full_screen {
        console.take_logs(global.verbose);
    }
    let context = Context { global, console, has_station: AtomicBool::new(false) };
    let exit = context.dispatch(command).unwrap_or_else(|mut failure| {
        if takes_station && !context.has_station.load(Relaxed) && failure.exit == Exit::BadInput {
            failure.message += "\nThe rig was not touched, so outputs may be closed if an earlier process left them so.";
        }
        context.console.failure(&failure.message);
        failure.exit
    });
    let is_written = context.console.flush(matches!(exit, Exit::Signal(_)));
    if is_written || exit != Exit::Done { exit.into() } else { Exit::Unavailable.into() }
}
