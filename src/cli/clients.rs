//! The commands that talk to a daemon.

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::keyboard::Keyboard;
use super::run::print_report;
use super::signals::Signals;
use super::station::{Clock, GoalArgs, KnownArgs, Pair, pair};
use super::{Console, Context, Exit, Failure};
use crate::daemon::api::{Answer, Message, Position, Reason, Start, Status, Switch};
use crate::daemon::{Client, ClientError, Messages};
use crate::diagnosis::describe;
use crate::input::{closed, keyword};
use crate::record::Event;
use crate::report::{Narrator, alarm_line, alarms, question_lines, violation_line};
use crate::text::join;

#[derive(clap::Args)]
pub struct StartArgs {
    #[command(flatten)]
    goal: GoalArgs,
    /// Hidden faults for this run, on a mock
    #[arg(long, value_name = "PART=MODE", value_parser = pair, value_delimiter = ',')]
    inject: Vec<Pair>,
    #[command(flatten)]
    known: KnownArgs,
    /// After the last action, ask for checks by hand. With --detach, `rigdx answer` answers
    #[arg(long)]
    ask: bool,
    /// Ask before each action. With --detach, `rigdx step` approves
    #[arg(long)]
    step: bool,
    /// Print the run's id and leave it running
    #[arg(long)]
    detach: bool,
    /// List every candidate
    #[arg(long)]
    all: bool,
}

#[derive(clap::Args)]
pub struct SwitchArgs {
    /// Contactors that are left out stay as they are
    #[arg(required = true, value_name = "NAME=closed|open", value_parser = position, value_delimiter = ',')]
    contactors: Vec<(String, Position)>,
    /// Keep running, and have the rig go to rest when this command ends
    #[arg(long)]
    hold: bool,
}

fn position(text: &str) -> Result<(String, Position), String> {
    let (name, word) = pair(text).map_err(|_| {
        format!("say what it is to be, as in {0}=closed or {0}=open", crate::text::one_line(text))
    })?;
    match closed(&word) {
        Some(true) => Ok((name, Position::Closed)),
        Some(false) => Ok((name, Position::Open)),
        None => {
            Err("a contactor is `closed` or `open`, and a changeover `thrown` or `rest`".into())
        }
    }
}

/// The pairs as a map, unless a name comes twice.
fn distinct<T: Clone>(pairs: &[(String, T)]) -> Result<indexmap::IndexMap<String, T>, Failure> {
    let mut map = indexmap::IndexMap::new();
    match pairs.iter().find(|(name, value)| map.insert(name.clone(), value.clone()).is_some()) {
        Some((name, _)) => Err(Exit::BadInput.because(format!("`{name}` is given twice"))),
        None => Ok(map),
    }
}

impl Context {
    pub(super) fn client(&self) -> Client {
        Client { socket: self.socket() }
    }
}

fn print_status(console: &Console, status: &Status) {
    console.result(status, || {
        let mut lines = vec![format!(
            "{} ({}): {}",
            status.rig,
            if status.mock { "MOCK" } else { "LIVE" },
            status.state
        )];
        let mut row = |title: &str, text: String| lines.push(format!("  {title:<10}{text}"));
        alarms(status.trip.as_deref(), &status.unconfirmed)
            .into_iter()
            .for_each(|alarm| row("trip", alarm));
        let maybe = status.unconfirmed.iter().map(|name| format!("maybe {name}"));
        let is_at_rest =
            status.unconfirmed.is_empty() && (status.trip.is_some() || status.holder.is_none());
        let sure =
            join(status.closed.iter().filter(|name| !status.unconfirmed.contains(name)), " ");
        let note = if is_at_rest { " (at rest, and may be live)" } else { "" };
        let closed = (!sure.is_empty()).then(|| sure + note);
        let closed = join(closed.into_iter().chain(maybe), ", ");
        row("closed", if closed.is_empty() { "nothing".into() } else { closed });
        if let Some(holder) = &status.holder {
            row(
                "held by",
                format!(
                    "{holder}{}",
                    holder.until.as_ref().map_or(String::new(), |until| format!(", until {until}"))
                ),
            );
        }
        status.violations.iter().for_each(|what| row("alarm", violation_line(what)));
        status.alarm.iter().for_each(|alarm| row("alarm", alarm_line(alarm)));
        status.evidence.iter().for_each(|suspect| row("suspect", suspect.to_string()));
        status.prompt.iter().for_each(|prompt| row("asks", prompt.clone()));
        let question = status.question.iter().flat_map(question_lines);
        let titles = ["asks"].into_iter().chain(std::iter::repeat(""));
        titles.zip(question).for_each(|(title, line)| row(title, line));
        status.injected.iter().for_each(|faults| row("injected", describe(faults)));
        row(
            "sensors",
            join(
                status.sensors.iter().map(|(name, value)| format!("{name} {}", value.show())),
                ", ",
            ),
        );
        for link in &status.links {
            let errors = link.counters.summary().unwrap_or("no errors".into());
            row(
                "link",
                format!(
                    "{} is {}: {} requests, {errors}",
                    link.name,
                    if link.up { "up" } else { "DOWN" },
                    link.counters.requests
                ),
            );
        }
        lines
    });
}

