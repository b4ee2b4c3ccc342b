//! The single-line diagram in SVG, on the grid that the terminal draws it on.

use askama::Template;

use crate::diagnosis::{Subject, Verdict};
use crate::diagram::{Branch, Grid, Labels, Place, Plan, Spacing};
use crate::rig::{Action, Kind, Rig, Watches};
use crate::text::percent;

/// One character of the grid, in pixels.
const CELL: [usize; 2] = [7, 20];
/// Beyond so many characters, the plain wire above each part is left out.
const ROOMY: [usize; 2] = [100, 24];

struct Stroke {
    from: [usize; 2],
    to: [usize; 2],
    class: &'static str,
}

struct Symbol {
    at: [usize; 2],
    /// An id in the template, drawn for a wire that runs down.
    shape: &'static str,
    turn: i32,
    letter: &'static str,
    is_suspect: bool,
}

struct Label {
    at: [usize; 2],
    text: String,
    class: &'static str,
}

#[derive(Template, Default)]
#[template(path = "report/drawing.html")]
pub struct Drawing {
    pub size: [usize; 2],
    strokes: Vec<Stroke>,
    dots: Vec<[usize; 2]>,
    symbols: Vec<Symbol>,
    labels: Vec<Label>,
}

/// The middle of a cell, within a margin.
fn at(column: usize, row: usize) -> [usize; 2] {
    [(column + 2) * CELL[0], row * CELL[1] + CELL[1] * 3 / 4]
}

struct Pen<'a> {
    drawing: Drawing,
    rig: &'a Rig,
    plan: &'a Plan,
    grid: Grid<'a>,
    suspects: Vec<(&'a str, f64)>,
    /// As for the next check.
    action: Action,
    probed: Option<&'a String>,
}

impl Drawing {
    pub fn of(rig: &Rig, verdict: &Verdict) -> Self {
        let plan = &Plan::of(rig);
        let grid = |spacing| Grid::new(Labels { rig, spacing }, plan);
        let roomy =
            Some(grid(Spacing::Wide)).filter(|g| g.width <= ROOMY[0] && g.height <= ROOMY[1]);
        let grid = roomy.unwrap_or_else(|| grid(Spacing::Easy));
        let (action, probed) = match verdict.check_next.as_ref().map(|check| &check.subject) {
            Some(Subject::Measure { closed, bus }) => (rig.action_of(closed).ok(), Some(bus)),
            _ => (None, None),
        };
        let mut pen = Pen {
            drawing: Self { size: at(grid.width + 2, grid.height), ..Self::default() },
            suspects: verdict.suspected().collect(),
            action: action.unwrap_or(rig.rest),
            rig,
            plan,
            grid,
            probed,
        };
        (0..rig.buses.len()).for_each(|bus| pen.bar(bus));
        plan.places
            .iter()
            .zip(&plan.branches)
            .for_each(|(place, branch)| pen.branch(*place, *branch));
        pen.drawing
    }
}

impl Pen<'_> {
    fn stroke(&mut self, from: [usize; 2], to: [usize; 2], class: &'static str) {
        self.drawing.strokes.push(Stroke { from, to, class });
    }

    /// With the part's chance of a fault, if it is a suspect. Gives whether it is.
    fn name(&mut self, [x, y]: [usize; 2], part: &str, text: String) -> bool {
        let chance = self.suspects.iter().find(|(name, _)| *name == part).map(|(_, p)| percent(*p));
        let (text, class) = match &chance {
            Some(chance) => (format!("{text} {chance}"), "suspect"),
            None => (text, ""),
        };
        self.drawing.labels.push(Label { at: [x, y + 4], text, class });
        chance.is_some()
    }

    fn sensor(&mut self, column: usize, row: usize, sensor: usize) {
        let part = &self.rig.sensors[sensor];
        let letter = match part.watches {
            Watches::Bus { .. } => "V",
            Watches::Current { .. } => "A",
            Watches::Switch { .. } => "P",
        };
        let is_suspect = self.name(at(column + 3, row), &part.name, part.name.clone());
        let at = at(column + 1, row);
        self.drawing.symbols.push(Symbol { at, shape: "meter", turn: 0, letter, is_suspect });
    }

    fn bar(&mut self, bus: usize) {
        let (bar, row, name) = (self.plan.bars[bus], self.grid.row_of(bus), &self.rig.buses[bus]);
        let (is_probed, column) = (self.probed == Some(name), self.grid.x[bar.anchor] + 2);
        let class = if is_probed { "bar probed" } else { "bar" };
        self.stroke(at(self.grid.x[bar.first] - 1, row), at(self.grid.bar_end(bus), row), class);
        let [x, y] = at(column, row);
        let class = if is_probed { "bus probed" } else { "bus" };
        self.drawing.labels.push(Label { at: [x - 3, y - 4], text: name.clone(), class });
        for (up, sensor) in self.grid.labels.sensors_on(bus).into_iter().rev().enumerate() {
            self.sensor(column, row - 1 - up, sensor);
        }
    }

    fn branch(&mut self, place: Place, branch: Branch) {
        let (column, row, turn) = match place {
            Place::Tie { left, right } => {
                let (start, row) = (self.grid.bar_end(left), self.grid.row_of(left));
                let end = self.grid.x[self.plan.bars[right].first] - 1;
                self.stroke(at(start, row), at(end, row), "");
                (start + 3, row, -90)
            }
            Place::Drop { column, upper, lower } => {
                let (column, [_, row, _]) = (self.grid.x[column], self.grid.rows_of(upper, lower));
                let lower_bar = Some(lower).filter(|bus| *bus < self.rig.buses.len());
                let joints = [upper, lower_bar].map(|bus| Some(at(column, self.grid.row_of(bus?))));
                let [from, to] = joints.map(|joint| joint.unwrap_or(at(column, row)));
                self.stroke(from, to, "");
                self.drawing.dots.extend(joints.into_iter().flatten());
                let runs_upward = branch.role.one_way().is_some_and(|[from, _]| from == lower);
                (column, row, if runs_upward { 180 } else { 0 })
            }
        };
        for (down, sensor) in self.grid.labels.sensors_of(branch).into_iter().enumerate() {
            self.sensor(column + 2, row + 1 + down, sensor);
        }
        let ([x, y], part) = (at(column + 2, row), &self.rig.components[branch.component]);
        let above_the_wire = if turn == -90 { 8 } else { 0 };
        let is_suspect =
            self.name([x, y - above_the_wire], &part.name, self.grid.labels.name(branch));
        let (shape, letter) = self.shape(branch);
        self.drawing.symbols.push(Symbol { at: at(column, row), shape, turn, letter, is_suspect });
    }

    fn shape(&self, Branch { component, is_thrown, .. }: Branch) -> (&'static str, &'static str) {
        let is_closed = self.rig.contactor_of(component).is_some_and(|k| self.action.closes(k));
        let contact = |conducts| (if conducts { "closed" } else { "open" }, "");
        match self.rig.components[component].kind {
            Kind::Contactor => contact(is_closed),
            Kind::Changeover => contact(is_closed == is_thrown),
            Kind::Generator => ("round", "G"),
            Kind::Battery => ("round", "B"),
            Kind::Load => ("round", "L"),
            Kind::Rectifier => ("converter", "R"),
            Kind::Inverter => ("converter", "I"),
            Kind::Transformer => ("converter", "T"),
            Kind::Breaker => ("breaker", ""),
            Kind::Fuse => ("fuse", ""),
            Kind::Resistor => ("resistor", ""),
            Kind::Cable => ("cable", ""),
            Kind::Diode => ("diode", ""),
        }
    }
}
