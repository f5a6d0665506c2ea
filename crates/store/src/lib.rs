//! The hiercode object store: write, read, fold, compact and heal.
