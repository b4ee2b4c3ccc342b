//! Runs and verdicts in plain words, for the terminal, the UI and the HTML alike.

mod alarm;
mod check;
mod conclusion;
mod drawing;
mod ending;
mod finding;
mod history;
mod log;
mod printed;
mod sheet;
mod steps;

pub use alarm::{alarm_line, disagreement};
pub use check::{check_lines, check_next, choices, describe_check, question_lines};
pub use conclusion::{Conclusion, Part, circuit, headline};
pub use ending::{alarms, ending_lines, report_lines, verdict_lines, violation_line};
pub use history::{found_line, recheck_lines, wear_lines};
pub use log::{checked_line, event_line, record_lines, summary_line};
pub use printed::to_html;
pub use sheet::to_csv;
pub use steps::{Narrator, closing, movement, reason, search_note, step_lines};
