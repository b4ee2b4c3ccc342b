//! A rig as the lines of a drawing. A changeover has two, and a load ends at a bus of its own.

use crate::rig::{Kind, Rig, Role};

#[derive(Debug, Clone, Copy)]
pub struct Branch {
    pub component: usize,
    /// Whether it is the thrown side of a changeover.
    pub is_thrown: bool,
    /// A source, a switch, or for all that points one way, a converter.
    pub role: Role,
}

#[derive(Debug, Default)]
pub struct Branches {
    pub all: Vec<Branch>,
    /// The rig's, and then one for each load.
    pub buses: usize,
}

impl Branches {
    pub fn of(rig: &Rig) -> Self {
        let mut branches = Self { all: Vec::new(), buses: rig.buses.len() };
        for (component, part) in rig.components.iter().enumerate() {
            let branch = |role| Branch { component, is_thrown: false, role };
            match part.role {
                Role::Diode { from, to } => branches.all.push(branch(Role::Converter { from, to })),
                Role::Load { bus } => {
                    branches.all.push(branch(Role::Converter { from: bus, to: branches.buses }));
                    branches.buses += 1;
                }
                Role::Changeover { common, rest, thrown } => {
                    let selects_load = is_fed_without(rig, common, component);
                    let role = |side| match selects_load {
                        true => Role::Converter { from: common, to: side },
                        false => Role::Converter { from: side, to: common },
                    };
                    branches.all.extend([
                        branch(role(rest)),
                        Branch { is_thrown: true, ..branch(role(thrown)) },
                    ]);
                }
                role => branches.all.push(branch(role)),
            }
        }
        branches
    }

    /// Whether the rig has parts that give it a direction, so that it is best drawn from the top down.
    pub fn has_direction(&self, rig: &Rig) -> bool {
        let kind = |branch: &Branch| rig.components[branch.component].kind;
        self.all
            .iter()
            .any(|branch| matches!(kind(branch), Kind::Changeover | Kind::Diode | Kind::Resistor))
    }
}

/// Where a branch starts and ends, as the rig file has it.
pub fn ends(role: Role) -> Option<[usize; 2]> {
    role.one_way().or(role.joints().next().map(|(_, ends)| ends))
}

/// Whether the file has some other part lead to the bus.
fn is_fed_without(rig: &Rig, bus: usize, component: usize) -> bool {
    let others = rig.components.iter().enumerate().filter(|(other, _)| *other != component);
    others
        .map(|(_, part)| part.role)
        .any(|role| role.output().or(ends(role).map(|[_, to]| to)) == Some(bus))
}
