//! Notices when a rig breaks, from its commands and samples. Pure, but for reading a recording.
//!
//! Times are seconds, from any start, and never go back.

mod alarm;
mod caveats;
mod columns;
mod log;
mod recording;
mod steady;
#[cfg(test)]
mod tests;
mod timeline;
mod watcher;

pub use alarm::{Alarm, Explanation, Notice};
pub use caveats::Caveats;
pub use log::{AlarmLog, Entry};
pub use recording::replay;
pub use watcher::Monitor;
