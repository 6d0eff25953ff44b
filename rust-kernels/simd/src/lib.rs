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
pub use panel::{BytePanel, FloatPanel};
pub use reservoir::{key_id, key_score, score_key, Reservoir};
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

/// Whether bit `position` is set. Bits past the end are clear.
#[inline(always)]
pub fn has_bit(words: &[u64], position: u32) -> bool {
    words
        .get(position as usize / 64)
        .is_some_and(|word| word >> (position % 64) & 1 == 1)
}
