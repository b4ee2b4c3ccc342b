//! The UI's side of the socket.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::mpsc::Sender;

use super::app::{Input, Order};
use crate::daemon::api::{Files, Reason, Rejection, Start, Status};
use crate::daemon::{Client, ClientError};
use crate::input::Source;
use crate::rig::Rig;

pub const STOP_FAILED: &str = "THE STOP FAILED. Use the hard-wired emergency stop.";

const RECONNECT: Duration = Duration::from_millis(500);
/// The daemon sends something every second, so after this it is frozen or cut off.
const STALE_AFTER: Duration = Duration::from_millis(2500);

/// Passes on the daemon's messages, and reconnects for ever.
pub async fn listen(client: Client, inputs: Sender<Input>) {
    loop {
        let Err(error) = follow(&client, &inputs).await;
        let _ = inputs.send(Input::Lost(error.to_string())).await;
        tokio::time::sleep(RECONNECT).await;
    }
}

async fn follow(client: &Client, inputs: &Sender<Input>) -> Result<Infallible, ClientError> {
    // The daemon may have come back with another rig.
    let files: Files = client.get("files").await?;
    let rig = Rig::parse(&Source::new("the daemon's rig", &files.rig))
        .map_err(|error| ClientError::Unreachable(error.to_string()))?;
    let mut messages = client.events().await?;
    messages.patience = STALE_AFTER;
    let _ = inputs.send(Input::Rig(rig.into())).await;
    while let Some(message) = messages.next().await? {
        let _ = inputs.send(Input::Message(message.into())).await;
    }
    Err(ClientError::Unreachable("the daemon has gone".into()))
}

/// Gives what the UI is to make of the answer.
pub async fn carry_out(client: &Client, order: Order) -> Input {
    // What this process holds lasts only while its stream is read, so quitting opens the rig.
    let hold = async |mut messages: crate::daemon::Messages| {
        while let Ok(Some(_)) = messages.next().await {}
        Ok(Input::Redraw)
    };
    let done = |_: Status| Input::Redraw;
    let is_stop = order.is_stop();
    let is_reset = matches!(order, Order::Command("reset"));
    let outcome = async {
        match order {
            Order::Command(route) => client.command(route).await.map(done),
            Order::Start(request) => hold(client.follow("runs", &request).await?).await,
            Order::Restart => {
                client.command("abort").await?;
                hold(client.follow("runs", &Start::default()).await?).await
            }
            Order::Switch(request) if request.hold => {
                hold(client.follow("switch", &request).await?).await
            }
            Order::Switch(request) => client.post("switch", &request).await.map(done),
            Order::Inject(request) => client.post("inject", &request).await.map(done),
            Order::Answer(request) => client.post("answer", &request).await.map(done),
            Order::ListRuns => client.get("runs?all=true&limit=500").await.map(Input::Runs),
            Order::ShowRun(id) => client.get(&format!("runs/{id}")).await.map(Input::Record),
        }
    };
    let refused = |error| match error {
        _ if is_stop => Input::Refused(format!("{STOP_FAILED} {error}")),
        ClientError::Refused(Rejection { reason: Reason::Tripped, .. }) if !is_reset => {
            Input::Tripped
        }
        _ => Input::Refused(format!("{error}")),
    };
    outcome.await.unwrap_or_else(refused)
}
