//! What can be asked of the task that owns the outputs, and how it can say no.

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::panel::{Measurement, Trip};
use crate::gate::Permit;
use crate::rig::SensorSet;
use crate::text;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum StationError {
    /// The rig has moved or time has passed since the permit's reading. Nothing was closed.
    #[error("the rig has to be read again")]
    Outdated,
    /// Nothing was switched, since that contactor's time would not allow for the way back.
    #[error("too little of the `max_closed` of {0} is left")]
    NoTime(String),
    /// Nothing was switched.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Tripped(Trip),
    #[error("the request was cut short by an opening")]
    Preempted,
    #[error(
        "DANGER: could not confirm that these outputs are off: {}. Treat the rig as live.",
        text::join(.0, ", ")
    )]
    Unconfirmed(Vec<String>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// For one command: after a failure, the station opens and does no more.
    Once,
    /// For the daemon: it polls the sensors while idle, and after a failure keeps trying.
    Service,
}

pub(super) type Answer<T> = oneshot::Sender<Result<T, StationError>>;

/// Served one at a time, in order.
pub(super) enum Command {
    Move { permit: Option<Box<Permit>>, disturbed: SensorSet, answer: Answer<()> },
    Measure { lagging: SensorSet, answer: Answer<Measurement> },
    Glance(Answer<Measurement>),
    Reset { asked: Instant, answer: Answer<()> },
    Ping(Answer<()>),
    Touched(Answer<()>),
}

/// Cuts short whatever the owner is doing, and takes the rig to rest: with a trip, straight there.
pub(super) struct Halt {
    pub trip: Option<Trip>,
    /// Whether the trip is one from before a restart, and so on record already.
    pub is_recalled: bool,
    pub shut_down: bool,
    pub answer: Answer<()>,
}

/// What is sent just as the owner ends stays in its queue, neither answered nor dropped.
pub(super) async fn answer_before<T>(
    queue_closed: impl Future<Output = ()>,
    mut answered: oneshot::Receiver<T>,
) -> Option<T> {
    tokio::select! {
        biased;
        answer = &mut answered => answer.ok(),
        () = queue_closed => answered.try_recv().ok(),
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn a_request_that_crosses_the_end_of_the_owner_is_not_waited_for() {
        let ((requests, queue), (answer, mut answered)) =
            (mpsc::channel(1), oneshot::channel::<()>());
        let place = requests.reserve().await.unwrap();
        drop(queue);
        place.send(answer);
        assert_eq!((&mut answered).now_or_never(), None);
        assert_eq!(answer_before(requests.closed(), answered).now_or_never(), Some(None));
    }
}