pub fn status(context: &Context) -> Result<Exit, Failure> {
    Clock::Real.block_on(async {
        print_status(&context.console, &context.client().get("status").await?);
        Ok(Exit::Done)
    })
}

/// `abort`, `stop`, `reset` and `step`.
pub fn command(context: &Context, route: &str) -> Result<Exit, Failure> {
    Clock::Real.block_on(async {
        let mut answer = context.client().command(route).await.map_err(Failure::from);
        if let (Err(failure), "stop") = (&mut answer, route) {
            failure.message += "\nThe rig may NOT have stopped. Use its hard-wired emergency stop.";
        }
        print_status(&context.console, &answer?);
        Ok(Exit::Done)
    })
}

pub fn answer(context: &Context, answer: String) -> Result<Exit, Failure> {
    Clock::Real.block_on(async {
        let status = context.client().post("answer", &Answer { answer, number: None }).await?;
        print_status(&context.console, &status);
        Ok(Exit::Done)
    })
}

/// Follows something that this process started. A signal aborts it, and is then waited out.
pub struct Following {
    client: Client,
    console: Console,
    messages: Messages,
    cancel: CancellationToken,
    /// A task, so that the request is not lost when a wait for a message is given up.
    aborting: JoinSet<Result<Status, ClientError>>,
    has_aborted: bool,
}

impl Following {
    pub async fn start(
        context: &Context,
        route: &str,
        request: &impl serde::Serialize,
        signals: &Signals,
    ) -> Result<Self, Failure> {
        let client = context.client();
        let (messages, cancel) =
            (client.follow(route, request).await?, signals.cancel.child_token());
        Ok(Self {
            client,
            console: context.console.clone(),
            messages,
            cancel,
            aborting: JoinSet::new(),
            has_aborted: false,
        })
    }

    pub async fn next(&mut self) -> Result<Option<Message>, Failure> {
        loop {
            tokio::select! {
                biased;
                () = self.cancel.cancelled(), if !self.has_aborted => {
                    let client = self.client.clone();
                    self.aborting.spawn(async move { client.command("abort").await });
                    self.has_aborted = true;
                }
                message = self.messages.next() => match message.map_err(lost_mid_run)?.map(|timed| timed.message) {
                    // The only notice on such a stream is why the rig was taken away.
                    Some(Message::Notice { text }) if !self.has_aborted => self.console.error(format!("lost the rig: {text}")),
                    message => return Ok(message),
                },
                // Hanging up is the other way to abort. Any other outcome comes with the last message.
                Some(Ok(Err(error @ ClientError::Unreachable(_)))) = self.aborting.join_next() => return Err(lost_mid_run(error)),
            }
        }
    }

    pub fn abort(&self) {
        self.cancel.cancel();
    }
}

fn lost_mid_run(error: impl std::fmt::Display) -> Failure {
    Exit::Unavailable.because(format!("{error}. Contactors may still be closed."))
}

pub fn ended_early() -> Failure {
    lost_mid_run("the daemon ended the stream early")
}

