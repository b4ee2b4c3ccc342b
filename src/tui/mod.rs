//! The terminal UI, a client of the daemon. It draws from a snapshot, one file per panel.

mod answering;
mod app;
mod connection;
mod diagnosis;
mod diagram;
mod dialogs;
mod lists;
mod painter;
mod screen;
mod scroll;
mod status;
#[cfg(test)]
mod tests;
mod trends;

use std::io;

use ratatui::crossterm::event::{self, Event, KeyEventKind};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::daemon::Client;
use app::{App, Input, Order};

/// Runs until the user quits or `cancel`. The terminal is restored also after a panic.
pub async fn run(client: Client, cancel: &CancellationToken) -> io::Result<()> {
    let mut terminal = ratatui::try_init()?;
    let (inputs, mut queue) = mpsc::channel(256);
    let listening = tokio::spawn(connection::listen(client.clone(), inputs.clone()));
    read_keys(client.clone(), inputs.clone());
    let mut app = App::new(std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()));
    let mut batch = Vec::new();
    let result = loop {
        if let Err(error) = terminal.draw(|frame| screen::draw(frame, &mut app)) {
            break Err(error);
        }
        cancel.run_until_cancelled(queue.recv_many(&mut batch, 256)).await;
        for order in batch.drain(..).filter_map(|input| app.handle(input)) {
            tokio::spawn(connection::carry_out(client.clone(), order, inputs.clone()));
        }
        if app.has_quit || cancel.is_cancelled() {
            break Ok(());
        }
    };
    listening.abort();
    let restored = terminal.show_cursor().and(ratatui::try_restore());
    // Its drop would write to the terminal again, and panic if that has hung up.
    std::mem::forget(terminal);
    result.and(restored)
}

/// The emergency stop is sent from here, so that not even a blocked screen can delay it.
fn read_keys(client: Client, inputs: mpsc::Sender<Input>) {
    let runtime = tokio::runtime::Handle::current();
    std::thread::spawn(move || {
        loop {
            let input = match event::read() {
                Ok(Event::Key(key)) if key.kind == KeyEventKind::Press => Input::Key(key),
                Ok(_) => Input::Redraw,
                Err(_) => return drop(inputs.blocking_send(Input::TerminalGone)),
            };
            if matches!(input, Input::Key(key) if key.code == app::STOP_KEY) {
                runtime.spawn(connection::carry_out(
                    client.clone(),
                    Order::Command("stop"),
                    inputs.clone(),
                ));
            }
            if let Err(mpsc::error::TrySendError::Closed(_)) = inputs.try_send(input) {
                return;
            }
        }
    });
}
