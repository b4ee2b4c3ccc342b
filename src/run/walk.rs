//! Commissioning by switching: walks through safe actions, compares the readings with a healthy
//! rig's, and times how long each sensor takes.

use std::time::Duration;

use indexmap::IndexMap;
use serde::Serialize;
use tokio::time::Instant;

use super::{Interruption, Session, think};
use crate::diagnosis::{Belief, Choice, Knowledge, Purpose, Search};
use crate::gate::{self, Evidence, Movement, Occasion};
use crate::record::{Event, Look, Step, Value};
use crate::rig::{
    Action, Case, Flow, Level, Move, Observation, Readings, Rig, SensorSet, State, Watches, bits,
};
use crate::station::Measurement;

const MOST_ACTIONS: usize = 48;
const MOST_NAMED: usize = 8;
/// Random actions that are considered besides the neighbours of the latest one.
const DRAWS: usize = 512;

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

fn healthy(rig: &Rig, action: Action) -> SensorSet {
    Flow::of(rig, action, &State::default()).signals().high
}

fn swapped(action: Action, a: usize, b: usize) -> Action {
    action.with(a, action.closes(b)).with(b, action.closes(a))
}

fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|b| (0..b).map(move |a| (a, b)))
}

/// A wiring mistake that a walk should bring to light.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Mistake {
    SwappedContactors(usize, usize),
    SwappedSensors(usize, usize),
    DeadContactor(usize),
    InvertedSensor(usize),
    ConstantSensor(usize, bool),
}

impl Mistake {
    fn all(rig: &Rig) -> Vec<Self> {
        let (contactors, sensors) = (rig.contactors.len(), rig.sensors.len());
        let mut all: Vec<Self> =
            pairs(contactors).map(|(a, b)| Self::SwappedContactors(a, b)).collect();
        all.extend(pairs(sensors).map(|(a, b)| Self::SwappedSensors(a, b)));
        all.extend((0..contactors).map(Self::DeadContactor));
        all.extend((0..sensors).flat_map(|s| {
            [Self::InvertedSensor(s), Self::ConstantSensor(s, false), Self::ConstantSensor(s, true)]
        }));
        all
    }

    /// What really closes.
    fn closes(self, action: Action) -> Action {
        match self {
            Self::SwappedContactors(a, b) => swapped(action, a, b),
            Self::DeadContactor(contactor) => action.with(contactor, false),
            _ => action,
        }
    }

    /// What is read, given the `usual` reading of a rig without the mistake.
    fn reads(self, rig: &Rig, action: Action, usual: SensorSet) -> SensorSet {
        match self {
            Self::SwappedSensors(a, b) if (usual >> a ^ usual >> b) & 1 == 1 => {
                usual ^ (1 << a | 1 << b)
            }
            Self::InvertedSensor(sensor) => usual ^ 1 << sensor,
            Self::ConstantSensor(sensor, high) => {
                usual & !(1 << sensor) | u128::from(high) << sensor
            }
            _ if self.closes(action) != action => healthy(rig, self.closes(action)),
            _ => usual,
        }
    }

    fn describe(self, rig: &Rig) -> String {
        let contactor = |k: usize| &rig.components[rig.contactors[k]].name;
        let sensor = |s: usize| &rig.sensors[s].name;
        match self {
            Self::SwappedContactors(a, b) => {
                format!("the outputs of {} and {} are swapped", contactor(a), contactor(b))
            }
            Self::SwappedSensors(a, b) => {
                format!("the inputs of {} and {} are swapped", sensor(a), sensor(b))
            }
            Self::DeadContactor(k) => format!("{} never closes", contactor(k)),
            Self::InvertedSensor(s) => {
                format!("{} reads the wrong way round; check `active_low`", sensor(s))
            }
            Self::ConstantSensor(s, _) => {
                format!("{} never changes; check its address, `scale` and `proper`", sensor(s))
            }
        }
    }
}

/// What the walk has found so far.
#[derive(Clone)]
struct Suspicion {
    belief: Belief,
    /// The single mistakes that fit every reading.
    mistakes: Vec<Mistake>,
    seems_healthy: bool,
    taken: Vec<Action>,
}