/// Any other refusal means that someone else has answered, or ended the run.
async fn is_misunderstood(context: &Context, answer: &Answer) -> bool {
    match context.client().post::<Status>("answer", answer).await {
        Err(ClientError::Refused(refusal)) if refusal.reason == Reason::BadRequest => {
            context.console.note(refusal.error);
            true
        }
        _ => false,
    }
}

pub fn start(context: &Context, args: &StartArgs) -> Result<Exit, Failure> {
    let (console, client) = (&context.console, context.client());
    let request = Start {
        budget: args.goal.budget.and_then(std::num::NonZeroU32::new),
        policy: args.goal.policy,
        inject: Some(distinct(&args.inject)?).filter(|faults| !faults.is_empty()),
        known: distinct(&args.known.known)?,
        ask: args.ask,
        step: args.step,
        detach: args.detach,
        all: args.all,
    };
    Clock::Real.block_on(async {
        if args.detach {
            let started: serde_json::Value = client.post("runs", &request).await?;
            console.result(&started, || {
                [format!("Started run {0}. `rigdx runs show {0}` shows it.", started["id"])]
            });
            return Ok(Exit::Done);
        }
        let signals = Signals::catch()?;
        let mut run = Following::start(context, "runs", &request, &signals).await?;
        let (mut narrator, mut keyboard) = (Narrator::default(), Keyboard::default());
        // For an approval, or for the check with that number.
        let (mut is_asked, mut number) = (false, None);
        loop {
            let event = tokio::select! {
                message = run.next() => match message?.ok_or_else(ended_early)? {
                    Message::Run(event) => event,
                    _ => continue,
                },
                line = keyboard.line(), if is_asked => {
                    is_asked = false;
                    match line.as_deref().map(keyword).as_deref() {
                        _ if number.is_some() => {
                            let answer = Answer { answer: line.unwrap_or("done".into()), number };
                            is_asked = is_misunderstood(context, &answer).await;
                        }
                        // If it is refused, someone else has approved or ended the run.
                        Some("" | "y" | "yes") => drop(client.command("step").await),
                        _ => run.abort(),
                    }
                    continue;
                }
            };
            if let Event::Asked(_) = event {
                keyboard.forget_typed();
            }
            narrator.line(&event).into_iter().for_each(|line| console.say(line));
            match event {
                Event::Proposed(proposal) if proposal.awaits_approval => {
                    console.note("Enter approves it; anything else aborts.");
                    (is_asked, number) = (true, None);
                }
                Event::Asked(question) => (is_asked, number) = (true, Some(question.number)),
                Event::ByHand(_) | Event::Unanswered { .. } => is_asked = false,
                Event::Finished { report } => {
                    print_report(console, &report, args.all);
                    alarms(None, &report.ending.unconfirmed)
                        .iter()
                        .for_each(|danger| console.error(danger));
                    return Ok(Exit::of_run(&report.ending, signals.caught()));
                }
                _ => {}
            }
        }
    })
}

pub fn switch(context: &Context, args: &SwitchArgs) -> Result<Exit, Failure> {
    let (client, request) =
        (context.client(), Switch { contactors: distinct(&args.contactors)?, hold: args.hold });
    Clock::Real.block_on(async {
        if !args.hold {
            print_status(&context.console, &client.post("switch", &request).await?);
            return Ok(Exit::Done);
        }
        let signals = Signals::catch()?;
        let mut hold = Following::start(context, "switch", &request, &signals).await?;
        context.console.say("Switched. The rig goes to rest when this command ends.");
        let mut was_held = false;
        while let Some(message) = hold.next().await? {
            was_held = true;
            if let Message::Status { status } = message {
                print_status(&context.console, &status);
                if let Some(trip) = status.trip {
                    return Err(Exit::Unavailable.because(format!("lost the rig: {trip}")));
                }
                return Ok(signals.caught().map_or(Exit::Unavailable, Exit::Signal));
            }
        }
        // Where nothing was to leave rest, nothing was held.
        if was_held { Err(ended_early()) } else { Ok(Exit::Done) }
    })
}
