//! The daemon: owns the station, and serves HTTP and JSON on a Unix socket. Also its client.

mod advice;
pub mod api;
mod arrival;
mod campaign;
mod client;
mod control;
mod diagnosis;
mod door;
mod hold;
mod hub;
mod latch;
mod manual;
mod read_ahead;
mod routes;
mod server;
mod socket;
mod spell;
mod supervise;
#[cfg(test)]
mod tests;
mod trips;
mod view;
mod watch;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use client::{Client, ClientError, Messages};
pub use latch::Latch;
pub use socket::{Socket, SocketError};
pub use supervise::serve;
pub use view::{RunView, Snapshot};

use crate::record::Journal;
use control::Daemon;

/// A panic elsewhere must not keep anyone from stopping the rig.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Finishes a record that the store refused, once there is room again.
fn retry_in_background(mut journal: Journal) {
    if journal.is_behind() {
        tokio::spawn(async move {
            while journal.commit().await.is_err() {
                tokio::time::sleep(Duration::from_secs(2)).await;
            }
        });
    }
}
