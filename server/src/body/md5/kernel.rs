//! The rounds of MD5 (RFC 1321), for several messages at once.
//!
//! Each step needs the one before it, so a single message leaves most of a core idle. The loop
//! over lanes below compiles to vector instructions, which hash eight for little more than one.

pub const LANES: usize = 8;
pub const BLOCK_BYTES: usize = 64;
/// Words are rearranged this many blocks ahead, so that no load waits for their stores.
const BLOCKS_AHEAD: usize = 16;

pub type State = [u32; 4];
pub type Block = [u8; BLOCK_BYTES];
/// One word of every lane.
type Words = [u32; LANES];

const SHIFTS: [[u32; 4]; 4] = [
    [7, 12, 17, 22],
    [5, 9, 14, 20],
    [4, 11, 16, 23],
    [6, 10, 15, 21],
];
/// ⌊2³² · |sin(step + 1)|⌋
const SINES: [u32; 64] = [
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
];

/// Advances up to [`LANES`] states, each by its blocks. All have equally many.
pub fn compress(lanes: &mut [(&mut State, &[Block])]) {
    if let [(state, blocks)] = lanes {
        return compress_one(state, blocks);
    }
    let mut states = [[0; LANES]; 4];
    for (lane, (state, _)) in lanes.iter().enumerate() {
        (0..4).for_each(|word| states[word][lane] = state[word]);
    }
    let inputs: Vec<_> = lanes.iter().map(|&(_, blocks)| blocks).collect();
    compress_side_by_side(&mut states, &inputs);
    for (lane, (state, _)) in lanes.iter_mut().enumerate() {
        **state = states.map(|words| words[lane]);
    }
}

fn compress_one(state: &mut State, blocks: &[Block]) {
    let sines = opaque_sines();
    for block in blocks {
        let (words, _) = block.as_chunks();
        let after = all_steps(*state, sines, |word| u32::from_le_bytes(words[word]));
        *state = [0, 1, 2, 3].map(|word| state[word].wrapping_add(after[word]));
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512vl", "x86_64+avx2"))]
fn compress_side_by_side(states: &mut [Words; 4], inputs: &[&[Block]]) {
    let sines = opaque_sines();
    let count = inputs.first().map_or(0, |blocks| blocks.len());
    let mut messages = [[[0; LANES]; 16]; BLOCKS_AHEAD];
    for first in (0..count).step_by(BLOCKS_AHEAD) {
        let messages = &mut messages[..BLOCKS_AHEAD.min(count - first)];
        for (lane, blocks) in (0..LANES).zip(inputs) {
            for (message, block) in messages.iter_mut().zip(&blocks[first..]) {
                for (words, &bytes) in message.iter_mut().zip(block.as_chunks().0) {
                    words[lane] = u32::from_le_bytes(bytes);
                }
            }
        }
        for message in messages {
            for lane in 0..LANES {
                let before = [0, 1, 2, 3].map(|word| states[word][lane]);
                let after = all_steps(before, sines, |word| message[word][lane]);
                (0..4).for_each(|word| states[word][lane] = before[word].wrapping_add(after[word]));
            }
        }
    }
}

/// As constants they would be added last, where the next step waits for them.
fn opaque_sines() -> &'static [u32; 64] {
    std::hint::black_box(&SINES)
}

#[inline(always)]
fn all_steps(mut state: State, sines: &[u32; 64], word: impl Fn(usize) -> u32) -> State {
    macro_rules! unrolled {
        ($($number:literal)*) => { $(state = step($number, state, sines[$number], &word);)* };
    }
    unrolled!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    unrolled!(16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
    unrolled!(32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47);
    unrolled!(48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 63);
    state
}

#[inline(always)]
fn step(number: usize, [a, b, c, d]: State, sine: u32, word: &impl Fn(usize) -> u32) -> State {
    let (mixed, index) = match number / 16 {
        0 => (d ^ (b & (c ^ d)), number),
        1 => (c ^ (d & (b ^ c)), 5 * number + 1),
        2 => (b ^ c ^ d, 3 * number + 5),
        _ => (c ^ (b | !d), 7 * number),
    };
    let sum = a.wrapping_add(word(index % 16).wrapping_add(sine));
    let turned = sum
        .wrapping_add(mixed)
        .rotate_left(SHIFTS[number / 16][number % 4]);
    [d, b.wrapping_add(turned), b, c]
}
