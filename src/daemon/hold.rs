//! Who holds the rig, and what can be passed to them.

use std::time::Instant;

use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::api::{Holder, Reason, Rejection};
use crate::monitor::Alarm;
use crate::record::Question;
use crate::rig::Action;
use crate::run::Replies;

/// The process at the other end of a connection, as the kernel knows it.
#[derive(Debug, Clone)]
pub struct Peer {
    pub uid: Option<u32>,
    pub pid: Option<i32>,
    /// When its request arrived, at the earliest. For the first on a connection, when that was made.
    pub arrived: Instant,
}

impl Peer {
    /// "abort from pid 12".
    pub fn sent(&self, request: &str) -> String {
        self.pid.map_or(request.into(), |pid| format!("{request} from pid {pid}"))
    }

    /// Looking a name up can mean asking a server, which must not block the station's thread.
    pub async fn user(&self) -> String {
        let uid = self.uid;
        crate::run::think(move || uid.map_or("an unknown user".into(), crate::host::user_name))
            .await
    }
}

#[derive(Default)]
pub struct Control {
    pub hold: Option<Hold>,
    /// Whether the mock's faults were drawn at random and not yet revealed.
    pub is_secret: bool,
    pub is_closing_down: bool,
    /// What the simulator has seen go wrong.
    pub violations: Vec<String>,
    pub alarm: Option<Alarm>,
}

pub struct Hold {
    pub holder: Holder,
    pub uid: Option<u32>,
    pub cancel: CancellationToken,
    pub ended: CancellationToken,
    pub waiting: Option<Waiting>,
    pub manual: Option<mpsc::UnboundedSender<Order>>,
    /// Why it is being ended against its holder's will.
    pub why: Option<String>,
}

/// What `POST /v1/step` answers, or for a check `POST /v1/answer`.
pub enum Waiting {
    Check(Box<Question>, Replies),
    Action(mpsc::Sender<()>),
    Prompt(String, oneshot::Sender<bool>),
}

impl Hold {
    pub fn rejection(&self) -> Rejection {
        Reason::Held.because(format!("the rig is held by {}", self.holder))
    }

    /// A detached hold is its user's, and any other is its process's.
    pub fn belongs_to(&self, peer: &Peer) -> bool {
        self.uid == peer.uid && (self.holder.detached || self.holder.pid == peer.pid)
    }
}

/// One request to switch by hand.
pub struct Order {
    pub close: Action,
    pub open: Action,
    /// Whether it only de-energises, on a rig where that can do no harm.
    pub is_release: bool,
    pub answer: oneshot::Sender<Result<(), Rejection>>,
}

impl Order {
    pub fn target(&self, from: Action) -> Action {
        from.and(self.close).without(self.open)
    }
}
