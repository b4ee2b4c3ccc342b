//! Lines typed by the operator.

use std::io::{self, BufRead, IsTerminal};

use nix::sys::termios::{FlushArg, tcflush};
use tokio::sync::mpsc;

/// Standard input is left alone until the first line is wanted.
#[derive(Default)]
pub struct Keyboard(Option<mpsc::Receiver<String>>);

impl Keyboard {
    /// `None` at the end of the input. May be cancelled.
    pub async fn line(&mut self) -> Option<String> {
        let lines = self.0.get_or_insert_with(|| {
            let (sender, lines) = mpsc::channel(256);
            std::thread::spawn(move || {
                let mut typed = io::stdin().lock().split(b'\n').map_while(Result::ok);
                typed.try_for_each(|line| {
                    sender.blocking_send(String::from_utf8_lossy(&line).into())
                })
            });
            lines
        });
        lines.recv().await.map(|line| line.trim_end_matches('\r').to_owned())
    }

    /// For a check by hand, of which the end of the input wants no more.
    pub async fn answer(&mut self) -> String {
        self.line().await.unwrap_or("done".into())
    }

    /// What a person typed before a question was put is no answer to it. A pipe's lines are.
    pub fn forget_typed(&mut self) {
        if io::stdin().is_terminal() {
            let _ = tcflush(io::stdin(), FlushArg::TCIFLUSH);
            while self.0.as_mut().is_some_and(|lines| lines.try_recv().is_ok()) {}
        }
    }
}
