//! From a client's bytes to synced chunks, and then to one catalog transaction.

mod attempts;
mod commit;
mod draft;
mod encode;
mod loads;
mod packer;
mod placement;
mod writer;

pub use attempts::Attempts;
pub use commit::{Destination, extents_in};
pub use draft::{Assignment, Draft};
pub use loads::Loads;
pub use packer::Packer;
pub use placement::{Homes, LEAD_CHUNKS, Spec};
pub use writer::Writer;
