//! Draws the single-line diagram. Values in brackets are measured; the bars are inferred.

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};

use ratatui::widgets::{Block, Paragraph};
use unicode_width::UnicodeWidthStr;

use super::app::App;
use super::layout::{Place, Plan};
use crate::daemon::api::Status;
use crate::diagnosis::{Verdict, describe};
use crate::report::{SUSPECT, fault_chance};
use crate::rig::{Action, Case, Flow, Kind, Level, Rig, Role, Watches};

/// Room for " !57%".
const MARK: usize = 5;
const LEGEND: [&str; 3] = [
    "[■] closed [ ] open  !n% suspect",
    "[24 V] measured, [16 V≈] improper",
    "━━ proper ≈≈ improper ┄┄ dead",
];

/// The grid in characters. It depends on the rig alone, so that nothing jumps as values change.
struct Grid {
    /// Of each column's wire.
    x: Vec<usize>,
    /// Of each level's bars.
    y: Vec<usize>,
    width: usize,
    height: usize,
}

fn sensors_at(rig: &Rig, wanted: impl Fn(Watches) -> bool) -> Vec<&str> {
    rig.sensors
        .iter()
        .filter(|sensor| wanted(sensor.watches))
        .map(|sensor| sensor.name.as_str())
        .collect()
}

fn sensors_on(rig: &Rig, wanted: usize) -> Vec<&str> {
    sensors_at(rig, |watches| matches!(watches, Watches::Bus { bus, .. } if bus == wanted))
}

fn sensors_of(rig: &Rig, component: usize) -> Vec<&str> {
    sensors_at(rig, |watches| {
        [Watches::Switch { component }, Watches::Current { component }].contains(&watches)
    })
}

impl Grid {
    /// `slack` is how many rows of plain wire each level gets, from 0 to 2.
    fn new(rig: &Rig, plan: &Plan, slack: usize) -> Self {
        let (mut widths, levels) = (vec![0; plan.columns], plan.levels());
        let (mut above, mut below) = (vec![slack.min(1); levels], vec![0; levels]);
        let mut need = |column: usize, width: usize| widths[column] = width.max(widths[column]);
        let widest = |names: &[&str], value: usize| {
            names.iter().map(|name| name.width() + value + MARK).max().unwrap_or(0)
        };
        let bar_width = |bus: usize| rig.buses[bus].width() + 6;
        for (bus, bar) in plan.bars.iter().enumerate() {
            let sensors = sensors_on(rig, bus);
            need(bar.anchor, bar_width(bus).max(3 + widest(&sensors, " [230.1 V]".len())));
            need(bar.last, bar_width(bus));
            above[bar.level] = above[bar.level].max(sensors.len());
        }
        for (component, (place, part)) in plan.places.iter().zip(&rig.components).enumerate() {
            let sensors = sensors_of(rig, component);
            let label = 4 + (part.name.width() + MARK).max(widest(&sensors, " [1]".len()));
            let (bus, rows) = match *place {
                Place::Drop { column, upper, .. } => {
                    need(column, label + 1);
                    (upper, 1 + sensors.len() + slack / 2)
                }
                Place::Tie { left, .. } => {
                    need(plan.bars[left].last, bar_width(left) + label + 1);
                    (Some(left), sensors.len())
                }
            };
            bus.into_iter().for_each(|bus| {
                below[plan.bars[bus].level] = below[plan.bars[bus].level].max(rows)
            });
        }
        let (mut x, mut y, mut right, mut bottom) = (Vec::new(), Vec::new(), 0, 1);
        for width in widths {
            x.push(right + 1);
            right += width + slack / 2 * 4;
        }
        for (above, below) in above.into_iter().zip(below) {
            y.push(bottom + above);
            bottom += above + 1 + below;
        }
        Self { x, y, width: right, height: bottom }
    }
}

/// Writes at places in the diagram, of which only a window is on the screen.
struct Canvas<'a> {
    buffer: &'a mut Buffer,
    area: Rect,
    scroll: (usize, usize),
}

impl Canvas<'_> {
    /// Gives the column after the text.
    fn put(&mut self, mut x: usize, y: usize, text: &str, style: Style) -> usize {
        let Some(row) = y.checked_sub(self.scroll.1).filter(|row| *row < self.area.height.into())
        else {
            return x + text.width();
        };
        for piece in ratatui::text::Span::raw(text).styled_graphemes(style) {
            let width = piece.symbol.width();
            if let Some(column) = x
                .checked_sub(self.scroll.0)
                .filter(|column| column + width <= self.area.width.into())
            {
                self.buffer.set_string(
                    self.area.x + column as u16,
                    self.area.y + row as u16,
                    piece.symbol,
                    Style::reset().patch(style),
                );
            }
            x += width;
        }
        x
    }
}

