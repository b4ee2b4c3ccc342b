//! A command in a pseudo-terminal, read through a terminal emulator.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};

use nix::pty::{Winsize, openpty};

use crate::support::*;

pub struct Screen {
    child: Child,
    keyboard: File,
    output: Receiver<Vec<u8>>,
    terminal: vt100::Parser,
}

impl Screen {
    pub fn start(sandbox: &Sandbox, args: &str) -> Self {
        let pty =
            openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        let slave = || pty.slave.try_clone().unwrap();
        // Its own session, so that it cannot find the terminal that the tests run in.
        let mut command = sandbox.prepare("setsid");
        command.args(["--ctty", env!("CARGO_BIN_EXE_rigdx")]).args(args.split(' '));
        let child = command.stdin(slave()).stdout(slave()).stderr(slave()).spawn().unwrap();
        let (keyboard, (sender, output)) = (File::from(pty.master), channel());
        let mut display = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = display.read(&mut buffer) {
                let _ = sender.send(buffer[..count].to_vec());
            }
        });
        Self { child, keyboard, output, terminal: vt100::Parser::default() }
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    #[track_caller]
    pub fn until(&mut self, is_wanted: impl Fn(&vt100::Screen) -> bool) {
        let deadline = std::time::Instant::now() + PATIENCE;
        while !is_wanted(self.terminal.screen()) {
            let bytes = self
                .output
                .recv_timeout(PATIENCE)
                .ok()
                .filter(|_| std::time::Instant::now() < deadline);
            self.terminal
                .process(&bytes.unwrap_or_else(|| panic!("{}", self.terminal.screen().contents())));
        }
    }

    #[track_caller]
    pub fn shows(&mut self, texts: &[&str]) {
        self.until(|screen| texts.iter().all(|text| screen.contents().contains(text)));
    }

    pub fn exit_code(mut self) -> Option<i32> {
        exit_code(&mut self.child)
    }

    pub fn text(&self) -> String {
        self.terminal.screen().contents()
    }

    pub fn quit(mut self) {
        self.press("q");
        self.until(|screen| !screen.alternate_screen() && !screen.hide_cursor());
        assert_eq!(self.exit_code(), Some(0));
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