impl Suspicion {
    /// The action that best splits the explanations, among those safe under every one of them.
    fn next(&self, evidence: &Evidence) -> Option<Action> {
        let rig = &self.belief.model().rig;
        let current = *self.taken.last()?;
        let mut rng = fastrand::Rng::with_seed(self.taken.len() as u64);
        let every = (0..rig.contactors.len()).fold(0, |all, k| all | 1 << k);
        let neighbours = (0..rig.contactors.len()).map(|k| current.with(k, !current.closes(k)));
        let draws = DRAWS.min(100_000 / self.mistakes.len().max(1));
        // Every other one closes fewer contactors, and so is likelier to be safe.
        let drawn = (0..draws)
            .map(|n| Action(rng.u64(..) & every & if n % 2 == 0 { rng.u64(..) } else { every }));
        let options: indexmap::IndexSet<Action> = neighbours.chain(drawn).collect();
        let is_safe = |action: Action| rig.breach(action, &State::default()).is_none();
        let mut rated = Vec::new();
        for action in
            options.into_iter().filter(|action| !self.taken.contains(action) && is_safe(*action))
        {
            if self
                .mistakes
                .iter()
                .all(|mistake| mistake.closes(action) == action || is_safe(mistake.closes(action)))
            {
                let usual = healthy(rig, action);
                let mut outcomes: Vec<_> =
                    self.mistakes.iter().map(|m| m.reads(rig, action, usual)).collect();
                outcomes.extend(self.seems_healthy.then_some(usual));
                outcomes.sort_unstable();
                let alike =
                    outcomes.chunk_by(|a, b| a == b).map(|same| same.len().pow(2)).sum::<usize>();
                rated.extend((alike < outcomes.len().pow(2)).then_some((
                    alike,
                    current.movements_to(action),
                    action,
                )));
            }
        }
        rated.sort_unstable();
        rated.into_iter().map(|(.., action)| action).find(|&to| {
            gate::permit(Movement::Switch(Move { from: current, to }), evidence).is_ok()
        })
    }

    fn observe(&mut self, seen: Observation) {
        let rig = self.belief.model().rig.clone();
        let usual = healthy(&rig, seen.action);
        let fits = |reading: SensorSet| (reading ^ seen.reading.high) & seen.reading.known == 0;
        self.seems_healthy &= fits(usual);
        self.mistakes.retain(|mistake| fits(mistake.reads(&rig, seen.action, usual)));
        self.taken.push(seen.action);
        // Readings that no fault explains say nothing about welds, so the risk stays as it was.
        self.belief = Some(self.belief.after(seen))
            .filter(|after| !after.is_empty())
            .unwrap_or(self.belief.clone());
    }
}

/// Watches each action for `dwell`. Ends once the readings leave at most one explanation.
pub async fn walk(
    session: &mut Session<'_>,
    dwell: Duration,
    found: &mut Walk,
) -> Result<(), Interruption> {
    let bench = session.bench;
    let (model, rig) = (&bench.model, &bench.model.rig);
    let mut suspicion = Suspicion {
        belief: Belief::prior(model),
        mistakes: Mistake::all(rig),
        seems_healthy: true,
        taken: vec![],
    };
    let mut settling: Vec<Option<[Duration; 2]>> = vec![None; rig.sensors.len()];
    let (mut next, mut before) = (Some(Action::ALL_OPEN), None);
    session.begin(Occasion::Run).await?;
    while let Some(action) = next.filter(|_| found.steps.len() < MOST_ACTIONS) {
        if let Err(refusal) = session.switch(action, SensorSet::MAX).await? {
            found.problems.push(format!("the next switching was {refusal}"));
            break;
        }
        let (measurement, unsettled) = watch(session, dwell).await?;
        let (reading, risk) = (measurement.reading, suspicion.belief.risk(action));
        let moved = before.replace(reading).map_or(0, |before| before.high ^ reading.high);
        bits(moved & reading.known)
            .for_each(|sensor| settling[sensor] = settling[sensor].max(Some(unsettled[sensor])));
        let expected = Case::default().observe(rig, action).reading;
        let closed = rig.closed_names(action);
        for sensor in (0..rig.sensors.len())
            .filter(|&sensor| reading.reported(rig, sensor) != expected.reported(rig, sensor))
        {
            let word = |reading: crate::rig::Reading| {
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
        let evidence = bench.keeper.evidence();
        (suspicion, next) = think(move || {
            suspicion.observe(Observation { action, reading });
            let next = suspicion.next(&evidence);
            (suspicion, next)
        })
        .await;
        let choice =
            Choice { action, gain: None, risk, search: Search::Bounded, purpose: Purpose::Split };
        let (look, count) =
            (Look::of(bench.config(), &measurement), suspicion.belief.candidate_count());
        session.emit(&Event::Step(Step::of(look, choice, 0.0, count)));
        let live = live_buses(rig, &measurement);
        if action.is_empty() && !live.is_empty() {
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
    for ((name, input), time) in
        rig.sensor_names().zip(&session.bench.config().sensors).zip(settling)
    {
        found.settling_seconds.insert(name.to_owned(), time.map(|[_, by]| by.as_secs_f64()));
        if let Some([time, _]) = time.filter(|[after, _]| *after > input.settle + input.refresh) {
            let (took, allowed) = (crate::text::span(time), crate::text::span(input.settle));
            found.problems.push(format!(
                "{name} was still changing {took} after switching, and its `settle` is {allowed}"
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
        history.push((started.elapsed(), session.bench.station.glance().await?, started.elapsed()));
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
