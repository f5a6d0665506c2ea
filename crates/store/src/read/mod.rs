//! From a key to its bytes, at the lowest level that suffices.

mod cursor;
mod holds;
mod reader;
mod segment;
mod slice;

pub use cursor::Step;
pub use holds::Holds;
pub use reader::Reader;
pub use segment::{SegmentReader, queue_damage};
pub use slice::Slice;
