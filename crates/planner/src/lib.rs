//! Reports, design search, drills and pictures for hiercode topologies.
