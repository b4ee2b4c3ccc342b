//! Shares the screen out among the panels.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Modifier};
use ratatui::text::Line;
use ratatui::widgets::{Block, Paragraph};

use super::app::{App, View};
use super::scroll::more;
use super::{diagnosis, diagram, dialogs, lists, status};
use crate::text;

const NARROWEST_DIAGNOSIS: u16 = 34;
/// From this height on, the rig's view has room for the log.
const TALL: u16 = 36;
const LOG_HEIGHT: u16 = 10;

pub fn draw(frame: &mut Frame, app: &mut App) {
    let top = status::lines(app, frame.area().width.into());
    let [header, tabs, body, footer] =
        Layout::vertical([Length(top.len() as u16), Length(1), Fill(1), Length(1)])
            .areas(frame.area());
    frame.render_widget(Paragraph::new(top), header);
    frame.render_widget(status::tabs(app, tabs.width.into()), tabs);
    frame.render_widget(status::footer(app), footer);
    let inner = Block::bordered().inner(body);
    let width = inner.width.into();
    match app.view {
        View::Rig => rig_view(frame, body, app),
        View::Diagnosis => {
            app.scroll =
                list(frame, body, "Diagnosis", diagnosis::lines(app, width, None), app.scroll)
        }
        View::Log => {
            let lines = lists::log(app, width);
            let last = lines.len().saturating_sub(inner.height.into());
            let (x, y) = list(
                frame,
                body,
                "Events",
                lines,
                (app.scroll.0, last.saturating_sub(app.scroll.1)),
            );
            app.scroll = (x, last - y);
        }
        View::Runs if app.record.is_some() => {
            let lines = app.record.iter().flatten().cloned().map(Line::from).collect();
            app.scroll = list(frame, body, "Run (Esc goes back)", lines, app.scroll)
        }
        View::Runs => {
            let (lines, chosen) = lists::runs(app, width);
            let first = (chosen.end + 1).saturating_sub(inner.height.into()).min(chosen.start);
            app.scroll = list(frame, body, "Past runs (Enter opens one)", lines, (0, first));
        }
        View::Trends => {
            let lines = app.trends.lines(&app.snapshot.status, width);
            app.scroll = list(frame, body, "Trends, a column for each second", lines, app.scroll)
        }
        View::Campaign => {
            app.scroll = list(frame, body, "Campaign", lists::campaign(app, width), app.scroll)
        }
    }
    if app.stale.is_some() {
        frame.buffer_mut().set_style(
            body,
            ratatui::style::Style::new().fg(Color::Reset).add_modifier(Modifier::DIM),
        );
    }
    dialogs::draw(frame, body, app);
    for cell in &mut frame.buffer_mut().content {
        if cell.symbol().contains(text::is_control) {
            cell.set_char(char::REPLACEMENT_CHARACTER);
        }
        if !app.has_colour {
            cell.set_fg(Color::Reset).set_bg(Color::Reset);
        }
    }
}

fn rig_view(frame: &mut Frame, area: Rect, app: &mut App) {
    let side = NARROWEST_DIAGNOSIS.max(area.width / 3).min(area.width / 2);
    let log_height = if area.height >= TALL { LOG_HEIGHT } else { 0 };
    let diagram_width = diagram::wanted_width(app, area.width - side, area.height - log_height)
        .max(area.width / 2)
        .min(area.width - side);
    let [left, right] = Layout::horizontal([Length(diagram_width), Fill(1)]).areas(area);
    let [diagram, log] = Layout::vertical([Fill(1), Length(log_height)]).areas(left);
    diagram::draw(frame, diagram, app);
    list(
        frame,
        log,
        "Events",
        lists::log(app, log.width.saturating_sub(2).into()),
        (0, usize::MAX),
    );
    let inner = Block::bordered().inner(right);
    let lines = diagnosis::lines(app, inner.width.into(), Some(inner.height.into()));
    let title = app
        .snapshot
        .run
        .as_ref()
        .and_then(|run| run.id)
        .map_or(" Diagnosis ".into(), |id| format!(" Diagnosis, run {id} "));
    frame.render_widget(Paragraph::new(lines).block(Block::bordered().title(title)), right);
}

/// Lines in a frame. Gives the scroll position, kept within them.
fn list(
    frame: &mut Frame,
    area: Rect,
    title: &str,
    lines: Vec<Line>,
    scroll: (usize, usize),
) -> (usize, usize) {
    let inner = Block::bordered().inner(area);
    let widest = lines.iter().map(Line::width).max().unwrap_or(0).min(u16::MAX.into());
    let most = (
        widest.saturating_sub(inner.width.into()),
        lines.len().saturating_sub(inner.height.into()),
    );
    let scroll = (scroll.0.min(most.0), scroll.1.min(most.1));
    let block = Block::bordered().title(format!(" {title} ")).title(more(scroll, most));
    let shown: Vec<Line> = lines.into_iter().skip(scroll.1).take(inner.height.into()).collect();
    frame.render_widget(Paragraph::new(shown).scroll((0, scroll.0 as u16)).block(block), area);
    scroll
}
