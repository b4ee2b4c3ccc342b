//! All of a station's lines as one: moves the outputs, and knows where they stand.

mod to_rest;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::gauge::Gauge;
use super::grounds::Grounds;
use super::jobs::{Job, across};
use super::line::Line;
use super::retreat::Retreat;
use super::sequence::{Phase, Stroke, phases};
use super::vigil::Vigil;
use super::{Measurement, Panel, StationError, Trip};
use crate::config::{Config, Purpose, Sample};
use crate::gate::{Injection, Movement, Outputs, Permit};
use crate::rig::{Action, Case, Move, SensorSet};

pub(super) struct Switchgear {
    config: Arc<Config>,
    pub lines: Vec<Line>,
    panel: watch::Sender<Panel>,
    vigil: Vigil,
    outputs: Outputs,
    /// Those of a write that has not finished, and so may stand either way.
    moving: Vec<usize>,
    action: Action,
    /// The latest that was carried out in full.
    injection: Injection,
    /// When an opening was last confirmed, which starts the dead time.
    opened_at: Instant,
    /// When the latest write was read back.
    confirmed_at: Instant,
    pub retreat: Retreat,
    gauge: Gauge,
}

impl Switchgear {
    pub fn new(config: &Arc<Config>, panel: &watch::Sender<Panel>) -> Self {
        let vigil = Vigil::start();
        Self {
            config: config.clone(),
            lines: Line::all(config, panel, &vigil),
            panel: panel.clone(),
            vigil,
            outputs: Outputs::all_open(config),
            moving: Vec::new(),
            action: config.rig.rest,
            injection: Injection::default(),
            opened_at: Instant::now(),
            confirmed_at: Instant::now(),
            retreat: Retreat::new(config, panel),
            gauge: Gauge::new(config),
        }
    }

    pub async fn on_every_line(&mut self, job: Job<'_>) -> Result<(), Trip> {
        across(&mut self.lines, job, async {}).await.map(drop)
    }

    /// With everything open, has every device pass its checks.
    pub async fn commission(&mut self) -> Result<(), Trip> {
        // Nobody knows what was closed before.
        self.gauge.settling.came_to_rest(&self.config, Instant::now());
        // An injector may have been holding a supply back, which is now on its way.
        let unseen = |line: &mut Line| std::mem::take(&mut line.port.unseen_injectors).len();
        if self.lines.iter_mut().map(unseen).sum::<usize>() > 0 {
            self.gauge.settling.faults_changed(&self.config);
        }
        self.on_every_line(Job::Commission).await
    }

    /// The outer error is a failure, the inner a refusal. Nothing closes once `abandoned` resolves.
    pub async fn carry_out(
        &mut self,
        mut permit: Permit,
        disturbed: SensorSet,
        abandoned: impl Future<Output = ()>,
    ) -> Result<Result<(), StationError>, Trip> {
        let (movement, mut abandoned) = (permit.movement().clone(), std::pin::pin!(abandoned));
        let ways_back = std::mem::take(&mut permit.ways_back);
        let (latest, grounds) = self.gauge.current().unzip();
        let Some(mut target) = permit.outputs(&self.config, &self.outputs, self.action, latest)
        else {
            return Ok(Err(StationError::Outdated));
        };
        let rig = self.config.rig.clone();
        if let Some(drained) = self.drained_for(&movement) {
            return self.ask_again_at(drained, abandoned).await;
        }
        if movement.is_harmless(&rig) {
            self.keep_parting_samples();
        }
        let writing = self.retreat.lead.time_to_write(movement.change(&rig).0);
        if let Some(contactor) = self.retreat.too_late_for(&ways_back, writing) {
            return Ok(Err(StationError::NoTime(rig.contactor_name(contactor).into())));
        }
        self.retreat.learn(self.action, ways_back.clone());
        self.retreat.reach(self.action);
        let action = match movement {
            Movement::Switch(Move { from, to }) => {
                let [from, to, now] = [from, to, self.action].map(|action| rig.energised(action));
                rig.energised(to.shared_with(now).and(to.without(from)))
            }
            Movement::Inject(_) => self.action,
        };
        let injection = match &movement {
            Movement::Inject(injection) => injection,
            Movement::Switch(_) => &self.injection,
        };
        injection.faked(&rig).closed().for_each(|k| target.open(k));
        // A permit can rest on outputs that are energised, which a device drops as it restarts.
        let rests_on_outputs =
            rig.needs_routes() || !injection.relays.is_empty() || self.engaged().next().is_some();
        for (done, phase) in phases(&rig, &self.outputs, &target).into_iter().enumerate() {
            // A contactor's time must not be spent on waiting for a bus to discharge.
            let closing = action.without(self.action);
            let is_timed =
                phase.stroke == Stroke::Make && !rig.timed().shared_with(closing).is_empty();
            if let Some(drained) =
                self.gauge.settling.all_drained(&self.config).filter(|_| is_timed)
            {
                return self.ask_again_at(drained, abandoned).await;
            }
            // Whichever way an injector moves, that may make a contact.
            let injects = matches!(movement, Movement::Inject(_));
            let stroke = if injects { Stroke::Make } else { phase.stroke };
            if self.waits_before(stroke) {
                // Half-way through an injection, no reading could be judged.
                let expires = rig.needs_look() && (done == 0 || !injects);
                if let Some((turn, grounds)) = self.turn_comes(stroke).zip(grounds.as_ref())
                    && expires
                    && !grounds.lasts_until(turn)
                {
                    return self.ask_again_at(turn, abandoned).await;
                }
                let reads_back = rests_on_outputs && self.outputs.contains(&true);
                tokio::select! {
                    biased;
                    () = &mut abandoned => return Ok(Err(StationError::Preempted)),
                    waited = self.await_turn(stroke, reads_back) => waited?,
                }
            }
            // Also before an opening that a closing follows, after which no poll could be judged.
            let rests_on_reading = self.waits_before(stroke) || !movement.is_harmless(&rig);
            if rests_on_reading
                && grounds.as_ref().is_some_and(|own| self.has_lapsed(own, done == 0))
            {
                self.gauge.outdate();
                return Ok(Err(StationError::Outdated));
            }
            // The waits can take longer than was allowed for. The rig then goes to rest from here.
            let due = self.retreat.duty.borrow().due;
            let is_late = self.retreat.too_late_for(&ways_back, Duration::ZERO);
            if let Some(due) = is_late.and(due) {
                return self.ask_again_at(due.in_order, abandoned).await;
            }
            self.write(phase, action, disturbed).await?;
        }
        self.show(action);
        if let Movement::Inject(injection) = movement {
            self.gauge.settling.falsified =
                injection.real().sensors.iter().fold(0, |all, (sensor, _)| all | 1 << sensor);
            self.injection = injection;
            self.faults_changed();
        }
        Ok(Ok(()))
    }

