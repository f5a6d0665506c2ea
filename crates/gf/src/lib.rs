//! Finite fields, matrices and vector kernels for hiercode.
//!
//! A [`Matrix`] over a [`Field`] describes a linear map. A [`Transform`] is that matrix prepared for
//! the fastest [`Kernel`] this CPU has, and applies it to packets of bytes.
//!
//! ```
//! use hiercode_gf::{Gf8, Matrix, Transform};
//!
//! let mix = Matrix::from_rows(2, [[Gf8(1), Gf8(1)], [Gf8(1), Gf8(2)]]);
//! let (mut p, mut q) = ([0; 5], [0; 5]);
//! Transform::new(&mix).apply(&[b"hello", b"world"], &mut [&mut p, &mut q]);
//!
//! let unmix = mix.inverse().expect("the rows are independent");
//! let (mut a, mut b) = ([0; 5], [0; 5]);
//! Transform::new(&unmix).apply(&[&p, &q], &mut [&mut a, &mut b]);
//! assert_eq!((&a, &b), (b"hello", b"world"));
//! ```

mod field;
#[allow(unsafe_code)]
mod kernel;
mod matrix;
mod transform;

pub use field::{Field, Gf8, Gf16};
pub use kernel::Kernel;
pub use matrix::Matrix;
pub use transform::{Transform, mul_add, xor_into};
