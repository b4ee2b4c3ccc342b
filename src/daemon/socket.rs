//! The listening socket and its file.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Instant;

use socket2::{Domain, SockAddr, Type};

use super::door::Door;
use crate::link::{Place, UnitId};

#[derive(Debug, thiserror::Error)]
pub enum SocketError {
    #[error("a daemon is already listening on {0}")]
    Live(PathBuf),
    #[error("{0} exists and is not a socket, so it is left alone; name another with --socket")]
    NotASocket(PathBuf),
    #[error("cannot listen on {0}: {1}")]
    Io(PathBuf, io::Error),
}

/// Its file is removed when it is dropped.
pub struct Socket {
    listener: UnixListener,
    path: PathBuf,
    inode: u64,
    bound_at: Instant,
}

impl Socket {
    /// Replaces a socket that nobody listens on, and nothing else.
    pub fn bind(path: &Path) -> Result<Self, SocketError> {
        let failed = |error| SocketError::Io(path.to_owned(), error);
        let address = SockAddr::unix(path).map_err(failed)?;
        let new_socket = || socket2::Socket::new(Domain::UNIX, Type::STREAM, None).map_err(failed);
        if let Ok(existing) = path.symlink_metadata() {
            if !existing.file_type().is_socket() {
                return Err(SocketError::NotASocket(path.to_owned()));
            }
            let probe = new_socket()?;
            probe.set_nonblocking(true).map_err(failed)?;
            match probe.connect(&address) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path).map_err(failed)?
                }
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(failed(error)),
                _ => return Err(SocketError::Live(path.to_owned())),
            }
        }
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
        let socket = new_socket()?;
        socket.bind(&address).map_err(failed)?;
        // Nobody can connect before `listen`, so the mode is never too open.
        fs::set_permissions(path, fs::Permissions::from_mode(0o660)).map_err(failed)?;
        let bound_at = Instant::now();
        socket.listen(1024).and_then(|()| socket.set_nonblocking(true)).map_err(failed)?;
        let listener = std::os::fd::OwnedFd::from(socket).into();
        let inode = path.metadata().map_err(failed)?.ino();
        Ok(Self { listener, path: path.to_owned(), inode, bound_at })
    }

    pub fn place(&self) -> Place {
        let path = std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone());
        Place { endpoint: path.display().to_string(), unit: UnitId(0) }
    }

    pub(super) fn door(&self) -> io::Result<Door> {
        let listener = tokio::net::UnixListener::from_std(self.listener.try_clone()?)?;
        Ok(Door::new(listener, self.bound_at))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.path.symlink_metadata().is_ok_and(|file| file.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
