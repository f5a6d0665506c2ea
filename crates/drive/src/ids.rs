//! The ids that the stored formats share.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Declares newtypes over `u64` that are stored as plain numbers.
#[doc(hidden)]
#[macro_export]
macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub u64);

        impl From<u64> for $name {
            fn from(number: u64) -> Self {
                Self(number)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

ids! {
    /// One life of a drive. A replacement in the same slot has a new id.
    DriveId;
    /// A segment.
    SegmentId;
    /// A stripe.
    StripeId;
    /// One encoding of a stripe. Parity of two generations is never decoded together.
    Generation;
    /// One try at writing chunks and committing them to the catalog.
    Attempt;
    /// The catalog's logical time: it grows with every change.
    Tick;
    /// One version of a store's topology.
    TopologyVersion;
}

/// Tells one store from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StoreId(pub u128);

impl fmt::Display for StoreId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}
