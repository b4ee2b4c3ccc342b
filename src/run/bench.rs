//! A station, with all that it takes to switch it.

use std::sync::Arc;

use super::{Keeper, think};
use crate::config::Config;
use crate::diagnosis::{Faults, Model, Stop};
use crate::gate::{Evidence, Origin, better_way_back};
use crate::monitor::Alarm;
use crate::record::{Ending, Event, Header, Journal, RunKind, Store, now};
use crate::rig::Observation;
use crate::sim::Simulator;
use crate::station::{Mode, Station, StationError, Trip};

#[derive(Clone)]
pub struct Bench {
    pub station: Station,
    /// What is behind the station, if it is a mock.
    pub simulator: Option<Simulator>,
    pub model: Arc<Model>,
    pub keeper: Keeper,
}

impl Bench {
    /// The rig opens while the model is built, unless one is given.
    pub async fn start(
        config: &Config,
        simulator: Option<Simulator>,
        mode: Mode,
        model: Option<Arc<Model>>,
    ) -> Result<Self, StationError> {
        let config =
            simulator.as_ref().map_or_else(|| config.clone(), |simulator| simulator.attach(config));
        let rig = config.rig.clone();
        let station = Station::start(Arc::new(config), mode).await?;
        let model = match model {
            Some(model) => model,
            None => think(|| Model::new(rig)).await,
        };
        Ok(Self { station, simulator, keeper: Keeper::new(&model), model })
    }

    pub fn config(&self) -> &Arc<Config> {
        self.station.config()
    }

    pub fn is_mock(&self) -> bool {
        self.simulator.is_some()
    }

    /// Adds to the evidence, and has the way back allow for that.
    pub async fn learn(&self, news: impl FnOnce(&mut Evidence) + Send + 'static) {
        let station = self.station.clone();
        let change = move |evidence: &mut Evidence| {
            news(evidence);
            station.suspect(evidence.indicated());
            station.revise_way_back(|at, planned| better_way_back(evidence, at, planned));
        };
        self.keeper.change(change).await;
    }

    /// Has the way back allow for samples that are no whole reading. They may be wrong, so they only
    /// make a hazard feared for that one choice.
    pub async fn beware_of(&self, seen: Observation) {
        let (station, evidence) = (self.station.clone(), self.keeper.evidence());
        let revise = move || {
            let Some(wary) = evidence.wary_of(seen) else { return };
            station.revise_way_back(|at, planned| {
                (at == seen.action).then(|| better_way_back(&wary, at, planned))?
            });
        };
        think(revise).await;
    }

    /// An alarm comes at any time, also between a permit and its writes.
    pub async fn learn_of(&self, alarm: Alarm) {
        let (station, origin) =
            (self.station.clone(), Origin { source: "an alarm".into(), time: now() });
        let news = move |evidence: &mut Evidence| {
            evidence.alarmed(&alarm, &origin);
            station.revoke_permits();
        };
        self.learn(news).await;
    }

    /// The mock's hidden faults, to be shown beside a verdict.
    pub fn injected(&self) -> Option<Faults> {
        self.simulator.as_ref().map(|simulator| simulator.hidden().by_name(&self.config().rig))
    }

    /// The start of a record, with the config's own goal.
    pub fn header(&self, kind: RunKind, user: String) -> Header {
        Header {
            kind,
            user,
            mock: self.is_mock(),
            goal: self.config().goal,
            config: self.config().clone(),
        }
    }

    /// The record of a trip that belongs to no run. It still has to be committed.
    pub async fn trip_record(&self, store: &Store, trip: Trip) -> Journal {
        let mut journal =
            Journal::new(store, self.header(RunKind::Trip, think(crate::host::own_user).await));
        journal.end(&Ending {
            stop: Some(Stop::Tripped),
            trip: Some(trip.reason.clone()),
            ..Ending::default()
        });
        journal.note(&Event::Tripped { trip });
        journal
    }
}
