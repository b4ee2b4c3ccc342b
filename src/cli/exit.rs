//! Exit codes, decided in one place.

use std::process::ExitCode;

use crate::daemon::api::{Reason, Rejection};
use crate::daemon::{ClientError, SocketError};
use crate::diagnosis::Stop;
use crate::input::InputError;
use crate::record::{Ending, StoreError};
use crate::station::StationError;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// Finding a fault is success.
    Done,
    /// A trial failed, no state fits the readings, or a watch raised an alarm.
    Failed,
    /// Bad usage or a bad file. Nothing was switched.
    BadInput,
    /// Hardware, link or daemon unavailable, or a safety trip.
    Unavailable,
    Signal(u8),
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(match exit {
            Exit::Done => 0,
            Exit::Failed => 1,
            Exit::BadInput => 2,
            Exit::Unavailable => 3,
            Exit::Signal(number) => 128 + number,
        })
    }
}

impl Exit {
    pub fn because(self, message: impl ToString) -> Failure {
        Failure { exit: self, message: message.to_string() }
    }

    /// 128 + n promises that the contactors are open, so doubt about that comes first.
    pub fn of_run(ending: &Ending, signal: Option<u8>) -> Self {
        match (ending.stop, signal) {
            _ if !ending.unconfirmed.is_empty() => Self::Unavailable,
            (_, Some(number)) => Self::Signal(number),
            (Some(Stop::Inconsistent), _) => Self::Failed,
            (Some(stop), _) if stop.is_planned() => Self::Done,
            _ => Self::Unavailable,
        }
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Exit::BadInput.because(error)
    }
}

impl From<StationError> for Failure {
    fn from(error: StationError) -> Self {
        Exit::Unavailable.because(error)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Refused(_) => Exit::BadInput.because(error),
            StoreError::Failed(_) => Exit::Unavailable.because(error),
        }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Exit::Unavailable.because(error)
    }
}

impl From<SocketError> for Failure {
    fn from(error: SocketError) -> Self {
        match error {
            SocketError::NotASocket(_) => Exit::BadInput.because(error),
            SocketError::Live(_) | SocketError::Io(..) => Exit::Unavailable.because(error),
        }
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        use Reason::*;
        match &error {
            ClientError::Refused(Rejection {
                reason: BadRequest | TooLarge | NotFound | NotWaiting | Interlock | Risk,
                ..
            }) => Exit::BadInput.because(error),
            _ => Exit::Unavailable.because(error),
        }
    }
}
