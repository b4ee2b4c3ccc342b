//! rigdx diagnoses an electrical test rig by switching its contactors and reading sensors that
//! may lie. Its interface is the `rigdx` command, its JSON and its HTTP API; the library offers
//! only the command's entry point.

// Each module uses only those above it.
mod text;

mod host;

mod page;

mod input;

mod rig;

mod diagram;

mod diagnosis;

mod table;

mod analysis;

mod link;

mod config;

mod monitor;

mod gate;

mod station;

mod sim;

mod record;

mod report;

mod run;

mod campaign;

mod daemon;

mod tui;

mod benchmark;

mod cli;

#[doc(hidden)]
pub use benchmark::Workload;
pub use cli::main;
