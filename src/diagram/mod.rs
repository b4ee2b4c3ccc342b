//! A rig laid out as a single-line diagram, for the terminal and the printed page alike.

mod branches;
mod grid;
mod labels;
mod layout;

pub use branches::Branch;
pub use grid::Grid;
pub use labels::{Heading, Labels, Spacing};
pub use layout::{Place, Plan};
