//! The terminal UI, a client of the daemon. It draws from a snapshot, one file per panel.

mod answering;
mod app;
mod connection;
mod diagnosis;
mod diagram;
mod dialogs;
mod keys;
mod lists;
mod orders;
mod painter;
mod screen;
mod scroll;
mod status;
#[cfg(test)]
mod tests;
mod trends;

use std::io::{self, ErrorKind, Read};
use std::time::Instant;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::daemon::Client;
use app::{App, Input, Order};
use keys::Keys;
use orders::Pending;

/// What the terminal has sent, with the token that the next stop cancels.
type Typed = (Input, CancellationToken);

/// Runs until the user quits or `cancel`. The terminal is restored also after a panic.
pub async fn run(client: Client, cancel: &CancellationToken) -> io::Result<()> {
    let mut resized = signal(SignalKind::window_change())?;
    let mut terminal = ratatui::try_init()?;
    let ((inputs, mut queue), (keys, mut typed)) = (mpsc::channel(256), mpsc::channel(256));
    let ((orders, pending), quit) = (mpsc::unbounded_channel(), CancellationToken::new());
    let listening = tokio::spawn(connection::listen(client.clone(), inputs.clone()));
    let sending = tokio::spawn(orders::dispatch(client, pending, inputs, quit.clone()));
    read_keys(keys, orders.clone());
    let mut app = App::new(std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()));
    let (mut heard, mut batch) = (Vec::new(), Vec::new());
    let result = loop {
        if let Err(error) = terminal.draw(|frame| screen::draw(frame, &mut app)) {
            break Err(error);
        }
        // A stop's key closes any dialog, and must not close the one that says that it has failed.
        tokio::select! {
            biased;
            () = cancel.cancelled() => {}
            _ = resized.recv() => {}
            _ = typed.recv_many(&mut batch, 256) => {}
            _ = queue.recv_many(&mut heard, 256) => {}
        }
        batch.extend(heard.drain(..).map(|input| (input, CancellationToken::new())));
        for (input, overtaken) in batch.drain(..) {
            if let Some(order) = app.handle(input) {
                let _ = orders.send((order, overtaken));
            }
        }
        if app.has_quit || cancel.is_cancelled() {
            break Ok(());
        }
    };
    listening.abort();
    quit.cancel();
    let restored = terminal.show_cursor().and(ratatui::try_restore());
    // Its drop would write to the terminal again, and panic if that has hung up.
    std::mem::forget(terminal);
    sending.await?.map_err(io::Error::other).and(result).and(restored)
}

/// The emergency stop goes out from here, ahead of the keys that wait for the screen. Those were
/// meant for a rig that has been stopped since, and so order nothing.
fn read_keys(typed: mpsc::Sender<Typed>, orders: mpsc::UnboundedSender<Pending>) {
    std::thread::spawn(move || {
        let (mut keys, mut overtaken) = (Keys::default(), CancellationToken::new());
        let mut bytes = [0; 1024];
        while !typed.is_closed() {
            let count = match io::stdin().read(&mut bytes) {
                Ok(count @ 1..) => count,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                _ => return drop(typed.blocking_send((Input::TerminalGone, overtaken))),
            };
            for key in keys.take(&bytes[..count], Instant::now()) {
                let _ = typed.try_send((Input::Key(key), overtaken.clone()));
                if key.code == app::STOP_KEY {
                    std::mem::take(&mut overtaken).cancel();
                    let _ = orders.send((Order::Command("stop"), CancellationToken::new()));
                }
            }
        }
    });
}
