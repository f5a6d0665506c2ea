//! Safe calls into ISA-L.

use erasure_isa_l_sys::{ec_encode_data, ec_init_tables};
use hiercode_gf::Matrix;

unsafe extern "C" {
    /// CRC-64/NVME. The library has it, and the bindings leave it out.
    fn crc64_rocksoft_refl(initial: u64, bytes: *const u8, length: u64) -> u64;
}

pub fn crc64_nvme(bytes: &[u8]) -> u64 {
    // SAFETY: the pointer and the length are those of a slice.
    unsafe { crc64_rocksoft_refl(0, bytes.as_ptr(), bytes.len() as u64) }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct CacheLine(#[expect(dead_code, reason = "only ISA-L reads it")] [u8; 64]);

/// A matrix prepared for the kernel that ISA-L picks on this CPU.
#[derive(Clone)]
pub struct Encoder {
    inputs: usize,
    outputs: usize,
    tables: Vec<CacheLine>,
}

impl Encoder {
    pub fn new(matrix: &Matrix) -> Self {
        let (outputs, inputs) = (matrix.rows(), matrix.columns());
        let entries = (0..outputs).flat_map(|row| matrix.row(row));
        let mut entries: Vec<u8> = entries.map(|entry| entry.0).collect();
        let mut tables = vec![CacheLine([0; 64]); entries.len().div_ceil(2)];
        // SAFETY: there are 32 bytes of tables for each entry, as ISA-L asks.
        unsafe {
            ec_init_tables(
                inputs as i32,
                outputs as i32,
                entries.as_mut_ptr(),
                tables.as_mut_ptr().cast(),
            );
        }
        Self {
            inputs,
            outputs,
            tables,
        }
    }

    pub fn apply(&self, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let length = inputs[0].len();
        assert_eq!((inputs.len(), outputs.len()), (self.inputs, self.outputs));
        assert!(inputs.iter().all(|chunk| chunk.len() == length));
        assert!(outputs.iter().all(|chunk| chunk.len() == length));
        let mut inputs: Vec<_> = inputs
            .iter()
            .map(|chunk| chunk.as_ptr().cast_mut())
            .collect();
        let mut outputs: Vec<_> = outputs.iter_mut().map(|chunk| chunk.as_mut_ptr()).collect();
        // SAFETY: the counts and lengths were checked, and ISA-L writes only to the outputs.
        unsafe {
            ec_encode_data(
                length as i32,
                self.inputs as i32,
                self.outputs as i32,
                self.tables.as_ptr().cast_mut().cast(),
                inputs.as_mut_ptr(),
                outputs.as_mut_ptr(),
            );
        }
        // ISA-L leaves the vector registers' upper halves dirty, which would slow its own SSE CRC.
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx") {
            // SAFETY: the CPU has AVX.
            unsafe { std::arch::x86_64::_mm256_zeroupper() }
        }
    }
}
