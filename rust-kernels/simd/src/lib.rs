//! The inner loops of nearlist. Each is written twice: plainly in `backends::scalar`, which is the
//! reference, and once in `kernels` over the `Lanes` trait, which every instruction set implements.
//! [`Backend`] checks the shapes and picks between them at run time.
#![allow(unsafe_code)]

mod backend;
mod backends;
mod bare_codes;
mod blocks;
mod kernels;
mod lanes;
mod panel;
mod reservoir;
mod values;

pub use backend::{Backend, Comparison, Row};
pub use bare_codes::BareCodes;
pub use blocks::{Blocks, CodeWidth, Probe, Scan, TableScale, NIBBLE_GROUP};
pub use lanes::prefetch_line;
pub use panel::{BytePanel, FloatPanel};
pub use reservoir::{key_id, key_score, score_key, Depth, Margin, Reservoir};
pub use values::SharedBytes;

/// Asks the processor to start loading `values`, a cache line at a time.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    let start = values.as_ptr().cast::<u8>();
    let skew = start as usize % 64;
    for offset in (0..size_of_val(values) + skew).step_by(64) {
        lanes::prefetch_line(start.wrapping_add(offset).wrapping_sub(skew));
    }
}

/// Calls `take` with the position of each id that is wanted. Many ids are asked about before any
/// branch depends on an answer, so that the loads behind the answers overlap.
#[inline(always)]
pub fn for_each_wanted(
    ids: &[u32],
    prefetch: impl Fn(u32),
    is_wanted: impl Fn(u32) -> bool,
    mut take: impl FnMut(usize),
) {
    for (chunk, some) in ids.chunks(64).enumerate() {
        some.iter().for_each(|&id| prefetch(id));
        let mut wanted = 0u64;
        for (at, &id) in some.iter().enumerate() {
            wanted |= u64::from(is_wanted(id)) << at;
        }
        while wanted != 0 {
            take(64 * chunk + wanted.trailing_zeros() as usize);
            wanted &= wanted - 1;
        }
    }
}

/// Whether bit `position` is set. Bits past the end are clear.
#[inline(always)]
pub fn has_bit(words: &[u64], position: u32) -> bool {
    words
        .get(position as usize / 64)
        .is_some_and(|word| word >> (position % 64) & 1 == 1)
}
