//! Decodes users' files, and words errors that show the file, the line and a likely fix.
//!
//! Bytes become a [`Source`], YAML becomes a tree that remembers where each value stood, and serde
//! types are filled from that tree. Every mistake goes to one [`Findings`].

mod clock;
mod de;
mod findings;
mod kind;
mod number;
mod sheet;
mod source;
mod stream;
mod tree;
mod values;

pub use clock::Clock;
pub use findings::{Findings, InputError};
pub use kind::FileKind;
pub use number::{closed, flag, integer, probability, real, weight};
pub use sheet::{Row, Sheet, inert};
pub use source::{MAX_TABLE_BYTES, Source, Span, check_output};
pub use stream::Stream;
pub use tree::Node;
pub use values::{Address, At, Either, List, Named, Probability, Time, Version, keyword};
