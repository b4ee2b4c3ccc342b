//! Acceptance tests: fixed switchings, injections and waits, each with what the sensors must show.

mod expected;
mod perform;
mod step;

pub(super) use perform::{Performed, perform};
pub(super) use step::{Act, Step, StepEntry, steps};
