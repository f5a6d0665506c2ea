//! The hiercode topology file, its graph and its compatibility rules.
