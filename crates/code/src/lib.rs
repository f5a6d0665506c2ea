//! The hierarchical erasure code: encoder and recovery by level.
