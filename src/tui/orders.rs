//! Sends the UI's orders from a task of its own, so that not even a blocked screen delays a stop.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::mpsc::{Sender, UnboundedReceiver};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::app::{Input, Order};
use super::connection::{STOP_FAILED, carry_out};
use crate::daemon::Client;

/// How long the UI waits for the answers that it owes, once it has been quit.
const FAREWELL: Duration = Duration::from_secs(5);

/// An order, which is not sent if the token has been cancelled by then.
pub type Pending = (Order, CancellationToken);

/// One task connects for them all, so they reach the daemon in their order. Once `quit`, it waits
/// for those that open the rig. The error is that of a stop, if nothing has worked since.
pub async fn dispatch(
    client: Client,
    mut orders: UnboundedReceiver<Pending>,
    inputs: Sender<Input>,
    quit: CancellationToken,
) -> Result<(), String> {
    let send = async |(order, overtaken): Pending| {
        let (opens, is_stop) = (order.only_opens(), order.is_stop());
        let work = async {
            if overtaken.is_cancelled() {
                return None;
            }
            let input = carry_out(&client, order).await;
            let result = match &input {
                Input::Refused(why) => is_stop.then(|| Err(why.clone())),
                _ => Some(Ok(())),
            };
            quit.run_until_cancelled(inputs.send(input)).await;
            result
        };
        let given_up = async {
            quit.cancelled().await;
            if opens {
                sleep(FAREWELL).await;
            }
            is_stop.then(|| Err(format!("{STOP_FAILED} The daemon has not answered.")))
        };
        tokio::select! { biased; result = given_up => result, result = work => result }
    };
    let (mut sent, mut outcome) = (FuturesUnordered::new(), Ok(()));
    loop {
        tokio::select! {
            biased;
            Some(order) = orders.recv() => sent.push(send(order)),
            Some(result) = sent.next() => outcome = result.unwrap_or(outcome),
            () = quit.cancelled(), if sent.is_empty() => return outcome,
        }
    }
}
