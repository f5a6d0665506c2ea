//! The code against its reference vectors, its promises and a dense oracle.

mod properties;
mod random;
mod support;
mod traffic;
mod vectors;