    fn has_lapsed(&self, grounds: &Grounds, stands_as_read: bool) -> bool {
        let (rig, panel) = (&self.config.rig, self.panel.borrow());
        grounds.is_overtaken(&self.vigil, &panel)
            || (stands_as_read && rig.needs_look() && grounds.is_contradicted(rig, &panel))
    }

    /// When the buses that it needs dead surely are, if that is still to come. A sensor that is stuck
    /// low, or has one bit, reads dead while its bus is still charged.
    fn drained_for(&self, movement: &Movement) -> Option<Instant> {
        let (rig, settling) = (&self.config.rig, &self.gauge.settling);
        let dead = movement.dead_buses(rig);
        if dead.is_empty() || movement.is_harmless(rig) {
            return None;
        }
        // When one of these drops, the discharge is over.
        let honest = rig.sensors_showing_charge(&dead) & !settling.blind();
        let fallen = self.lines.iter().filter_map(|line| line.falls.latest_but_of(honest)).max();
        settling.surely_drained(&self.config, fallen)
    }

    /// The faults of the injectors that may be energised, even by a change that was cut short.
    fn engaged(&self) -> impl Iterator<Item = &Case> {
        let outputs = self.config.outputs.iter().zip(self.outputs.iter());
        outputs.filter_map(|(output, is_on)| match &output.purpose {
            Purpose::Injector(case) if *is_on => Some(case),
            _ => None,
        })
    }

    /// By an injector or by hand. A removed weld is an opening.
    pub fn faults_changed(&mut self) {
        self.opened_at = Instant::now();
        self.gauge.outdate();
        self.gauge.settling.faults_changed(&self.config);
        self.panel.send_modify(|panel| panel.interim.unsettle());
    }

    /// Waits, and then turns the permit down for its age.
    async fn ask_again_at(
        &mut self,
        time: Instant,
        abandoned: impl Future<Output = ()>,
    ) -> Result<Result<(), StationError>, Trip> {
        self.gauge.outdate();
        tokio::select! {
            biased;
            () = abandoned => Ok(Err(StationError::Preempted)),
            waited = self.wait_until(time) => waited.map(|()| Err(StationError::Outdated)),
        }
    }

