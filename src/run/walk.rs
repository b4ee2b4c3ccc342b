//! Commissioning by switching: walks through safe actions, compares the readings with a healthy
//! rig's, and times how long each sensor takes.

use std::time::Duration;

use indexmap::IndexMap;
use serde::Serialize;
use tokio::time::Instant;

use super::mistakes::Suspicion;
use super::{Interruption, Session, think};
use crate::diagnosis::{Belief, Choice, Knowledge, Purpose, Search};
use crate::gate::Occasion;
use crate::record::{Event, Look, Step, Value};
use crate::rig::{
    Case, Flow, Level, Observation, Reading, Readings, Rig, SensorSet, State, Watches, bits,
};
use crate::station::Measurement;

const MOST_ACTIONS: usize = 48;
const MOST_NAMED: usize = 8;

#[derive(Debug, Default, Serialize)]
pub struct Walk {
    pub steps: Vec<WalkStep>,
    /// The longest time after read-back within which each sensor reached its final reading.
    /// Absent if it never changed.
    pub settling_seconds: IndexMap<String, Option<f64>>,
    /// Whether the walk stopped at once, since a bus that should be dead at rest is not.
    pub live_at_rest: bool,
    pub problems: Vec<String>,
    pub hints: Vec<String>,
    /// What the simulator saw go wrong.
    #[serde(rename = "unsafe")]
    pub violations: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct WalkStep {
    pub closed: Vec<String>,
    pub readings: Readings,
    pub expected: Readings,
}

/// Watches each action for `dwell`. Ends once the readings leave at most one explanation.
pub async fn walk(
    session: &mut Session<'_>,
    dwell: Duration,
    found: &mut Walk,
) -> Result<(), Interruption> {
    let bench = session.bench;
    let (model, rig) = (&bench.model, &bench.model.rig);
    let mut suspicion = Suspicion::new(Belief::prior(model));
    let mut settling: Vec<Option<[Duration; 2]>> = vec![None; rig.sensors.len()];
    let (mut next, mut before) = (Some(rig.rest), None);
    session.begin(Occasion::Run).await?;
    while let Some(action) = next.filter(|_| found.steps.len() < MOST_ACTIONS) {
        if let Err(refusal) = session.switch(action, SensorSet::MAX).await? {
            found.problems.push(format!("the next switching was {refusal}"));
            break;
        }
        // A contactor's time allows for the usual wait, and no more.
        let is_timed = !rig.timed().shared_with(action).is_empty();
        let dwell = if is_timed { dwell.min(bench.config().timing.settle) } else { dwell };
        let (measurement, unsettled) = watch(session, dwell).await?;
        if measurement.action != action {
            return Err(Interruption::Aborted);
        }
        let (reading, risk) = (measurement.reading, suspicion.belief.risk(action));
        let moved = before.replace(reading).map_or(0, |before| before.high ^ reading.high);
        bits(moved & reading.known)
            .for_each(|sensor| settling[sensor] = settling[sensor].max(Some(unsettled[sensor])));
        let expected = Reading::of_signals(
            rig.all_sensors(),
            Case::default().signals(rig, action).decided(reading.high),
        );
        let closed = rig.closed_names(action);
        for sensor in (0..rig.sensors.len())
            .filter(|&sensor| reading.reported(rig, sensor) != expected.reported(rig, sensor))
        {
            let word = |reading: Reading| {
                reading.reported(rig, sensor).map_or("nothing".into(), |said| said.to_string())
            };
            let (sample, input) =
                (measurement.samples[sensor], &session.bench.config().sensors[sensor]);
            let value = Value::new(sample, input.unit(), vec![]);
            found.problems.push(format!(
                "with {} closed, {} reads {}{} where a healthy rig gives {}",
                if closed.is_empty() { "nothing".into() } else { closed.join(" ") },
                rig.sensors[sensor].name,
                word(reading),
                value.value.map_or(String::new(), |_| format!(" ({})", value.show())),
                word(expected)
            ));
        }
        found.steps.push(WalkStep {
            closed,
            readings: reading.by_name(rig),
            expected: expected.by_name(rig),
        });
        let (evidence, pace) = (bench.keeper.evidence(), bench.config().pace());
        (suspicion, next) = think(move || {
            suspicion.observe(Observation { action, reading });
            let next = suspicion.next(&evidence, &pace);
            (suspicion, next)
        })
        .await;
        let choice =
            Choice { action, gain: None, risk, search: Search::Bounded, purpose: Purpose::Split };
        let (look, count) =
            (Look::of(bench.config(), &measurement), suspicion.belief.candidate_count());
        session.emit(&Event::Step(Step::of(look, choice, 0.0, count)));
        let live = live_buses(rig, &measurement);
        if action == rig.rest && !live.is_empty() {
            found.live_at_rest = true;
            found.problems.push(format!(
                "THE RIG IS LIVE with every output open, at {}, so the walk stopped",
                crate::text::series(live, "and")
            ));
            found.hints.push(
                "a contactor may be welded, or an output inverted, so that it needs `active_low: true`; \
                 blame the sensor only once a meter shows the bus dead".into(),
            );
            return Ok(());
        }
    }
    let explanations = || {
        let named = suspicion.mistakes.iter().take(MOST_NAMED).map(|mistake| mistake.describe(rig));
        let more = suspicion.mistakes.len().saturating_sub(MOST_NAMED);
        let more = (more > 0).then(|| format!("one of {more} other mistakes was made"));
        crate::text::join(named.chain(more), "; or ")
    };
    found.hints.extend(match (suspicion.seems_healthy, suspicion.mistakes.is_empty()) {
        (true, true) => None,
        (true, false) => Some(format!("no safe action could rule out that {}", explanations())),
        (false, false) => Some(format!("every reading fits if {}", explanations())),
        (false, true) => Some(
            "no single wiring mistake explains this, so the walk stopped; the rig may have a fault"
                .into(),
        ),
    });
    let likeliest = suspicion.belief.likeliest_case().filter(|case| !case.state.is_healthy());
    if let Some(case) = likeliest.filter(|_| !suspicion.seems_healthy) {
        let faults = crate::diagnosis::describe(&case.by_name(rig));
        found
            .hints
            .push(format!("or the wiring is right, and the rig has a fault such as {faults}"));
    }
    for ((name, input), time) in
        rig.sensor_names().zip(&session.bench.config().sensors).zip(settling)
    {
        found.settling_seconds.insert(name.to_owned(), time.map(|[_, by]| by.as_secs_f64()));
        let (key, allowed) = input.longest_wait();
        if let Some([time, _]) = time.filter(|[after, _]| *after > allowed + input.refresh) {
            let (took, allowed) = (crate::text::span(time), crate::text::span(allowed));
            found.problems.push(format!(
                "{name} was still changing {took} after switching, and its `{key}` is {allowed}"
            ));
        }
    }
    Ok(())
}

/// The buses that read live, at any level, where a healthy rig has them dead.
fn live_buses(rig: &Rig, measurement: &Measurement) -> Vec<String> {
    let flow = Flow::of(rig, measurement.action, &State::default());
    let live = rig.sensors.iter().zip(&measurement.samples).filter_map(|(sensor, sample)| {
        let Watches::Bus { bus, high_when } = sensor.watches else { return None };
        let is_live =
            sample.level.map_or(sample.bit == Some(!high_when.reads(Level::Dead)), |level| {
                level != Level::Dead
            });
        (is_live && flow.level(bus) == Level::Dead)
            .then(|| format!("{} ({})", rig.buses[bus], sensor.name))
    });
    live.collect()
}

/// The final reading, and for each sensor the two times between which it came to that.
async fn watch(
    session: &mut Session<'_>,
    dwell: Duration,
) -> Result<(Measurement, Vec<[Duration; 2]>), Interruption> {
    let started = Instant::now();
    let mut history = Vec::new();
    while started.elapsed() < dwell {
        history.push((started.elapsed(), session.glance().await?.reading, started.elapsed()));
        tokio::time::sleep(dwell / 500 + Duration::from_millis(1)).await;
    }
    let measurement = session.measure().await?;
    let last = measurement.reading;
    let settled = |sensor| {
        let unsettled = history.iter().rposition(|(_, seen, _)| seen.of(sensor) != last.of(sensor));
        let first_settled = history.get(unsettled.map_or(0, |place| place + 1));
        [
            unsettled.map_or(Duration::ZERO, |place| history[place].0),
            first_settled.map_or(started.elapsed(), |seen| seen.2),
        ]
    };
    Ok((measurement, (0..session.bench.config().sensors.len()).map(settled).collect()))
}
