//! The diagram's grid in characters. It depends on the rig alone, so that nothing jumps as values change.

use std::collections::BTreeMap;

use super::labels::{Labels, Spacing};
use super::layout::{Place, Plan};

pub struct Grid<'r> {
    pub labels: Labels<'r>,
    plan: &'r Plan,
    /// For each bus, whether it is drawn as more than a wire.
    pub has_bar: Vec<bool>,
    /// Of each column's wire.
    pub x: Vec<usize>,
    /// For each level: the row of its bars, and the first row under them.
    y: Vec<[usize; 2]>,
    pub width: usize,
    pub height: usize,
}

impl<'r> Grid<'r> {
    pub fn new(labels: Labels<'r>, plan: &'r Plan) -> Self {
        let has_bar = |bus: usize| {
            let bar = plan.bars[bus];
            let is_tied = plan.places.iter().any(|place| matches!(place, Place::Tie { left, right } if [*left, *right].contains(&bus)));
            let leads_on = plan
                .places
                .iter()
                .any(|place| matches!(place, Place::Drop { upper, .. } if *upper == Some(bus)));
            let is_plain =
                bar.first == bar.last && leads_on && !is_tied && labels.sensors_on(bus).is_empty();
            bus < labels.rig.buses.len() && !(labels.is_tight() && is_plain)
        };
        let has_bar = (0..plan.bars.len()).map(has_bar).collect();
        let mut grid =
            Self { labels, plan, has_bar, x: Vec::new(), y: Vec::new(), width: 0, height: 0 };
        grid.stack_levels();
        grid.space_columns();
        grid
    }

    fn stack_levels(&mut self) {
        let (labels, plan) = (self.labels, self.plan);
        let (mut above, mut bars, mut below) =
            (vec![0; plan.levels()], vec![0; plan.levels()], vec![0; plan.levels()]);
        for (bus, bar) in plan.bars.iter().enumerate().filter(|(bus, _)| self.has_bar[*bus]) {
            let sensors = if labels.is_tight() { 0 } else { labels.sensors_on(bus).len() };
            above[bar.level] =
                sensors.max(above[bar.level]).max(usize::from(labels.spacing >= Spacing::Easy));
            bars[bar.level] = 1;
        }
        self.height = 1;
        for (place, branch) in plan.places.iter().zip(&plan.branches) {
            let sensors = labels.sensors_of(*branch).len();
            let (rows, needed) = match *place {
                Place::Drop { upper: None, .. } => (&mut self.height, 1 + sensors),
                Place::Drop { upper: Some(bus), .. } => {
                    (&mut below[plan.bars[bus].level], 1 + sensors + self.labels.lead())
                }
                Place::Tie { left, .. } => (&mut below[plan.bars[left].level], sensors),
            };
            *rows = needed.max(*rows);
        }
        for level in 0..plan.levels() {
            let row = self.height + above[level];
            self.y.push([row, row + bars[level]]);
            self.height = row + bars[level] + below[level];
        }
    }

    pub fn row_of(&self, bus: usize) -> usize {
        self.y[self.plan.bars[bus].level][0]
    }

    /// Of a drop: the first row of its wire, that of its symbol, and the first below its wire.
    pub fn rows_of(&self, upper: Option<usize>, lower: usize) -> [usize; 3] {
        let top = upper.map_or(0, |bus| self.y[self.plan.bars[bus].level][1]);
        let symbol = if upper.is_some() { top + self.labels.lead() } else { top };
        let is_load = lower >= self.labels.rig.buses.len();
        [top, symbol, if is_load { symbol } else { self.y[self.plan.bars[lower].level][1] }]
    }

    /// By row and column: how far what stands there reaches, from just before the wire.
    fn reaches(&self) -> BTreeMap<(usize, usize), usize> {
        let (labels, plan, mut reaches) = (self.labels, self.plan, BTreeMap::new());
        let mut need = |row: usize, column: usize, width: usize| {
            let reach = reaches.entry((row, column)).or_insert(0);
            *reach = width.max(*reach);
        };
        for (bus, bar) in plan.bars.iter().enumerate().filter(|(bus, _)| self.has_bar[*bus]) {
            need(self.row_of(bus), bar.anchor, 1 + labels.bar_width(bus));
            let above = labels.sensors_on(bus).into_iter().rev().filter(|_| !labels.is_tight());
            above.enumerate().for_each(|(up, sensor)| {
                need(self.row_of(bus) - 1 - up, bar.anchor, 3 + labels.sensor_width(sensor))
            });
        }
        for (place, &branch) in plan.places.iter().zip(&plan.branches) {
            let (row, column, start) = match *place {
                Place::Drop { column, upper, lower } => {
                    let [top, symbol, end] = self.rows_of(upper, lower);
                    (upper.map_or(top, |bus| self.row_of(bus))..end)
                        .for_each(|row| need(row, column, 3));
                    (symbol, column, 0)
                }
                Place::Tie { left, .. } => {
                    let bar = plan.bars[left];
                    (
                        self.row_of(left),
                        bar.last,
                        2 + if bar.last == bar.anchor { labels.bar_width(left) } else { 2 },
                    )
                }
            };
            need(row, column, start + labels.part_width(branch));
            let sensors = labels.sensors_of(branch).into_iter().enumerate();
            sensors.for_each(|(down, sensor)| {
                need(row + 1 + down, column, start + 4 + labels.sensor_width(sensor))
            });
        }
        reaches
    }

    /// A column keeps clear only of those that it shares a row with.
    fn space_columns(&mut self) {
        let reaches: Vec<_> = self.reaches().into_iter().collect();
        let gap = 4 * self.labels.lead();
        let neighbours = reaches.windows(2).filter(|pair| pair[0].0.0 == pair[1].0.0);
        let mut gaps: Vec<_> =
            neighbours.map(|pair| (pair[1].0.1, pair[0].0.1, pair[0].1 + gap)).collect();
        gaps.sort_unstable();
        self.x = vec![1; self.plan.columns];
        gaps.into_iter()
            .for_each(|(right, left, gap)| self.x[right] = self.x[right].max(self.x[left] + gap));
        self.width = reaches
            .iter()
            .map(|((_, column), reach)| self.x[*column] - 1 + reach)
            .max()
            .unwrap_or(0);
    }

    /// The column after a bar.
    pub fn bar_end(&self, bus: usize) -> usize {
        let bar = self.plan.bars[bus];
        (self.x[bar.anchor] + self.labels.bar_width(bus)).max(self.x[bar.last] + 2)
    }
}
