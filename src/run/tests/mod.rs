//! The loop, the station, the links and the simulator together, on paused time.

mod circuits;
mod commissioning;
mod deadlines;
mod devices;
mod falling_in;
mod fresh;
mod gate;
mod holding_back;
mod injectors;
mod inputs;
mod levels;
mod links;
mod looking;
mod outputs;
mod safety;
mod stale;
mod stop_input;
mod waits;
mod watchdogs;
mod watching;
mod way_back;
mod wire;

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Session;
use super::testing::*;
use crate::diagnosis::{Model, Stop};
use crate::gate::Cause;
use crate::monitor::{Alarm, Explanation};
use crate::record::{Journal, RunKind};
use crate::rig::{Action, Case, Rig, SensorSet};
use crate::station::{Mode, StationError, TripKind};

const ASCII: (&str, &str) = ("type: rtu", "type: ascii, data_bits: 7");
const BITS: (&str, &str) = ("coil: ", "holding_register: 5, bit: ");
const MASKS: (&str, &str) = ("unit: 1}", "unit: 1, mask_write: true}");
const INVERTED: (&str, &str) = ("{device: relays, ", "{device: relays, active_low: true, ");

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn trip_kind(lab: &Lab) -> Option<TripKind> {
    lab.station.panel().trip.map(|trip| trip.kind)
}

/// The session takes what the simulator has seen, so that is checked here.
async fn switch(lab: &Lab, session: &mut Session<'_>, closed: &str) -> Result<(), Cause> {
    let answer = session.switch(lab.action(closed), SensorSet::MAX).await.unwrap();
    assert_eq!(session.violations(), [""; 0]);
    answer.map_err(|refusal| refusal.cause)
}

async fn by_hand(lab: &Lab) -> Session<'_> {
    let journal = Journal::deferred(lab.bench.header(RunKind::Manual, "test".into()));
    let session = Session::new(&lab.bench, journal, &|_| {});
    session.begin(crate::gate::Occasion::Manual).await.unwrap();
    session
}

fn alarm(rig: &Rig, faults: &Case) -> Alarm {
    let explanations = vec![Explanation { faults: faults.by_name(rig), probability: 1.0 }];
    Alarm { explanations, ..Alarm::default() }
}
