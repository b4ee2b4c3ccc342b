//! Scripted fault injection: inject, diagnose blind, score, report.

mod baseline;
mod compare;
mod crew;
mod ending;
mod file;
mod grade;
mod injection;
mod matrix;
mod past;
mod report;
mod require;
mod result;
mod runner;
mod script;
mod sequence;
mod summary;
mod tester;
#[cfg(test)]
mod tests;
mod trials;

pub use compare::Comparison;
pub use ending::{CampaignEnding, End};
pub use file::ScriptFile;
pub use grade::{Grade, Grades};
pub use injection::Prompt;
pub use past::{Listed, Past, stored_results};
pub use report::{Reports, Results};
pub use result::{Outcome, TrialResult};
pub use runner::{Campaign, Progress, enter, rehearse};
pub use script::{Agenda, Script};
pub use summary::Summary;
pub use tester::Tester;
pub use trials::Selection;
