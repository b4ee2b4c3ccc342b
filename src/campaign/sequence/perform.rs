//! Takes a sequence's steps in order, as far as the first that is not as expected.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::expected::{Expected, as_reported};
use super::{Act, Step};
use crate::campaign::injection::Plan;
use crate::config::{Config, Sample};
use crate::diagnosis::Stop;
use crate::gate::{Occasion, Refusal, standing_breach};
use crate::record::{Checked, Ending, Event, Look};
use crate::rig::{Case, SensorSet};
use crate::run::{Interruption, Session, WATCH_PAUSE};
use crate::station::{Measurement, TripKind};
use crate::text::count;

/// A long wait or `within` is looked at about so many times.
const MOST_LOOKS: u32 = 1000;

#[derive(Default)]
pub struct Performed {
    pub ending: Ending,
    pub checked: Vec<Checked>,
    /// How often each contactor closed.
    pub closings: Vec<u32>,
    /// Why the faults could not be injected beforehand, so that no step was taken.
    pub refused_injection: Option<Refusal>,
}

/// Must be driven to its end: that takes the rig to rest, and releases the injectors.
pub async fn perform(
    session: &mut Session<'_>,
    cancel: &CancellationToken,
    steps: &[Step],
    plan: Plan,
) -> Performed {
    let (bench, rig) = (session.bench, &session.bench.model.rig);
    let mut done = Performed { closings: vec![0; rig.contactors.len()], ..Performed::default() };
    let faults = plan.injection.faults.clone();
    let mut performer = Performer { session, done: &mut done, faults: faults.clone() };
    let outcome = Session::guard(&bench.station, cancel, performer.all(steps, plan)).await;
    done.ending = session.open(outcome).await;
    done.ending.injected = Some(faults.by_name(rig));
    done.ending.finding = match (done.ending.stop, done.checked.last()) {
        (Some(Stop::Completed), _) => Some(format!("{} as expected", count(steps.len(), "step"))),
        (Some(Stop::Unexpected), Some(last)) => last.failure(),
        _ => None,
    };
    session.close(&mut done.ending).await;
    done
}

struct Performer<'p, 's> {
    session: &'p mut Session<'s>,
    done: &'p mut Performed,
    /// All that is injected by now.
    faults: Case,
}

impl Performer<'_, '_> {
    async fn all(
        &mut self,
        steps: &[Step],
        Plan { injection, means, .. }: Plan,
    ) -> Result<Stop, Interruption> {
        let (station, rig) = (&self.session.bench.station, &self.session.bench.model.rig);
        self.session.begin(Occasion::Sequence).await?;
        self.session.emit(&Event::Injected { faults: self.faults.by_name(rig), means });
        if let Err(refusal) = self.session.inject(injection).await? {
            self.done.refused_injection = Some(refusal);
            return Ok(Stop::Unexpected);
        }
        for (number, step) in (1..).zip(steps) {
            let within = step.within.map(|within| within.as_secs_f64());
            let mut checked =
                Checked { step: number, what: step.what.clone(), within, ..Checked::default() };
            match Session::in_time(station, self.one(step, &mut checked)).await {
                Some(result) => result?,
                None => {
                    let contactor = self.session.note_overdue().unwrap_or_default();
                    checked.problems.push(format!("{contactor} reached its `max_closed`"));
                }
            }
            self.session.emit(&Event::Checked(checked.clone().into()));
            let has_failed = !checked.problems.is_empty();
            self.done.checked.push(checked);
            if has_failed {
                return Ok(Stop::Unexpected);
            }
        }
        Ok(Stop::Completed)
    }

    async fn one(&mut self, step: &Step, checked: &mut Checked) -> Result<(), Interruption> {
        let (station, config) = (&self.session.bench.station, self.session.bench.config());
        let asked = Instant::now();
        if let Err(refusal) = self.act(&step.act).await? {
            checked.problems.push(refusal);
            return Ok(());
        }
        let written = station.panel().written_at.filter(|written| *written >= asked);
        let (since, action) = (written.unwrap_or_else(Instant::now), station.action());
        let took = match step.within {
            Some(within) => Some((within, self.time(step, since, within).await?)),
            None => None,
        };
        self.wait(since, step.wait).await?;
        let measurement = self.session.measure().await?;
        self.trip_on_a_breach()?;
        // Someone has opened the rig meanwhile.
        if measurement.action != action {
            return Err(Interruption::Aborted);
        }
        for (sensor, expected, sample, holds) in judged(config, step, &measurement) {
            let (name, input) = (&config.rig.sensors[sensor].name, &config.sensors[sensor]);
            let (wanted, measured) = (expected.words(input), expected.measured(sample, input));
            if holds != Some(true) {
                checked.problems.push(format!("expected {name} {wanted}, and measured {measured}"));
            }
            checked.expected.insert(name.clone(), wanted);
            checked.measured.insert(name.clone(), measured);
        }
        if let Some((within, took)) = took.filter(|_| checked.problems.is_empty()) {
            // It may have come only as the sensors were waited for.
            let took = took.unwrap_or_else(|| since.elapsed());
            checked.seconds = Some(took.as_secs_f64());
            if took > within {
                let [within, took] =
                    [within, took].map(|time| format!("{:.3} s", time.as_secs_f64()));
                checked.problems.push(format!("expected it within {within}, and it took {took}"));
            }
        }
        checked.look = Some(Look::of(config, &measurement));
        Ok(())
    }

