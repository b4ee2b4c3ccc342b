//! The loop: decide, record, switch, settle, read, update. Every command that switches uses it.

mod answer;
mod ask;
mod bench;
mod diagnose;
mod filing;
mod flicker;
mod keeper;
mod lookout;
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
pub use lookout::Lookout;
pub use repair::{Repair, repair};
pub use replay::{completed, observation_of, replay};
pub use session::{Interruption, Session, WATCH_PAUSE};

thread_local! {
    static THINKS_IN_PLACE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// For a thread with a virtual clock, which stands still while it computes, wherever it does that.
pub fn think_in_place() {
    THINKS_IN_PLACE.set(true);
}

/// Computes on another thread, so that the links are served meanwhile. A panic comes back here.
pub async fn think<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    if THINKS_IN_PLACE.get() {
        return work();
    }
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this future.
        Err(Err(_)) => std::future::pending().await,
    }
}
