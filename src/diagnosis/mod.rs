//! Belief, gain, risk and the policies that choose the next action. Pure computation.
//!
//! `docs/method.md` has the mathematics. Sensor modes are never enumerated: given a state, each
//! sensor's modes have weights of their own.

mod advice;
mod belief;
mod catalog;
mod caution;
mod change;
mod check;
#[cfg(test)]
mod check_tests;
#[cfg(test)]
mod circuit_tests;
mod conflict;
mod contenders;
mod contradiction;
mod cost;
#[cfg(test)]
mod fact_tests;
mod gain;
mod given;
mod graph;
mod knowledge;
#[cfg(test)]
mod large_tests;
pub mod literal;
mod mixture;
mod model;
mod modes;
mod noisy;
#[cfg(test)]
mod noisy_runs;
#[cfg(test)]
mod noisy_tests;
mod observations;
mod onset;
mod optimal;
mod pairs;
mod planner;
mod products;
mod question;
mod routed;
mod router;
mod sample;
mod search;
mod split;
mod story;
mod terms;
#[cfg(test)]
mod tests;
mod verdict;
mod way_back;
mod weights;
mod why;

pub use advice::{CheckNext, Outcome, Subject};
pub use belief::Belief;
pub use caution::{Caution, Objection};
pub use check::Check;
pub use conflict::Misfit;
pub use contradiction::Contradiction;
pub use knowledge::{Knowledge, Rating, greedy, scramble};
pub use model::Model;
pub use observations::{Observations, read_observations};
pub use onset::{Explainer, Explanations, Sighting};
pub use optimal::Optimum;
pub use planner::{Diagnosis, select};
pub use router::{Outset, Pace, Router};
pub use terms::{Choice, Decision, Goal, Policy, Purpose, Search, Stop};
pub use verdict::{Candidate, Faults, SURE, SUSPECT, Verdict, describe, fault_chance, rank_of};
pub use way_back::{WayBack, any_way_back};
pub use why::why;
