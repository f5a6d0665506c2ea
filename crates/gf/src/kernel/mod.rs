//! The vector kernels, and the choice between them.
//!
//! `generic` has the one loop; `x86` and `neon` give it the instructions of each CPU.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod generic;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod self_test;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod tables;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;
use std::ops::Range;
use std::slice;
use std::sync::LazyLock;

use crate::Gf8;

/// The most inputs that one pass reads: about as many streams as a CPU's prefetcher follows.
pub(crate) const MAX_INPUTS: usize = 32;

/// Fastest first.
static BACKENDS: &[&Backend] = &[
    #[cfg(target_arch = "x86_64")]
    &x86::AVX512_GFNI,
    #[cfg(target_arch = "x86_64")]
    &x86::AVX2_GFNI,
    #[cfg(target_arch = "x86_64")]
    &x86::AVX512,
    #[cfg(target_arch = "x86_64")]
    &x86::AVX2,
    #[cfg(target_arch = "x86_64")]
    &x86::SSSE3,
    #[cfg(target_arch = "aarch64")]
    &neon::NEON,
    &portable::PORTABLE,
];

/// The code for one instruction set. Its functions need `detected` to be true.
struct Backend {
    name: &'static str,
    detected: fn() -> bool,
    /// The most outputs whose sums fit in the registers.
    max_outputs: usize,
    run: unsafe fn(Pass),
    mul_add: unsafe fn(Factor, &[u8], &mut [u8]),
    xor_into: unsafe fn(&[u8], &mut [u8]),
}

/// A way to multiply packets that this CPU supports.
///
/// ```
/// use hiercode_gf::Kernel;
///
/// println!("coding with {}", Kernel::best());
/// assert_eq!(Kernel::available().last(), Some(Kernel::portable()));
/// ```
#[derive(Clone, Copy)]
pub struct Kernel(&'static Backend);

impl Kernel {
    /// The fastest kernel of this CPU that agrees with the portable one in a short self-test.
    pub fn best() -> Self {
        static BEST: LazyLock<Kernel> = LazyLock::new(|| {
            Kernel::available()
                .find(self_test::passes)
                .unwrap_or(Kernel::portable())
        });
        *BEST
    }

    /// The kernel that needs no vector instructions.
    pub fn portable() -> Self {
        Self(&portable::PORTABLE)
    }

    /// Every kernel this CPU can run, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let detected = BACKENDS.iter().filter(|backend| (backend.detected)());
        detected.map(|backend| Self(backend))
    }

    /// One of `avx512-gfni`, `avx2-gfni`, `avx512`, `avx2`, `ssse3`, `neon` and `portable`.
    pub fn name(self) -> &'static str {
        self.0.name
    }

    pub(crate) fn max_outputs(self) -> usize {
        self.0.max_outputs
    }

    pub(crate) fn run(self, pass: Pass) {
        // SAFETY: a `Kernel` is only made of a backend that was detected.
        unsafe { (self.0.run)(pass) }
    }

    pub(crate) fn mul_add(self, factor: Factor, input: &[u8], output: &mut [u8]) {
        // SAFETY: a `Kernel` is only made of a backend that was detected.
        unsafe { (self.0.mul_add)(factor, input, output) }
    }

    pub(crate) fn xor_into(self, input: &[u8], output: &mut [u8]) {
        // SAFETY: a `Kernel` is only made of a backend that was detected.
        unsafe { (self.0.xor_into)(input, output) }
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Kernel {}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One sweep over some packets: some outputs become, or gain, combinations of some inputs.
pub(crate) struct Pass<'a, 'output> {
    pub inputs: &'a [&'a [u8]],
    /// At most [`MAX_INPUTS`] indices into `inputs`.
    pub read: &'a [usize],
    pub outputs: &'a mut [&'output mut [u8]],
    /// Distinct indices into `outputs`, no more than the kernel's `max_outputs`.
    pub written: &'a [usize],
    /// For each input that is read, one factor for each output that is written.
    pub factors: &'a [Factor],
    /// The part of every packet to work on.
    pub bytes: Range<usize>,
    pub accumulate: bool,
    /// The outputs would be out of the cache anyway before they are next used.
    #[allow(dead_code, reason = "only vector kernels read it")]
    pub may_skip_cache: bool,
}

/// A coefficient times four, so that a load can scale it into the tables with no extra instruction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Factor(u16);

impl Factor {
    const SCALE: u16 = 4;

    pub fn new(coefficient: u8) -> Self {
        Self(u16::from(coefficient) * Self::SCALE)
    }

    fn coefficient(self) -> u8 {
        (self.0 / Self::SCALE) as u8
    }
}

pub(crate) fn bytes(row: &[Gf8]) -> &[u8] {
    // SAFETY: `Gf8` is a transparent wrapper of `u8`.
    unsafe { slice::from_raw_parts(row.as_ptr().cast(), row.len()) }
}

pub(crate) fn bytes_mut(row: &mut [Gf8]) -> &mut [u8] {
    // SAFETY: `Gf8` is a transparent wrapper of `u8`, and every byte is an element.
    unsafe { slice::from_raw_parts_mut(row.as_mut_ptr().cast(), row.len()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_adds_one_packet_to_another() {
        let input: Vec<u8> = (0..=255).rev().collect();
        for kernel in Kernel::available() {
            for (factor, length) in (0..=255).zip(0..) {
                let mut output = [7; 256];
                kernel.mul_add(Factor::new(factor), &input[..length], &mut output[..length]);
                kernel.xor_into(&input[..length], &mut output[..length]);
                let (sums, untouched) = output.split_at(length);
                let sum = |&byte| (Gf8(7) + Gf8(factor ^ 1) * Gf8(byte)).0;
                assert!(
                    input[..length].iter().map(sum).eq(sums.iter().copied()),
                    "{kernel}"
                );
                assert!(untouched.iter().all(|&byte| byte == 7), "{kernel}");
            }
        }
    }
}
