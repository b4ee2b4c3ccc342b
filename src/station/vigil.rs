//! Notices when the whole process has stood still, as under SIGSTOP, a debugger or heavy swapping.
//!
//! A stop may have come meanwhile, from the input or from a client, and must act before anything
//! closes. Whoever is about to close asks for itself, since any task may be the first to wake.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use tokio::time::{Instant, sleep};

const BEAT: Duration = Duration::from_millis(25);
/// A longer gap between two beats is a stall.
const STALL: Duration = Duration::from_millis(100);
/// Time for a request that is waiting in the daemon's socket to be read.
const CATCH_UP: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct Vigil(Arc<Mutex<Times>>);

struct Times {
    beat: Instant,
    suspended: Duration,
    /// When the latest stall ended.
    resumed: Option<Instant>,
    /// When the latest poll of the stop input that has been answered was begun.
    stop_read: Option<Instant>,
}

/// How long the machine has slept since it booted. The usual clock does not count that.
fn suspended() -> Duration {
    let read = |clock| clock_gettime(clock).map(Duration::from).unwrap_or_default();
    read(ClockId::CLOCK_BOOTTIME).saturating_sub(read(ClockId::CLOCK_MONOTONIC))
}

impl Vigil {
    pub fn start() -> Self {
        let times =
            Times { beat: Instant::now(), suspended: suspended(), resumed: None, stop_read: None };
        let vigil = Self(Arc::new(Mutex::new(times)));
        let weak = Arc::downgrade(&vigil.0);
        tokio::spawn(async move {
            while weak.upgrade().map(|times| drop(Self(times).beat())).is_some() {
                sleep(BEAT).await;
            }
        });
        vigil
    }

    fn beat(&self) -> MutexGuard<'_, Times> {
        let mut times = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (now, suspended) = (Instant::now(), suspended());
        if now - times.beat > STALL || suspended > times.suspended + STALL {
            times.resumed = Some(now);
        }
        (times.beat, times.suspended) = (now, suspended.max(times.suspended));
        times
    }

    pub fn stop_was_read(&self, begun: Instant) {
        self.beat().stop_read = Some(begun);
    }

    pub fn has_stalled_since(&self, time: Instant) -> bool {
        self.beat().resumed.is_some_and(|resumed| resumed > time)
    }

    /// Whether any stop that came during the latest stall has had its chance.
    pub fn has_caught_up(&self, has_stop_input: bool) -> bool {
        let times = self.beat();
        times.resumed.is_none_or(|resumed| {
            resumed.elapsed() >= CATCH_UP && (!has_stop_input || times.stop_read >= Some(resumed))
        })
    }
}
