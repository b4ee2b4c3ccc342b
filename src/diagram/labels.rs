//! What is written at each bus and part of the diagram, and how much room that takes.

use unicode_width::UnicodeWidthStr;

use super::branches::Branch;
use crate::rig::{Kind, Rig, Role, Watches};

/// How much room the diagram takes, from the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spacing {
    /// A bus that only leads on has no bar, and one with sensors shows those in place of its name.
    Tight,
    Close,
    Easy,
    Wide,
}

/// Which way a branch runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Heading {
    Down,
    Up,
    Across,
}

#[derive(Clone, Copy)]
pub struct Labels<'r> {
    pub rig: &'r Rig,
    pub spacing: Spacing,
}

impl<'r> Labels<'r> {
    pub fn is_tight(self) -> bool {
        self.spacing == Spacing::Tight
    }

    /// Rows of plain wire above a part.
    pub fn lead(self) -> usize {
        usize::from(self.spacing == Spacing::Wide)
    }

    fn sensors(self, wanted: impl Fn(Watches) -> bool) -> Vec<usize> {
        (0..self.rig.sensors.len())
            .filter(|&sensor| wanted(self.rig.sensors[sensor].watches))
            .collect()
    }

    pub fn sensors_on(self, wanted: usize) -> Vec<usize> {
        self.sensors(|watches| matches!(watches, Watches::Bus { bus, .. } if bus == wanted))
    }

    pub fn sensors_of(self, Branch { component, is_thrown, .. }: Branch) -> Vec<usize> {
        let own = [Watches::Switch { component }, Watches::Current { component }];
        self.sensors(|watches| !is_thrown && own.contains(&watches))
    }

    /// Room for " !57%", or for "!".
    fn mark_width(self) -> usize {
        if self.is_tight() { 1 } else { 5 }
    }

    pub fn sensor_width(self, sensor: usize) -> usize {
        let sensor = &self.rig.sensors[sensor];
        let value = match sensor.watches {
            Watches::Switch { .. } => " [1]",
            _ if self.is_tight() => " [230 V]",
            _ => " [230.1 V]",
        };
        sensor.name.width() + value.len() + self.mark_width()
    }

    pub fn name(self, branch: Branch) -> String {
        let part = &self.rig.components[branch.component];
        let note = match self.rig.contactor_of(branch.component).filter(|_| !self.is_tight()) {
            Some(_) if branch.is_thrown => " thrown",
            Some(k) if self.rig.changeovers.closes(k) => " rest",
            Some(k) if self.rig.rest.closes(k) => " NC",
            _ => "",
        };
        format!("{}{note}", part.name)
    }

    /// Of the symbol, the name and the mark.
    pub fn part_width(self, branch: Branch) -> usize {
        4 + self.name(branch).width() + self.mark_width() + usize::from(!self.is_tight())
    }

    /// From its anchor to the end of what is written on it.
    pub fn bar_width(self, bus: usize) -> usize {
        match &self.sensors_on(bus)[..] {
            sensors @ [_, ..] if self.is_tight() => {
                1 + sensors.iter().map(|&sensor| self.sensor_width(sensor) + 1).sum::<usize>()
            }
            _ => self.rig.buses[bus].width() + 5,
        }
    }

    /// Three characters, with the wire through the middle one. `is_closed` is as read back.
    pub fn symbol(self, branch: Branch, heading: Heading, is_closed: Option<bool>) -> String {
        let part = &self.rig.components[branch.component];
        let converter = |letter| match heading {
            Heading::Up => format!("/{letter}\\"),
            _ => format!("\\{letter}/"),
        };
        let is_resting_side = matches!(part.role, Role::Changeover { .. }) && !branch.is_thrown;
        String::from(match part.kind {
            Kind::Contactor | Kind::Changeover => is_closed
                .map_or("[?]", |closed| if closed != is_resting_side { "[■]" } else { "[ ]" }),
            Kind::Breaker => "{x}",
            Kind::Fuse if heading == Heading::Across => "[─]",
            Kind::Fuse => "[│]",
            Kind::Resistor => "[Ω]",
            Kind::Cable if heading == Heading::Across => "═══",
            Kind::Cable => " ║ ",
            Kind::Diode if heading == Heading::Up => "─▲─",
            Kind::Diode => "─▼─",
            Kind::Generator => "(G)",
            Kind::Battery => "(B)",
            Kind::Load => "(L)",
            Kind::Rectifier => return converter('R'),
            Kind::Inverter => return converter('I'),
            Kind::Transformer => return converter('T'),
        })
    }
}
