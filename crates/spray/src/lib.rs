//! Decentralized erasure codes and distributed fountain codes.
