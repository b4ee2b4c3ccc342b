//! What happened in a run, as events and as a report, and the SQLite store that keeps it.

mod annex;
mod campaigns;
mod event;
mod history;
mod journal;
mod latch;
mod prune;
mod recheck;
mod runs;
mod stations;
mod store;
mod unstored;

pub use campaigns::{CampaignHeader, CampaignRecord};
pub use event::{
    ByHand, Checked, Contacts, Ending, Event, Look, Proposal, Question, Report, Silence, Step,
    Value,
};
pub use history::Wear;
pub use journal::{Draft, Header, Journal, RunKind, in_time};
pub use latch::Latches;
pub use recheck::{Change, FoundIn, Mended, Recheck};
pub use runs::{Record, RunSummary};
pub use store::{Store, StoreError};

/// The time now, as RFC 3339 in UTC.
pub fn now() -> String {
    humantime::format_rfc3339_millis(std::time::SystemTime::now()).to_string()
}

/// "30d" ago, or a date or time in UTC, as the store writes times.
pub fn moment(text: &str) -> Result<String, String> {
    let epoch = std::time::UNIX_EPOCH;
    // Six minutes taken for six months would prune nearly everything.
    if let Some(number) = text.strip_suffix(['m', 'M']).filter(|n| n.trim().parse::<f64>().is_ok())
    {
        return Err(format!("write {number}min or {number}months"));
    }
    let age = text.to_lowercase();
    let ago = humantime::parse_duration(&(if age.ends_with("mo") { age + "nths" } else { age }));
    let ago = ago.ok().map(|ago| std::time::SystemTime::now().checked_sub(ago).unwrap_or(epoch));
    let dated = || {
        let whole = ["", ":00", " 00:00:00"].map(|rest| format!("{text}{rest}"));
        whole.iter().find_map(|text| humantime::parse_rfc3339_weak(text).ok())
    };
    let time = ago
        .or_else(dated)
        .ok_or("write an age such as 30d or 12h, or a date such as 2030-01-31")?;
    Ok(humantime::format_rfc3339_millis(time.max(epoch)).to_string())
}
