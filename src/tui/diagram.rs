//! The panel with the single-line diagram.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::widgets::{Block, Paragraph};
use unicode_width::UnicodeWidthStr;

use super::app::App;
use super::painter::{Canvas, Painter};
use crate::diagnosis::describe;
use crate::diagram::{Grid, Labels, Plan, Spacing};
use crate::rig::{Action, Case, Flow, Rig};

const LEGEND: [&str; 3] = [
    "[■] closed [ ] open  !n% suspect",
    "[24 V] measured, [16 V≈] improper",
    "━━ proper ≈≈ improper ┄┄ dead",
];

/// The width that the panel would like, where it may be as large as this.
pub fn wanted_width(app: &App, most: u16, height: u16) -> u16 {
    let width = app.rig.as_ref().map_or(0, |(rig, plan)| fitted(rig, plan, most, height).width);
    (width.max(LEGEND[1].width()) + 2).min(most.into()) as u16
}

/// The roomiest grid that fits a panel of this size. One that has to scroll anyway keeps its names.
fn fitted<'r>(rig: &'r Rig, plan: &'r Plan, width: u16, height: u16) -> Grid<'r> {
    let grid = |spacing| Grid::new(Labels { rig, spacing }, plan);
    let fits = |grid: &Grid| {
        grid.height + LEGEND.len() + 2 <= height.into() && grid.width + 2 <= width.into()
    };
    let mut grids =
        [Spacing::Wide, Spacing::Easy, Spacing::Close, Spacing::Tight].into_iter().map(grid);
    grids.find(fits).unwrap_or_else(|| grid(Spacing::Close))
}

pub fn draw(frame: &mut Frame, area: Rect, app: &mut App) {
    let Some((rig, plan)) = &app.rig else {
        return frame.render_widget(
            Paragraph::new("Waiting for the daemon.").block(Block::bordered()),
            area,
        );
    };
    let status = Some(&app.snapshot.status).filter(|_| app.stale.is_none());
    let verdict = app
        .snapshot
        .run
        .as_ref()
        .filter(|run| !run.steps.is_empty())
        .and_then(|run| run.verdict.as_ref());
    let assumed = verdict.map_or(Some(Default::default()), |verdict| {
        verdict.candidates.first().map(|best| best.faults.clone())
    });
    let alarm = app.snapshot.status.alarm.as_ref().filter(|_| app.snapshot.has_new_alarm);
    let assumed = alarm.and_then(|alarm| alarm.best().cloned()).or(assumed);
    let flow = status.filter(|status| status.unconfirmed.is_empty()).zip(assumed.clone()).and_then(
        |(status, faults)| {
            let closed: Action =
                rig.contactor_names().map(|name| status.closed.iter().any(|c| c == name)).collect();
            Some(Flow::of(rig, closed, &Case::from_names(rig, faults).ok()?.state))
        },
    );
    let grid = &fitted(rig, plan, area.width, area.height);
    let inner = Block::bordered().inner(area);
    let legend: Vec<String> = match inner.width {
        110.. => vec![LEGEND.join("   ")],
        _ => LEGEND.map(String::from).into(),
    };
    let window = Rect { height: inner.height.saturating_sub(legend.len() as u16), ..inner };
    let most = (
        grid.width.saturating_sub(window.width.into()),
        grid.height.saturating_sub(window.height.into()),
    );
    app.scroll = (app.scroll.0.min(most.0), app.scroll.1.min(most.1));
    let basis = assumed.filter(|_| flow.is_some()).map_or(" bars unknown ".into(), |faults| {
        format!(" bars inferred for: {} ", describe(&faults))
    });
    let more = super::scroll::more(app.scroll, most);
    frame.render_widget(
        Block::bordered().title(format!(" {} ", rig.name)).title(more).title_bottom(basis),
        area,
    );
    let legend_area = Rect { y: window.bottom(), height: inner.height - window.height, ..inner };
    frame.render_widget(Paragraph::new(legend.join("\n")).style(Style::new().dim()), legend_area);
    let canvas = Canvas { buffer: frame.buffer_mut(), area: window, scroll: app.scroll };
    Painter { canvas, rig, plan, grid, status, verdict, flow }.paint();
}
