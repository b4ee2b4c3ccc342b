//! Turns a terminal's bytes into keys. No I/O.
//!
//! crossterm's own reader would take a space for part of an unfinished escape sequence, and so lose the stop.

use std::time::{Duration, Instant};

use ratatui::crossterm::event::KeyEvent;
use terminput::Event;

use super::app::STOP_KEY;

const ESCAPE: u8 = 0x1b;
/// The rest of a key's bytes come sooner than this, or never.
const PATIENCE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Keys {
    unfinished: Vec<u8>,
    heard_at: Option<Instant>,
}

impl Keys {
    /// For bytes that came together.
    pub fn take(&mut self, bytes: &[u8], now: Instant) -> Vec<KeyEvent> {
        if self.heard_at.replace(now).is_some_and(|before| now - before > PATIENCE) {
            self.unfinished.clear();
        }
        let next = |place: usize| bytes.get(place + 1).copied();
        bytes.iter().enumerate().filter_map(|(place, byte)| self.add(*byte, next(place))).collect()
    }

    fn add(&mut self, byte: u8, next: Option<u8>) -> Option<KeyEvent> {
        if matches!(byte, b' ' | ESCAPE) {
            self.unfinished.clear();
        }
        self.unfinished.push(byte);
        let parsed = match self.unfinished[..] {
            [b' '] => Ok(Some(STOP_KEY.into())),
            [ESCAPE] if next.is_some_and(|next| !matches!(next, b' ' | ESCAPE)) => Ok(None),
            // Reports of the mouse or the cursor are never asked for, and bad ones make the parser panic.
            [ESCAPE, b'[', .., b'M' | b'm' | b'R'] => Err(()),
            _ => match Event::parse_from(&self.unfinished) {
                Ok(Some(Event::Key(key))) => Ok(Some(terminput_crossterm::to_crossterm_key(key))),
                Ok(None) => Ok(None),
                _ => Err(()),
            },
        };
        if parsed != Ok(None) {
            self.unfinished.clear();
        }
        parsed.ok().flatten().filter(KeyEvent::is_press)
    }
}

#[cfg(test)]
mod tests {
    use ratatui::crossterm::event::KeyCode::{self, *};

    use super::*;

    fn codes(keys: &mut Keys, bytes: &[u8], now: Instant) -> Vec<KeyCode> {
        keys.take(bytes, now).iter().map(|key| key.code).collect()
    }

    #[test]
    fn keys_are_read_whole_also_from_pieces_and_a_stale_piece_swallows_none() {
        let (mut keys, now) = (Keys::default(), Instant::now());
        let all = [Up, BackTab, PageDown, Enter, Char('é'), Backspace, Tab, Esc, Char(' '), Esc];
        let typed = "\x1b[A\x1b[Z\x1b[6~\ré\x7f\t\x1b \x1b";
        assert_eq!(codes(&mut keys, typed.as_bytes(), now), all);
        assert_eq!(codes(&mut keys, b"\x1b[5", now), []);
        assert_eq!(codes(&mut keys, b"~\x1b[5", now), [PageUp]);
        assert_eq!(codes(&mut keys, b"a", now + 2 * PATIENCE), [Char('a')]);
    }

    #[test]
    fn a_space_is_the_stop_after_any_bytes() {
        let (mut rng, now) = (fastrand::Rng::with_seed(32), Instant::now());
        let usual = b"[[O0012359;;:<?~uMmRc\x1b\xe9\xf0";
        for _ in 0..200_000 {
            let mut byte =
                || if rng.u8(..8) == 0 { rng.u8(..) } else { usual[rng.usize(..usual.len())] };
            let noise: Vec<u8> = std::iter::repeat_with(&mut byte).take(10).collect();
            let bytes = [&b"\x1b["[..rng.usize(..3)], &noise[..rng.usize(..10)]].concat();
            let mut keys = Keys::default();
            keys.take(&bytes, now);
            assert_eq!(codes(&mut keys, b" ", now), [STOP_KEY], "{bytes:?}");
        }
    }
}
