//! One process per station.
//!
//! A lock is a listening socket in Linux's abstract namespace: it needs no file, holds across
//! users, dies with its process, and the kernel tells anyone who connects whose it is.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Mutex;
use tokio::time::timeout;

use crate::config::Config;
use crate::link::{Endpoint, UnitId};

const LOOKUP: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct StationLock {
    sockets: Mutex<BTreeMap<String, UnixListener>>,
}

/// A socket's name has room for 107 bytes.
fn socket_name(resource: &str) -> String {
    match resource.len() {
        ..=96 => format!("\0rigdx/{resource}"),
        _ => format!("\0rigdx/{:x}", rustc_hash::FxBuildHasher.hash_one(resource)),
    }
}

/// A pseudo-terminal's number is given out again as soon as its other end closes.
fn this_very_port(path: String) -> String {
    match std::fs::metadata(&path).ok().filter(|_| path.starts_with("/dev/pts/")) {
        Some(port) => format!("{path} (made at {}.{:09})", port.ctime(), port.ctime_nsec()),
        None => path,
    }
}

fn in_use(resource: &str, holder: &str) -> String {
    let help = if holder.contains(" daemon ") { "; `rigdx start` uses it" } else { "" };
    format!("the station is in use: {resource} is held by {holder}{help}")
}

impl StationLock {
    /// Takes each serial port, and each networked unit that has outputs. An error names the holder.
    pub async fn take(config: &Config) -> Result<Self, String> {
        let lock = Self::default();
        lock.renew(config).await.map(|()| lock)
    }

    pub async fn take_ports(config: &Config) -> Result<Self, String> {
        let lock = Self::default();
        lock.take_with(config, false).await.map(|()| lock)
    }

    /// Goes over to the names that the devices have now. A port that comes back may have another.
    pub async fn renew(&self, config: &Config) -> Result<(), String> {
        self.take_with(config, true).await
    }

    async fn take_with(&self, config: &Config, units: bool) -> Result<(), String> {
        let (mut own, mut shared) = (BTreeSet::new(), BTreeSet::new());
        for (index, device) in config.devices.iter().enumerate() {
            let place = config.place(index);
            match config.links[device.link].endpoint {
                Endpoint::Serial { .. } => {
                    own.extend(place.spellings().into_iter().map(this_very_port))
                }
                Endpoint::Tcp { .. } if units && config.outputs_of(index).next().is_some() => {
                    let asked = place.clone();
                    let found =
                        timeout(LOOKUP, tokio::task::spawn_blocking(move || asked.spellings()))
                            .await;
                    for address in found.into_iter().flatten().flatten().chain([place.spelling()]) {
                        let name = |unit: u8| format!("unit {unit} at {address}");
                        own.insert(name(place.unit.0));
                        shared.extend(
                            (0..=255).filter(|unit| place.may_share(UnitId(*unit))).map(name),
                        );
                    }
                }
                _ => {}
            }
        }
        let mut sockets = self.sockets.lock().await;
        sockets.retain(|resource, _| own.contains(resource));
        for resource in &own {
            if sockets.contains_key(resource) {
                continue;
            }
            let name = socket_name(resource);
            let socket = match UnixListener::bind(&name) {
                Ok(socket) => socket,
                Err(error) if error.kind() == ErrorKind::AddrInUse => {
                    return Err(in_use(
                        resource,
                        &holder(&name).await.unwrap_or_else(|| "another process".into()),
                    ));
                }
                Err(error) => return Err(format!("cannot lock {resource}: {error}")),
            };
            sockets.insert(resource.clone(), socket);
        }
        // Asked only now, so that of two processes that start together at least one sees the other.
        for resource in shared.difference(&own) {
            if let Some(holder) = holder(&socket_name(resource)).await {
                return Err(in_use(&format!("{resource}, which may be the same device,"), &holder));
            }
        }
        Ok(())
    }
}

/// `None` where nobody holds the name.
async fn holder(name: &str) -> Option<String> {
    let peer = match UnixStream::connect(name).await {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => return None,
        stream => stream.and_then(|stream| stream.peer_cred()).ok(),
    };
    let Some((peer, pid)) = peer.and_then(|peer| Some((peer, peer.pid()?))) else {
        return Some("another process".into());
    };
    let command = std::fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    let command = String::from_utf8_lossy(&command).replace('\0', " ");
    Some(format!("{} (pid {pid}: {})", crate::host::user_name(peer.uid()), command.trim()))
}
