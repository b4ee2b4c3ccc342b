//! The dialog for a check by hand.

use ratatui::crossterm::event::KeyCode;
use ratatui::style::Style;
use ratatui::text::Line;

use super::diagnosis::{cut, wrapped};
use super::lists::with_cursor;
use crate::daemon::api::Answer;
use crate::record::Question;

const MOST_DIGITS: usize = 10;

/// The cursor starts on the volts, or on nothing, so that a stray Enter answers nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Answering {
    pub cursor: usize,
    volts: String,
}

fn words(question: &Question) -> impl Iterator<Item = &str> {
    question.answers.iter().map(String::as_str).chain(["skip", "done"])
}

impl Answering {
    /// Gives the answer once there is one.
    pub fn press(&mut self, key: KeyCode, question: &Question) -> Option<Answer> {
        match key {
            KeyCode::Char(digit @ ('0'..='9' | '.' | ',' | '-')) if question.takes_volts => {
                self.volts.extend(Some(digit).filter(|_| self.volts.len() < MOST_DIGITS));
                self.cursor = 0;
            }
            KeyCode::Backspace => _ = self.volts.pop(),
            KeyCode::Enter => {
                let answer = match self.cursor.checked_sub(1) {
                    Some(place) => words(question).nth(place)?.to_owned(),
                    None => Some(self.volts.clone()).filter(|volts| !volts.is_empty())?,
                };
                return Some(Answer { answer, number: Some(question.number) });
            }
            _ => self.cursor = super::scroll::moved(self.cursor, key, words(question).count() + 1),
        }
        None
    }

    /// With the number of the line that has the cursor.
    pub fn lines(&self, question: &Question, width: usize) -> (Vec<Line<'static>>, usize) {
        let mut lines = wrapped(&question.warning, width, Style::new().red().bold());
        lines.extend(wrapped(&question.check.instruction, width, Style::new().bold()));
        let first = match question.takes_volts {
            true => format!("type the volts: {}_", self.volts),
            false => "choose with the arrows:".into(),
        };
        let entry = |word: &str| {
            let outcome = question.check.outcomes.iter().find(|outcome| outcome.outcome == word);
            let meaning = match word {
                "skip" => "ask for another check",
                "done" => "end the run",
                "live" if outcome.is_none() => "proper or improper",
                _ => outcome.map_or("", |outcome| &outcome.finding),
            };
            cut(format!("{word:<15}{meaning}").trim_end().into(), width.saturating_sub(2))
        };
        let cursor = lines.len() + self.cursor;
        lines.extend(with_cursor(
            [first].into_iter().chain(words(question).map(entry)),
            self.cursor,
        ));
        (lines, cursor)
    }
}
