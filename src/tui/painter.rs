//! Paints the diagram. Values in brackets are measured; the bars are inferred.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use unicode_width::UnicodeWidthStr;

use crate::daemon::api::Status;
use crate::diagnosis::{SUSPECT, Verdict, fault_chance};
use crate::diagram::{Branch, Grid, Heading, Place, Plan};
use crate::rig::{Flow, Level, Rig};

/// Writes at places in the diagram, of which only a window is on the screen.
pub struct Canvas<'a> {
    pub buffer: &'a mut Buffer,
    pub area: Rect,
    pub scroll: (usize, usize),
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

pub struct Painter<'a> {
    pub canvas: Canvas<'a>,
    pub rig: &'a Rig,
    pub plan: &'a Plan,
    pub grid: &'a Grid<'a>,
    /// Absent while stale.
    pub status: Option<&'a Status>,
    pub verdict: Option<&'a Verdict>,
    /// Absent where the rig's state cannot be inferred.
    pub flow: Option<Flow<'a, 1>>,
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
        self.flow.as_ref().filter(|_| bus < self.rig.buses.len()).map(|flow| flow.level(bus))
    }

    pub fn paint(&mut self) {
        let (plan, grid) = (self.plan, self.grid);
        let bars = || (0..plan.bars.len()).filter(|&bus| grid.has_bar[bus]);
        bars().for_each(|bus| self.bar(bus));
        for (place, &branch) in plan.places.iter().zip(&plan.branches) {
            if let Place::Tie { left, right } = *place {
                self.tie(branch, left, right);
            }
        }
        self.linkages();
        for (place, &branch) in plan.places.iter().zip(&plan.branches) {
            if let Place::Drop { column, upper, lower } = *place {
                self.drop(branch, grid.x[column], upper, lower);
            }
        }
        bars().for_each(|bus| self.joints(bus));
    }

    fn bar(&mut self, bus: usize) {
        let (grid, bar, level) = (self.grid, self.plan.bars[bus], self.level(bus));
        let (start, y, style) = (grid.x[bar.first] - 1, grid.row_of(bus), level_style(level));
        let stroke = level.map_or("?", |level| ["┄", "≈", "━"][level as usize]);
        let (mut x, sensors) = (grid.x[bar.anchor] + 2, grid.labels.sensors_on(bus));
        let shows_sensors = grid.labels.is_tight() && !sensors.is_empty();
        x -= usize::from(shows_sensors);
        let end = if shows_sensors && bar.last == bar.anchor { x } else { grid.bar_end(bus) };
        self.canvas.put(start, y, &stroke.repeat(end - start), style);
        if shows_sensors {
            for sensor in sensors {
                x = self.canvas.put(x, y, " ", style);
                x = self.sensor(x, y, sensor);
            }
            return;
        }
        self.canvas.put(x, y, &format!(" {} ", self.rig.buses[bus]), style);
        for (up, sensor) in sensors.into_iter().rev().enumerate() {
            self.sensor(x, y - 1 - up, sensor);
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
                    self.grid.row_of(bus),
                    "●",
                    level_style(self.level(bus)),
                );
            }
        }
    }

    /// The dashed line between the two sides of a changeover, where they stand side by side.
    fn linkages(&mut self) {
        let grid = self.grid;
        let spot = |place: Place| match place {
            Place::Drop { column, upper, lower } => {
                Some((grid.x[column], grid.rows_of(upper, lower)[1]))
            }
            Place::Tie { .. } => None,
        };
        let thrown =
            (1..self.plan.branches.len()).filter(|&place| self.plan.branches[place].is_thrown);
        for sides in thrown.map(|place| [place - 1, place].map(|side| spot(self.plan.places[side])))
        {
            if let [Some((a, row)), Some((b, other_row))] = sides
                && row == other_row
            {
                self.canvas.put(a.min(b), row, &"╌".repeat(a.abs_diff(b)), Style::new().dim());
            }
        }
    }

    fn tie(&mut self, branch: Branch, left: usize, right: usize) {
        let (start, end) = (self.grid.bar_end(left), self.grid.x[self.plan.bars[right].first] - 1);
        let y = self.grid.row_of(left);
        self.canvas.put(
            start,
            y,
            &"─".repeat(end.saturating_sub(start)),
            level_style(self.level(right)),
        );
        self.canvas.put(start, y, "─", level_style(self.level(left)));
        let after = self.part(branch, start + 1, y, Heading::Across);
        self.canvas.put(after, y, if after + 1 < end { " " } else { "" }, Style::new());
    }

    fn drop(&mut self, branch: Branch, x: usize, upper: Option<usize>, lower: usize) {
        let [top, y, end] = self.grid.rows_of(upper, lower);
        for row in top..end {
            self.canvas.put(
                x,
                row,
                "│",
                level_style(self.level(upper.filter(|_| row < y).unwrap_or(lower))),
            );
        }
        let runs_upward = branch.role.one_way().is_some_and(|[from, _]| from == lower);
        self.part(branch, x - 1, y, if runs_upward { Heading::Up } else { Heading::Down });
    }

    /// The symbol, the name, the mark, and any sensors below. Gives the column after them.
    fn part(&mut self, branch: Branch, x: usize, y: usize, heading: Heading) -> usize {
        let (labels, name) = (self.grid.labels, &self.rig.components[branch.component].name);
        let status = self.status.filter(|status| !status.unconfirmed.contains(name));
        let symbol =
            labels.symbol(branch, heading, status.map(|status| status.closed.contains(name)));
        let style = match symbol.as_str() {
            "[■]" => Style::new().fg(Color::Cyan).bold(),
            "[?]" => Style::new().fg(Color::Red).bold(),
            _ => Style::new(),
        };
        for (down, sensor) in labels.sensors_of(branch).into_iter().enumerate() {
            self.sensor(x + 4, y + 1 + down, sensor);
        }
        let after = self.canvas.put(x, y, &format!("{symbol} {}", labels.name(branch)), style);
        self.mark(
            after,
            y,
            self.verdict.and_then(|verdict| verdict.components.get(name)).map(fault_chance),
        )
    }

    fn sensor(&mut self, x: usize, y: usize, sensor: usize) -> usize {
        let name = &self.rig.sensors[sensor].name;
        let value = self
            .status
            .and_then(|status| status.sensors.get(name))
            .filter(|value| value.reading.is_some());
        let level = value.and_then(|value| value.level);
        let mark = if level == Some(Level::Improper) { "≈" } else { "" };
        let text = match value.map(|value| (value, value.value)) {
            None => "?".into(),
            Some((value, None)) if level.is_none() => value.reading.unwrap_or(0).to_string(),
            Some((value, Some(number))) if self.grid.labels.is_tight() && number.abs() >= 9.95 => {
                format!("{number:.0} {}{mark}", value.unit)
            }
            Some((value, _)) => value.show() + mark,
        };
        let style = level
            .filter(|level| *level != Level::Dead)
            .map_or(Style::new(), |level| level_style(Some(level)));
        let after = self.canvas.put(x, y, &format!("{name} "), Style::new());
        let after = self.canvas.put(after, y, &format!("[{text}]"), style.bold());
        let alarm = self.status.and_then(|status| status.alarm.as_ref());
        let chance = self.verdict.and_then(|verdict| verdict.sensors.get(name)).map(fault_chance);
        if alarm.is_some_and(|alarm| alarm.sensors.contains(name)) && chance < Some(SUSPECT) {
            return self.canvas.put(after, y, "≠", Style::new().fg(Color::Red).bold().reversed());
        }
        self.mark(after, y, chance)
    }

    fn mark(&mut self, x: usize, y: usize, chance: Option<f64>) -> usize {
        let text = match chance.filter(|chance| *chance >= SUSPECT) {
            None => return x,
            Some(_) if self.grid.labels.is_tight() => "!".into(),
            Some(chance) if chance > 1.0 - 1e-12 => " !100%".into(),
            Some(chance) => format!(" !{:.0}%", (chance * 100.0).min(99.0)),
        };
        self.canvas.put(x, y, &text, Style::new().fg(Color::Red).bold())
    }
}
