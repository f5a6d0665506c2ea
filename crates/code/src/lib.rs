//! The hierarchical erasure code: encoder and recovery by level.
//!
//! This is Construction 1 of Yang, Hareedy, Calderbank and Dolecek, over GF(2^8). A [`Code`] gives
//! the matrices of a [`Topology`](hiercode_topology::Topology), encodes stripes, and plans the
//! [`Recovery`] of lost chunks at the lowest [`Level`] that will do. It does no I/O.
//!
//! ```
//! use std::sync::Arc;
//!
//! use hiercode_code::{ChunkId, Code, Level, Request, Stripe};
//! use hiercode_topology::Topology;
//!
//! let file = r#"
//!     defaults = { data = 2, parity = 3, shared = 2 }
//!     node = [{ name = "ams" }, { name = "fra" }]
//!     link = [{ between = ["ams", "fra"] }]
//! "#;
//! let code = Code::new(Arc::new(Topology::parse("two-sites.toml", file.as_bytes())?));
//! let ams = code.topology().find("ams")?;
//!
//! let mut stripe = Stripe::new(&code, 4);
//! stripe.data_mut(ams).copy_from_slice(b"hiercode");
//! code.encode_stripe(&mut stripe);
//!
//! // All of ams is lost, and fra's chunks give its data back.
//! let request = Request::data_of(&code, ams).erasing(code.chunks(ams));
//! let recovery = code.recover(&request).expect("one site can be lost");
//! assert_eq!(recovery.level(), Level::Cooperation(1));
//!
//! let (mut first, mut second) = ([0; 4], [0; 4]);
//! recovery.apply(|chunk: ChunkId| stripe.chunk(chunk), &mut [&mut first, &mut second]);
//! assert_eq!((&first, &second), (b"hier", b"code"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cauchy;
mod chunk;
mod code;
mod encode;
mod level;
mod recovery;
mod shuffle;
mod stripe;

pub use cauchy::{Band, Cauchy, Role};
pub use chunk::ChunkId;
pub use code::{Code, Share};
pub use level::Level;
pub use recovery::{Part, Recovery, Request};
pub use stripe::Stripe;