struct Painter<'a> {
    canvas: Canvas<'a>,
    rig: &'a Rig,
    plan: &'a Plan,
    grid: Grid,
    /// Absent while stale.
    status: Option<&'a Status>,
    verdict: Option<&'a Verdict>,
    /// Absent where the rig's state cannot be inferred.
    flow: Option<Flow<'a, 1>>,
    slack: usize,
}

fn level_style(level: Option<Level>) -> Style {
    match level {
        Some(Level::Proper) => Style::new().fg(Color::Green),
        Some(Level::Improper) => Style::new().fg(Color::Yellow),
        Some(Level::Dead) | None => Style::new().dim(),
    }
}

impl Painter<'_> {
    fn level(&self, bus: usize) -> Option<Level> {
        self.flow.as_ref().map(|flow| flow.level(bus))
    }

    fn paint(&mut self) {
        let plan = self.plan;
        (0..plan.bars.len()).for_each(|bus| self.bar(bus));
        for (component, place) in plan.places.iter().enumerate() {
            if let Place::Tie { left, right } = *place {
                self.tie(component, left, right);
            }
        }
        for (component, place) in plan.places.iter().enumerate() {
            if let Place::Drop { column, upper, lower } = *place {
                self.drop(component, self.grid.x[column], upper, lower);
            }
        }
        (0..plan.bars.len()).for_each(|bus| self.joints(bus));
    }

    /// Where a bar ends, after its name.
    fn bar_end(&self, bus: usize) -> usize {
        self.grid.x[self.plan.bars[bus].last] + self.rig.buses[bus].width() + 5
    }

    fn bar(&mut self, bus: usize) {
        let (bar, level) = (self.plan.bars[bus], self.level(bus));
        let (start, y, style) =
            (self.grid.x[bar.first] - 1, self.grid.y[bar.level], level_style(level));
        let stroke = level.map_or("?", |level| ["┄", "≈", "━"][level as usize]);
        self.canvas.put(start, y, &stroke.repeat(self.bar_end(bus) - start), style);
        self.canvas.put(
            self.grid.x[bar.anchor] + 2,
            y,
            &format!(" {} ", self.rig.buses[bus]),
            style,
        );
        for (row, sensor) in sensors_on(self.rig, bus).into_iter().rev().enumerate() {
            self.sensor(self.grid.x[bar.anchor] + 2, y - 1 - row, sensor);
        }
    }

    /// A dot where a wire joins the bar. One that only crosses it has none.
    fn joints(&mut self, bus: usize) {
        for place in &self.plan.places {
            if let Place::Drop { column, upper, lower } = *place
                && (lower == bus || upper == Some(bus))
            {
                self.canvas.put(
                    self.grid.x[column],
                    self.grid.y[self.plan.bars[bus].level],
                    "●",
                    level_style(self.level(bus)),
                );
            }
        }
    }

    fn tie(&mut self, component: usize, left: usize, right: usize) {
        let (start, end) = (self.bar_end(left), self.grid.x[self.plan.bars[right].first] - 1);
        let y = self.grid.y[self.plan.bars[left].level];
        self.canvas.put(
            start,
            y,
            &"─".repeat(end.saturating_sub(start)),
            level_style(self.level(right)),
        );
        self.canvas.put(start, y, "─", level_style(self.level(left)));
        let after = self.part(component, start + 1, y, false);
        self.canvas.put(after, y, if after + 1 < end { " " } else { "" }, Style::new());
    }

    fn drop(&mut self, component: usize, x: usize, upper: Option<usize>, lower: usize) {
        let row_of = |bus: usize| self.grid.y[self.plan.bars[bus].level];
        let (top, bottom) = (upper.map_or(0, |bus| row_of(bus) + 1), row_of(lower));
        let y = if upper.is_some() { top + self.slack / 2 } else { top };
        for row in top..bottom {
            self.canvas.put(
                x,
                row,
                "│",
                level_style(self.level(upper.filter(|_| row < y).unwrap_or(lower))),
            );
        }
        let runs_upward = matches!(self.rig.components[component].role, Role::Converter { from, .. } if from == lower);
        self.part(component, x - 1, y, runs_upward);
    }

    /// The symbol, the name, the mark, and any position sensors below. Gives the column after them.
    fn part(&mut self, component: usize, x: usize, y: usize, runs_upward: bool) -> usize {
        let part = &self.rig.components[component];
        let converter =
            |letter| if runs_upward { format!("/{letter}\\") } else { format!("\\{letter}/") };
        let is_closed = self
            .status
            .filter(|status| !status.unconfirmed.contains(&part.name))
            .map(|status| status.closed.contains(&part.name));
        let (symbol, style) = match (part.kind, is_closed) {
            (Kind::Contactor | Kind::Changeover, Some(true)) => {
                ("[■]".into(), Style::new().fg(Color::Cyan).bold())
            }
            (Kind::Contactor | Kind::Changeover, Some(false)) => ("[ ]".into(), Style::new()),
            (Kind::Contactor | Kind::Changeover, None) => {
                ("[?]".into(), Style::new().fg(Color::Red).bold())
            }
            (Kind::Fuse, _) => ("[│]".into(), Style::new()),
            (Kind::Resistor, _) => ("[Ω]".into(), Style::new()),
            (Kind::Cable, _) => (" ╫ ".into(), Style::new()),
            (Kind::Diode, _) => ("─▼─".into(), Style::new()),
            (Kind::Load, _) => ("(L)".into(), Style::new()),
            (Kind::Breaker, _) => ("{x}".into(), Style::new()),
            (Kind::Generator, _) => ("(G)".into(), Style::new()),
            (Kind::Battery, _) => ("(B)".into(), Style::new()),
            (Kind::Rectifier, _) => (converter('R'), Style::new()),
            (Kind::Inverter, _) => (converter('I'), Style::new()),
            (Kind::Transformer, _) => (converter('T'), Style::new()),
        };
        for (row, sensor) in sensors_of(self.rig, component).into_iter().enumerate() {
            self.sensor(x + 4, y + 1 + row, sensor);
        }
        let after = self.canvas.put(x, y, &format!("{symbol} {}", part.name), style);
        self.mark(
            after,
            y,
            self.verdict.and_then(|verdict| verdict.components.get(&part.name)).map(fault_chance),
        )
    }

    fn sensor(&mut self, x: usize, y: usize, name: &str) {
        let value = self
            .status
            .and_then(|status| status.sensors.get(name))
            .filter(|value| value.reading.is_some());
        let text = match value {
            None => "?".into(),
            Some(value) if value.level.is_none() && value.value.is_none() => {
                value.reading.unwrap_or(0).to_string()
            }
            Some(value) => {
                value.show() + if value.level == Some(Level::Improper) { "≈" } else { "" }
            }
        };
        let style = value
            .and_then(|value| value.level)
            .filter(|level| *level != Level::Dead)
            .map_or(Style::new(), |level| level_style(Some(level)));
        let after = self.canvas.put(x, y, &format!("{name} "), Style::new());
        let after = self.canvas.put(after, y, &format!("[{text}]"), style.bold());
        self.mark(
            after,
            y,
            self.verdict.and_then(|verdict| verdict.sensors.get(name)).map(fault_chance),
        );
    }

    fn mark(&mut self, x: usize, y: usize, chance: Option<f64>) -> usize {
        match chance.filter(|chance| *chance >= SUSPECT) {
            Some(chance) => self.canvas.put(
                x,
                y,
                &format!(
                    " !{:.0}%",
                    if chance > 1.0 - 1e-12 { 100.0 } else { (chance * 100.0).min(99.0) }
                ),
                Style::new().fg(Color::Red).bold(),
            ),
            None => x,
        }
    }
}

