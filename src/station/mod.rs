//! The one task that owns the outputs, and the probe that only reads.
//!
//! [`Station`] is a handle to that task. `docs/safety.md` has the rules it keeps.

mod command;
mod doubt;
mod drift;
mod driver;
mod duty;
mod explain;
mod falls;
mod gauge;
mod grounds;
mod handle;
mod interim;
mod jobs;
mod lead;
mod line;
mod lock;
mod measure;
mod onlooker;
mod opening;
mod owner;
mod panel;
mod port;
pub mod probe;
mod release;
mod retreat;
mod returns;
mod sampling;
mod search;
mod sequence;
mod settling;
mod signs;
mod startup;
mod state;
mod stop_input;
mod survey;
mod switchgear;
mod switching;
mod vigil;
mod watchdog;
mod writes;

pub use command::{Mode, StationError};
pub use handle::Station;
pub use lock::StationLock;
pub use onlooker::{Glimpse, Onlooker};
pub use panel::{LinkHealth, Measurement, Panel, Trip, TripKind};
pub use vigil::Vigil;
