//! Minimum-cost repair and regenerating codes.
