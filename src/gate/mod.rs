//! What may move, given what has been seen. Pure computation.
//!
//! `permit.rs` is the gate itself. The other files keep the evidence that it judges by.

#[cfg(test)]
mod breaches;
mod docket;
mod episode;
mod evidence;
mod glimpses;
mod homeward;
mod injected;
mod masking;
mod movement;
mod permit;
mod refusal;
mod stages;
mod suspect;
#[cfg(test)]
mod tests;
mod veto;

pub use evidence::{Evidence, Occasion};
pub use homeward::better_way_back;
pub use masking::standing_breach;
pub use movement::{Injection, Movement, Stamp};
pub use permit::{Outputs, Permit, permit};
pub use refusal::{Cause, Refusal};
pub use suspect::{Origin, Suspect};
