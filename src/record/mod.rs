//! What happened in a run, as events and as a report, and the SQLite store that keeps it.

mod campaigns;
mod event;
mod journal;
mod latch;
mod runs;
mod stations;
mod store;

pub use campaigns::CampaignHeader;
pub use event::{
    ByHand, Contacts, Ending, Event, Look, Proposal, Question, Report, Silence, Step, Value,
};
pub use journal::{Draft, Header, Journal, RunKind, in_time};
pub use runs::{Record, RunSummary};
pub use store::{Store, StoreError};

/// The time now, as RFC 3339 in UTC.
pub fn now() -> String {
    humantime::format_rfc3339_millis(std::time::SystemTime::now()).to_string()
}
