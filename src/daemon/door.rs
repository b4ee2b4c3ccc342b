//! Accepts connections, and dates each by when it was made.

use std::io;
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::net::{UnixListener, UnixStream};

use super::lock;

const LOOK_PERIOD: Duration = Duration::from_millis(25);
/// A connection that cannot have waited longer counts as made when it is accepted.
const PROMPT: Duration = Duration::from_millis(100);

pub(super) struct Door {
    listener: UnixListener,
    /// When nobody was last seen waiting.
    empty_at: Mutex<Instant>,
}

impl Door {
    pub fn new(listener: UnixListener, bound_at: Instant) -> Self {
        Self { listener, empty_at: bound_at.into() }
    }

    /// If nobody is waiting, every later connection is known to be newer than this.
    pub fn look(&self) {
        let (mut empty_at, now) = (lock(&self.empty_at), Instant::now());
        let queue = PollFd::new(self.listener.as_fd(), PollFlags::POLLIN);
        if poll(&mut [queue], PollTimeout::ZERO) == Ok(0) {
            *empty_at = now;
        }
    }

    /// After a start-up or a stall, the time errs on the early side.
    pub async fn admit(&self) -> io::Result<(UnixStream, Instant)> {
        loop {
            self.look();
            let next = std::future::poll_fn(|context| {
                // Under the lock, or a look could find the queue empty because of this very one.
                let empty_at = lock(&self.empty_at);
                self.listener.poll_accept(context).map_ok(|(stream, _)| match empty_at.elapsed() {
                    waited if waited < PROMPT => (stream, Instant::now()),
                    _ => (stream, *empty_at),
                })
            });
            if let Ok(admitted) = tokio::time::timeout(LOOK_PERIOD, next).await {
                return admitted;
            }
        }
    }
}
