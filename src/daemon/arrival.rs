//! When a request was sent, as far as that can be told from reading its connection.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, DuplexStream, ReadBuf};
use tokio::time::Instant;

use super::lock;
use crate::station::Vigil;

/// By then, whatever was sent during a stall has been read.
const BACKLOG: Duration = Duration::from_secs(1);

/// A connection that errs on the early side about when its latest bytes came.
pub(super) struct Dated {
    stream: DuplexStream,
    vigil: Vigil,
    /// When it was found empty, unless it has been read since.
    empty_at: Option<Instant>,
    pub arrived: Arc<Mutex<std::time::Instant>>,
}

impl Dated {
    pub fn new(stream: DuplexStream, vigil: Vigil, accepted: std::time::Instant) -> Self {
        Self { stream, vigil, empty_at: None, arrived: Arc::new(accepted.into()) }
    }
}

impl AsyncRead for Dated {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let (read, now) = (Pin::new(&mut self.stream).poll_read(context, buffer), Instant::now());
        // Bytes that nobody was waiting for may be as old as those before them.
        let waited = std::mem::replace(&mut self.empty_at, read.is_pending().then_some(now));
        if let Some(empty_at) = waited.filter(|_| read.is_ready()) {
            let lately = now.checked_sub(BACKLOG).map_or(empty_at, |time| time.max(empty_at));
            let sent = if self.vigil.has_stalled_since(lately) { empty_at } else { now };
            *lock(&self.arrived) = sent.into_std();
        }
        read
    }
}
