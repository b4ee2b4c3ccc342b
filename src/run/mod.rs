//! The loop: decide, record, switch, settle, read, update. Every command that switches uses it.

mod answer;
mod ask;
mod bench;
mod diagnose;
mod flicker;
mod keeper;
mod mistakes;
mod progress;
mod recheck;
mod repair;
mod replay;
mod session;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
pub mod walk;

pub use ask::{Operator, Replies};
pub use bench::Bench;
pub use diagnose::{Diagnosed, Run};
pub use flicker::Flicker;
pub use keeper::Keeper;
pub use repair::{Repair, repair};
pub use replay::{completed, observation_of, replay};
pub use session::{Interruption, Session};

/// Computes on another thread, so that the links are served meanwhile. A panic comes back here.
pub async fn think<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this future.
        Err(Err(_)) => std::future::pending().await,
    }
}
