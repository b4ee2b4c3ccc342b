//! Notices when a rig breaks, from its commands and samples.
//!
//! Times are seconds, from any start, and never go back.

mod alarm;
mod log;
mod steady;
#[cfg(test)]
mod tests;
mod watcher;

pub use alarm::{Alarm, Notice};
pub use log::{AlarmLog, Entry};
pub use watcher::Monitor;
