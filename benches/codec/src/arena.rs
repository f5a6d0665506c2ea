//! The memory that all contestants work on.

const PAGE_BYTES: usize = 4096;

pub struct Setting {
    pub title: &'static str,
    pub chunk_bytes: usize,
    /// How much memory the stripes fill. There is always at least one.
    pub working_bytes: usize,
    /// How much input is coded for one sample, at least.
    pub sample_bytes: usize,
    pub rounds: usize,
}

pub const CACHED: Setting = Setting {
    title: "64 KiB chunks in cache",
    chunk_bytes: 64 << 10,
    working_bytes: 0,
    sample_bytes: 8 << 20,
    rounds: 31,
};

pub const STREAMING: Setting = Setting {
    title: "1 MiB chunks streaming through 512 MiB",
    chunk_bytes: 1 << 20,
    working_bytes: 512 << 20,
    sample_bytes: 24 << 20,
    rounds: 11,
};

/// The gaps between chunks that are tried: none, and five cache lines, which keeps equal offsets of
/// different chunks out of the same cache set.
pub const GAPS_BYTES: [usize; 2] = [0, 320];

/// Stripes of `inputs + outputs` chunks, which are visited in a circle.
pub struct Arena {
    bytes: Vec<u8>,
    inputs: usize,
    outputs: usize,
    chunk_bytes: usize,
    stripes: usize,
    next: usize,
}

pub type Chunks<'a> = (Vec<&'a [u8]>, Vec<&'a mut [u8]>);

impl Arena {
    pub fn new(setting: &Setting, inputs: usize, outputs: usize) -> Self {
        let mut arena = Self {
            bytes: Vec::new(),
            inputs,
            outputs,
            chunk_bytes: setting.chunk_bytes,
            stripes: (setting.working_bytes)
                .div_ceil((inputs + outputs) * setting.chunk_bytes)
                .max(1),
            next: 0,
        };
        arena.bytes = vec![0; arena.stripes * arena.stripe_bytes() + PAGE_BYTES];
        fastrand::Rng::with_seed(1).fill(&mut arena.bytes);
        arena
    }

    pub fn input_bytes(&self) -> usize {
        self.inputs * self.chunk_bytes
    }

    pub fn next_stripe(&mut self, gap_bytes: usize) -> Chunks<'_> {
        self.next = (self.next + 1) % self.stripes;
        let first_page = self.bytes.as_ptr().align_offset(PAGE_BYTES);
        let start = first_page + self.next * self.stripe_bytes();
        let slots = self.bytes[start..].chunks_mut(self.chunk_bytes + gap_bytes);
        let mut chunks = slots.map(|slot| &mut slot[..self.chunk_bytes]);
        let inputs = chunks
            .by_ref()
            .take(self.inputs)
            .map(|chunk| &*chunk)
            .collect();
        (inputs, chunks.take(self.outputs).collect())
    }

    fn stripe_bytes(&self) -> usize {
        let widest = (self.inputs + self.outputs) * (self.chunk_bytes + GAPS_BYTES[1]);
        widest.next_multiple_of(PAGE_BYTES)
    }
}
