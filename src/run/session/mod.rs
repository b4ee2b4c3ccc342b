//! One spell of switching: every closing is permitted and on record first, every reading becomes
//! evidence, and however it ends, the rig opens.

mod reading;

pub use reading::WATCH_PAUSE;

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use indexmap::IndexMap;
use tokio_util::sync::CancellationToken;

use super::{Bench, Lookout, think};
use crate::diagnosis::Stop;
use crate::gate::{self, Cause, Evidence, Injection, Movement, Occasion, Origin, Permit, Refusal};
use crate::record::{Contacts, Ending, Event, Journal, StoreError, now};
use crate::rig::{Action, Case, Move, Observation, SensorSet};
use crate::sim::Simulator;
use crate::station::{Station, StationError, Trip, TripKind};

/// Why switching ended before its time.
#[derive(Debug, Clone)]
pub enum Interruption {
    Aborted,
    /// The station has tripped, or is to be tripped, for this reason.
    Trip(Trip),
}

impl From<StoreError> for Interruption {
    fn from(error: StoreError) -> Self {
        Self::Trip(TripKind::Store.because(format!("{error}; nothing may close without a record")))
    }
}

impl From<StationError> for Interruption {
    fn from(error: StationError) -> Self {
        match error {
            StationError::Tripped(trip) => Self::Trip(trip),
            StationError::Preempted => Self::Aborted,
            other => Self::Trip(TripKind::Internal.because(other.to_string())),
        }
    }
}

pub struct Session<'a> {
    pub bench: &'a Bench,
    pub journal: Journal,
    /// Hears of every event. It must not block.
    pub observer: &'a (dyn Fn(&Event) + Sync),
    latest: Option<Observation>,
    /// The quick sensors' part of a surprise, while the slow ones are given their time.
    half_heard: Option<Observation>,
    lookout: Lookout,
    violations: Vec<String>,
    /// The steps that nothing but knowing the injected faults kept from breaking an interlock.
    pub vetoes: Vec<String>,
}

impl<'a> Session<'a> {
    pub fn new(bench: &'a Bench, journal: Journal, observer: &'a (dyn Fn(&Event) + Sync)) -> Self {
        Self {
            bench,
            journal,
            observer,
            latest: None,
            half_heard: None,
            lookout: Lookout::default(),
            violations: Vec::new(),
            vetoes: Vec::new(),
        }
    }

    pub fn emit(&mut self, event: &Event) {
        if let Event::Vetoed { .. } = event {
            self.vetoes.extend(crate::report::event_line(event));
        }
        self.journal.note(event);
        (self.observer)(event);
    }

    /// Waits for the station's start-up.
    pub async fn begin(&self, occasion: Occasion) -> Result<(), Interruption> {
        self.bench.station.ready().await?;
        self.bench.keeper.change(move |evidence| evidence.begin(occasion)).await;
        Ok(())
    }

    pub fn origin(&self) -> Origin {
        Origin {
            source: self.journal.id().map_or("a trial".into(), |id| format!("run {id}")),
            time: now(),
        }
    }

    /// Asks the gate, and reads the rig first if it wants that. Moves nothing.
    pub async fn permit(
        &mut self,
        movement: impl Fn(Action) -> Movement,
    ) -> Result<Result<Permit, Refusal>, Interruption> {
        loop {
            let (asked, evidence) =
                (movement(self.bench.station.action()), self.bench.keeper.evidence());
            let answer = match !asked.is_harmless(evidence.rig()) && evidence.rig().needs_look() {
                true => think(move || gate::permit(asked, &evidence)).await,
                false => gate::permit(asked, &evidence),
            };
            match answer {
                Err(Refusal { cause: Cause::Unread, .. }) => self.read().await?,
                answer => return Ok(answer),
            }
        }
    }

    fn note_refusal(&mut self, to: Action, refusal: &Refusal) {
        let rig = &self.bench.model.rig;
        let opening = Some(self.bench.station.action().without(to)).filter(|_| rig.needs_routes());
        let (closed, opens) = (rig.closed_names(to), rig.closed_names(opening.unwrap_or_default()));
        match refusal.cause.clone() {
            Cause::Stage(_) => {}
            Cause::Veto(interlock) => self.emit(&Event::Vetoed { closed, opens, interlock }),
            _ => self.emit(&Event::Refused { closed, opens, reason: refusal.to_string() }),
        }
    }

