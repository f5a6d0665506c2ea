//! Finite fields, matrices and vector kernels for hiercode.
