//! The dialogs. They leave the status line and the footer in view.

use ratatui::Frame;
use ratatui::layout::{Constraint, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Block, Clear, Padding, Paragraph};

use super::app::{App, Dialog, FaultChoice};
use super::diagnosis::wrapped;
use super::lists::with_cursor;
use crate::daemon::api::Position;

const TEXT_WIDTH: usize = 56;
const HELP: &str = "\
SPACE    EMERGENCY STOP, in every view and dialog
s, c     start a diagnosis; c goes on to checks by hand
n        start in step mode, or approve the next action
a        abort, and take the rig to rest
t        toggle a contactor by hand
r        reset a trip
i        inject a fault (mock only)
1-6 Tab  change the view; arrows scroll
q        quit; what you started here ends at rest

(G) generator  (B) battery   (L) load     ─▼─ diode
\\R/ rectifier  \\I/ inverter  \\T/ transformer  ║ cable
{x} breaker    [│] fuse      [Ω] resistor ╌╌ changeover
[■] closed  [ ] open  [?] unknown: as read back
[24 V] [1]: measured.  Bars and !n%: inferred.  ≠ alarm
A wire joins a bar only at a dot.";

pub fn draw(frame: &mut Frame, area: Rect, app: &App) {
    let (Some(dialog), status) = (&app.dialog, &app.snapshot.status) else { return };
    let text = |text: &str| {
        wrapped(text, TEXT_WIDTH.min(area.width.saturating_sub(4).into()), Style::new().bold())
    };
    let is_changeover =
        |name| app.rig.iter().any(|(rig, _)| rig.closed_names(rig.changeovers).contains(name));
    let (title, keys, lines, cursor) = match dialog {
        Dialog::Help => {
            ("Keys and symbols", "any key closes", HELP.lines().map(Line::from).collect(), 0)
        }
        Dialog::Rejection(cause) => ("Not done", "any key closes", text(cause), 0),
        Dialog::Tripped => {
            let cause = status.trip.as_deref().unwrap_or("it no longer is");
            let keys = "r resets the trip, any other key closes";
            ("Not done", keys, text(&format!("The station is tripped: {cause}")), 0)
        }
        Dialog::Check(answering) => {
            let Some(question) = &status.question else { return };
            let (lines, cursor) =
                answering.lines(question, area.width.saturating_sub(8).min(90).into());
            ("Check by hand", "Enter answers, a aborts, Esc leaves", lines, cursor)
        }
        Dialog::Confirm(name, position) => {
            let verb = match (is_changeover(name), position) {
                (false, Position::Closed) => "Close",
                (false, Position::Open) => "Open",
                (true, Position::Closed) => "Throw",
                (true, Position::Open) => "Return",
            };
            (
                "LIVE RIG",
                "y does it, any other key cancels",
                text(&format!("{verb} {name} on the real rig?")),
                0,
            )
        }
        Dialog::Contactors(cursor) => {
            let entries = app.rig.iter().flat_map(|(rig, _)| {
                rig.contactor_names().enumerate().map(|(contactor, name)| {
                    let is_closed = status.closed.iter().any(|closed| closed == name);
                    format!(
                        "[{}] {name}  {}",
                        if is_closed { '■' } else { ' ' },
                        rig.position(contactor, is_closed)
                    )
                })
            });
            (
                "Toggle a contactor",
                "Enter toggles, Esc leaves",
                with_cursor(entries, *cursor),
                *cursor,
            )
        }
        Dialog::Faults(cursor) => {
            let entry = |choice| match choice {
                FaultChoice::Secret => "a hidden random fault".into(),
                FaultChoice::None => "no fault".into(),
                FaultChoice::One(part, mode) => {
                    let is_injected = status
                        .injected
                        .as_ref()
                        .and_then(|faults| faults.get(&part))
                        .is_some_and(|now| now == mode);
                    format!("[{}] {part} {mode}", if is_injected { 'x' } else { ' ' })
                }
            };
            (
                "Inject a fault",
                "Enter picks, Esc leaves",
                with_cursor(app.fault_choices().into_iter().map(entry), *cursor),
                *cursor,
            )
        }
    };
    let width =
        lines.iter().map(Line::width).chain([keys.len() + 2]).max().unwrap_or(0).min(200) + 4;
    let area = area.centered(
        Constraint::Length(width as u16),
        Constraint::Length((lines.len() + 2).min(200) as u16),
    );
    let block = Block::bordered()
        .title(format!(" {title} "))
        .title_bottom(format!(" {keys} "))
        .padding(Padding::horizontal(1));
    let first =
        (cursor + 3).min(lines.len()).saturating_sub(block.inner(area).height.into()).min(cursor);
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines[first..].to_vec()).block(block), area);
}