    /// Asks the gate, and moves with the `intent` on disk. `None` if the permit's reading was out of
    /// date by then, so that the gate must be asked again.
    async fn attempt(
        &mut self,
        movement: impl Fn(Action) -> Movement,
        intent: &mut Option<Event>,
        disturbed: SensorSet,
    ) -> Result<Option<Result<(), Refusal>>, Interruption> {
        let permit = match self.permit(movement).await? {
            Ok(permit) => permit,
            Err(refusal) => return Ok(Some(Err(refusal))),
        };
        intent.take().inspect(|intent| self.emit(intent));
        let Bench { station, keeper, .. } = self.bench;
        // An opening never waits for the disk.
        let only_opens = permit.movement().is_harmless(&self.bench.model.rig);
        if !only_opens {
            tokio::try_join!(self.journal.commit(), keeper.save())?;
        }
        let result = station.carry_out(permit, disturbed).await;
        self.note_violations();
        if only_opens {
            self.hear_out(false).await;
        }
        match result {
            Ok(()) => Ok(Some(Ok(()))),
            Err(StationError::Outdated) => {
                keeper.change(Evidence::outdate).await;
                Ok(None)
            }
            Err(StationError::NoTime(contactor)) => {
                Ok(Some(Err(Refusal { cause: Cause::NoTime(contactor), suspects: Vec::new() })))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub async fn switch(
        &mut self,
        to: Action,
        disturbed: SensorSet,
    ) -> Result<Result<(), Refusal>, Interruption> {
        let closed = self.bench.config().rig.closed_names(to);
        let mut intent = Some(Event::Intent { closed: closed.clone() });
        loop {
            let movement = |from| Movement::Switch(Move { from, to });
            if let Some(answer) = self.attempt(movement, &mut intent, disturbed).await? {
                match &answer {
                    Ok(()) => self.emit(&Event::Switched { closed }),
                    Err(refusal) => self.note_refusal(to, refusal),
                }
                return Ok(answer);
            }
        }
    }

    pub async fn inject(
        &mut self,
        injection: Injection,
    ) -> Result<Result<(), Refusal>, Interruption> {
        // The look that a relay's permit rests on is of a rig that has these.
        if !injection.made.is_healthy() {
            let made = Case { state: injection.made.clone(), ..Case::default() };
            self.bench.keeper.change(move |evidence| evidence.inject(Some(made))).await;
        }
        self.inject_after(injection, None).await
    }

    /// Puts these faults in the place of those injected so far, with the rig as it stands.
    pub async fn turn(
        &mut self,
        injection: Injection,
        means: IndexMap<String, String>,
    ) -> Result<Result<(), Refusal>, Interruption> {
        let Bench { station, keeper, model, simulator } = self.bench;
        let live = Some((station.action(), keeper.evidence().all_injected()));
        let faults = injection.faults.clone();
        let intent = Event::Injected { faults: faults.by_name(&model.rig), means };
        let answer = self.inject_after(Injection { live, ..injection }, Some(intent)).await?;
        if let (Ok(()), Some(simulator)) = (&answer, simulator) {
            simulator.turn(faults);
            self.note_violations();
        }
        Ok(answer)
    }

    /// The `intent` is on disk before anything moves.
    async fn inject_after(
        &mut self,
        injection: Injection,
        mut intent: Option<Event>,
    ) -> Result<Result<(), Refusal>, Interruption> {
        let (at, station) = (injection.turn(&self.bench.model.rig).at, &self.bench.station);
        // Otherwise the rig has gone to rest meanwhile.
        while station.action() == at {
            let movement = |_| Movement::Inject(injection.clone());
            if let Some(answer) = self.attempt(movement, &mut intent, SensorSet::MAX).await? {
                if answer.is_ok() {
                    let (keeper, origin) = (&self.bench.keeper, self.origin());
                    keeper
                        .change(move |evidence| evidence.take_injection(&injection, &origin))
                        .await;
                }
                return Ok(answer);
            }
        }
        Err(Interruption::Aborted)
    }

    /// By the way back, which needs no permit.
    pub async fn rest(&mut self) -> Result<(), Interruption> {
        self.bench.station.open().await?;
        self.hear_out(true).await;
        self.note_overdue();
        self.emit(&Event::Switched { closed: Contacts::of(&self.bench.model.rig).closed_at_rest });
        self.bench.keeper.change(Evidence::outdate).await;
        Ok(())
    }

    #[cfg(test)]
    pub fn violations(&self) -> &[String] {
        &self.violations
    }

    fn note_violations(&mut self) {
        for what in self.bench.simulator.iter().flat_map(Simulator::take_violations) {
            self.emit(&Event::Unsafe { what: what.clone() });
            self.violations.push(what);
        }
    }

    /// The contactor whose `max_closed` has sent the rig to rest, if that has happened unnoted.
    pub fn note_overdue(&mut self) -> Option<String> {
        let contactor =
            self.bench.model.rig.contactor_name(self.bench.station.take_overdue()?).to_owned();
        self.emit(&Event::Overdue { contactor: contactor.clone() });
        Some(contactor)
    }

    fn note_trips(&mut self) {
        for trip in self.bench.station.take_unrecorded() {
            self.emit(&Event::Tripped { trip });
        }
    }

    /// `None` where a `max_closed` has sent the rig to rest first. [`Self::rest`] takes note of that.
    pub async fn in_time<T>(
        station: &Station,
        work: impl Future<Output = Result<T, Interruption>>,
    ) -> Option<Result<T, Interruption>> {
        let result = tokio::select! {
            biased;
            () = station.overdue() => return None,
            result = work => result,
        };
        // The work may have been the first to find the rig at rest.
        let is_overdue =
            matches!(result, Err(Interruption::Aborted)) && station.panel().overdue.is_some();
        (!is_overdue).then_some(result)
    }

    /// Lets `work` run until it ends, panics or is cancelled, or the station trips.
    pub async fn guard<T>(
        station: &Station,
        cancel: &CancellationToken,
        work: impl Future<Output = Result<T, Interruption>>,
    ) -> Result<T, Interruption> {
        let panicked = |_| {
            Err(Interruption::Trip(
                TripKind::Internal.because("rigdx panicked; please report this"),
            ))
        };
        tokio::select! {
            biased;
            trip = station.tripped() => Err(trip.into()),
            () = cancel.cancelled() => Err(Interruption::Aborted),
            result = AssertUnwindSafe(work).catch_unwind() => result.unwrap_or_else(panicked),
        }
    }

    /// Takes the rig to rest, and says how things stand. The verdict is left for the caller to fill in.
    pub async fn open(&mut self, outcome: Result<Stop, Interruption>) -> Ending {
        let Bench { station, keeper, .. } = self.bench;
        // What each of these has to say is on the panel.
        let _ = match (station.panel().trip, &outcome) {
            // The station is opening already, and answers when it has done.
            (Some(_), _) => station.ready().await,
            (None, Err(Interruption::Trip(trip))) => station.trip(trip.clone()).await,
            (None, _) => station.open().await,
        };
        let panel = station.panel();
        let trip = panel.trip.or(match &outcome {
            Err(Interruption::Trip(trip)) => Some(trip.clone()),
            _ => None,
        });
        self.note_overdue();
        self.note_violations();
        self.note_trips();
        let contacts = Contacts::of(&self.bench.model.rig);
        self.emit(&Event::Opened {
            unconfirmed: panel.unconfirmed.clone(),
            contacts: contacts.clone(),
        });
        let origin = self.origin();
        self.hear_out(true).await;
        keeper.change(move |evidence| evidence.end(&origin)).await;
        Ending {
            stop: Some(if trip.is_some() {
                Stop::Tripped
            } else {
                outcome.unwrap_or(Stop::Aborted)
            }),
            trip: trip.map(|trip| trip.reason),
            unconfirmed: panel.unconfirmed,
            links: panel.links,
            contacts,
            evidence: keeper.evidence().suspects(),
            violations: std::mem::take(&mut self.violations),
            ..Ending::default()
        }
    }

    /// Ends the record. If that fails, the station trips, and the ending says so.
    pub async fn close(&mut self, ending: &mut Ending) {
        self.journal.end(ending);
        let (committed, saved) = tokio::join!(self.journal.commit(), self.bench.keeper.save());
        if let Err(Interruption::Trip(trip)) = committed.and(saved).map_err(Interruption::from)
            && ending.trip.is_none()
        {
            (ending.stop, ending.trip) = (Some(Stop::Tripped), Some(trip.reason.clone()));
            self.journal.end(ending);
            let _ = self.bench.station.trip(trip).await;
            self.note_trips();
        }
    }
}
