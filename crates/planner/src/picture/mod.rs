//! A topology as SVG, as DOT, and as a page of HTML. The same topology always gives the same text.

mod arrow;
mod card;
mod dot;
mod graph;
mod layout;
mod report;
mod stress;
mod style;

pub use dot::dot;
pub use graph::svg;
pub use layout::{Layout, Place};
pub use report::report;