    /// One phase on the way to an action.
    async fn write(
        &mut self,
        Phase { outputs, stroke }: Phase,
        to: Action,
        disturbed: SensorSet,
    ) -> Result<(), Trip> {
        let reached = Move { from: self.action, to }.waypoints(&self.config.rig)[stroke as usize];
        self.moving = (0..outputs.len()).filter(|&k| outputs[k] != self.outputs[k]).collect();
        if stroke != Stroke::Break {
            // Shown as closed from the moment that they may be.
            self.outputs = outputs.clone();
            self.gauge.settling.may_rise(&self.config, disturbed, Instant::now());
            self.show(reached);
        }
        let is_writing = self.config.rig.needs_routes();
        self.retreat.duty.send_if_modified(|duty| {
            duty.is_writing = is_writing;
            false
        });
        let done = across(&mut self.lines, Job::Set(&outputs), async {}).await?;
        self.moving.clear();
        self.confirmed_at = Instant::now();
        self.retreat.duty.send_if_modified(|duty| std::mem::take(&mut duty.is_writing));
        let written_at = done.written_at.unwrap_or_else(Instant::now);
        self.panel.send_if_modified(|panel| {
            panel.written_at = Some(written_at);
            panel.interim.unsettle();
            false
        });
        if stroke != Stroke::Make {
            self.gauge.settling.cut(written_at);
            self.gauge.settling.disturb(&self.config, disturbed, written_at);
            (self.outputs, self.opened_at) = (outputs, Instant::now());
            self.show(reached);
        }
        if stroke != Stroke::Break {
            self.gauge.settling.may_rise(&self.config, disturbed, written_at);
        }
        Ok(())
    }

    /// Where the order of steps matters, so can an opening do harm.
    fn waits_before(&self, stroke: Stroke) -> bool {
        stroke != Stroke::Break || self.config.rig.needs_routes()
    }

    fn turn_comes(&self, stroke: Stroke) -> Option<Instant> {
        let parted = self.opened_at + self.config.timing.dead_time;
        self.doubt_ends().max((stroke != Stroke::Break).then_some(parted))
    }

    /// Then reads all outputs back if asked to, or if an earlier write may have arrived late.
    async fn await_turn(&mut self, stroke: Stroke, reads_back: bool) -> Result<(), Trip> {
        let doubt_ends = self.doubt_ends();
        if let Some(until) = self.turn_comes(stroke) {
            self.wait_until(until).await?;
        }
        if reads_back || doubt_ends.is_some() {
            self.on_every_line(Job::CheckOutputs).await?;
            self.end_doubt();
        }
        Ok(())
    }

    async fn wait_until(&mut self, time: Instant) -> Result<(), Trip> {
        if Instant::now() < time {
            let is_timed = self.retreat.duty.borrow().due.is_some();
            let job = if is_timed { Job::Pause } else { Job::Wait(Some(time)) };
            across(&mut self.lines, job, sleep_until(time)).await?;
        }
        Ok(())
    }

    fn doubt_ends(&self) -> Option<Instant> {
        self.lines.iter().filter_map(|line| line.doubt.ends()).max()
    }

    fn end_doubt(&mut self) {
        self.lines.iter_mut().for_each(|line| line.doubt.end());
    }

    /// Notes that the rig has moved.
    fn show(&mut self, action: Action) {
        self.action = action;
        self.gauge.outdate();
        self.retreat.reach(action);
        let rig = &self.config.rig;
        let closed = rig.energised(self.outputs[..rig.contactors.len()].iter().copied().collect());
        self.panel.send_modify(|panel| {
            panel.action = action;
            panel.movements += 1;
            panel.interim.unsettle();
            if std::mem::replace(&mut panel.closed, closed) != closed {
                panel.samples.fill(Sample::default());
            }
        });
    }

    pub async fn measure(&mut self, lagging: SensorSet) -> Result<Measurement, Trip> {
        self.gauge.settling.wait_again(&self.config, lagging);
        let is_at_rest = !self.outputs.contains(&true);
        let mut measurement = self.gauge.measure(&mut self.lines, self.action, is_at_rest).await?;
        measurement.falsify(&self.config.rig, &self.injection.software);
        self.panel.send_if_modified(|panel| {
            panel.interim.supersede();
            false
        });
        Ok(measurement)
    }

    pub fn keep_parting_samples(&self) {
        self.panel.send_if_modified(|panel| {
            if panel.action != self.config.rig.rest {
                panel.interim.part_from(panel.action);
            }
            false
        });
    }

    /// One sample of each sensor, settled or not.
    pub async fn glance(&mut self) -> Result<Measurement, Trip> {
        self.on_every_line(Job::Glance).await?;
        let samples = self.panel.borrow().samples.clone();
        let mut measurement = Measurement {
            action: self.action,
            raw: vec![Vec::new(); samples.len()],
            ..Default::default()
        };
        for (sensor, sample) in samples.iter().enumerate() {
            measurement.reading.set(&self.config.rig, sensor, sample.reported());
        }
        measurement.samples = samples;
        measurement.falsify(&self.config.rig, &self.injection.software);
        Ok(measurement)
    }
}