    /// The inner error says why it was not done.
    async fn act(&mut self, act: &Act) -> Result<Result<(), String>, Interruption> {
        let bench = self.session.bench;
        let from = bench.station.action();
        let answer = match act {
            Act::Nothing => Ok(()),
            Act::Switch(to) => {
                let answer = self.session.switch(*to, SensorSet::MAX).await?;
                bench
                    .station
                    .action()
                    .without(from)
                    .closed()
                    .for_each(|k| self.done.closings[k] += 1);
                answer
            }
            Act::Inject(..) => {
                self.faults = act.faults_after(&bench.model.rig, &self.faults);
                match Plan::of_means(bench.config(), &self.faults, bench.is_mock()) {
                    Ok(plan) => self.session.turn(plan.injection, plan.means).await?,
                    Err(reason) => return Ok(Err(reason)),
                }
            }
        };
        Ok(answer.map_err(|refusal| format!("it was {refusal}")))
    }

    /// How long it took until the samples were as expected for good, if they came to be.
    async fn time(
        &mut self,
        step: &Step,
        since: Instant,
        within: Duration,
    ) -> Result<Option<Duration>, Interruption> {
        let (station, config) = (&self.session.bench.station, self.session.bench.config());
        let inputs = || step.expect.iter().map(|(sensor, _)| &config.sensors[*sensor]);
        // A bus may be as expected at first, and drop out only as a transfer begins.
        let settled = inputs().map(|input| input.settle + input.refresh).max().unwrap_or_default();
        let latest = inputs()
            .map(|input| input.longest_wait().1 + input.refresh)
            .fold(within, Duration::max);
        // By how much it was late is worth knowing, but not worth a contactor's `max_closed`.
        let latest = if station.panel().due.is_some() { within.max(settled) } else { latest };
        let (mut took, mut agreeing, mut read_at) = (None, 0, config.time_to_drain());
        loop {
            let (glance, elapsed) = (self.session.glance().await?, since.elapsed());
            let holds: Vec<_> = judged(config, step, &glance).map(|(.., holds)| holds).collect();
            if holds.contains(&Some(false)) {
                (took, agreeing) = (None, 0);
            } else if !holds.contains(&None) {
                (took, agreeing) = (took.or(Some(elapsed)), agreeing + 1);
            }
            if (agreeing >= config.timing.samples && elapsed >= settled) || elapsed > latest {
                return Ok(took);
            }
            if elapsed > read_at + WATCH_PAUSE {
                self.watch().await?;
                read_at = since.elapsed();
            }
            sleep((elapsed / MOST_LOOKS).max(Duration::from_millis(1))).await;
        }
    }

    async fn watch(&mut self) -> Result<(), Interruption> {
        self.session.read().await?;
        self.trip_on_a_breach()
    }

    fn trip_on_a_breach(&self) -> Result<(), Interruption> {
        standing_breach(&self.session.bench.keeper.evidence()).map_or(Ok(()), |interlock| {
            let reason =
                format!("the readings show that `{interlock}` may be broken as the rig stands");
            Err(Interruption::Trip(TripKind::Interlock.because(reason)))
        })
    }

    async fn wait(&mut self, since: Instant, wait: Duration) -> Result<(), Interruption> {
        // Nothing happens to a mock by itself.
        let pause = if self.session.bench.is_mock() {
            WATCH_PAUSE.max(wait / MOST_LOOKS)
        } else {
            WATCH_PAUSE
        };
        while self.session.bench.model.rig.needs_look() && since.elapsed() + 2 * pause < wait {
            sleep(pause).await;
            self.watch().await?;
        }
        sleep_until(since + wait).await;
        Ok(())
    }
}

/// Each expectation, with the sample and whether it holds.
fn judged<'a>(
    config: &'a Config,
    step: &'a Step,
    measurement: &'a Measurement,
) -> impl Iterator<Item = (usize, Expected, Sample, Option<bool>)> + 'a {
    step.expect.iter().map(|&(sensor, expected)| {
        let part = &config.rig.sensors[sensor];
        let sample =
            as_reported(measurement.samples[sensor], &config.sensors[sensor], part.reads_level);
        (sensor, expected, sample, expected.holds(sample, part.high_when()))
    })
}