/// The width that the panel would like, where it may be `height` high.
pub fn wanted_width(app: &App, height: u16) -> u16 {
    let width =
        app.rig.as_ref().map_or(0, |(rig, plan)| fitted(rig, plan, usize::MAX, height).0.width);
    (width.max(LEGEND[1].width()) + 2).min(u16::MAX.into()) as u16
}

/// The roomiest grid that fits a panel of this size.
fn fitted(rig: &Rig, plan: &Plan, width: usize, height: u16) -> (Grid, usize) {
    let fits =
        |grid: &Grid| grid.height + LEGEND.len() + 2 <= height.into() && grid.width + 2 <= width;
    let mut grids = [2, 1].into_iter().map(|slack| (Grid::new(rig, plan, slack), slack));
    grids.find(|(grid, _)| fits(grid)).unwrap_or_else(|| (Grid::new(rig, plan, 0), 0))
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
    let flow = status.filter(|status| status.unconfirmed.is_empty()).zip(assumed.clone()).and_then(
        |(status, faults)| {
            let closed: Action =
                rig.contactor_names().map(|name| status.closed.iter().any(|c| c == name)).collect();
            Some(Flow::of(rig, closed, &Case::from_names(rig, faults).ok()?.state))
        },
    );
    let (grid, slack) = fitted(rig, plan, area.width.into(), area.height);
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
    Painter { canvas, rig, plan, grid, status, verdict, flow, slack }.paint();
}
